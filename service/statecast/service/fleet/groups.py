"""Naming what the streams share whose incidents opened together.

A stream's *traits* are its labels, and each part of its name together with that part's place. So is
the start of any of those up to a mark, such as `us-east-` in `us-east-1a`.

Say that n of N streams opened an incident within ten minutes of some minute. If streams failed
independently, the number of those n with a trait that K streams have would be hypergeometric.
The least likely trait is significant if

    P(that many or more) * m * N / K  <=  5%,

where m is how many traits one of those streams has that could have been named. This is
Bonferroni's correction with the weights K / (m N), which add up to about 1 over all traits.
Its streams become a group, and the rest are tested again. An incident that is left alone is tried
within two minutes too, where fewer bystanders hide a small group.

Only the incidents near that minute enter, so a name does not depend on the span that was asked for.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, gammaln

from statecast.filters.arrays import Floats, Integers
from statecast.filters.ticks import NO_TIME
from statecast.service.gauges.labels import labels_of
from statecast.service.work import check_budget

_MINUTE = 60 * 10**9
_WINDOW_MINUTES = (10, 2)
REACH = (max(_WINDOW_MINUTES) + 1) * _MINUTE  # no incident further off bears on a group

_LOG_SIGNIFICANCE = float(np.log(0.05))
_MOST = 0.75  # a group is narrowed to a second trait only if this share of it has that trait
# Streams that share nothing are a group only if they are too many for this chance each, which is
# several times that of a healthy stream.
_BACKGROUND, _UNLIKELY, _LEAST_CROWD = 0.005, 1e-4, 3
_MARK, _MOST_MARKS = re.compile(r"[-_.:](?=.)"), 3


class Trait(NamedTuple):
    """A label, with the place -1; or a part of a name, whose key is what separates its parts."""

    place: int
    key: str
    text: str
    whole: bool  # or else the text is only how it starts


def traits_of(stream_id: str) -> list[Trait]:
    """Those of one part or label are in order of length."""
    labels = labels_of(stream_id)
    name = labels.pop("source", labels.pop("stream"))
    separator = next((mark for mark in "/.:" if mark in name), "/")
    parts = [(place, separator, text) for place, text in enumerate(name.split(separator))]
    traits = []
    for place, key, text in (*parts, *((-1, *label) for label in labels.items())):
        for mark in islice(_MARK.finditer(text), _MOST_MARKS):
            traits.append(Trait(place, key, text[: mark.end()], whole=False))
        traits.append(Trait(place, key, text, whole=True))
    return traits


def group_names(
    fleet: Sequence[str], streams: Integers, starts: Integers, asked: Iterable[tuple[int, int]]
) -> list[str]:
    """The group of each (stream, start) that is `asked`, or "" if it has none.

    `streams` are places in `fleet`, and with `starts` list every incident within `REACH` of those.
    """
    timed = starts != NO_TIME
    order = np.argsort(starts[timed])
    streams, minutes = streams[timed][order], starts[timed][order] // _MINUTE
    namer = _Namer(fleet, set(streams.tolist()))

    @lru_cache(2 * len(_WINDOW_MINUTES))
    def named(first: int, end: int) -> dict[int, str]:
        check_budget()
        return namer.names(set(streams[first:end].tolist()))

    def name(stream: int, minute: int) -> str:
        for width in _WINDOW_MINUTES:
            ends = minutes.searchsorted([minute - width, minute + width + 1]).tolist()
            if found := named(*ends).get(stream):
                return found
        return ""

    return [name(stream, start // _MINUTE) for stream, start in asked]


class _Namer:
    """A stream is its place in the fleet."""

    def __init__(self, fleet: Sequence[str], failed: set[int]) -> None:
        self._fleet = fleet
        self._failed = failed
        self._traits: dict[int, list[Trait]] = {}  # of the streams that failed
        self._holders: dict[Trait, set[int]] = {}  # of those traits, in the whole fleet

    def names(self, opened: set[int]) -> dict[int, str]:
        """The groups of those of these streams that have one."""
        if len(opened) < 2:
            return {}
        if not self._traits:
            self._read_ids()
        names: dict[int, str] = {}
        named: set[int] = set()

        def chance(trait: Trait, members: set[int]) -> float:
            holders = self._holders[trait]
            having, among = len(holders) - len(holders & named), len(self._fleet) - len(named)
            return self._log_chance(members, len(opened) - len(named), having, among)

        while True:
            shared = self._shared(opened - named)
            ranked = sorted((chance(trait, members), trait) for trait, members in shared.items())
            if not (standing_out := [trait for odds, trait in ranked if odds <= _LOG_SIGNIFICANCE]):
                break
            for trait in standing_out:
                check_budget()
                if chance(trait, members := shared[trait] - named) <= _LOG_SIGNIFICANCE:
                    members, alike = self._narrowed(members, self._holders[trait])
                    names |= dict.fromkeys(members, self._name(min(members), alike))
                    named |= members
        rest, others = opened - named, len(self._fleet) - len(named)
        if len(rest) >= _LEAST_CROWD and bdtrc(len(rest) - 1, others, _BACKGROUND) <= _UNLIKELY:
            names |= dict.fromkeys(rest, self._name(min(rest), None))
        return names

    def _read_ids(self) -> None:
        self._traits = {one: traits_of(self._fleet[one]) for one in self._failed}
        self._holders = {trait: set() for traits in self._traits.values() for trait in traits}
        for stream, stream_id in enumerate(self._fleet):
            check_budget()
            for trait in self._traits.get(stream) or traits_of(stream_id):
                if trait in self._holders:
                    self._holders[trait].add(stream)

    def _shared(self, streams: set[int]) -> dict[Trait, set[int]]:
        having = defaultdict(set)
        for stream in streams:
            for trait in self._traits[stream]:
                having[trait].add(stream)
        return {trait: members for trait, members in having.items() if len(members) > 1}

    def _log_chance(self, members: set[int], drawn: int, having: int, among: int) -> float:
        """Of the corrected chance that so many `members` of those drawn have a trait."""
        if len(members) < 2 or len(members) * among <= drawn * having:
            return 0.0
        sizes = {(*trait[:2], len(self._holders[trait])) for trait in self._traits[min(members)]}
        tried = sum(1 < size < len(self._fleet) for *_, size in sizes)
        tail = log_hypergeometric_tail(len(members), drawn, having, among)
        return tail + float(np.log(tried * among / having))

    def _narrowed(self, members: set[int], alike: set[int]) -> tuple[set[int], set[int]]:
        """Among the streams that are `alike`, most of a group may stand out by a further trait."""
        while True:
            ranked = []
            for trait, some in self._shared(members).items():
                if len(some) >= _MOST * len(members):
                    having = len(alike & self._holders[trait])
                    ranked.append((self._log_chance(some, len(members), having, len(alike)), trait))
            if not ranked or min(ranked)[0] > _LOG_SIGNIFICANCE:
                return members, alike
            holders = self._holders[min(ranked)[1]]
            members, alike = members & holders, alike & holders

    def _name(self, member: int, alike: set[int] | None) -> str:
        """A member's id, with only what is true of all that are `alike`, or of the whole fleet."""
        shown: dict[tuple[int, str], str] = {}
        for trait in self._traits[member]:
            everywhere = len(self._holders[trait]) == len(self._fleet)
            if trait.place >= 0:
                shown.setdefault(trait[:2], "*")
            if everywhere and (trait.place < 0 or not trait.whole):
                continue
            if everywhere or (alike is not None and alike <= self._holders[trait]):
                shown[trait[:2]] = trait.text if trait.whole else f"{trait.text}*"
        parts = [text for (place, _), text in shown.items() if place >= 0]
        labels = [
            f"{key}={json.dumps(text, ensure_ascii=False)}"
            for (place, key), text in shown.items()
            if place < 0
        ]
        separator = self._traits[member][0].key
        while parts[-2:] == ["*", "*"]:
            parts.pop()
        name = separator.join(parts)
        return f"{'' if name == '*' else name}{{{','.join(labels)}}}" if labels else name or "*"


def log_hypergeometric_tail(found: int, drawn: int, having: int, among: int) -> float:
    """Of drawing `found` or more of the `having`. SciPy's own is too slow for a loop."""

    def log_ways(whole: int, part: Integers | int) -> Floats | np.float64:
        return gammaln(whole + 1) - gammaln(part + 1) - gammaln(whole - part + 1)

    counts = np.arange(found, min(drawn, having) + 1)
    ways = log_ways(having, counts) + log_ways(among - having, drawn - counts)
    return float(np.logaddexp.reduce(ways) - log_ways(among, drawn))
