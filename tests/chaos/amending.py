"""A writer that corrects its streams while it sends to them, and the check of what they hold."""

import asyncio
from collections import Counter

import numpy as np

from statecast.client import AsyncClient, ClientError, Tick
from tests.chaos.checker import Finding
from tests.chaos.feeds import MODELS, prices, stream_id
from tests.chaos.writers import PATIENCE
from tests.past.oracle import Past, Row

_STREAMS_PER_AMENDED = 20
_NO_INPUTS = np.empty(0)


class Amender:
    """It corrects only ticks that were acknowledged, so the result does not depend on timing.

    Its ticks and its corrections go to different replicas at the same time. Beside the client's
    own retries, it sends some corrections again later, as a program that restarts would.
    """

    feeds, answered = (), 0  # its streams are not checked, or counted, as the other writers' are

    def __init__(self, addresses, plan, random):
        settings = {"timeout": plan.deadline, "retry_for": PATIENCE}
        self.client = AsyncClient(addresses[:1], **settings)
        self.corrector = AsyncClient(addresses[1:], **settings)
        names = [stream_id(3 * n, "amender") for n in range(plan.streams // _STREAMS_PER_AMENDED)]
        self._pasts = {name: Past(MODELS[name.split("/")[1]]) for name in names}
        self._values = {name: prices(random, plan.ticks) for name in names}
        self._made = {name: [] for name in names}
        self._random, self._deadline, self._cursor = random, plan.deadline, 0
        self._findings, self.answers = [], Counter()

    async def send_up_to(self, end):
        places, self._cursor = range(self._cursor, end), end
        await asyncio.gather(*(self._advance(name, places) for name in self._pasts))

    async def _advance(self, name, places):
        past = self._pasts[name]
        values = self._values[name]
        rows = [
            Row(60 * place, place + 1, np.array([values[place]]), _NO_INPUTS) for place in places
        ]
        await asyncio.gather(self._send(name, rows), self._amend(name))
        past.events += rows
        if len(past.rows) > 3 and self._random.random() < 0.2:
            count = len(past.rows) - 2
            past.rewind(count)
            await self._correct(name, "rewind", tick_count=count)

    async def _send(self, name, rows):
        for row in rows:
            try:
                await self.client.observe(name, row.values, time=row.time, sequence=row.sequence)
            except ClientError as error:
                self._findings.append(Finding("refused", name, f"a tick met {error.reason}"))

    async def _amend(self, name):
        past, random = self._pasts[name], self._random
        for _ in range(2 if len(past.rows) > 3 else 0):
            first, second = (past.rows[place] for place in random.permutation(len(past.rows))[:2])
            scale, value = (second.time + 1, random.uniform(0.9, 1.1)), np.array(prices(random, 1))
            put = Row(second.time - 30 * int(random.integers(2)), 0, value, _NO_INPUTS)
            drop = [first.time] * (first.time != put.time and random.random() < 0.3)
            ignore = [(first.time, first.time)] * (random.random() < 0.2)
            past.amend([(time, 0) for time in drop], scale, [put], ignore)
            parts = {"drop": drop, "scale": scale, "ignore": ignore}
            await self._correct(name, "amend", put=[Tick(name, value, time=put.time)], **parts)
        if made := self._made[name]:
            await self._call(name, *made[random.integers(len(made))])

    async def _correct(self, name, method, **parts):
        made = self._made[name]
        made.append((method, {**parts, "amendment_id": str(len(made)), "timeout": self._deadline}))
        await self._call(name, *made[-1])

    async def _call(self, name, method, arguments):
        try:
            done = await getattr(self.corrector, method)(name, **arguments)
        except ClientError as error:
            self._findings.append(Finding("refused", name, f"a correction met {error.reason}"))
        else:
            self.answers[f"{method} {'duplicate' if done.duplicate else 'applied'}"] += 1

    async def check(self, client):
        findings = list(self._findings)
        for name, past in self._pasts.items():
            try:
                history, ahead = await client.history(name), await client.forecast(name)
            except ClientError as error:
                findings.append(Finding("unreadable", name, str(error)))
                continue
            times = history.times.astype("M8[s]").astype(int)
            held = list(zip(times, history.values[:, 0], history.ignored, strict=True))
            if held != [(row.time, row.values[0], past.is_ignored(row.time)) for row in past.rows]:
                detail = "its ticks are not those that were sent, with each correction made once"
                findings.append(Finding("miscorrected", name, detail))
            elif not np.array_equal(
                ahead.steps[0].forecast[0].mean,
                past.offline().forecast()["y.predicted"].item(),
                equal_nan=True,
            ):
                findings.append(Finding("drifted", name, "its forecast is not an offline run's"))
        return findings
