"""Rules that give a new stream its model, by a pattern on its id."""

import fnmatch
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

from pydantic import PlainValidator

from statecast.models.grammar import Section
from statecast.models.model import Model
from statecast.models.reading import parse_model


def _model(given: Any) -> Model:
    if isinstance(given, Model):
        return given
    if not isinstance(given, str | Mapping):
        raise ValueError("expected a kind's name, a model file's name, or a model's keys")
    return parse_model({"kind": given} if isinstance(given, str) else given)


class Rule(Section):
    """In `match`, `*` is any text and `?` is any character. The rest stands for itself."""

    match: str
    model: Annotated[Model, PlainValidator(_model)]

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        return id_pattern(self.match)


def id_pattern(match: str) -> re.Pattern[str]:
    return re.compile(fnmatch.translate(match.replace("[", "[[]")))
