"""Serve streams over gRPC, with their state in Redis or, by default, in an embedded store.

Every flag is also a variable (--data-dir is STATECAST_DATA_DIR) and a key of the config file
(data_dir). A flag comes before a variable, and a variable before the file.
"""

import argparse
import os

from statecast.service.settings import FLAGS, load_settings

EXAMPLE = """
statecast serve
statecast serve --redis redis://localhost:6379 --config statecast.yaml
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, field in FLAGS.items():
        flag = f"--{name.replace('_', '-')}"
        if field.annotation is bool:
            parser.add_argument(flag, action="store_true", default=None, help=field.description)
            continue
        default = "" if field.default is None else f" (default: {field.default})"
        parser.add_argument(flag, metavar=field.title, help=f"{field.description}{default}")
    parser.add_argument(
        "--config", metavar="FILE", help="settings, and rules that give new streams their models"
    )


def execute(arguments: argparse.Namespace) -> int:
    settings = load_settings(vars(arguments), os.environ)

    from statecast.service.process import serve
    from statecast.service.workers import serve_with_workers

    (serve if settings.workers == 1 else serve_with_workers)(settings)
    return 0
