"""Some of a stream's kept ticks as they were read at one moment, and replays of them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from statecast.filters.arrays import Floats, Integers
from statecast.filters.incidents.calling import OPEN
from statecast.filters.refusals import TickError
from statecast.filters.report import MEAN, QUANTILES, STDDEV, Figures, Query
from statecast.filters.stepper import REPLAY
from statecast.filters.ticks import Ticks
from statecast.filters.views import address_of
from statecast.models.changing import carry_state
from statecast.service import costs
from statecast.service.state.cards import CARD_WORDS
from statecast.service.state.entries import sequence_of
from statecast.service.state.issuing import issuer, issuing
from statecast.service.state.record import RecordError
from statecast.service.state.rows import INCIDENT_BITS, REVISED, Rows, joined, ticks_of, words_of
from statecast.service.state.segments import Checkpoint, Stretch
from statecast.service.state.served_models import ServedModel, ServedModels
from statecast.service.state.stored import REPLAY_REFUSED, Outline, Stored, state_in, unreadable


class Past:
    """The stretches from number `first` on. They end with the page, unless fewer were asked for."""

    def __init__(
        self,
        stored: Stored,
        outline: Outline,
        first: int,
        stretches: Sequence[Stretch],
        served: ServedModels,
    ) -> None:
        self.stored = stored
        self.first = first
        self.outline = outline
        self.first_count = outline.counts.item(first)  # the ticks before these
        self.stretches = stretches
        self._served = served
        self._models: dict[bytes, ServedModel] = {}

    @cached_property
    def rows(self) -> Rows:
        """Those of earlier formats get their figures from a replay, as a watcher of them did."""
        parts = []
        for stretch in self.stretches:
            parts.append(stretch.rows)
            if len(rows := stretch.rows[: stretch.bare]):
                model, state = self.open(stretch.checkpoints[-1])
                ticks, query = ticks_of(rows), issuing(REPLAY)
                figures = self.step(model, state, ticks, query)
                record_figures(model, query, state, ticks, figures, rows)
        return joined(parts, self.stored.model.shape)

    @cached_property
    def starts(self) -> Integers:
        """Where each stretch starts among the rows, and where the last ends."""
        return np.cumsum([0, *(len(stretch.rows) for stretch in self.stretches)])

    def seconds(self, first: int = 0, answered: int = 0, query: Query = REPLAY) -> float:
        """To replay from the stretch that holds row `first`, and to answer so many of the ticks."""
        numbers = range(self.stretch_at(first), len(self.stretches))
        answering = answered * self.stored.model.rates.seconds(query, 0.0)
        return self.opening_seconds + sum(map(self.stretch_seconds, numbers)) + answering

    def stretch_seconds(self, number: int) -> float:
        checkpoints, rows = self.stretches[number][:2]
        ticks = Ticks.of_one_stream(np.empty((len(rows), 0)), None, rows["time"])
        return costs.answering(self.stored.model.rates, checkpoints[0].counters(), ticks, 0, REPLAY)

    @property
    def opening_seconds(self) -> float:
        """To prepare those of its models that the server does not have ready."""
        texts = {each.snapshot.model for stretch in self.stretches for each in stretch.checkpoints}
        return costs.NEW_MODEL_SECONDS * sum(not self._served.known(text) for text in texts)

    @property
    def joining_seconds(self) -> float:
        return costs.columns(self.starts.item(-1) * self.stored.model.tick_size // 8)

    @property
    def reading_seconds(self) -> float:
        """What `rows` takes."""
        if any(stretch.bare for stretch in self.stretches):
            return self.seconds(0, self.starts.item(-1), issuing(REPLAY))
        return self.joining_seconds

    def stretch_at(self, row: int) -> int:
        return min(int(np.searchsorted(self.starts, row, "right")), len(self.stretches)) - 1

    def model_of(self, checkpoint: Checkpoint) -> ServedModel:
        if (model := self._models.get(text := checkpoint.snapshot.model)) is None:
            try:
                model = self._models[text] = self._served.of_record(text).plain
            except RecordError as error:
                raise unreadable(self.stored.id, error) from None
        return model

    def open(self, checkpoint: Checkpoint) -> tuple[ServedModel, Floats]:
        """Its model, and a state from which its ticks can be replayed."""
        model, present = self.model_of(checkpoint), self.stored.model
        try:
            state = state_in(checkpoint.snapshot, model)
        except RecordError as error:
            raise unreadable(self.stored.id, error) from None
        if model.stepper.frame.schedule.kept_words and _have_one_schedule(model, present):
            model.stepper.share_past(self.stored.snapshot(), state)
        sequence_of(state)[:] = 0
        return model, state

    def check(self) -> None:
        """Raises unless this release can use every checkpoint."""
        for stretch in self.stretches:
            for checkpoint in stretch.checkpoints:
                if self.open(checkpoint)[0].shape != self.stored.model.shape:
                    problem = RecordError("its history does not belong to its page")
                    raise unreadable(self.stored.id, problem)

    def state_at(self, number: int) -> Floats:
        """The checkpoint of a stretch, as a state of the stream's present model."""
        model, state = self.open(self.stretches[number].checkpoints[0])
        present = self.stored.model
        return (
            state if model is present.plain else carry_state(state, model.stepper, present.stepper)
        )

    def step(self, model: ServedModel, state: Floats, ticks: Ticks, query: Query) -> Figures:
        try:
            return model.stepper.step_all(state, ticks, query).figures()
        except TickError:
            raise unreadable(self.stored.id, REPLAY_REFUSED) from None

    def replay(self, first: int, query: Query) -> tuple[Floats, Figures]:
        """The latest state, and the present model's figures for the rows from `first` on."""
        model, parts = self.stored.model, list[Figures]()
        for number in range(self.stretch_at(first), len(self.stretches)):
            rows, state = self.stretches[number].rows, self.state_at(number)
            if skipped := max(0, first - self.starts.item(number)):
                self.step(model, state, ticks_of(rows[:skipped]), REPLAY)
            parts.append(self.step(model, state, ticks_of(rows[skipped:]), query))
        figures = Figures._make(map(np.concatenate, zip(*parts, strict=True)))
        rows = self.rows[first:]
        are_sound = (rows["marks"] & REVISED == 0) & ~np.isnan(figures.incident)
        figures.incident[are_sound] = rows["marks"][are_sound] & INCIDENT_BITS  # as numbered then
        if len(rows) and not self.stored.page_ticks:
            bring_up_to_date(model, state, figures, query)
        return state, figures

    def kept(self) -> tuple[Floats, Ticks]:
        """For a run of the present model alone: a state, and the ticks that follow it."""
        rows = joined([stretch.rows for stretch in self.stretches], self.stored.model.shape)
        sequences = rows["sequence"].copy()
        sequences[1:] *= sequences[1:] > np.maximum.accumulate(sequences)[:-1]
        return self.state_at(0), ticks_of(rows)._replace(sequences=sequences)


