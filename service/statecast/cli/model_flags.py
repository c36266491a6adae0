"""The flags that choose a model, and matching that model to a table's columns."""

import argparse
import io
import re
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from statecast.models import Model

# A list without its brackets, which some shells take for a pattern: 1,1,0 or (1, 1, 0).
_WORDS = r"[\w.+-]+(?:, *[\w.+-]+)+"
_BARE_LIST = re.compile(rf"({_WORDS})|\(({_WORDS})\)")
_ENOUGH_TIMES = 100  # to tell their spacing


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        metavar="KIND|FILE",
        help="a kind's name, or a YAML or JSON model file (`statecast models` lists the kinds)",
    )
    add_set_argument(parser)


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set a key of the model, as in transform=log, order=[1,1,0] or sigma.drift=0.01",
    )


def chosen_model(arguments: argparse.Namespace, source: str | None = None) -> "Model":
    """The model of `source` or --model, with --set. Its names fill in --column and --input."""
    from statecast.models.reading import model_keys, parse_model
    from statecast.models.table_keys import (
        lacks_calendar,
        lacks_values,
        with_calendar,
        with_column_names,
    )

    keys = model_keys(source or arguments.model)
    for setting in arguments.set:
        _set(keys, setting)
    is_file = Path(getattr(arguments, "file", None) or "-").is_file()
    columns = arguments.column or (
        _all_columns(arguments) if is_file and lacks_values(keys) else []
    )
    keys = with_column_names(keys, columns, arguments.input or [])
    model = parse_model(keys)
    take_columns(arguments, model.value_names, model.input_names)
    for flag, given, wanted in (
        ("--column", arguments.column or ["the only one"], model.value_names),
        ("--input", arguments.input, model.input_names),
    ):
        if len(given) != len(wanted):
            takes = f"{len(wanted)} ({', '.join(wanted)})" if wanted else "none"
            raise ValueError(f"{flag} is given {len(given)} times, but {model.kind} takes {takes}")
    if model.calendar and model.time_zone and not getattr(arguments, "time_zone", "none"):
        arguments.time_zone = _clock_of(model, _first_times(arguments) if is_file else None)
    if lacks_calendar(keys) and is_file:
        return parse_model(with_calendar(keys, _first_times(arguments)))
    return model


def take_columns(
    arguments: argparse.Namespace, values: Sequence[str], inputs: Sequence[str]
) -> None:
    """Fill in --column and --input from a model's names, or put them in the model's order."""
    if not arguments.input or set(arguments.input) == set(inputs):
        arguments.input = list(inputs)
    if len(values) > 1 and set(arguments.column or ()) in (set(), {*values}):
        arguments.columns_are_the_models = not arguments.column
        arguments.column = list(values)


def model_as_set(arguments: argparse.Namespace, keys: dict[str, Any] | None = None) -> "Model":
    """The model of `keys` or --model, with --set, for a command that reads no table."""
    from statecast.models.reading import model_keys, parse_model

    keys = keys or model_keys(arguments.model)
    for setting in arguments.set:
        _set(keys, setting)
    return parse_model(keys)


def _all_columns(arguments: argparse.Namespace) -> list[str]:
    from statecast.cli.tables.columns import value_columns
    from statecast.cli.tables.reader import read_layout

    return value_columns(read_layout(arguments), arguments)


def _clock_of(model: "Model", times: "NDArray[np.int64] | None") -> str | None:
    from statecast.analysis.times import on_the_calendars_clock

    return None if times is None or not len(times) else on_the_calendars_clock(model, times)[1]


def _first_times(arguments: argparse.Namespace) -> "NDArray[np.int64] | None":
    """The times at the head of the file, of one series. The reading proper gives the messages."""
    import numpy as np

    from statecast.cli.tables.reader import read_chunks

    times = np.empty(0, np.int64)
    with redirect_stderr(io.StringIO()):
        for chunk in read_chunks(arguments):
            if chunk.time_nanos is None:
                return None
            if len(times := np.union1d(times, chunk.time_nanos)) >= _ENOUGH_TIMES:
                break
    return times


def _set(keys: dict[str, Any], setting: str) -> None:
    from statecast.models.documents import parse_document

    name, equals, text = setting.partition("=")
    if not equals:
        raise ValueError(f"--set takes KEY=VALUE, got {setting!r}")
    *parents, last = name.strip().replace("[", ".").replace("]", "").split(".")
    if bare := _BARE_LIST.fullmatch(text.strip()):
        text = f"[{bare[1] or bare[2]}]"
    value = parse_document(text, f"--set {name}")
    try:
        holder: Any = keys
        for part, inner in zip(parents, [*parents[1:], last], strict=False):
            holder = _inside(holder, part, [] if inner.isdigit() else {})
        if isinstance(holder, list) and int(last) == len(holder):
            holder.append(None)
        holder[int(last) if isinstance(holder, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise ValueError(f"--set {name}: the model has no such place") from None


def _inside(holder: Any, part: str, empty: Any) -> Any:
    if not isinstance(holder, list):
        return holder.setdefault(part, empty)
    if isinstance(holder[int(part)], str):  # a component that is given by its type alone
        holder[int(part)] = {"type": holder[int(part)]}
    return holder[int(part)]
