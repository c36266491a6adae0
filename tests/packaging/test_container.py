"""The image and the compose file, as far as they can be run with no container engine."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
import yaml

from statecast.client import Client
from statecast.filters.compile_cache import cache_folder
from statecast.service.settings import load_settings
from tests.service.fixtures import READY, wait_until


@pytest.fixture
def compose(checkout, program):
    command = [program("docker-compose"), "config", "--format", "json"]
    return json.loads(subprocess.check_output(command, cwd=checkout))["services"]


def instructions(dockerfile, name):
    return [line.partition(" ")[2] for line in dockerfile.splitlines() if line.startswith(name)]


def test_compose_publishes_on_loopback_only_and_keeps_redis_durable(compose):
    ports = [port for service in compose.values() for port in service.get("ports", ())]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}
    assert "ports" not in compose["redis"]
    assert load_settings({}, compose["statecast"]["environment"]).allow_unauthenticated
    assert [(v["type"], v["target"]) for v in compose["redis"]["volumes"]] == [("volume", "/data")]


def test_prometheus_scrapes_the_port_that_the_image_serves(checkout, compose, program):
    config = checkout / "deploy" / "prometheus.yml"
    subprocess.run([program("promtool"), "check", "config", "--syntax-only", config], check=True)
    [target] = yaml.safe_load(config.read_text())["scrape_configs"][0]["static_configs"][0][
        "targets"
    ]
    host, port = target.split(":")
    assert "build" in compose[host]
    assert f"STATECAST_METRICS_LISTEN=0.0.0.0:{port}" in (checkout / "Dockerfile").read_text()


def build(checkout, dockerfile, folder, variables, new_environment):
    """Follow the first stage, and take every ENV. Warming has a test of its own."""
    admitted = (checkout / ".dockerignore").read_text().split()
    for line in instructions(dockerfile.split("\nFROM ")[0], "COPY "):
        *sources, target = line.split()
        for source in sources:
            assert f"!{source}" in admitted
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            copy = shutil.copytree if (checkout / source).is_dir() else shutil.copy
            copy(checkout / source, folder / target)
    for line in instructions(dockerfile.split("\nFROM ")[0], "RUN "):
        if line.startswith("python -m venv"):
            new_environment(line.split()[-1])
        elif "--warm" not in line:
            subprocess.run(line, shell=True, cwd=folder, env=variables, check=True)
    for line in instructions(dockerfile, "ENV "):
        pairs = shlex.split(line.replace("$PATH", variables["PATH"]))
        variables.update(pair.split("=", 1) for pair in pairs)


def test_the_image_s_steps_and_command_give_a_healthy_server(
    checkout, compose, isolated, new_environment, start_redis, tmp_path
):
    dockerfile = (checkout / "Dockerfile").read_text().replace("/opt/", f"{tmp_path}/opt/")
    assert instructions(dockerfile, "USER ") == ["10001"]
    (tmp_path / "src").mkdir()
    build(checkout, dockerfile, tmp_path / "src", isolated, new_environment)
    store = start_redis(*compose["redis"]["command"][1:])
    policy = store.client.config_get("appendonly", "maxmemory", "maxmemory-policy")
    assert policy == {
        "appendonly": "yes",
        "maxmemory": str(2 << 30),
        "maxmemory-policy": "noeviction",
    }

    # Only addresses and folders differ from the container's.
    variables = isolated | compose["statecast"]["environment"]
    assert variables["STATECAST_REDIS"] == "redis://redis:6379"
    variables |= dict.fromkeys(["STATECAST_LISTEN", "STATECAST_METRICS_LISTEN"], "127.0.0.1:0")
    variables |= {"STATECAST_REDIS": store.url, "STATECAST_CACHE_DIR": str(cache_folder())}
    variables |= {"XDG_DATA_HOME": str(tmp_path)}
    command = (
        json.loads(instructions(dockerfile, "ENTRYPOINT ")[0]) + compose["statecast"]["command"]
    )
    check = json.loads(instructions(dockerfile, "HEALTHCHECK ")[0].partition("CMD ")[2])
    with ExitStack() as stack:
        log = stack.enter_context((tmp_path / "log").open("w"))
        server = subprocess.Popen(command, env=variables, cwd=tmp_path, stderr=log)
        stack.callback(server.kill)
        said = (tmp_path / "log").read_text
        wait_until(lambda: READY.search(said()) or server.poll() is not None, 600)
        assert server.poll() is None, said()
        variables["STATECAST_SERVER"] = address = READY.search(said())[1]
        assert subprocess.run(check, env=variables).returncode == 0
        assert stack.enter_context(Client(address)).observe("s", 1).estimate.tick_count == 1
        assert store.client.dbsize() > 0
        server.terminate()
        assert server.wait(20) == 0
    assert subprocess.run(check, env=variables).returncode == 1


PROBE = """
import os
from statecast.filters.compiling import entry_point

@entry_point
def half(number):
    return number / 2

print(os.environ["NUMBA_CPU_NAME"], half(3.0), len(half.stats.cache_hits))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the image is Linux")
def test_what_was_warmed_for_a_level_of_cpu_is_used(checkout, tmp_path):
    def run(*words):
        command = [checkout / "deploy" / "for-cpu", *words, sys.executable, tmp_path / "probe.py"]
        variables = {**os.environ, "STATECAST_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, env=variables, text=True).splitlines()

    (tmp_path / "probe.py").write_text(PROBE)
    warmed = run("--warm")
    assert warmed[-1] == "generic 1.5 0"
    assert run() == [f"{warmed[0].split()[0]} 1.5 1"]


def test_a_clone_on_windows_keeps_the_line_endings_of_a_script(checkout, program, tmp_path):
    git = [program("git"), "-C", tmp_path, "-c", "core.autocrlf=true"]
    for name in (".gitattributes", "deploy/for-cpu"):
        shutil.copy(checkout / name, tmp_path)
    for words in (["init"], ["add", "."], ["checkout-index", "--all", "--prefix=clone/"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    assert b"\r" not in (tmp_path / "clone" / "for-cpu").read_bytes()
