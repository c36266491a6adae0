"""Running the examples of a page of the manual, as a reader would."""

import re
import shlex
from pathlib import Path

from statecast.cli.main import main
from statecast.models import load_model
from statecast.models.documents import parse_document

CHECKOUT = Path(__file__).parents[2]


def section(text, title):
    return re.search(rf"^## {re.escape(title)}\n.*?(?=^## |\Z)", text, re.DOTALL | re.MULTILINE)[0]


def make_example_data():
    run_page("docs/README.md", only="Data for the examples")


def run_page(name, address=None, only=None):
    """Run its blocks in order, in the current folder. Returns the names that its Python set.

    A YAML block is a model, and is saved if its first line is a comment that names a file. Of the
    shell's lines, only statecast's are run, and `address` stands in for `statecast serve`.
    `only` is the title of the one section to run.
    """
    text = (CHECKOUT / name).read_text(encoding="utf-8")
    text = section(text, only) if only else text
    text = text.replace("127.0.0.1:50051", address) if address else text
    blocks = re.findall(r"^```(python|sh|yaml)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert blocks
    names = {"__name__": __name__}
    for language, block in blocks:
        if language == "python":
            exec(compile(block, name, "exec"), names)
        elif language == "yaml":
            load_model(parse_document(block, name))
            if file := re.match(r"# (\S+\.yaml)\n", block):
                Path(file[1]).write_text(block, encoding="utf-8")
        else:
            for line in block.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True) if line.startswith("statecast ") else []
                if words and words[1] != "serve":
                    assert main(words[1:]) == 0, line
    return names
