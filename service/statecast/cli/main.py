"""Choose a command, run it, and turn bad input into one line and an exit status.

A command's module offers `add_arguments(parser)` and `execute(arguments) -> int`. Its docstring
is the command's description, and an optional `EXAMPLE` string ends its help. Only the chosen
module is imported, and it keeps numba and pandas inside `execute`, so that help is instant.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


class Command(NamedTuple):
    name: str
    module: str
    help: str


COMMANDS: list[Command] = [
    # Offline
    Command("run", "statecast.cli.run", "filter, smooth and forecast a file"),
    Command("backtest", "statecast.cli.backtest", "compare models on a file"),
    Command("fit", "statecast.cli.fit", "estimate a model's parameters from a file"),
    Command("models", "statecast.cli.models", "describe the kinds of model"),
    Command("responses", "statecast.cli.responses", "impulse responses of a VAR or DSGE model"),
    Command("compile", "statecast.cli.compile", "compile every engine ahead of use"),
    # ---
    # The server
    Command("serve", "statecast.cli.serve", "serve streams over gRPC"),
    # ---
    # Clients of a server
    Command("demo", "statecast.cli.demo", "start a server, send it the yen, and show the answers"),
    Command("send", "statecast.cli.send", "send a file's rows to a stream on a server"),
    Command("streams", "statecast.cli.streams", "list a server's streams, or show or delete one"),
    Command("watch", "statecast.cli.watch", "show a server's ticks and their answers, live"),
    Command("follow-prometheus", "statecast.cli.follow_prometheus", "make streams of PromQL"),
    Command("export", "statecast.cli.export", "write a server's streams to a file"),
    Command("import", "statecast.cli.importing", "put the streams of such a file on a server"),
    Command("health", "statecast.cli.health", "ask a server whether it is serving"),
]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="statecast",
        description="Forecasts, regime probabilities and volatility for every tick of a series.",
        epilog="`statecast COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for command in COMMANDS:
        subparser = commands.add_parser(
            command.name, help=command.help, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if command.name == chosen:
            module = importlib.import_module(command.module)
            subparser.description = module.__doc__
            if example := getattr(module, "EXAMPLE", None):
                lines = example.strip().splitlines()
                subparser.epilog = "example:\n" + "\n".join(f"  {line}" for line in lines)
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
    parser = _build_parser(next((word for word in words if not word.startswith("-")), None))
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
    except (ValueError, OSError) as error:  # The library's and the client's errors are these.
        print(f"statecast: {_describe(error)}", file=sys.stderr)
        return BAD_INPUT
