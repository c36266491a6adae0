"""A module for each command of `main.COMMANDS`.

It offers `add_arguments(parser)` and `execute(arguments) -> int`. Its docstring is the command's
description, and its `EXAMPLE` ends the help. Only the chosen module is imported, and it loads
numba, pandas and Arrow inside `execute`, so that help is instant.
"""
