"""The SRE's walk-through, from a counter in a real Prometheus to an alert that fires."""

import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml

from statecast.client import Client
from tests.service.fixtures import wait_until

CHECKOUT = Path(__file__).parents[2]


def test_a_drop_in_requests_becomes_an_alert_with_its_service(launch, start_prometheus, tmp_path):
    text = (CHECKOUT / "docs" / "for-sres.md").read_text(encoding="utf-8").replace("\\\n", "")
    serve, *others, rules, adopt, tune, outage, maintenance = (
        shlex.split(line) for line in re.findall(r"^statecast (.*)", text, re.MULTILINE)
    )
    server = launch(*serve[1:])
    subprocess.run([sys.executable, "-m", "statecast.cli", *rules], cwd=tmp_path, check=True)
    end, random, lines = int(time.time()) // 60 * 60 - 4 * 3600, np.random.default_rng(0), []
    for service, last_rate in {"checkout": 40, "search": 100}.items():
        totals = random.poisson(20 * np.r_[np.full(3000, 100), np.full(21, last_rate)]).cumsum()
        times = end + 20 * np.arange(1 - len(totals), 1) - 1
        lines += [
            f'http_requests_total{{service="{service}"}} {n} {t}'
            for n, t in zip(totals, times, strict=True)
        ]
    config = yaml.safe_load(re.search(r"```yaml\n(.*?)```", text, re.DOTALL)[1])
    prometheus = start_prometheus(
        {config["scrape_configs"][0]["job_name"]: server.metrics_address},
        history=lines,
        rule_files=[tmp_path / name for name in config["rule_files"]],
    )

    def run(words):
        words = [prometheus.url if "example.com" in word else word for word in words]
        command = [sys.executable, "-m", "statecast.cli", *words, "--server", server.address]
        return subprocess.check_output(command, text=True, timeout=120)

    _, worst, incidents = (run(words) for words in others)
    assert "checkout" in worst.splitlines()[1]
    assert "checkout" in incidents
    alerts = wait_until(lambda: prometheus.query('ALERTS{alertname="StreamIncident"}'), 60)
    assert [alert["metric"]["service"] for alert in alerts] == ["checkout"]

    run(adopt)
    run(tune)
    name = 'prod/requests{service="checkout"}'
    for words, span in ((outage, (end - 480, end + 600)), (maintenance, (end + 900, end + 9000))):
        run([*words[:-2], *(str(np.datetime64(time, "s")) for time in span)])
    with Client(server.address) as client:
        assert not client.incidents(name, since=end - 3600)
        assert client.history(name, until=end).incidents[-1] > 0
        down = client.observe_batch(name, np.zeros(60), times=end + 900 + 60 * np.arange(60))
        assert not down.errors
        assert not down.incidents.any()
