"""Fit streams' models again on their kept ticks, and apply each fit that is clearly better.

A stream estimates the parameters that are open in its model, or were before its last fit. The exit
status is 1 if some stream could not be fitted at all.
"""

import argparse
import sys
from dataclasses import asdict

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.json_text import json_text
from statecast.cli.model_flags import add_model_arguments, model_as_set
from statecast.cli.past_flags import whole_number

EXAMPLE = """
statecast refit eq/AAA
statecast refit --prefix eq/ --last 2000 --json
statecast refit eq/AAA --model local_level --set transform=log --apply never
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("streams", nargs="*", metavar="ID", help="of the streams")
    add("--prefix", help="every stream whose id starts with this")
    add_model_arguments(parser)
    add("--method", default="", help="of estimation (default: the kind's own)")
    add("--last", type=whole_number, metavar="N", help="use only the last N kept ticks")
    add(
        "--apply",
        choices=("if-better", "always", "never"),
        default="if-better",
        help="when a stream is given its fit (default: if-better)",
    )
    add("--json", action="store_true", help="print each whole fit, as a line of JSON")
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.client import NotFoundError, RefusedError

    if bool(arguments.streams) == (arguments.prefix is not None):
        raise ValueError("give the ids of some streams, or else --prefix")
    if arguments.set and not arguments.model:
        raise ValueError("--set needs --model; to change a stream's own model, use `update`")
    model, failures = model_as_set(arguments) if arguments.model else None, 0
    with connect(arguments) as client:
        stream_ids = arguments.streams or [
            stream.stream_id for stream in client.list_streams(arguments.prefix)
        ]
        if not stream_ids:
            raise ValueError(f"no stream's id starts with {arguments.prefix!r}")
        for stream_id in stream_ids:
            try:
                fit = client.fit_stream(
                    stream_id,
                    model,
                    method=arguments.method,
                    apply=arguments.apply == "always",
                    apply_if_better=arguments.apply == "if-better",
                    last=arguments.last,
                )
            except (NotFoundError, RefusedError) as error:
                print(f"statecast: {error}", file=sys.stderr)
                failures += 1
                continue
            failures += not fit.parameters
            if arguments.json:
                print(json_text({"stream_id": stream_id, **asdict(fit)}), flush=True)
                continue
            print(f"{stream_id}: {fit.reason}")
            if fit.parameters:
                print("  " + ", ".join(f"{name} {it:.6g}" for name, it in fit.parameters.items()))
            for warning in fit.warnings if fit.parameters else ():
                print(f"Warning: {stream_id}: {warning}", file=sys.stderr)
    return int(failures > 0)
