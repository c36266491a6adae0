"""A stream's states and regimes, as the page shows them."""

from typing import NamedTuple

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.report import MEAN, STDDEV, Figures
from statecast.service.operations.inspecting import Replay
from statecast.service.page.encoding import Answer
from statecast.service.page.history import Stretch
from statecast.service.page.thinning import MOST_TICKS, outstanding
from statecast.service.state.served_models import ServedModel

_MOST_LISTED = 60


class State(NamedTuple):
    """A state, or a parameter that is learned."""

    name: str  # its column in `run`
    label: str
    featured: bool
    beside: int | None  # the value that it is drawn over
    moments: Floats  # a row for each tick


def states_of(served: ServedModel, figures: Figures) -> list[State]:
    """Those that the kind features come first."""
    names, featured = served.stepper.names, served.model.featured
    beside = {f"state.{name}": at for name, at in served.model.states_beside_values.items()}
    found = []
    for sort, labels, table in [
        ("state", names.states, figures.states),
        ("parameter", names.parameters, figures.parameters),
    ]:
        for place, label in enumerate(labels):
            name = f"{sort}.{label}"
            label = featured.get(name, label if sort == "state" else f"{label} (parameter)")
            at = beside.get(name) if name in featured else None
            found.append(State(name, label, name in featured, at, table[:, place]))
    return sorted(found, key=lambda state: not state.featured)


def latest_states(served: ServedModel, figures: Figures) -> Answer:
    regimes, likely = served.stepper.names.regimes, figures.regimes[-1]
    known = len(regimes) > 1 and not np.isnan(likely).any()
    return {
        "states": [_shown(state, -1) for state in states_of(served, figures)[:_MOST_LISTED]],
        "regime": known and {"name": regimes[likely.argmax()], "probability": likely.max()},
    }


def drawn_states(replay: Replay, stretch: Stretch, value: int, asked: str) -> Answer:
    """The state that lies over this value, the one for a panel of its own, and the regimes."""
    served, x = replay.stored.model, stretch.places(replay.first_count, replay.times)
    rows = np.flatnonzero(stretch.holds(x))
    states = states_of(served, replay.figures)
    beside = [state for state in states if state.beside == value]
    chosen = [state for state in states if state.name == asked]
    chosen += sorted(states, key=lambda state: state.beside is not None)
    count, regimes = len(rows), replay.figures.regimes
    if count > MOST_TICKS:
        means = [state.moments[rows, MEAN] for state in (*beside[:1], *chosen[:1])]
        rare = 1 - regimes[rows, np.nan_to_num(regimes).sum(axis=0).argmax()]
        rows = rows[outstanding(x[rows], [rare, -rare, *means, *(-mean for mean in means)])]
    return {
        "count": count,
        "x": x[rows],
        "choices": [(state.name, state.label) for state in states],
        "beside": _shown(beside[0], rows) if beside else None,
        "chosen": _shown(chosen[0], rows) if chosen else None,
        "regimes": list(zip(served.stepper.names.regimes, regimes[rows].round(3).T, strict=True)),
    }


def _shown(state: State, rows: int | np.ndarray[tuple[int], np.dtype[np.intp]]) -> Answer:
    about = {"name": state.name, "label": state.label, "featured": state.featured}
    return about | {"mean": state.moments[rows, MEAN], "stddev": state.moments[rows, STDDEV]}
