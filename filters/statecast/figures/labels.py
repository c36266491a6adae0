"""Numbers that come with names, put in a model's order. The client and the library share this."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def labels_of(numbers: Any, *, table: bool = False) -> list[str]:
    """The keys of a dict, or the names of several numbers in a Series or, in a `table`, a frame."""
    if isinstance(numbers, float | list | tuple | np.ndarray):
        return []
    if isinstance(numbers, Mapping):
        return [] if table else [str(key) for key in numbers]
    labels = getattr(numbers, "columns", None)
    if labels is None and not table:
        labels = getattr(numbers, "index", None)
    if labels is None or callable(labels) or len(labels) < 2:
        return []
    return list(labels) if all(isinstance(label, str) for label in labels) else []


def in_order(numbers: Any, labels: Sequence[str], names: Sequence[str], noun: str) -> Any:
    """The numbers as they are, unless one that the model names is out of its place.

    What a dict leaves out is missing.
    """
    places = {label: place for place, label in enumerate(labels)}
    if isinstance(numbers, Mapping):
        if unknown := sorted(places.keys() - set(names)):
            known = ", ".join(names) or "none"
            raise ValueError(f"{unknown[0]!r} is not among the model's {noun}, which are {known}")
        given = list(numbers.values())
        return [given[places[name]] if name in places else math.nan for name in names]
    shared = [(place, name) for place, name in enumerate(names) if name in places]
    if all(len(labels) == len(names) and labels[place] == name for place, name in shared):
        return numbers
    for name in names:
        if (count := labels.count(name)) != 1:
            found = f"{count} of that name" if count else ", ".join(labels)
            raise ValueError(f"the model needs one {name!r} among the {noun}; there are {found}")
    return np.asarray(numbers)[..., [places[name] for name in names]]
