"""Correct a stream's past, and leave it as if its ticks had been right from the start.

All of it is applied or none, in the order drop, scale, put, ignore. A TICK is named by its time, or
as sequence=N. To apply a whole revised file, use `statecast send --amend`.
"""

import argparse
from typing import TYPE_CHECKING, Any

from statecast.cli.connecting import add_server_arguments, connect, say_if_no_streams
from statecast.cli.past_flags import add_amendment_id_argument, moment, report

if TYPE_CHECKING:
    from statecast.client import Tick

EXAMPLE = """
statecast amend fx/USDJPY --put 2026-01-05T09:30Z 151.2 --drop sequence=1041
statecast amend eq/AAA --scale 2026-06-10 0.1
statecast amend book --scale 2026-06-10 BBB=0.5
statecast amend --prefix prod/ --ignore 2026-01-10T22:00Z 2026-01-11T02:00Z
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("stream", nargs="?", metavar="ID", help="of the stream")
    which.add_argument("--prefix", metavar="TEXT", help="for spans: every present stream so named")
    for flag, count, names, text in (
        ("--put", "+", ("TICK", "NUMBER"), "replace or insert a tick: its values, then its inputs"),
        ("--drop", None, "TICK", "as if it had never come"),
        ("--ignore", 2, ("START", "END"), "values in this span count as missing, future ones too"),
        ("--heed", 2, ("START", "END"), "values in this span count again"),
    ):
        parser.add_argument(
            flag, action="append", default=[], nargs=count, metavar=names, help=text
        )
    parser.add_argument(
        "--scale",
        nargs=2,
        metavar=("TIME", "FACTOR"),
        help="multiply the values before this time, or with NAME=FACTOR only that one",
    )
    add_amendment_id_argument(parser)
    add_server_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    stream_id, scale = arguments.stream, arguments.scale
    if not (arguments.put or arguments.drop or arguments.ignore or arguments.heed or scale):
        raise ValueError("say what to correct, with --put, --drop, --scale, --ignore or --heed")
    if stream_id is None and (arguments.put or arguments.drop or scale):
        raise ValueError("--prefix goes with --ignore and --heed alone")
    with connect(arguments) as client:
        width = len(client.get_stream(stream_id).value_names) if arguments.put else 0
        done = client.amend(
            stream_id,
            prefix=arguments.prefix,
            put=[_tick(stream_id, which, words, width) for which, *words in arguments.put],
            drop=[_tick(stream_id, which, [], 0) for which in arguments.drop],
            ignore=[(moment(start), moment(end)) for start, end in arguments.ignore],
            heed=[(moment(start), moment(end)) for start, end in arguments.heed],
            scale=scale and (moment(scale[0]), _factor(scale[1])),
            amendment_id=arguments.amendment_id,
        )
        if stream_id is None and not done.stream_count:
            say_if_no_streams(client, arguments.prefix)
    return report(done)


def _tick(stream_id: str, which: str, words: list[str], width: int) -> "Tick":
    from statecast.client import Tick

    name, _, number = which.partition("=")
    by_sequence = name == "sequence" and number.isdecimal()
    place: dict[str, Any] = {"sequence": int(number)} if by_sequence else {"time": moment(which)}
    numbers = list(map(_number, words))
    return Tick(stream_id, numbers[:width], inputs=numbers[width:], **place)


def _factor(word: str) -> float | dict[str, float]:
    name, named, number = word.rpartition("=")
    return {name: _number(number)} if named else _number(word)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"expected a number, or nan for a missing value; got {word!r}") from None
