"""Measure statecast beside its peers, and print each ratio with its target."""

import argparse
import importlib
import os
import platform

from benchmarks.harness import HEADING

# Each is a module of this package, with a function `rows(repeats)`.
AREAS = [
    "switching",
    "linear",
    "factor",
    "nairu",
    "auto",
    "particle",
    "covariance",
    "service",
    "replicated",
    "fleet",
    "served_kinds",
    "conditions",
    "stalls",
    "memory",
    "corrections",
    "long_file",
    "panels",
    "compiled",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"of {', '.join(AREAS)}")
    parser.add_argument("--repeats", type=int, default=7, help="of each side (default: 7)")
    arguments = parser.parse_args()
    if unknown := set(arguments.areas) - set(AREAS):
        parser.error(f"no area is called {min(unknown)}; choose from {', '.join(AREAS)}")
    if arguments.repeats < 1:
        parser.error("--repeats is 1 or more")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}.")
    print(f"Medians of {arguments.repeats} repeats in turns; the spread is their least to most.")
    print("A ratio is times faster, or under a target with <= it is our cost over theirs.\n")
    print(HEADING)
    for area in arguments.areas or AREAS:
        for row in importlib.import_module(f"benchmarks.{area}").rows(arguments.repeats):
            print(row, flush=True)


if __name__ == "__main__":
    main()
