"""Rules that give a new stream its model and `keep`, and any stream a limit, by its id."""

import fnmatch
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from statecast.models.grammar import Duration, Finite, Name, Section, duration_nanos
from statecast.models.model import Model
from statecast.models.reading import parse_model
from statecast.service.keeping import keep_text


def _model(given: Any) -> Model:
    if isinstance(given, Model):
        return given
    if not isinstance(given, str | Mapping):
        raise ValueError("expected a kind's name, a model file's name, or a model's keys")
    return parse_model({"kind": given} if isinstance(given, str) else given)


class RuleLimit(Section):
    """A level whose time left the gauges give."""

    above: Finite | None = None
    below: Finite | None = None
    within: Duration = "30d"
    value: Name | None = None

    @model_validator(mode="after")
    def _check_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give one limit, as `above` or as `below`")
        return self


class Rule(Section):
    """In `match`, `*` is any text and `?` is any character. The rest stands for itself."""

    match: str
    model: Annotated[Model | None, PlainValidator(_model)] = None
    limit: RuleLimit | None = None
    keep: Annotated[str, BeforeValidator(keep_text)] | None = None
    thin: Duration | None = None  # remote write takes the first sample of each such step

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.model is None and self.limit is None and self.keep is None and not self.thin:
            raise ValueError("a rule needs a `model`, a `limit`, a `keep` or a `thin`")
        if self.thin and not 1e6 <= duration_nanos(self.thin) <= 86_400e9:
            raise ValueError("thin: expected a duration from 1ms to 1d")
        names = self.model.value_names if self.model else None
        if names and self.limit and self.limit.value not in (*names, *[None] * (len(names) == 1)):
            raise ValueError(f"limit.value: expected one of {', '.join(names)}")
        return self

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        return id_pattern(self.match)


def id_pattern(match: str) -> re.Pattern[str]:
    return re.compile(fnmatch.translate(match.replace("[", "[[]")))
