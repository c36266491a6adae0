"""The shipped dashboards and rules, against a real Prometheus that scrapes a real server."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import yaml

from statecast.client import Client, RefusedError
from tests.service.fixtures import wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
BOARDS = [json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").glob("*.json")]
VARIABLES = {"$stream": "demo/checkout/requests", "$value": "", "$__rate_interval": "1m"}


def filled(query):
    for name, text in VARIABLES.items():
        query = query.replace(name, text)
    return query


def test_every_query_has_data_when_the_demo_feeds_a_server(start_server, start_prometheus):
    server = start_server(metrics_listen="127.0.0.1:0", stream_metrics="*")
    prometheus = start_prometheus(
        {"statecast": server.metrics_address}, rule_files=[DEPLOY / "alerts.yml"]
    )
    queries = [t["expr"] for board in BOARDS for panel in board["panels"] for t in panel["targets"]]
    assert len(BOARDS) == 2 and len(queries) > 30

    def has_data(query):
        return any(series["value"][1] != "NaN" for series in prometheus.query(filled(query)))

    with subprocess.Popen([sys.executable, DEPLOY / "demo_feed.py", server.address]) as feed:
        try:
            wait_until(lambda: has_data("rate(statecast_stream_ticks[1m]) > 0"), 90)
            with Client(server.address) as client, suppress(RefusedError):
                client.get_stream("an error for the panel of errors")
            with suppress(AssertionError):
                wait_until(lambda: all(map(has_data, queries)))
            assert [query for query in queries if not has_data(query)] == []
        finally:
            feed.kill()
    assert VARIABLES["$stream"] in prometheus.ask("label/stream/values")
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
    assert {p["datasource"]["uid"] for board in BOARDS for p in board["panels"]} == {source["uid"]}
    assert mounts[provider["options"]["path"]].name == "dashboards"
    assert "/etc/prometheus/alerts.yml" in mounts
    assert services["demo"]["entrypoint"][1] in mounts


def test_each_alert_passes_its_promtool_test(program):
    subprocess.run([program("promtool"), "test", "rules", DEPLOY / "alerts.test.yml"], check=True)
    groups = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"]
    tests = yaml.safe_load((DEPLOY / "alerts.test.yml").read_text())["tests"]
    tested = {test["alert_rule_test"][0]["alertname"] for test in tests}
    assert tested == {rule["alert"] for group in groups for rule in group["rules"]}
