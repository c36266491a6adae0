"""A real Prometheus, and a real VictoriaMetrics, on loopback."""

import json
import subprocess
import urllib.request
from contextlib import ExitStack, suppress
from urllib.parse import urlencode

import pytest
import yaml

from tests.service.fixtures import free_port, wait_until


class PrometheusProcess:
    def __init__(self, command, listen="--web.listen-address"):
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        self._command = [*command, f"{listen}={address}"]

    def start(self):
        self.process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_until(self._ready, 60)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def ask(self, endpoint, **parameters):
        with urllib.request.urlopen(
            f"{self.url}/api/v1/{endpoint}?{urlencode(parameters)}"
        ) as reply:
            return json.load(reply)["data"]

    def query(self, query):
        return self.ask("query", query=query)["result"]

    def _ready(self):
        assert self.process.poll() is None, "Prometheus did not start"
        with suppress(OSError):
            return self.query("1")


@pytest.fixture
def start_prometheus(program, tmp_path_factory):
    """start_prometheus({job: address}, *flags, history=lines of OpenMetrics, **configuration)"""
    with ExitStack() as stack:

        def start(targets, *flags, history=(), rule_files=(), **configuration):
            tmp_path = tmp_path_factory.mktemp("prometheus")
            data, config = tmp_path / "tsdb", tmp_path / "prometheus.yml"
            if history:
                (tmp_path / "history").write_text("\n".join([*history, "# EOF\n"]))
                load = ["tsdb", "create-blocks-from", "--max-block-duration=1000h", "openmetrics"]
                subprocess.run([program("promtool"), *load, tmp_path / "history", data], check=True)
            jobs = [
                {"job_name": job, "static_configs": [{"targets": [at]}]}
                for job, at in targets.items()
            ]
            settings = {
                "global": dict.fromkeys(["scrape_interval", "evaluation_interval"], "1s"),
                "scrape_configs": jobs,
                **configuration,
            }
            config.write_text(
                yaml.safe_dump({**settings, "rule_files": list(map(str, rule_files))})
            )
            places = f"--config.file={config}", f"--storage.tsdb.path={data}"
            prometheus = PrometheusProcess([program("prometheus"), *places, *flags])
            stack.callback(prometheus.stop)
            prometheus.start()
            return prometheus

        yield start


@pytest.fixture
def start_victoria_metrics(program, tmp_path):
    """start_victoria_metrics(*flags, history=lines of OpenMetrics)"""
    with ExitStack() as stack:

        def start(*flags, history):
            command = [program("victoria-metrics"), f"-storageDataPath={tmp_path / 'vm'}", *flags]
            victoria = PrometheusProcess(command, "-httpListenAddr")
            stack.callback(victoria.stop)
            victoria.start()
            lines = "".join(f"{line}000\n" for line in history).encode()  # it takes milliseconds
            urllib.request.urlopen(f"{victoria.url}/api/v1/import/prometheus", lines).close()

            urllib.request.urlopen(f"{victoria.url}/internal/force_flush").close()
            wait_until(lambda: victoria.ask("series/count") != [0])
            return victoria

        yield start
