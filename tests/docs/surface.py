"""The public names that the code has, in the form of docs/stability.md. This prints them:

python -m tests.docs.surface
"""

import argparse
import enum
import inspect
import re
import textwrap

import statecast.analysis
import statecast.client
from statecast.cli.connecting import add_server_arguments
from statecast.cli.main import COMMANDS, build_parser
from statecast.cli.tables import add_input_arguments
from statecast.service.settings import FLAGS
from statecast.v1.stream_service_pb2 import DESCRIPTOR

MADE_BY_USERS = {"Filter", "Client", "AsyncClient", "Tick", "Tls"}
# The rest of a model is pydantic's, or is for those who write a kind.
OF_A_MODEL = ["input_names", "kind", "to_dict", "value_names"]
ASSIGNED = re.compile(r"self\.(\w+)(?=[\w., ]*(?::[^=\n]+)? = )")  # an attribute that a method sets


def call(name, function):
    """Its arguments' names and order, and which of them are keywords only."""
    signature = inspect.signature(function)
    bare = [
        one.replace(annotation=one.empty, default=one.empty)
        for one in signature.parameters.values()
        if one.name not in ("self", "session")
    ]
    return f"{name}{inspect.Signature(bare)}"


def members(kind):
    if kind is statecast.analysis.Model:
        return [name for name in OF_A_MODEL if hasattr(kind, name) or name in kind.model_fields]
    if issubclass(kind, enum.Enum):
        return list(kind.__members__)
    if hasattr(kind, "_fields"):
        return list(kind._fields)
    found = set(getattr(kind, "__dataclass_fields__", ()))
    for own in kind.__mro__[:1] if issubclass(kind, Exception) else kind.__mro__[:-1]:
        found |= {*vars(own), *ASSIGNED.findall(inspect.getsource(own))}
    return sorted(name for name in found if not name.startswith("_"))


def of_class(name, kind):
    methods = [one for one in members(kind) if inspect.isroutine(getattr(kind, one, None))]
    attributes = " ".join(one for one in members(kind) if one not in methods)
    head = call(name, kind) if name in MADE_BY_USERS else name
    if issubclass(kind, Exception):
        head += f"({', '.join(base.__name__ for base in kind.__bases__)})"
    yield f"{head}: {attributes}" if attributes else head
    yield from (call(f"{name}.{one}", getattr(kind, one)) for one in methods)


def of_package(package):
    found = {name: getattr(package, name) for name in package.__all__}
    for name, thing in found.items():
        if name == "AsyncClient":
            twin = list(of_class("Client", thing)) == list(of_class("Client", found["Client"]))
            yield from ["AsyncClient: as Client"] if twin else of_class(name, thing)
        else:
            yield from of_class(name, thing) if inspect.isclass(thing) else [call(name, thing)]


def flags_of(parser):
    return [
        flag
        for action in parser._actions
        for flag in action.option_strings
        if flag not in ("-h", "--help")
    ]


def of_commands():
    groups = {}
    for name, add in {"TABLE": add_input_arguments, "SERVER": add_server_arguments}.items():
        add(parser := argparse.ArgumentParser())
        groups[name] = flags_of(parser)
        yield f"{name}: {' '.join(groups[name])}"
    groups["SETTINGS"] = [f"--{name.replace('_', '-')}" for name in FLAGS]
    for command in COMMANDS:
        flags = flags_of(build_parser(command)._subparsers._group_actions[0].choices[command])
        for name, group in groups.items():
            if set(group) <= set(flags):
                flags = [*(flag for flag in flags if flag not in group), name]
        yield f"{command}: {' '.join(flags)}"


def of_calls():
    for service in DESCRIPTOR.services_by_name.values():
        yield f"{service.full_name}: {' '.join(service.methods_by_name)}"


def sections():
    return {
        "The library": list(of_package(statecast.analysis)),
        "The client": list(of_package(statecast.client)),
        "Commands": list(of_commands()),
        "Calls": list(of_calls()),
    }


def block(entries):
    lines = (
        textwrap.fill(entry, 100, subsequent_indent="    ", break_on_hyphens=False)
        for entry in entries
    )
    return "```text\n" + "\n".join(lines) + "\n```"


if __name__ == "__main__":
    for title, entries in sections().items():
        print(f"## {title}\n\n{block(entries)}\n")
