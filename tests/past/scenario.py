"""Random ticks and corrections, given to one served stream and to the oracle alike."""

import asyncio
from collections import Counter
from functools import partial

import numpy as np
import pytest

from statecast.client import Outcome, RefusedError, Tick
from statecast.filters.frame import SEQUENCE
from statecast.filters.stepper import REPLAY
from statecast.models.grammar import duration_nanos, is_calendar_unit
from statecast.service.state.loader import Loader
from statecast.service.state.served_models import ServedModels
from tests.past.oracle import ADOPTION, BAND, Past, Row, issued, numbers

_WEIGHTS = {
    **{"tick": 3, "batch": 3, "late_tick": 1.5, "amend": 6, "rewind": 1.5},
    **{"adopt": 1, "change_model": 1, "retry": 2, "restart": 0.3},
}
_POOL = 2_000
_SINGLE = 2.0**-22  # two roundings to single precision


class Scenario:
    def __init__(self, replicas, case, seed, *, keep, incidents):
        self._replicas, self._case, self._keep = replicas, case, keep
        self._random = np.random.default_rng(seed)
        self.id, self.done, self.log = f"{case.kind}/{replicas.next_number()}", Counter(), []
        model = case.model(late="insert", incidents=incidents)
        self._past, self._step = Past(model.to_dict()), model.step
        self._live = self._past.offline()
        self._pool = case.values(_POOL, seed), case.inputs(_POOL)
        self._slot = self._sequence = self._drawn = self._least_kept = 0
        self._tolerance, self._retries = 0.0, []
        self._loader = Loader(None, ServedModels((), 0))
        self._stream = self._client.create_stream(self.id, model, keep=keep)

    def run(self, steps, first_ticks):
        self.batch(first_ticks)
        chances = np.array(list(_WEIGHTS.values()))
        names = self._random.choice(list(_WEIGHTS), steps, p=chances / chances.sum())
        for name in ["tick", "amend", *names]:
            self.log.append(str(name))
            try:
                getattr(self, name if len(self._past.rows) > 3 else "batch")()
                self._check()
            except Exception as error:
                error.add_note("\n".join(map(str, self.log)))
                raise
        self.tick()

    def tick(self):
        row = self._next_row()
        answer = self._observe(row)
        self._retries.append(partial(self._observe_again, row))
        self._answered(row, answer)

    def batch(self, count=None, factor=1):
        rows = [self._next_row(factor) for _ in range(count or self._random.integers(2, 25))]
        if self._random.random() < 0.3:  # these answers have every figure
            ticks = [self._tick(row, row.time, row.sequence) for row in rows]
            answers = self._client.observe_stream(ticks, quantiles=BAND, include_state=True)
            for row, answer in zip(rows, list(answers), strict=True):
                self._answered(row, answer)
            return
        answers = self._client.observe_batch(
            self.id,
            [row.values for row in rows],
            inputs=[row.inputs for row in rows],
            times=[row.time for row in rows],
            sequences=[row.sequence for row in rows],
        )
        assert (answers.outcomes == Outcome.APPLIED).all(), answers.errors
        for place, row in enumerate(rows):  # history must have what this sender did not ask for too
            row.issued = issued(expected := self._append(row))
            if expected.incident is not None:
                row.issued["incidents"] = answers.incidents[place]
            self._compare(answers.forecast_means[place], [one.mean for one in expected.forecast])

    def late_tick(self):
        if (time := self._vacant_time()) is None:
            return
        row, after = Row(time, self._sequence + 1, *self._draw()), self._past.copy()
        after.insert(row)
        if answer := self._attempt(partial(self._observe, row), after, time):
            assert (answer.outcome, answer.inserted) == (Outcome.APPLIED, True)
            self._sequence += 1
            self._retries.append(partial(self._observe_again, row))

    def amend(self):
        random, parts, asked, times = self._random, {}, {}, []
        chosen = random.choice(
            ["drop", "scale", "put", "ignore", "heed"], random.choice([1, 1, 2, 4]), False
        )
        rows = list({id(row): row for row in [self._recent() for _ in range(3)]}.values())
        if "drop" in chosen:
            row = rows.pop()
            parts["drop"] = [match := self._match(row)]
            asked["drop"] = [Tick(self.id, None, sequence=match[1]) if match[1] else row.time]
            times.append(row.time)
        if "scale" in chosen:
            factor = 2.0 if self._case.example.takes == "counts" else random.choice([0.5, 2.0])
            parts["scale"] = asked["scale"] = self._recent().time + random.integers(2), factor
            times.append(parts["scale"][0] - 1)
        if "put" in chosen:
            parts["put"] = [Row(*self._match(row), *self._draw()) for row in rows]
            times += [row.time for row in rows]
            if (time := self._vacant_time()) is not None and (not rows or random.random() < 0.5):
                parts["put"].append(Row(time, 0, *self._draw()))
                times.append(time)
            asked["put"] = [self._tick(row, row.time, row.sequence) for row in parts["put"]]
        for verb in sorted({"ignore", "heed"}.intersection(chosen)):
            slot = self._slot + random.integers(-20, 8)
            span = self._time(slot), self._time(slot + random.integers(5))
            parts[verb] = asked[verb] = [span]
            times.append(span[0])
        if not any(asked.values()):
            return
        self.log.append(parts)
        (after := self._past.copy()).amend(**parts)
        rescales = "scale" in chosen and self._stream.kept_tick_count < self._stream.tick_count
        if self._correct("amend", asked, after, min(times), rescales):
            self.done.update(map(str, chosen))
            self.done["rescale"] += rescales
            self._tolerance = 1e-9 if rescales else self._tolerance

    def rewind(self):
        row = self._recent()
        count = self._past.rows.index(row) + 1
        by_time = self._random.random() < 0.5
        asked = {"time": row.time + self._random.integers(2)} if by_time else {"tick_count": count}
        self.log.append(asked)
        (after := self._past.copy()).rewind(count)
        self._correct("rewind", asked, after, row.time)

    def adopt(self):
        if self._past.model.get("incidents"):
            self.batch(6, factor=4)
            self._client.adopt(self.id)
            if self._live.adopt():
                self._past.events.append(ADOPTION)
                self.done["adopt"] += 1

    def change_model(self):
        model = dict(self._past.model)
        model["lower"] = None if model.get("lower") else float(np.quantile(self._pool[0], 0.2))
        for key in ("noise_variance", "variance"):
            if isinstance(model.get(key), float):
                model[key] *= self._random.choice([0.5, 2.0]).item()
        self._client.update_stream(self.id, model, keep_state=True)
        self._past.events.append(model)
        self._live.change_model(model)
        self.done["change_model"] += 1

    def retry(self):
        if self._retries:
            self._retries[self._random.integers(len(self._retries))]()
            self.done["retry"] += 1

    def restart(self):
        self._replicas.restart(self._random.integers(2))

    @property
    def _client(self):
        return self._replicas.clients[self._random.integers(2)]

    def _time(self, slot):
        if not (self._step and is_calendar_unit(self._step)):
            return 1_700_002_800 + int(slot * duration_nanos(self._step or "1h") / 1e9)
        months = round(duration_nanos(self._step) / duration_nanos("1mo"))
        return int((np.datetime64("1900-01") + int(slot) * months).astype("M8[s]").astype(int))

    def _draw(self, factor=1):
        self._drawn += 1
        values, inputs = (table[self._drawn % _POOL] for table in self._pool)
        if factor != 1:
            values = np.round(factor * (abs(values) + 3))
        return np.where(self._random.random(len(values)) < 0.05, np.nan, values), inputs

    def _next_row(self, factor=1):
        self._slot += 1 + (self._random.random() < 0.15)
        self._sequence += int(self._random.integers(1, 3))
        return Row(self._time(self._slot), self._sequence, *self._draw(factor))

    def _recent(self):
        """Mostly one that is kept."""
        rows = self._past.rows
        reach = min(len(rows), self._random.choice([3, self._keep, self._keep, 3 * self._keep]))
        return rows[-1 - self._random.integers(reach)]

    def _vacant_time(self):
        taken = [row.time for row in self._past.rows]
        times = map(self._time, range(self._slot - 2 * self._keep, self._slot))
        vacant = [time for time in times if time not in taken and time < taken[-1]]
        return int(self._random.choice(vacant[-self._keep :])) if vacant else None

    def _match(self, row):
        return (
            (None, row.sequence) if row.sequence and self._random.random() < 0.5 else (row.time, 0)
        )

    def _tick(self, row, time, sequence):
        return Tick(self.id, row.values, inputs=row.inputs, time=time, sequence=sequence or None)

    def _observe(self, row):
        place = {"time": row.time, "sequence": row.sequence}
        asked = {"quantiles": BAND, "include_state": True}
        return self._client.observe(self.id, row.values, inputs=row.inputs, **place, **asked)

    def _observe_again(self, row):
        assert self._observe(row).outcome == Outcome.DUPLICATE

    def _append(self, row):
        self._past.events.append(row)
        self._least_kept = min(self._keep, self._least_kept + 1)
        return self._past.observe(self._live, row)

    def _answered(self, row, answer):
        assert answer.outcome == Outcome.APPLIED, answer.error
        row.issued, expected = issued(answer.estimate), numbers(self._append(row))
        for name, found in numbers(answer.estimate).items():
            self._compare(found, expected[name], name)

    def _correct(self, method, asked, after, reach, rescales=False):
        def send(**other):
            return getattr(self._client, method)(self.id, amendment_id=name, **(other or asked))

        def send_again():
            assert send().duplicate
            with pytest.raises(RefusedError) as refused:
                send(**({"tick_count": 10**6} if method == "rewind" else {"ignore": [(0, 1)]}))
            assert refused.value.reason == "AMENDMENT_ID_REUSED"

        name = f"correction {len(self.log)}"
        if done := self._attempt(send, after, reach, rescales):
            assert (done.duplicate, done.stream.tick_count) == (False, len(after.rows))
            assert done.stream.changes[-1].amendment_id == name
            self._retries.append(send_again)
            self.done[method] += 1
        return done

    def _attempt(self, send, after, reach, rescales=False):
        """A refusal must be one that the stream's own description led us to expect."""
        stream = self._stream
        try:
            answer = send()
        except RefusedError as error:
            self.log.append(error)
            self.done[error.reason] += 1
            if error.reason == "CANNOT_RESCALE":
                assert rescales
                assert self._case.kind in str(error)
            else:
                assert error.reason in ("BEYOND_KEPT", "TICK_NOT_FOUND"), error
                assert stream.kept_tick_count < stream.tick_count, error
                earliest = stream.earliest_time
                assert earliest is None or np.datetime64(int(reach), "s") < earliest, error
            return None
        self._least_kept -= max(0, len(self._past.rows) - len(after.rows))
        self._past, self._live = after, after.offline()
        return answer

    def _compare(self, found, expected, name="forecast"):
        found, expected = np.array(found, float), np.array(expected, float)
        size = np.max(abs(expected), initial=1e-3, where=np.isfinite(expected))
        tolerance = self._tolerance
        np.testing.assert_allclose(found, expected, tolerance, tolerance * size, err_msg=name)

    def _check(self):
        stream = self._stream = self._client.get_stream(self.id)
        rows = self._past.rows
        assert (stream.tick_count, stream.sequence) == (len(rows), self._sequence)
        assert stream.model.get("lower") == self._past.model.get("lower")
        ahead, expected = self._client.forecast(self.id, 2).steps, self._live.forecast(2)
        for part, suffix in (("mean", ".predicted"), ("stddev", ".predicted_stddev")):
            found = [[getattr(one, part) for one in step.forecast] for step in ahead]
            self._compare(found, expected[[name + suffix for name in stream.value_names]])
        if not self._tolerance:
            self._check_state()
        history = self._client.history(self.id)
        assert self._least_kept <= len(history) <= len(rows)
        self.done["trimmed"] += len(history) < len(rows)
        self._check_history(history, rows[len(rows) - len(history) :])

    def _check_state(self):
        """Every bit but the sequence, and the incidents, which do not use a number twice."""
        page = next(self._client.export_streams(self.id)).parts[0]
        stored = asyncio.run(self._loader.open(self.id, page))
        found, _ = stored.replay(REPLAY)
        expected = np.frombuffer(self._live.to_bytes()[-found.nbytes :]).copy()
        for state in (found, expected):
            state[SEQUENCE] = stored.model.stepper.header(state).incidents[:] = 0
        np.testing.assert_array_equal(found.view(np.int64), expected.view(np.int64), "state")

    def _check_history(self, history, rows):
        assert history.times.astype("M8[s]").astype(int).tolist() == [row.time for row in rows]
        assert history.sequences.tolist() == [row.sequence for row in rows]
        if not rows:
            return
        assert history.ignored.tolist() == [self._past.is_ignored(row.time) for row in rows]
        values = np.array([row.values for row in rows])
        np.testing.assert_array_equal(history.values, values)
        np.testing.assert_array_equal(history.inputs, [row.inputs for row in rows])
        given = [row.issued for row in rows if row.issued]
        answered = np.array([bool(row.issued) for row in rows])
        assert np.isnan(history.predicted_means[~answered]).all()
        assert np.isnan(history.anomaly_scores[~answered]).all()
        for name in given[0] if given else ():
            found, expected = (
                getattr(history, name)[answered],
                np.array([one[name] for one in given]),
            )
            # A level and its band are each stored as a distance from something near them.
            near = np.fmax(abs(values[answered]), abs(history.predicted_means[answered]))
            slack = np.nan_to_num(near) if found.ndim == 2 and name != "volatilities" else 0
            with np.errstate(invalid="ignore"):
                close = abs(found - expected) <= _SINGLE * (abs(expected) + slack) + 1e-30
            same = close | (found == expected) | np.isnan(found) & np.isnan(expected)
            assert same.all(), (name, found[~same], expected[~same])
