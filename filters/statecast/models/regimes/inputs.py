"""A regime's matrices are linear in a tick's inputs."""

from collections.abc import Mapping

from statecast.models.expressions.tree import Call, Term, Variable, apply, variables_in, walk
from statecast.models.unknowns import Path, path_name


def takes_input(term: Term) -> bool:
    return any(variable.name.startswith("input ") for variable in variables_in([term]))


def check_linear(term: Term, path: Path) -> None:
    if takes_input(term) and any(str(part).endswith("_covariance") for part in path):
        raise ValueError(f"{path_name(path)}: a regime's covariance cannot take an input")
    for part in walk([term]):
        if isinstance(part, Call):
            match part.operation, tuple(map(takes_input, part.operands)):
                case ("add" | "subtract" | "negate", _) | ("multiply", (False, True)):
                    pass
                case "multiply" | "divide", (True, False):
                    pass
                case _, taking if any(taking):
                    raise ValueError(f"{path_name(path)}: an entry must be linear in the inputs")


def evaluate(term: Term, numbers: Mapping[str, float]) -> float:
    """A term's value, with 0 for each variable that is not in `numbers`."""
    if isinstance(term, Call):
        term = apply(term.operation, *(evaluate(operand, numbers) for operand in term.operands))
    if isinstance(term, Variable):
        return numbers.get(term.name, 0.0)
    assert isinstance(term, float)
    return term
