import re
import shutil
import subprocess

import pytest

from tests.docs.pages import CHECKOUT


def test_the_node_client_flags_its_spike(program, start_server, tmp_path):
    folder = shutil.copytree(CHECKOUT / "examples" / "node", tmp_path / "node")
    command = [program("npm"), "install", "--no-audit", "--no-fund", "--prefer-offline"]
    if subprocess.run(command, cwd=folder, capture_output=True, timeout=180).returncode:
        pytest.skip("needs npm to reach its registry")
    proto = CHECKOUT / "proto" / "statecast" / "v1" / "stream_service.proto"
    command = [program("node"), "client.js", start_server().address, proto]
    printed = subprocess.check_output(command, cwd=folder, text=True, timeout=60)
    scores = dict(re.findall(r"^(\d+): anomaly score ([\d.]+)", printed, re.MULTILINE))
    assert [value for value, score in scores.items() if float(score) > 3] == ["180"]
