"""Which golden files exist, and which the next release still needs."""

import hashlib
import tomllib
from pathlib import Path

from statecast.models.kinds import KINDS
from tests.kinds.cases import Case

HERE = Path(__file__).parent
NEXT_RELEASE = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]["version"]

# The `checksum` of each folder that has been released. A line here never changes.
RELEASED = {
    "release-0.1.0": "7d17ce14468401ef0e26152827458a0d0e8a7739de8ae625af7cf72faed88b2f",
    "filters-0.1.0": "635b55026cdea1b8a4740a9963512d6be3d918e1efd2ea8771256f59c4d555c4",
}


def has_new_method(kind, layout):
    """Whether a stream stored in this layout now goes on by a better method, to other figures."""
    return kind == "auto" and layout[1] == 1


def checksum(folder):
    digest = hashlib.sha256()
    for path in sorted(folder.iterdir()):
        digest.update(f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()}\n".encode())
    return digest.hexdigest()


def uncovered(covered):
    """The examples, by name, whose name and present layout version are not among `covered`."""
    examples = {
        f"{kind}-{number}": Case(kind, example)
        for kind, model in KINDS.items()
        for number, example in enumerate(model.examples)
    }
    return {
        name: case
        for name, case in examples.items()
        if (name, *case.model().stepper().version) not in covered
    }


def open_folder(folder):
    if folder.name in RELEASED:
        raise SystemExit(f"{folder.name} is released: raise the version in pyproject.toml first")
    folder.mkdir(exist_ok=True)
