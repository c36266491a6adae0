"""Watched ticks, as lines of JSON or as a live table."""

import dataclasses
import heapq
import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console, JustifyMethod
from rich.live import Live
from rich.table import Table
from rich.text import Text

from statecast.cli.json_text import json_text
from statecast.client import Distribution, Estimate, WatchedTick
from statecast.figures.shapes import Cell
from statecast.figures.table import FIGURES

BAND = (0.05, 0.95)
_FIGURES = ("ticks", "value", "90% band", "forecast", "volatility", "anomaly")
_COLUMNS = ("stream", *_FIGURES, "regime")
_DISPENSABLE = ("ticks", "volatility", "forecast")  # in a narrow terminal, in this order
_SURPRISING = 3.0
_LINES_AROUND_TABLE = 3


def print_lines(ticks: Iterable[WatchedTick]) -> None:
    for tick in ticks:
        print(json_text(_fields(tick)), flush=True)


def _fields(tick: WatchedTick) -> dict[str, Any]:
    cursor = {"cursor": tick.cursor} if tick.cursor else {}
    if tick.change:
        return {"stream": tick.stream_id, "change": dataclasses.asdict(tick.change), **cursor}
    if (estimate := tick.estimate) is None:
        return {"stream": tick.stream_id, "error": str(tick.error)}
    return {
        "stream": tick.stream_id,
        "tick_count": estimate.tick_count,
        "sequence": tick.sequence,
        "time": tick.time,
        "values": tick.values,
        **_figures(estimate),
        "skipped": tick.skipped,
        **cursor,
    }


def _figures(estimate: Estimate) -> dict[str, Any]:
    """Those of a batch that does not ask for the state, less any that the model does not give."""
    fields = {}
    for figure in FIGURES:
        if figure.field and figure.batch_option != "include_state":
            given = getattr(estimate, figure.field)
            if figure.cell is Cell.DISTRIBUTION:
                given = list(map(_distribution, given))
            if not (figure.optional and given in (None, [], {})):
                fields[figure.field] = given
    return fields


def _distribution(figures: Distribution) -> dict[str, float]:
    lower, upper = figures.quantiles.values()
    moments = {"mean": figures.mean, "stddev": figures.stddev}
    return {**moments, "median": figures.median, "lower": lower, "upper": upper}


def show_table(ticks: Iterable[WatchedTick]) -> None:
    latest: dict[str, WatchedTick] = {}
    console = Console()

    def draw() -> Table:
        room = max(1, console.height - _LINES_AROUND_TABLE)
        return _table(list(latest.values()), console.width, room)

    with Live(console=console, get_renderable=draw, refresh_per_second=4):
        for tick in ticks:
            latest[tick.stream_id] = tick


def _table(ticks: Sequence[WatchedTick], width: int, room: int) -> Table:
    table = Table(box=None, pad_edge=False, caption=None if ticks else "waiting for a tick")
    if len(ticks) > room:
        table.caption = f"the {room} most surprising of {len(ticks):,} streams"
        shown = heapq.nlargest(room, ticks, _surprise)
    else:
        shown = sorted(ticks, key=lambda tick: tick.stream_id)
    rows = [dict(zip(_COLUMNS, _cells(tick), strict=True)) for tick in shown]
    widths = {name: max([len(name), *(len(row[name]) for row in rows)]) + 2 for name in _COLUMNS}
    for name in _DISPENSABLE:
        if sum(widths.values()) - 2 > width:
            del widths[name]
    for name in widths:
        justify: JustifyMethod = "right" if name in _FIGURES else "left"
        table.add_column(name, justify=justify, no_wrap=name != "stream")
    for tick, row in zip(shown, rows, strict=True):
        # As `Text`, so that brackets in an id are not taken for markup.
        cells = [Text(row[name], no_wrap=True) for name in widths]
        table.add_row(*cells, style="bold red" if _surprise(tick) >= _SURPRISING else None)
    return table


def _surprise(tick: WatchedTick) -> float:
    score = math.inf if tick.estimate is None else tick.estimate.anomaly_score
    return 0.0 if math.isnan(score) else score


def _cells(tick: WatchedTick) -> list[str]:
    """Of a tick with several values, the first."""
    if (estimate := tick.estimate) is None:
        return [tick.stream_id, *[""] * len(_FIGURES), tick.error.reason if tick.error else ""]
    regimes = estimate.regime_probabilities
    regime = max(regimes, key=regimes.__getitem__)
    return [
        tick.stream_id,
        str(estimate.tick_count),
        _figure(tick.values[0]),
        " to ".join(filter(None, map(_figure, estimate.predicted[0].quantiles.values()))),
        _figure(estimate.forecast[0].mean),
        _figure(estimate.volatility[0], ".3g"),
        _figure(estimate.anomaly_score, ".1f"),
        "warming up" if estimate.warming_up else f"{regime} {regimes[regime]:.0%}",
    ]


def _figure(number: float, style: str = ".5g") -> str:
    if math.isnan(number):
        return ""
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e9 else format(number, style)
