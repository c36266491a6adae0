"""The project's own client, used in each way that a program might use it."""

import math
import time
from itertools import cycle, islice

from statecast.client import AsyncClient, ClientError, Outcome, OutcomeUnknownError, Tick
from tests.chaos.feeds import Feed, Told, prices, stream_id

PATIENCE = 120.0

# How ticks are numbered, the call that carries them, and that writer's share of the streams.
# "given": by the caller; "numbered": by the client; "bare": not at all, and sent only once.
# "twins" and "racers" are pairs on two replicas, with the same given ticks or other bare ones.
_WAYS = [
    ("given", "batch", 11),
    ("given", "batch", 11),
    ("given", "stream", 4),
    ("given", "unary", 1),
    ("numbered", "batch", 11),
    ("numbered", "stream", 4),
    ("numbered", "unary", 1),
    ("bare", "batch", 8),
    ("bare", "stream", 3),
    ("bare", "unary", 1),
    ("twins", "batch", 3),
    ("racers", "batch", 2),
]


class Writer:
    def __init__(self, addresses, numbering, call, feeds, random, deadline):
        self.feeds, self.answered = feeds, 0
        self._given, self._call, self._random = numbering in ("given", "twins"), call, random
        self.resumes = False  # after SEQUENCE_GAP, which only a fail-over excuses
        self.client = AsyncClient(
            addresses, number_ticks=numbering == "numbered", timeout=deadline, retry_for=PATIENCE
        )

    async def send_up_to(self, end):
        while behind := [feed for feed in self.feeds if feed.cursor < end]:
            size = 1 if self._call == "unary" else int(self._random.integers(2, 200))
            ticks = []
            for index in self._random.permutation(len(behind))[:size]:
                feed = behind[index]
                stop = min(end, feed.cursor + min(size, int(self._random.integers(1, 25))))
                ticks += [(feed, place) for place in range(feed.cursor, stop)]
                feed.cursor = stop
                if len(ticks) >= size:
                    break
            await self._send(sorted(ticks, key=lambda tick: tick[1] - tick[0].cursor))

    async def resume(self, feeds):
        """Go back to where the store says that each stream is."""
        for feed in feeds:
            feed.cursor = await self.client.resume(feed.stream_id)

    async def _send(self, ticks):
        answers = await (self._as_columns if self._call == "batch" else self._as_messages)(ticks)
        gaps = {}
        for (feed, place), (outcome, count, forecast, error) in zip(ticks, answers, strict=True):
            reason = error.reason if error else ""
            feed.told.append(Told(place, outcome, count, forecast, reason, time.monotonic()))
            if reason == "SEQUENCE_GAP" and self.resumes:
                gaps[feed] = None
        self.answered += len(ticks)
        await self.resume(gaps)

    async def _as_columns(self, ticks):
        try:
            answers = await self.client.observe_batch(
                [feed.stream_id for feed, _ in ticks],
                [feed.values[place] for feed, place in ticks],
                sequences=[place + 1 for _, place in ticks] if self._given else None,
            )
        except ClientError as error:
            answers = error.answers
        columns = answers.outcomes, answers.tick_counts, answers.forecast_means
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [
            (
                Outcome(outcome),
                0 if _is_blank(outcome, mean) else count,
                mean,
                answers.errors.get(i),
            )
            for i, (outcome, count, mean) in enumerate(rows)
        ]

    async def _as_messages(self, ticks):
        """One tick goes as a unary call, and more are pipelined."""
        source = [
            Tick(feed.stream_id, feed.values[place], sequence=place + 1 if self._given else None)
            for feed, place in ticks
        ]
        answers = []
        try:
            async for answer in self.client.observe_stream(source):
                answers.append(answer)
        except (OutcomeUnknownError, ConnectionError) as error:
            answers += error.answers
        return [(answer.outcome, *_figures(answer.estimate), answer.error) for answer in answers]


def _is_blank(outcome, mean):
    return outcome != Outcome.APPLIED and math.isnan(mean)


def _figures(estimate):
    return (estimate.tick_count, estimate.forecast[0].mean) if estimate else (0, math.nan)


def writers_of(addresses, plan, random, *, only_given):
    streams, ticks = plan.streams, plan.ticks
    ways = [way for way in _WAYS if way[0] == "given" or not only_given]
    owners = [index for turn in range(11) for index, way in enumerate(ways) if turn < way[2]]
    owners = list(islice(cycle(owners), streams))
    writers = []
    for index, (numbering, call, _) in enumerate(ways):
        names = [stream_id(n, f"{numbering}-{call}") for n in range(streams) if owners[n] == index]
        sequenced, paired = numbering not in ("bare", "racers"), numbering in ("twins", "racers")
        values = None
        for reach in [addresses[:1], addresses[1:2]] if paired else [addresses]:
            if values is None or numbering == "racers":
                values = [prices(random, ticks) for _ in names]
            feeds = [Feed(*pair, sequenced) for pair in zip(names, values, strict=True)]
            writers.append(Writer(reach, numbering, call, feeds, random.spawn(1)[0], plan.deadline))
    return writers
