"""Compile every engine now, so that no later command or server has to wait for it.

The code is kept in STATECAST_CACHE_DIR, or else in the user's cache folder.
"""

import argparse
import sys

EXAMPLE = "statecast compile"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--serving", action="store_true", help="only what ticks need: no smoothers or likelihoods"
    )


def execute(arguments: argparse.Namespace) -> int:
    from statecast.analysis.warming import warm_up
    from statecast.filters.compile_cache import cache_folder, cache_is_writable
    from statecast.service.kernels import compile_kernels

    if not cache_is_writable():
        raise ValueError(f"cannot write to {cache_folder()}; set STATECAST_CACHE_DIR")
    warm_up(offline=not arguments.serving)
    compile_kernels()
    print(f"Compiled code is in {cache_folder()}", file=sys.stderr)
    return 0
