"""The flags that say which results to write, and where."""

import argparse


def levels(text: str) -> list[float]:
    """A flag's value that lists probabilities."""
    try:
        found = [float(word) for word in text.split(",") if word.strip()]
    except ValueError:
        found = [0.0]
    if not all(0 < level < 1 for level in found):
        raise argparse.ArgumentTypeError(f"expected levels between 0 and 1, got {text!r}")
    return found


def add_quantiles_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quantiles",
        type=levels,
        default="0.05,0.95",
        metavar="LEVELS",
        help="the quantiles to write (default: %(default)s)",
    )


def add_output_argument(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument("--output", metavar="FILE", help="write here, not to standard output")


def _weights(text: str) -> list[float] | dict[str, float]:
    words = [word.rpartition("=") for word in text.split(",")]
    try:
        numbers = [float(number) for _, _, number in words]
    except ValueError:
        numbers = []
    names = [name.strip() for name, _, _ in words if name]
    if not numbers or (names and len(set(names)) != len(numbers)):
        forms = "weights such as 0.6,0.4 or AAPL=0.6,XOM=-0.4, with no name twice"
        raise argparse.ArgumentTypeError(f"expected {forms}; got {text!r}")
    return dict(zip(names, numbers, strict=True)) if names else numbers


def add_weights_argument(parser: argparse.ArgumentParser, *, required: bool) -> None:
    parser.add_argument(
        "--weights",
        type=_weights,
        required=required,
        metavar="W,...|NAME=W,...",
        help="of a portfolio: one for each value, or some by name",
    )
