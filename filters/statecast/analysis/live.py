"""One stream's filter in this process, for those who want no server."""

import copy
import json
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from statecast.analysis.columns import DEFAULT_QUANTILES, Tabulator, checked_steps
from statecast.analysis.crossings import Crossing, crossing_in, span_of
from statecast.analysis.data import Data, as_table, input_table, sample_of
from statecast.analysis.estimates import Estimate
from statecast.analysis.periods import PeriodRows
from statecast.analysis.portfolios import (
    Portfolio,
    PortfolioRisk,
    Weights,
    next_covariance,
    weights_of,
)
from statecast.analysis.reaching import limit_of, reach
from statecast.analysis.readings import Shape
from statecast.analysis.running import located
from statecast.analysis.times import unix_nanos
from statecast.figures.labels import in_order, labels_of
from statecast.filters.arrays import Floats
from statecast.filters.frame import TICK_COUNT
from statecast.filters.refusals import TickError
from statecast.filters.report import Query
from statecast.filters.schedule.days import DAY
from statecast.filters.single_stepper import SingleStepper
from statecast.filters.stepper import Pace
from statecast.filters.ticks import ANY_SEQUENCE, NO_SEQUENCE, NO_TIME, Ticks
from statecast.filters.versions import FIRST_VERSION, StateVersion
from statecast.models.changing import carry_state, shaping_keys
from statecast.models.model import Model
from statecast.models.reading import ModelLike, load_model, parse_stored_model
from statecast.models.table_keys import with_zone

_ANY_SEQUENCE = int(ANY_SEQUENCE)
_MAGIC = b"statecast filter"
# The second format names its state's layout. Release 0.1.0 reads only the first, and would take
# any layout for its own.
_FIRST_FORMAT, _FORMAT, _DEFLATED_FORMAT = 1, 2, 3
_LONGEST_PLAIN, _LONGEST_DEFLATED = 8 << 10, 64 << 20  # A wide model's text outweighs its state.
_HEAD = struct.Struct("<16sIII")  # magic, format, checksum of the rest, length of the JSON


