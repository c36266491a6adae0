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
within two minutes too, where fewer bystanders hide a small group. That of a slow stream is first
tried within a tick and a half, since its neighbours may show one failure a tick sooner or later.

Few failures can never make a broad trait significant after that correction: five of six in one of
three zones have P = 1.7%. So P <= 2% is enough for a trait of five or more that are most of the n.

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
_USUAL_MINUTES, _CLOSE_MINUTES = 10, 2
_TICKS_APART, _MOST_MINUTES = 1.5, 36 * 60

_LOG_SIGNIFICANCE = float(np.log(0.05))
_MOST = 0.75  # a group is narrowed to a second trait only if this share of it has that trait
# The metrics of a host fail together, so in a storm a slight excess would pass for significant.
_RISK_RATIO = 2
_MANY, _CORRECTION_OF_MANY = 5, 2.5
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


def reach_of(spacing: float) -> int:
    """For a stream with so many seconds between ticks, the nanoseconds within which an incident
    bears on the group of one of its own.
    """
    minutes = min(max(round(_TICKS_APART * spacing / 60), _USUAL_MINUTES), _MOST_MINUTES)
    return (minutes + 1) * _MINUTE


def group_names(
    fleet: Sequence[str], streams: Integers, starts: Integers, asked: Iterable[tuple[int, int, int]]
) -> list[str]:
    """The group of each (stream, start, reach) that is `asked`, or "" if it has none.

    `streams` are places in `fleet`, and with `starts` list every incident within reach of those.
    """
    timed = starts != NO_TIME
    order = np.argsort(starts[timed])
    streams, minutes = streams[timed][order], starts[timed][order] // _MINUTE
    namer = _Namer(fleet, set(streams.tolist()))

    @lru_cache(8)
    def named(first: int, end: int, *, crowds: bool) -> dict[int, str]:
        check_budget()
        return namer.names(set(streams[first:end].tolist()), crowds=crowds)

    def name(stream: int, minute: int, widest: int) -> str:
        for width in (widest, _USUAL_MINUTES, _CLOSE_MINUTES):
            ends = minutes.searchsorted([minute - width, minute + width + 1]).tolist()
            if found := named(*ends, crowds=width <= _USUAL_MINUTES).get(stream):
                return found
        return ""

    return [name(stream, start // _MINUTE, reach // _MINUTE - 1) for stream, start, reach in asked]


class _Namer:
    """A stream is its place in the fleet."""

    def __init__(self, fleet: Sequence[str], failed: set[int]) -> None:
        self._fleet = fleet
        self._failed = failed
        self._traits: dict[int, list[Trait]] = {}  # of the streams that failed
        self._holders: dict[Trait, frozenset[int]] = {}  # of those traits, in the whole fleet

    def names(self, opened: set[int], *, crowds: bool) -> dict[int, str]:
        """The groups of those of these streams that have one. A crowd is one by its size alone."""
        if len(opened) < 2:
            return {}
        if not self._traits:
            self._read_ids()
        names: dict[int, str] = {}
        named: set[int] = set()

        def chance(trait: Trait, members: set[int]) -> float:
            holders = self._holders[trait]
            having, among = len(holders) - len(holders & named), len(self._fleet) - len(named)
            choices = self._choices(min(members)) if members else 0
            found, drawn = len(members), len(opened) - len(named)
            most = _CORRECTION_OF_MANY if found >= max(_MANY, _MOST * drawn) else np.inf
            return _log_chance(found, drawn, having, among, choices, most)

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
        is_enough = crowds and len(rest) >= _LEAST_CROWD
        if is_enough and bdtrc(len(rest) - 1, others, _BACKGROUND) <= _UNLIKELY:
            names |= dict.fromkeys(rest, self._name(min(rest), None))
        return names

    def _read_ids(self) -> None:
        self._traits = {one: traits_of(self._fleet[one]) for one in self._failed}
        found = {trait: list[int]() for traits in self._traits.values() for trait in traits}
        for stream, stream_id in enumerate(self._fleet):
            check_budget()
            for trait in self._traits.get(stream) or traits_of(stream_id):
                if trait in found:
                    found[trait].append(stream)
        shared: dict[frozenset[int], frozenset[int]] = {}  # so that equal sets compare at once
        for trait, streams in found.items():
            self._holders[trait] = shared.setdefault(holders := frozenset(streams), holders)

    def _shared(self, streams: set[int]) -> dict[Trait, set[int]]:
        having = defaultdict(set)
        for stream in streams:
            for trait in self._traits[stream]:
                having[trait].add(stream)
        return {trait: members for trait, members in having.items() if len(members) > 1}

    def _choices(self, member: int, alike: frozenset[int] | None = None) -> int:
        """How many of a stream's traits pick out different parts of the fleet, or of `alike`."""
        parts = {self._holders[trait] for trait in self._traits[member]}
        parts = parts if alike is None else {part & alike for part in parts}
        return sum(1 < len(part) < len(alike or self._fleet) for part in parts)

    def _narrowed(
        self, members: set[int], alike: frozenset[int]
    ) -> tuple[set[int], frozenset[int]]:
        """Among the streams that are `alike`, most of a group may stand out by a further trait."""
        while True:
            ranked = []
            for trait, some in self._shared(members).items():
                if len(some) >= _MOST * len(members):
                    having = len(alike & self._holders[trait])
                    counts = len(some), len(members), having, len(alike)
                    if having < len(alike):
                        ranked.append(
                            (_log_chance(*counts, self._choices(min(some), alike)), trait)
                        )
            if not ranked or min(ranked)[0] > _LOG_SIGNIFICANCE:
                return members, alike
            holders = self._holders[min(ranked)[1]]
            members, alike = members & holders, alike & holders

    def _name(self, member: int, alike: frozenset[int] | None) -> str:
        """A member's id, with only what is true of all that are `alike`, or of the whole fleet."""
        traits = {trait: self._holders[trait] for trait in self._traits[member]}
        everywhere = {trait for trait in traits if len(traits[trait]) == len(self._fleet)}
        true = [t for t in traits if t in everywhere or (alike is not None and alike <= traits[t])]
        whole = [traits[trait] for trait in true if trait.whole]
        shown = {trait[:2]: "*" for trait in traits if trait.place >= 0}
        for trait in true:
            if trait in everywhere and (trait.place < 0 or not trait.whole):
                continue
            if trait.whole:
                shown[trait[:2]] = trait.text
            elif not any(holders <= traits[trait] for holders in whole):  # or it adds nothing
                shown[trait[:2]] = f"{trait.text}*"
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


def _log_chance(
    found: int, drawn: int, having: int, among: int, choices: int, most: float = np.inf
) -> float:
    """Of the tail's probability, times up to `most` for the traits that could have been named."""
    if found < 2 or found * (among - having) <= _RISK_RATIO * (drawn - found) * having:
        return 0.0
    tail = log_hypergeometric_tail(found, drawn, having, among)
    return tail + float(np.log(min(choices * among / having, most)))


def log_hypergeometric_tail(found: int, drawn: int, having: int, among: int) -> float:
    """Of drawing `found` or more of the `having`. SciPy's own is too slow for a loop."""

    def log_ways(whole: int, part: Integers | int) -> Floats | np.float64:
        return gammaln(whole + 1) - gammaln(part + 1) - gammaln(whole - part + 1)

    counts = np.arange(found, min(drawn, having) + 1)
    ways = log_ways(having, counts) + log_ways(among - having, drawn - counts)
    return float(np.logaddexp.reduce(ways) - log_ways(among, drawn))
