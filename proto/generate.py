"""Generate the gRPC code, its stubs and the result classes. --check fails if any is not current."""

import argparse
import sys
import sysconfig
import tempfile
from importlib import resources
from pathlib import Path

from grpc_tools import protoc

import result_classes

ROOT = Path(__file__).resolve().parent
PROTO = "statecast/v1/stream_service.proto"


def generate() -> dict[Path, str]:
    """The text of each generated file, by its place in the checkout."""
    scripts = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as folder:
        arguments = [
            f"-I{ROOT}",
            f"-I{resources.files('grpc_tools') / '_proto'}",
            f"--plugin=protoc-gen-mypy={scripts / 'protoc-gen-mypy'}",
            f"--plugin=protoc-gen-mypy_grpc={scripts / 'protoc-gen-mypy_grpc'}",
            *(f"--{output}_out={folder}" for output in ("python", "grpc_python")),
            *(f"--{output}_out=quiet:{folder}" for output in ("mypy", "mypy_grpc")),
        ]
        if protoc.main(["protoc", *arguments, PROTO]):
            sys.exit(f"protoc could not compile {PROTO}")
        return {
            ROOT / path.relative_to(folder): path.read_text(encoding="utf-8")
            for path in Path(folder).rglob("*.py*")
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing")
    check = parser.parse_args().check
    classes = {ROOT.parent / path: text for path, text in result_classes.sources().items()}
    for path, text in (generate() | classes).items():
        if not check:
            path.write_text(text, encoding="utf-8")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path.name} is not current: run `python proto/generate.py`")


if __name__ == "__main__":
    main()
