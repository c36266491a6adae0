"""List the kinds of model, or describe one: its keys, their defaults, and an example."""

import argparse
import json
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from statecast.models import Model

EXAMPLE = """
statecast models
statecast models arima
statecast models --schema > statecast-model.schema.json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", help="the kind to describe")
    parser.add_argument("--schema", action="store_true", help="print a model file's JSON Schema")


def execute(arguments: argparse.Namespace) -> int:
    from statecast.models.grammar import suggestion
    from statecast.models.kinds import DEFAULT_KIND, KINDS
    from statecast.models.schema import model_file_schema

    if arguments.schema:
        print(json.dumps(model_file_schema(), indent=2))
    elif arguments.kind is None:
        for name, kind in KINDS.items():
            summary = (kind.__doc__ or "").splitlines()[0]
            print(f"{name:<23}{summary}{' The default.' * (name == DEFAULT_KIND)}")
        print("\n`statecast models KIND` gives a kind's keys.")
    elif arguments.kind in KINDS:
        _describe(arguments.kind, KINDS[arguments.kind])
    else:
        raise ValueError(f"unknown kind {arguments.kind!r}; {suggestion(arguments.kind, KINDS)}")
    return 0


def _describe(name: str, kind: "type[Model]") -> None:
    import inspect
    import textwrap

    from statecast.models.documents import write_document
    from statecast.models.schema import key_descriptions

    print(f"{name}: {inspect.cleandoc(kind.__doc__ or '')}\n\nKeys, with their defaults:")
    for key, description in key_descriptions(kind).items():
        field = kind.model_fields[key]
        default = (
            "needed"
            if field.is_required()
            else _shown(field.get_default(call_default_factory=True))
        )
        head = f"  {key}{f' ({default})' * bool(default)}"
        print(
            textwrap.fill(
                description, 100, initial_indent=f"{head:<39} ", subsequent_indent=" " * 40
            )
            or head
        )
    print("\nAn open parameter is learned as the ticks arrive, or estimated by `statecast fit`.")
    print("\nAn example:")
    print(textwrap.indent(write_document({"kind": name, **kind.examples[0].options}), "  "), end="")


def _shown(default: Any) -> str:
    from pydantic import BaseModel

    if isinstance(default, BaseModel):
        return "open"
    return (
        ""
        if default is None or default in ((), {})
        else json.dumps(default, default=str).strip('"')
    )
