"""From a kind's name, plain data or a file to a validated model, and back to a file."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from statecast.models.documents import read_document, write_document
from statecast.models.grammar import STORED, ModelError, suggestion
from statecast.models.kinds import DEFAULT_KIND, KINDS
from statecast.models.model import Model
from statecast.models.unknowns import path_name

ModelLike: TypeAlias = Model | Mapping[str, Any] | str | os.PathLike[str] | None

_DEEPEST = 5  # a cell of a regime's matrix


def parse_model(given: Mapping[str, Any]) -> Model:
    """Validate plain data. This reads no file, so it is safe on what a client sends."""
    return _validate(given, None)


def parse_stored_model(keys: Mapping[str, Any]) -> Model:
    """Validate what `Model.to_dict` gave in any release, so that it means what it meant then."""
    return _validate(keys, STORED)


def _validate(given: Mapping[str, Any], context: str | None) -> Model:
    kind = given.get("kind") or DEFAULT_KIND
    if not isinstance(kind, str) or kind not in KINDS:
        raise ModelError(f"unknown kind {str(kind)[:100]!r}; {suggestion(str(kind), KINDS)}")
    keys = _plain(given)
    try:
        return KINDS[kind].model_validate({**keys, "kind": kind}, context=context)
    except ValidationError as error:
        foreign = not given.get("kind") and keys.keys() - KINDS[kind].model_fields.keys()
        heading = f"no `kind` is given, so it is {kind}" if foreign else kind
        raise ModelError(f"{heading}: {describe_errors(error)}") from None


def _plain(given: Any, depth: int = 0) -> Any:
    """Arrays become lists, and a key with no value is left out."""
    if hasattr(given, "tolist"):
        return given.tolist()
    if depth < _DEEPEST and isinstance(given, Mapping):
        return {key: _plain(one, depth + 1) for key, one in given.items() if one is not None}
    if depth < _DEEPEST and isinstance(given, list | tuple):
        return [_plain(one, depth + 1) for one in given]
    return given


def load_model(model: ModelLike = None, /, **options: Any) -> Model:
    """Make a model from a kind's name, a map or a YAML or JSON file, with `options` laid over it.

    With no model, it is the default kind.
    """
    if isinstance(model, Model) and not options:
        return model
    return parse_model({**model_keys(model), **options})


def model_keys(model: ModelLike) -> dict[str, Any]:
    """The keys of a model as they were given, before validation."""
    if model is None:
        return {}
    if isinstance(model, Model):
        keys = model.to_dict()
        if model.incidents and "incidents" not in model.model_fields_set:
            del keys["incidents"]  # a mere default, which would override a stream's own setting
        return keys
    if isinstance(model, Mapping):
        return dict(model)
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"a model is a kind's name, a map or a file, got {type(model).__name__}")
    path = Path(model)
    if isinstance(model, str) and (model in KINDS or not (path.suffix or path.is_file())):
        return {"kind": model}
    document = read_document(path)
    if isinstance(document, str) and document.isidentifier():
        return {"kind": document}
    if not isinstance(document, dict):
        raise ModelError(f"{path}: a model file holds keys and values, such as `kind: local_level`")
    return document


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model file: JSON if the name ends in .json, and otherwise YAML."""
    as_json = Path(path).suffix.lower() == ".json"
    text = json.dumps(model.to_dict(), indent=2) + "\n" if as_json else model_yaml(model)
    Path(path).write_text(text, encoding="utf-8")


def model_yaml(model: Model) -> str:
    return write_document(model.to_dict())


def describe_errors(error: ValidationError) -> str:
    """pydantic's first few errors in one line, each after its key."""
    sentences = []
    problems = error.errors(include_url=False)
    # A list whose only entry is not valid is said to be too short as well.
    for problem in [problems[0], *(one for one in problems[1:3] if one["type"] != "too_short")]:
        key = path_name(tuple(part for part in problem["loc"] if not str(part).startswith("<")))
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            noun = "entry of the list" if key.endswith("]") else "key"
            message = f"this {noun} is needed"
        elif problem["type"] != "value_error":
            message = message.replace("Input should be", "expected")
            message = re.sub("[Tt]uple", "list", message).replace(" after validation", "")
            message = f"{message[0].lower()}{message[1:]}, got {str(problem['input'])[:60]!r}"
        sentences.append(f"{key}: {message}" if key else message)
    return "; ".join(sentences)
