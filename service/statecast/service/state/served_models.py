"""Models made ready to serve, each shared by all the streams that have it."""

import json
import math
from collections.abc import Sequence
from weakref import WeakValueDictionary

from statecast.analysis.warming import wait_for
from statecast.models.doubts import can_doubt
from statecast.models.model import Model
from statecast.models.reading import parse_model, parse_stored_model
from statecast.service import costs, limits
from statecast.service.rules import Rule
from statecast.service.state.paced_stepper import PacedStepper, paced
from statecast.service.state.record import RecordError, tick_size

_LEAST_PAGE_TICKS, _MOST_PAGE_TICKS = 16, 100
# A state this large is kept only twice, as snapshot and checkpoint, if replay stays this short.
_LARGE_STATE_BYTES, _TOLERABLE_REPLAY_SECONDS = 16_384, 0.02
_PAGE_TICKS_WITHOUT_HISTORY = 2


def within_limits(model: Model) -> PacedStepper:
    stepper = paced(model.stepper())
    limits.check_model(8 * stepper.state_size, stepper.rates.tick_seconds)
    return stepper


class ServedModel:
    """A model, its stepper, and how its streams' records are paged."""

    def __init__(self, model: Model, text: bytes, kept_ticks: int) -> None:
        self.model = model
        self.text = text
        self.can_doubt = can_doubt(model)
        self.stepper = within_limits(model)
        wait_for(self.stepper)
        self.start = self.stepper.start().tobytes()
        self.shape = self.stepper.frame.values, self.stepper.frame.inputs
        self.tick_size = tick_size(self.stepper.frame)
        self.rates = self.stepper.rates
        self.kept_ticks = kept_ticks
        self.page_ticks = self._page_ticks()
        self.page_room = self.page_ticks * self.tick_size
        # More ticks than this, in one commit, are divided between the history and a new page.
        self.longest_run = max(self.page_ticks, _LEAST_PAGE_TICKS)

    def _page_ticks(self) -> int:
        """How many ticks follow a snapshot before the next is written."""
        tick_seconds, kept = self.rates.tick_seconds, self.kept_ticks
        break_even = round(costs.writing_pages(1, len(self.start)) / tick_seconds)
        ticks = min(max(_LEAST_PAGE_TICKS, break_even), _MOST_PAGE_TICKS)
        if len(self.start) < _LARGE_STATE_BYTES:
            pages = math.ceil(kept / ticks)  # these make up the kept ticks, with few to spare
            return math.ceil(kept / pages) if kept else _PAGE_TICKS_WITHOUT_HISTORY
        if kept and kept * tick_seconds <= _TOLERABLE_REPLAY_SECONDS:
            return kept
        return ticks


class ServedModels:
    """Holds a model for as long as a rule, a cached stream or a call has it."""

    def __init__(self, rules: Sequence[Rule], kept_ticks: int) -> None:
        self._kept_ticks = kept_ticks
        self.largest_state = 0  # of all the models served so far
        self.some_can_doubt = False  # likewise
        self._by_text: WeakValueDictionary[bytes, ServedModel] = WeakValueDictionary()
        self._rules = [(rule.pattern, self.serve(rule.model)) for rule in rules if rule.model]
        self._default = self.serve(parse_model({}))

    def for_new_stream(self, stream_id: str) -> ServedModel:
        for pattern, model in self._rules:
            if pattern.match(stream_id):
                return model
        return self._default

    def known(self, text: bytes) -> ServedModel | None:
        return self._by_text.get(text)

    def serve(self, model: Model, text: bytes | None = None) -> ServedModel:
        """This may take long for a new model, and may raise `ValueError`."""
        text = text or model.to_json().encode()
        served = self.known(text) or ServedModel(model, text, self._kept_ticks)
        self.largest_state = max(self.largest_state, len(served.start))
        if served.can_doubt:
            self.some_can_doubt = True
        return self._by_text.setdefault(text, served)

    def of_record(self, text: bytes) -> ServedModel:
        try:
            return self.known(text) or self.serve(parse_stored_model(json.loads(text)), text)
        except ValueError as error:
            problem = f"this release cannot run its model ({error})"
            raise RecordError(problem, "INCOMPATIBLE_RECORD") from None
