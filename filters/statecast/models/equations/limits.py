"""What a particle filter needs of equations, checked before anything is built."""

from typing import TYPE_CHECKING

from statecast.models.equations.form import Form
from statecast.models.expressions.tree import Variable, walk

if TYPE_CHECKING:
    from statecast.models.kinds.equations import Equations

MOST_OPERATIONS = 2000
LARGEST_STATE = 2_000_000  # particles x (states, lags and learned parameters)
LARGEST_TABLE = 20_000_000  # particles x (those, and the operations of a step)
MOST_LEARNED = 50

_UNBOUNDED_FAMILIES = ("normal", "student_t", "cauchy", "laplace")


def check_particle_filter(model: "Equations") -> None:
    form, learned = model.form, len(model.beliefs())
    for name in form.states:
        for lag in range(1, form.lags.get(name, 0) + 1):
            if Variable(name, -lag) not in form.initial:
                raise ValueError(
                    f"initial: a particle filter needs a start for {name}[-{lag}], "
                    f'such as initial: {{{name}: "normal(0, 1)"}}'
                )
    for name, law in form.draws.items():
        if model.merging and law.family not in _UNBOUNDED_FAMILIES:
            raise ValueError(f"merging: a blend of {law.family} draws is not a possible {name}")
    for name, law in form.observations.items():
        if (
            law.family == "student_t"
            and isinstance(degrees := law.arguments[0], float)
            and degrees < 1
        ):
            raise ValueError(f"equations: the t of {name} needs 1 degree or more, got {degrees:g}")
    if learned > MOST_LEARNED:
        raise ValueError(f"parameters: at most {MOST_LEARNED} can be unknown, got {learned}")
    _check_size(model, learned)


def check_operations(form: Form) -> int:
    """Returns how many operations a step takes."""
    laws = [*form.draws.values(), *form.observations.values()]
    terms = [*form.definitions.values(), *(term for law in laws for term in law.arguments)]
    operations = sum(not isinstance(it, Variable) for it in walk(terms)) + len(laws)
    if operations > MOST_OPERATIONS:
        raise ValueError(f"equations: at most {MOST_OPERATIONS} operations, got {operations}")
    return operations


def _check_size(model: "Equations", learned: int) -> None:
    form = model.form
    operations = check_operations(form)
    columns = learned + sum(form.lags.get(name, 1) for name in form.states)
    columns += sum(form.lags.get(name, 0) for name in form.observations)
    for size, limit, noun in (
        (columns, LARGEST_STATE, "states, lags and learned parameters"),
        (columns + operations, LARGEST_TABLE, "states and operations"),
    ):
        if size * model.particles > limit:
            raise ValueError(
                f"particles: {model.particles:,} particles times {size} {noun} is more than "
                f"{limit:,}; use at most {limit // size:,} particles"
            )
