"""YAML and JSON files as people save them."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

import yaml

from statecast.models.grammar import ModelError

_LARGEST_DOCUMENT = 4 << 20
_FENCED = re.compile(r"```\w*(\r?\n.*)```", re.DOTALL)  # as pasted from Markdown


class _Loader(yaml.SafeLoader):
    """Closer to YAML 1.2: `1e-6` is a number, `no` is text, and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", data, "|" if "\n" in data else None)


# YAML 1.1 reads 010 as eight, 1:30 as ninety, and -.5 as text.
_REDEFINED = (":bool", ":timestamp", ":int", ":float")
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))
_Loader.yaml_implicit_resolvers = {
    first: [pair for pair in pairs if not pair[0].endswith(_REDEFINED)]
    for first, pairs in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _dialect in (_Loader, _Dumper):
    for _tag, _pattern, _firsts in (
        ("bool", r"^(?:true|True|TRUE|false|False|FALSE)$", "tTfF"),
        ("int", r"^[-+]?\d+(?:_\d+)*$", "-+0123456789"),
        ("float", r"^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?$", "-+.0123456789"),
        ("float", r"^(?:[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN))$", "-+."),
    ):
        _dialect.add_implicit_resolver(
            f"tag:yaml.org,2002:{_tag}", re.compile(_pattern), list(_firsts)
        )
_Dumper.add_representer(str, _Dumper.represent_str)


def parse_document(text: str, source: str) -> Any:
    """Parse YAML or JSON. An error names `source` and the line."""
    if fenced := _FENCED.fullmatch(text.strip()):
        text = fenced[1]
    if text.lstrip().startswith(("{", "//")):
        text = re.sub(r"(?m)^ *//.*", "", text.replace("\t", " "))
    else:  # YAML forbids tabs in an indent.
        text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(2), text)
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ModelError(f"{source}{line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise ModelError(f"{source}: this is not YAML or JSON text") from None


def read_document(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_DOCUMENT + 1)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _LARGEST_DOCUMENT:
        raise ModelError(f"{path} is larger than {_LARGEST_DOCUMENT >> 20} MiB")
    encoding = "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return parse_document(text.replace("\u00a0", " "), str(path))


def write_document(document: Any) -> str:
    flat = not any(isinstance(value, dict | list) for value in document.values())
    return yaml.dump(
        document,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=False if flat else None,
        width=100,
    )
