"""The shape of the source's imports, beyond the layers that `make lint` checks."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]


def imports_that_run(node):
    if isinstance(node, ast.ImportFrom):
        yield node
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports_that_run(child)


def test_no_modules_import_each_other_in_a_circle_even_within_functions():
    paths = {
        ".".join(path.relative_to(ROOT / top).with_suffix("").parts).removesuffix(".__init__"): path
        for top in ("filters", "service")
        for path in (ROOT / top).rglob("*.py")
    }
    graph = {
        module: {
            member if (member := f"{node.module}.{alias.name}") in paths else node.module
            for node in imports_that_run(ast.parse(path.read_text(encoding="utf-8")))
            for alias in node.names
        }
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) > len(paths) > 100
