"""The grammar, described: what each key means, and a JSON Schema for editors."""

import ast
import inspect
from itertools import pairwise
from typing import Any

from pydantic.json_schema import models_json_schema

from statecast.models.grammar import UNLISTED_KEYS
from statecast.models.kinds import DEFAULT_KIND, KINDS
from statecast.models.model import Model


def key_descriptions(kind: type[Model]) -> dict[str, str]:
    """A kind's keys, its own first, with the docstrings that stand under them in its source."""
    found: dict[str, str] = {}
    for owner in kind.__mro__[: kind.__mro__.index(Model) + 1]:
        [definition] = ast.parse(inspect.getsource(owner)).body
        for line, below in pairwise([*getattr(definition, "body", ()), None]):
            match line, below:
                case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[key] = found.get(key) or " ".join(text.split())
                case ast.AnnAssign(ast.Name(key)), _:
                    found.setdefault(key, "")
    listed = kind.model_fields.keys() - UNLISTED_KEYS - {"kind"}
    return {key: text for key, text in found.items() if key in listed}


def model_file_schema() -> dict[str, Any]:
    """It checks kinds and key names, and offers each key's usual form.

    It cannot refuse a key's value, because many keys have short forms as well.
    """
    _, schema = models_json_schema([(kind, "validation") for kind in KINDS.values()])
    choices = []
    schema["$defs"].pop("JsonValue", None)
    for name, kind in KINDS.items():
        keys = schema["$defs"][kind.__name__]["properties"]
        for key in UNLISTED_KEYS:
            del keys[key]
        keys["kind"] = {"const": name}
        for key, description in key_descriptions(kind).items():
            keys[key] = {"description": description, "anyOf": [keys[key], {}]}
        chosen = {
            "properties": {"kind": {"const": name}},
            "required": ["kind"] * (name != DEFAULT_KIND),
        }
        choices.append({"if": chosen, "then": {"$ref": f"#/$defs/{kind.__name__}"}})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "statecast model",
        "type": "object",
        "properties": {"kind": {"enum": list(KINDS), "default": DEFAULT_KIND}},
        "allOf": choices,
        **schema,
    }
