"""Tables in and out: `reader` takes files as people save them, and `writer` writes results.

Those two load Arrow, so a command imports them when it runs, and only the flags before.
"""

from statecast.cli.tables.arguments import add_input_arguments

__all__ = ["add_input_arguments"]
