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