class Filter:
    """A model and its state. It gives the numbers of `run` and of the service.

    A refused tick raises `TickError` and changes nothing. Use a filter from one thread at a time.
    """

    def __init__(
        self, model: ModelLike = None, *, quantiles: Sequence[float] = DEFAULT_QUANTILES
    ) -> None:
        self._start(load_model(model), quantiles)
        self._data_zone: str | None = None  # a zone that the model took from its first ticks

    def _start(self, model: Model, quantiles: Sequence[float]) -> None:
        self.model = model
        self._stepper = self.model.stepper()
        self._table = Tabulator(self._stepper, self.model.value_names, quantiles)
        query = Query((0.5, *self._table.query.levels), states=True)
        self._single = SingleStepper(self._stepper, query)
        self._shape = Shape(self._single.report.layout, self._stepper.names, query.levels)
        self._keep_rows_from_here()

    def _keep_rows_from_here(self) -> None:
        self._periods = None
        if self.model.period_of(0) is not None:
            self._periods = PeriodRows(self.model, self._stepper, self._table.state)

    @property
    def tick_count(self) -> int:
        return int(self._stepper.header(self._table.state).counters[TICK_COUNT])

    def observe(
        self,
        values: ArrayLike | Mapping[str, float],
        inputs: ArrayLike | Mapping[str, float] | None = None,
        time: Any = None,
    ) -> Estimate:
        """Apply one tick. `time` is a datetime, ISO 8601 text, or seconds since 1970.

        A dict or a Series is taken by name, and what a dict leaves out is missing.
        If the model has one row a period, a tick in an earlier or the same one is merged into it.
        """
        row = (values,) if isinstance(values, float) else _row(values, self.model, "values")
        given = () if inputs is None else _row(inputs, self.model, "inputs")
        nanos = NO_TIME if time is None else _nanos(time)
        report, state = self._single.report, self._table.state
        if self._periods:
            ticks = Ticks.of_one_stream([row], [given], [nanos])
            report = self._periods.apply(ticks, state, self._single.query)
        elif not self._single.step(state, row, given, nanos, NO_SEQUENCE, _ANY_SEQUENCE):
            # The general way says why the tick is refused.
            ticks = Ticks.of_one_stream([row], [given], [nanos])
            with self._keeping_no_ticks():
                report = self._stepper.step_all(state, ticks, self._single.query)
        return Estimate(report.tick_counts.item(), report.buffer.copy(), self._shape)

    def observe_many(
        self, data: Data, *, inputs: Data | None = None, times: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Apply all of a series or none of it, and return its rows as `run` does."""
        sample = sample_of(data, self.model, inputs, times)
        if sample.model is not self.model and not self.tick_count:  # which takes the data's zone
            self._start(sample.model, self._table.query.levels)
            self._data_zone = sample.model.time_zone
        with located(sample), self._keeping_no_ticks():
            table = copy.copy(self._table)  # with the same state
            table.names = sample.names
            columns = table.filter(sample.ticks)
        if self._periods:
            self._periods.note(sample.ticks, table.state)
        return pd.DataFrame(columns, sample.index)

    @contextmanager
    def _keeping_no_ticks(self) -> Iterator[None]:
        try:
            yield
        except TickError as error:
            if error.reason != "LATE_TICK" or not self.model.inserts_late:
                raise
            why = "a Filter keeps no ticks, so it cannot insert one: use `run`, or a server"
            raise TickError(error.reason, f"{error}; {why}", error.index) from None

    def change_model(self, model: ModelLike) -> None:
        """Go on with another model from the state in hand, as a stream does with `keep_state`.

        Raises `ValueError`, and changes nothing, if it differs in a key that shapes the state.
        """
        model = with_zone(load_model(model), self._data_zone)
        if keys := shaping_keys(self.model, model):
            raise ValueError(
                f"the state depends on {', '.join(keys)}, so it cannot be kept through this "
                "change; start a new Filter, and give it the ticks again"
            )
        carried = carry_state(self._table.state, self._stepper, model.stepper())
        self._start(model, self._table.query.levels)
        self._table.state[:] = carried
        self._keep_rows_from_here()

    def forecast(
        self,
        steps: int = 1,
        inputs: Data | None = None,
        *,
        risk: Sequence[float] = (),
        every: int = 1,
    ) -> pd.DataFrame:
        """A row for each step ahead. `inputs` has one too; without it, the last inputs hold.

        Levels of `risk` add value at risk, expected shortfall and volatility over each horizon.
        Rows are `every` steps apart.
        """
        future = None if inputs is None else input_table(self.model, inputs)
        columns = self._table.outlook(steps, future, risk, pace=Pace(every))
        index = pd.RangeIndex(every, steps * every + 1, every, name="steps_ahead")
        return pd.DataFrame(columns, index)

    def forecast_times(self, steps: int = 1, *, every: int = 1) -> pd.DatetimeIndex | None:
        """When the rows of `forecast` fall, or None if the ticks' times do not say."""
        times = self._stepper.times_ahead(self._table.state, checked_steps(steps, every) * every)
        if times is None:
            return None
        index = pd.DatetimeIndex(times[every - 1 :: every].view("M8[ns]"), tz="UTC")
        are_dates = not (times % DAY).any()
        return index if are_dates else index.tz_convert(self.model.time_zone or "UTC")

    def crossing(
        self,
        *,
        above: float | None = None,
        below: float | None = None,
        within: str | int | timedelta,
        value: str | None = None,
    ) -> Crossing:
        """The chance of reaching a limit within a span or so many steps, and when, in UTC."""
        limit = limit_of(self.model, above, below, span_of(within), value)
        return crossing_in(reach(self._stepper, self._table.state, limit), None, None)

    def adopt(self) -> bool:
        """Close the open incident, and take the present values as usual. False if none is open."""
        if not self.model.incidents:
            raise ValueError("the model has incidents off; give it `incidents: true`")
        if adopted := self._stepper.adopt(self._table.state):
            self._keep_rows_from_here()
        return adopted

    def covariance(self) -> Floats:
        """The covariance matrix of the next tick's values, on the modelled scale."""
        return next_covariance(self._stepper, self._table.state)

    def portfolio(
        self,
        weights: Weights,
        levels: Sequence[float] = (0.01,),
        steps: int = 1,
        *,
        from_last: bool = False,
    ) -> PortfolioRisk:
        """The risk of the weighted sum of the modelled changes, over so many steps.

        `weights` has one number for each value, or maps names to them. Without a transform the
        values are taken for changes, unless they are levels, to be measured `from_last`.
        """
        names, tails = self.model.value_names, np.atleast_1d(levels).tolist()
        held = Portfolio(names, weights_of(weights, names), from_last)
        return held.risk(self._stepper, self._table.state, tails, steps)

    def to_bytes(self) -> bytes:
        """The model and the state, as JSON and little-endian numbers with a checksum."""
        about = {"model": self.model.compact_keys(), "quantiles": self._table.query.levels}
        form = _FIRST_FORMAT
        if self._stepper.version != FIRST_VERSION:
            form, about["layout"] = _FORMAT, self._stepper.version
        text = json.dumps(about).encode()
        if form > _FIRST_FORMAT and _LONGEST_PLAIN < len(text) <= _LONGEST_DEFLATED:
            form, text = _DEFLATED_FORMAT, zlib.compress(text)
        body = text + self._table.state.astype("<f8").tobytes()
        return _HEAD.pack(_MAGIC, form, zlib.crc32(body), len(text)) + body

    @classmethod
    def from_bytes(cls, saved: bytes) -> Self:
        """Go on from what `to_bytes` gave, in this release or an earlier one."""
        if len(saved) < _HEAD.size or not saved.startswith(_MAGIC):
            raise ValueError("these bytes are not a saved filter")
        _, form, checksum, length = _HEAD.unpack_from(saved)
        body = saved[_HEAD.size :]
        if form > _DEFLATED_FORMAT:
            raise ValueError(f"the filter was saved in format {form}, by a newer statecast")
        if zlib.crc32(body) != checksum:
            raise ValueError("the saved filter is damaged: its checksum does not match")
        text = body[:length]
        if form == _DEFLATED_FORMAT:
            text = zlib.decompressobj().decompress(text, _LONGEST_DEFLATED)
        about = json.loads(text)
        restored = cls(parse_stored_model(about["model"]), quantiles=about["quantiles"])
        if (len(body) - length) % 8:
            raise ValueError("the saved filter is damaged: its state ends within a number")
        state = np.frombuffer(body, "<f8", offset=length)
        version = StateVersion(*about.get("layout", FIRST_VERSION))
        restored._table.state[:] = restored._stepper.upgraded(state, version)
        restored._keep_rows_from_here()
        return restored


def _row(numbers: Any, model: Model, noun: str) -> Sequence[float]:
    if labels := labels_of(numbers):
        names = model.value_names if noun == "values" else model.input_names
        numbers = in_order(numbers, labels, names, noun)
    row: list[float] = as_table(np.ravel(numbers), noun).ravel().tolist()
    return row


def _nanos(time: Any) -> int:
    """`unix_nanos` for one time. It takes as long as many ticks, so the usual forms skip it."""
    if isinstance(time, float | int) and abs(time) < 9e9:
        return int(time) * 10**9 + round((time - int(time)) * 1e9)
    if isinstance(time, datetime) and 1678 <= time.year <= 2261:
        return pd.Timestamp(time).as_unit("ns").value
    return int(unix_nanos([time])[0])
