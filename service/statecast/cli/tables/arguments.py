"""The flags of every command that reads a table."""

import argparse


def add_input_arguments(
    parser: argparse.ArgumentParser, *, by: bool = False, optional: bool = False
) -> None:
    """Add FILE and the flags that choose its columns; with `by`, the key of a long table too."""
    parser.add_argument(
        "file",
        nargs="?" if optional else None,
        metavar="FILE",
        help="CSV, TSV, xlsx, Parquet or JSON Lines; - is standard input",
    )
    columns = parser.add_argument_group("columns, by name or by position from 1")
    for flag, text in (
        ("--column", "the values; repeat it for several (default: the only column of numbers)"),
        ("--input", "a regressor; repeat it for several"),
        ("--time", "the time or index; repeat it if split over columns (default: detected)"),
    ):
        columns.add_argument(flag, action="append", default=[], metavar="NAME", help=text)
    if by:
        text = "the series' name, in a long table; repeat it if split over columns"
        columns.add_argument("--by", action="append", metavar="NAME", help=text)
    parser.set_defaults(by=[], takes_by=by)
    columns.add_argument(
        "--where",
        action="append",
        default=[],
        type=_condition,
        metavar="NAME=VALUE",
        help="keep only the rows that have this value; repeat it for several columns",
    )
    _add_format_arguments(parser)


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, such as store=north; got {text!r}")
    return name, value.strip()


def _add_format_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("format, needed only where the file leaves it open")
    add = group.add_argument
    for flag, example in (("--day-first", "1 February"), ("--month-first", "January 2")):
        text = f"01/02/2024 is {example}"
        add(flag, dest="day_first", action="store_const", const=flag == "--day-first", help=text)
    add(
        "--time-format",
        metavar="FORMAT",
        help="a strptime pattern; s, ms, us or ns since 1970; excel; or index for mere labels",
    )
    add("--time-zone", metavar="ZONE", help="of times that name none (default: UTC)")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--separator", metavar="CHARACTER", help="between cells; also tab, space or none")
    add("--encoding", metavar="NAME", help="such as cp1250 or gb18030")
    add("--sheet", metavar="NAME", help="of a workbook, by name or by position from 1")
    add("--header-line", type=int, metavar="N", help="the line of the column names; 0 for none")
    add("--last-line", type=int, metavar="N", help="leave out all that follows this line")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="a further way to write a missing value, such as x or -999; repeat it for several",
    )
    add(
        "--frequency",
        choices=["year", "half", "quarter", "month"],
        help="the rows to take from a table that has several (default: the shortest periods)",
    )
    add(
        "--order",
        choices=["time", "file"],
        help="for rows out of order: sort them by time, or keep them and ignore their times",
    )
