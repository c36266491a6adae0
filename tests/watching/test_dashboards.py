"""The shipped dashboards and rules, against a real Prometheus that scrapes a real server."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml

from statecast.client import Client, RefusedError
from tests.service.fixtures import wait_until
from tests.watching.grafana import BOARDS, CHOICES, DEPLOY, QUERIES, choices, without_data


def test_every_query_has_data_when_the_demo_feeds_a_server(start_server, start_prometheus):
    server = start_server(metrics_listen="127.0.0.1:0", stream_metrics="*")
    prometheus = start_prometheus(
        {"any name": server.metrics_address}, rule_files=[DEPLOY / "alerts.yml"]
    )
    assert len(BOARDS) == 2 and len(QUERIES) > 30
    awkward = r"""disk{volume="C:\\",note="it's \"full\" (a|b) $1"}"""
    streams = ["demo/checkout/requests", awkward]

    with subprocess.Popen([sys.executable, DEPLOY / "demo_feed.py", server.address]) as feed:
        try:
            wait_until(lambda: prometheus.query("rate(statecast_stream_ticks[1m]) > 0"), 90)
            with Client(server.address) as client, suppress(RefusedError):
                client.observe_batch(awkward, np.random.default_rng(0).normal(size=200))
                client.get_stream("an error for the panel of errors")
            with suppress(AssertionError):
                wait_until(lambda: not any(without_data(prometheus, name) for name in streams))
            assert [without_data(prometheus, name) for name in streams] == [[], []]
        finally:
            feed.kill()
    assert set(streams) <= set(choices(prometheus, "stream"))
    assert len(prometheus.ask("rules")["groups"]) == 2


def test_compose_mounts_what_grafana_and_prometheus_are_told_to_read(program):
    command = [program("docker-compose"), "--profile", "demo", "config", "--format", "json"]
    services = json.loads(subprocess.check_output(command, cwd=DEPLOY.parent))["services"]
    mounts = {
        v["target"]: Path(v["source"])
        for s in services.values()
        for v in s.get("volumes", ())
        if v["type"] == "bind"
    }
    assert all(path.exists() for path in mounts.values())
    provisioning = mounts["/etc/grafana/provisioning"]
    [source] = yaml.safe_load((provisioning / "datasources/prometheus.yml").read_text())[
        "datasources"
    ]
    [provider] = yaml.safe_load((provisioning / "dashboards/statecast.yml").read_text())[
        "providers"
    ]
    assert {p["datasource"]["uid"] for board in BOARDS for p in board["panels"]} == {
        "${datasource}"
    }
    assert source["type"] == CHOICES["datasource"] and source["isDefault"]
    assert mounts[provider["options"]["path"]].name == "dashboards"
    assert "/etc/prometheus/alerts.yml" in mounts
    assert services["demo"]["entrypoint"][1] in mounts


def test_each_alert_passes_its_promtool_test(program):
    subprocess.run([program("promtool"), "test", "rules", DEPLOY / "alerts.test.yml"], check=True)
    groups = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"]
    tests = yaml.safe_load((DEPLOY / "alerts.test.yml").read_text())["tests"]
    tested = {test["alert_rule_test"][0]["alertname"] for test in tests}
    assert tested == {
        rule["alert"] for group in groups for rule in group["rules"] if "alert" in rule
    }
