"""The flags and the messages that the commands of a stream's past share."""

import argparse
import sys
import time
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from statecast.client import Amendment, Stream


def moment(text: str) -> str | float:
    """ISO 8601, or a period such as 2009Q2, which stands for its start as it does in a file."""
    try:
        datetime.fromisoformat(text)
    except ValueError:
        from statecast.models.calendar import period_bounds

        try:
            return period_bounds(text)[0]
        except ValueError:
            raise ValueError(
                f"expected a time such as 2026-01-05T09:30Z, 2026-01-05 or 2026Q1; got {text!r}"
            ) from None
    return text


def moment_or_ago(text: str | None) -> str | float | None:
    """As `moment`, or a duration such as 12h, which is that long ago."""
    from statecast.models.grammar import duration_nanos

    if not text:
        return None
    try:
        return moment(text)
    except ValueError:
        try:
            return time.time() - duration_nanos(text) / 1e9
        except ValueError:
            raise ValueError(
                f"expected a time such as 2026-01-05T09:30Z, or 12h for so long ago; got {text!r}"
            ) from None


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, 0 or more; got {text!r}")
    return int(text)


def add_keep_argument(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--keep",
        metavar="SPAN",
        help=f"how much of its past a stream keeps: 30d, or a number of ticks (default: {default})",
    )


def add_amendment_id_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--amendment-id", metavar="TEXT", help="makes it safe to run this command again"
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def standing(stream: "Stream") -> str:
    from statecast.cli.json_text import time_text

    last = "" if stream.time is None else f", the last at {time_text(stream.time)}"
    return f"{counted(stream.tick_count, 'tick')}{last}"


def report(done: "Amendment") -> int:
    """Say what became of a correction, and return the exit status."""
    for error in done.errors.values():
        print(f"statecast: {error}", file=sys.stderr)
    if done.stream is None:
        said = f"{counted(done.stream_count, 'stream')} amended"
        said += f", and {len(done.errors):,} not" * bool(done.errors)
    else:
        said = f"{done.stream.stream_id!r} has {standing(done.stream)}"
        said += f"; {done.replayed:,} replayed" * (not done.duplicate)
    again = "; nothing changed, as this id had been applied before" * done.duplicate
    print(f"{said}{again} (amendment id {done.amendment_id})", file=sys.stderr)
    return int(bool(done.errors) or (not done.stream_count and done.stream is None))
