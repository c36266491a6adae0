"""Models made ready to serve, each shared by all the streams that have it on the same terms."""

import copy
import json
from collections.abc import Sequence
from weakref import WeakValueDictionary

from statecast.analysis.warming import wait_for
from statecast.models.doubts import can_doubt
from statecast.models.model import Model
from statecast.models.reading import parse_model, parse_stored_model
from statecast.service import limits
from statecast.service.keeping import Keep, parse_keep
from statecast.service.rules import Rule
from statecast.service.state.cards import CARD_WORDS, SHORT_WORDS
from statecast.service.state.paced_stepper import PacedStepper, paced
from statecast.service.state.record import RecordError
from statecast.service.state.retention import Retention
from statecast.service.state.rows import ISSUED, USUAL, row_size
from statecast.service.state.terms import Terms


def within_limits(model: Model) -> PacedStepper:
    stepper = paced(model.stepper())
    limits.check_model(8 * stepper.state_size, stepper.rates.tick_seconds)
    return stepper


class ServedModel:
    """A model, its stepper, and how its streams' records are paged."""

    def __init__(self, model: Model, text: bytes, kept_ticks: int) -> None:
        self.model = model
        self.can_doubt = can_doubt(model)
        self.has_periods = model.period_of(0) is not None
        self.takes_late = self.has_periods or model.inserts_late
        self.stepper = within_limits(model)
        wait_for(self.stepper)
        self.start = self.stepper.start().tobytes()
        self.shape = self.stepper.frame.values, self.stepper.frame.inputs
        self.extent = USUAL if self.stepper.frame.incidents.cells else ISSUED
        self.tick_size = row_size(self.shape, self.extent)
        self.card_words = CARD_WORDS if self.extent == USUAL else SHORT_WORDS
        self.rates = self.stepper.rates
        self._kept_ticks = kept_ticks and max(kept_ticks, model.least_kept_ticks)
        self._plain: ServedModel | None = None
        self._set_terms(text, Terms())

    @property
    def plain(self) -> "ServedModel":
        """The same model on no terms."""
        return self._plain or self

    def on_terms(self, terms: Terms) -> "ServedModel":
        """It shares the stepper."""
        other = copy.copy(self)
        other._plain = self.plain
        other._set_terms(self.plain.text, terms)
        return other

    def _set_terms(self, text: bytes, terms: Terms) -> None:
        self.terms, self.text = terms, terms.after(text)
        keep, seconds = parse_keep(terms.keep) if terms.keep else Keep(), self.rates.tick_seconds
        self.retention = Retention.of(
            self._kept_ticks, keep, len(self.start), self.tick_size, seconds
        )
        self.page_room = self.retention.page_ticks * self.tick_size


class ServedModels:
    """Holds a model for as long as a rule, a cached stream or a call has it."""

    def __init__(self, rules: Sequence[Rule], kept_ticks: int) -> None:
        self.kept_ticks = kept_ticks
        self.largest_state = 0  # of all the models served so far
        self.some_can_doubt = self.some_take_late = False  # likewise
        self._by_text: WeakValueDictionary[bytes, ServedModel] = WeakValueDictionary()
        self._rules = [(rule.pattern, self.serve(rule.model)) for rule in rules if rule.model]
        self._keeps = [(rule.pattern, rule.keep) for rule in rules if rule.keep]
        self._default = self.serve(parse_model({}))
        self._for_new: dict[tuple[ServedModel, str], ServedModel] = {}

    def for_new_stream(self, stream_id: str) -> ServedModel:
        for pattern, model in self._rules:  # noqa: B007
            if pattern.match(stream_id):
                break
        else:
            model = self._default
        if not (self._keeps and (keep := self.keep_for(stream_id))):
            return model
        if (model, keep) not in self._for_new:
            self._for_new[model, keep] = self.on_terms(model, Terms(keep))
        return self._for_new[model, keep]

    def keep_for(self, stream_id: str) -> str:
        return next((keep for pattern, keep in self._keeps if pattern.match(stream_id)), "")

    def known(self, text: bytes) -> ServedModel | None:
        return self._by_text.get(text)

    def serve(self, model: Model, text: bytes | None = None) -> ServedModel:
        """This may take long for a new model, and may raise `ValueError`."""
        text = text or model.to_json().encode()
        served = self.known(text) or ServedModel(model, text, self.kept_ticks)
        self.largest_state = max(self.largest_state, len(served.start))
        if served.can_doubt:
            self.some_can_doubt = True
        if served.takes_late:
            self.some_take_late = True
        return self._by_text.setdefault(text, served)

    def on_terms(self, model: ServedModel, terms: Terms) -> ServedModel:
        terms = terms._replace(keep="") if terms.keep.strip("0") == "" else terms
        text = terms.after(model.plain.text)
        return self.known(text) or self._by_text.setdefault(text, model.on_terms(terms))

    def of_record(self, text: bytes) -> ServedModel:
        if (served := self.known(text)) is not None:
            return served
        try:
            text, terms = Terms.split(text)
            served = self.known(text) or self.serve(parse_stored_model(json.loads(text)), text)
            return self.on_terms(served, terms)
        except ValueError as error:
            problem = f"this release cannot run its model ({error})"
            raise RecordError(problem, "INCOMPATIBLE_RECORD") from None
