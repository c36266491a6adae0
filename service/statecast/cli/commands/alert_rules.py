"""Print the alert rules for Prometheus, which are deploy/alerts.yml in the source."""

import argparse
import sys
from importlib import resources
from pathlib import Path

EXAMPLE = "statecast alert-rules --output alerts.yml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: standard output")


def execute(arguments: argparse.Namespace) -> int:
    rules = (resources.files("statecast.cli") / "data" / "alerts.yml").read_text("utf-8")
    if arguments.output:
        arguments.output.write_text(rules, "utf-8")
    else:
        sys.stdout.write(rules)
    return 0
