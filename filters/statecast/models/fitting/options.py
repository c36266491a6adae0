"""Checking the options of a fit against the method that takes them."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

from statecast.models.grammar import suggestion


def check_options(options: Mapping[str, Any], search: Callable[..., Any], method: str) -> None:
    """A method's options are the keyword-only arguments of its `search`: all whole numbers."""
    known = list(search.__kwdefaults__ or ())
    for name, given in options.items():
        if name not in known:
            raise ValueError(f"a fit by {method} has no option {name!r}; {suggestion(name, known)}")
        least = 0 if name == "seed" else 1
        if not isinstance(given, Integral) or int(given) < least:
            raise ValueError(f"{name} is a whole number, {least} or more; got {given!r}")
