"""Catching up with Prometheus, a range at a time, and then keeping up. Times are milliseconds."""

import argparse
import signal
import sys
import time
from typing import TYPE_CHECKING

from tqdm import tqdm

from statecast.cli.following.creating import Creator
from statecast.cli.following.feed import Feed
from statecast.cli.following.prometheus import (
    MOST_POINTS,
    AwayError,
    Prometheus,
    Series,
    TooMuchError,
)
from statecast.cli.following.sources import Source
from statecast.cli.model_flags import chosen_model
from statecast.client import Client, SequenceGapError
from statecast.models.grammar import duration_nanos

if TYPE_CHECKING:
    from statecast.models import Model

_SAMPLES_AT_ONCE = 200_000
_LEAST_STEP = 100
_RETIREMENT, _RETIREMENT_STEPS = 86_400_000, 10  # a silent series keeps its place for the longer
_LONGEST_PAUSE, _LONGEST_ASKED_PAUSE = 30.0, 600.0
_ATTEMPTS_WITH_ONCE = 4


def follow(client: Client, arguments: argparse.Namespace) -> None:
    follower = _Follower(client, arguments)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # A wrong address is the likeliest fault at first, so neither server is waited for.
    follower.prometheus.now()
    client.list_model_kinds()
    failures = 0
    while True:
        try:
            pause = follower.catch_up()
            if arguments.once:
                return
            failures = 0
        except (AwayError, ConnectionError, SequenceGapError) as error:
            failures += 1
            if isinstance(error, BrokenPipeError) or (
                arguments.once and failures == _ATTEMPTS_WITH_ONCE
            ):
                raise
            if not isinstance(error, AwayError):
                follower.start_over()
            asked = min(getattr(error, "retry_after", 0.0), _LONGEST_ASKED_PAUSE)
            pause = max(asked, min(2.0 ** min(failures - 1, 10), _LONGEST_PAUSE))
            print(f"statecast: {error}; trying again in {pause:g} s", file=sys.stderr)
        time.sleep(pause)


def _milliseconds(flag: str, text: str) -> int:
    if text.rstrip("smhd") == "0":
        return 0
    try:
        return round(duration_nanos(text) / 1e6)
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None


def _model(arguments: argparse.Namespace) -> "Model | None":
    """None leaves it to the server's rules."""
    if not (arguments.model or arguments.set):
        return None
    model = chosen_model(arguments)
    if len(model.value_names) > 1 or model.input_names:
        raise ValueError("a series needs a model that takes one value and no inputs")
    return model


class _Follower:
    def __init__(self, client: Client, arguments: argparse.Namespace) -> None:
        self._step = _milliseconds("--step", arguments.step)
        self._backfill = _milliseconds("--backfill", arguments.backfill)
        self._delay = _milliseconds("--delay", arguments.delay)
        if self._step < _LEAST_STEP or arguments.max_series < 1:
            raise ValueError(f"--step is {_LEAST_STEP}ms or more, and --max-series is 1 or more")
        self.prometheus = Prometheus(
            arguments.url,
            arguments.prometheus_token_file,
            arguments.prometheus_ca,
            arguments.prometheus_tenant,
        )
        self._prefix, self._sources = arguments.prefix, list(map(Source.parse, arguments.queries))
        names = [source.name for source in self._sources if source.name]
        if len(set(names)) < len(names):
            raise ValueError("two queries have the same name, so their series would share streams")
        answers = not (arguments.quiet or sys.stdout.isatty())
        self._creator = Creator(client, _model(arguments), arguments.keep, self._step)
        self._feed = Feed(client, self._creator, arguments.max_series, answers=answers)
        self._next: dict[Source, int] = {}
        self._points = dict.fromkeys(self._sources, MOST_POINTS)
        self._live = False
        for source in self._sources:
            if source.is_raw_counter and not (arguments.model or arguments.set):
                self._feed.warn(f"{source.query} looks like a counter; follow its rate() instead")

    def start_over(self) -> None:
        """The server may have lost ticks with its store, and Prometheus still has them."""
        self._feed.distrust()
        self._next.clear()

    def catch_up(self) -> float:
        """Returns the seconds until there is another step to read."""
        now, started = self.prometheus.now() - self._delay, time.monotonic()
        end = now - now % self._step
        if not self._next:
            self._begin(end)
        due = sum(max(0, end - start) // self._step for start in self._next.values())
        with tqdm(total=due, unit=" steps", delay=1, leave=False, disable=None) as progress:
            for source in self._next:
                while self._next[source] <= end:
                    progress.update(self._advance(source, end))
        if cost := self._creator.cost():
            print(cost, file=sys.stderr)
        if not self._live:
            self._live, feed = True, self._feed
            print(
                f"caught up: {feed.applied:,} new ticks in {len(feed):,} streams", file=sys.stderr
            )
        self._feed.retire(end - max(_RETIREMENT, _RETIREMENT_STEPS * self._step))
        return max(0.0, (end + self._step - now) / 1000 - (time.monotonic() - started))

    def _begin(self, end: int) -> None:
        """Series that are alive now get their places before those of the past."""
        for source in self._sources:
            alive = self._read(source, end, end)
            self._feed.admit(alive, end)
            share = max(1, _SAMPLES_AT_ONCE // max(1, len(alive)))
            self._points[source] = min(self._points[source], share)
            if not alive:
                self._feed.warn(f"{source.query} has no series at present")
        steps = min(self._backfill, end - self._step) // self._step
        self._next = dict.fromkeys(self._sources, end - steps * self._step)

    def _advance(self, source: Source, end: int) -> int:
        """Read and send one range. Returns its steps."""
        start = self._next[source]
        points = min(self._points[source], (end - start) // self._step + 1)
        last = start + (points - 1) * self._step
        try:
            found = self._read(source, start, last)
        except TooMuchError:
            if points == 1:
                raise
            self._points[source] = points // 2
            return 0
        self._feed.admit(found, last)
        self._feed.send(found)
        self._next[source] = last + self._step
        return points

    def _read(self, source: Source, start: int, end: int) -> dict[str, Series]:
        try:
            found, warnings = self.prometheus.query_range(
                source.expression(self._step), start, end, self._step
            )
        except ValueError as error:
            raise ValueError(f"{source.query}: {error}") from None
        for warning in warnings:
            self._feed.warn(f"{source.query}: {warning}")
        by_id = {source.stream_id(self._prefix, series.labels): series for series in found}
        if len(by_id) < len(found):
            raise ValueError(f"{source.query}: some series differ only in their metric's name")
        return by_id
