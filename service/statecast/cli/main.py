"""Choose a command, run it, and turn bad input into one line and an exit status."""

import argparse
import importlib
import os
import sys
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141

COMMANDS = {
    "run": "filter, smooth and forecast a file",
    "backtest": "compare models on a file",
    "crossing": "say when a file's series or a stream will reach a limit",
    "covariance": "print the covariance of a file's or a stream's next values",
    "portfolio": "give the risk of a weighted sum of a file's or a stream's values",
    "fit": "estimate a model's parameters from a file",
    "models": "describe the kinds of model",
    "responses": "impulse responses of a VAR or DSGE model",
    "compile": "compile every engine ahead of use",
    "serve": "serve streams over gRPC",
    "demo": "start a server, send it the yen and a simulated fleet, and show the answers",
    "send": "send a file's rows to a stream on a server",
    "streams": "list a server's streams, or show or delete one",
    "create": "create a stream on a server",
    "update": "change a stream's model or what it keeps, or reset it",
    "history": "print a stream's kept ticks, with what was issued for them",
    "amend": "correct a stream's past",
    "rewind": "take a stream back to an earlier tick",
    "query": "show the latest figures of many streams, with what is broken first",
    "incidents": "list a server's recent incidents, or turn them on",
    "adopt": "take a stream as it is now for the new usual",
    "refit": "fit streams again, and apply the fits that are better",
    "watch": "show a server's ticks and their answers, live",
    "follow-prometheus": "make streams of PromQL",
    "alert-rules": "print the alert rules for Prometheus",
    "export": "write a server's streams to a file",
    "import": "put the streams of such a file on a server",
    "health": "ask a server whether it is serving",
}
_MODULES = {
    "alert-rules": "alert_rules",
    "follow-prometheus": "follow_prometheus",
    "import": "importing",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # A flag cut short would stop working on the day that another flag began in the same way.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser of the command line, in which only the chosen command has its flags."""
    parser = _Parser(
        prog="statecast",
        description="Forecasts, regime probabilities and volatility for every tick of a series.",
        epilog="`statecast COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary)
        if name == chosen:
            module = importlib.import_module(f"statecast.cli.commands.{_MODULES.get(name, name)}")
            subparser.description = module.__doc__
            subparser.epilog = "example:\n" + textwrap.indent(module.EXAMPLE.strip(), "  ")
            subparser.formatter_class = argparse.RawDescriptionHelpFormatter
            module.add_arguments(subparser)
            subparser.set_defaults(execute=module.execute)
    return parser


def _version() -> str:
    from importlib import metadata

    try:
        return metadata.version("statecast")
    except metadata.PackageNotFoundError:
        return "(a source tree that is not installed)"


def _dispatch(words: Sequence[str]) -> int:
    parser = build_parser(next((word for word in words if not word.startswith("-")), None))
    arguments = parser.parse_args(words)
    if arguments.version:
        print(f"statecast {_version()}")
        return 0
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    status: int = arguments.execute(arguments)
    return status


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        status = _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # Python flushes standard output once more on its way out, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except KeyboardInterrupt:
        return INTERRUPTED
    except (ValueError, OSError, ImportError) as error:  # The library and the client raise these.
        print(f"statecast: {_describe(error)}", file=sys.stderr)
        return BAD_INPUT
