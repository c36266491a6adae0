"""Running the examples of a page of the manual, as a reader would."""

import re
import shlex
from pathlib import Path

from statecast.cli.main import main
from statecast.models import load_model
from statecast.models.documents import parse_document

CHECKOUT = Path(__file__).parents[2]


def run_page(name, address=None):
    """Run its blocks in order, in the current folder. Returns the names that its Python set.

    A YAML block is a model, and is saved if its first line is a comment that names a file. Of the
    shell's lines, only statecast's are run, and `address` stands in for `statecast serve`.
    """
    text = (CHECKOUT / name).read_text(encoding="utf-8")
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
                words = shlex.split(line, comments=True)
                if words[:1] == ["statecast"] and words[1] != "serve":
                    assert main(words[1:]) == 0, line
    return names