def _have_one_schedule(*models: ServedModel) -> bool:
    """And keep it at the same place in their states."""
    one, other = (
        (each.model.calendar, each.model.time_zone, frame.header_size - frame.incidents.cells)
        for each in models
        for frame in [each.stepper.frame]
    )
    return one == other


def bring_up_to_date(model: ServedModel, state: Floats, figures: Figures, query: Query) -> None:
    """Make the last tick's figures look ahead from `state`, which an event has changed since."""
    stepper = model.stepper
    try:
        ahead = stepper.forecast(state, 1, None, Query(query.levels, forecast=False))
        forecast = ahead.figures().predicted[0]
    except TickError:
        forecast = np.full((model.shape[0], QUANTILES + len(query.levels)), np.nan)
    if figures.forecast.size:
        figures.forecast[-1] = forecast
    spread = forecast[:, STDDEV] / (forecast[:, MEAN] if stepper.frame.logs else 1)
    is_one_step = (stepper.header(state).carried == 0) & np.isfinite(spread)
    figures.volatility[-1, is_one_step] = spread[is_one_step]
    if len(layer := model.stepper.header(state).incidents):
        figures.incident[-1] = layer[OPEN]


def record_figures(
    model: ServedModel, query: Query, state: Floats, ticks: Ticks, figures: Figures, rows: Rows
) -> bytes:
    """Give the rows their figures, and leave what was sent. Returns the card after the last."""
    words, cards = words_of(rows.copy()), np.zeros((1, CARD_WORDS), np.int64)
    addresses, statuses = np.array([address_of(state)]), np.zeros(len(rows), np.int64)
    ticks = ticks._replace(values=rows["values"].copy(), sequences=rows["sequence"].copy())
    issuer(model.stepper, query, addresses, ticks, statuses, figures, words, cards)()
    marks = rows["marks"] & ~np.uint32(INCIDENT_BITS)
    words_of(rows)[:] = words
    rows["marks"] |= marks
    return cards[0, -model.card_words :].tobytes()
