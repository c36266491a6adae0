"""The processes of the Kubernetes files and of the compose file, from a metric to a webhook."""

import json
import os
import re
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

from statecast.client import Client, RefusedError
from tests.packaging.test_kubernetes import FOLDER, OBJECTS, PODS
from tests.service import fixtures
from tests.watching.grafana import DEPLOY, QUERIES, choices, filled, without_data
from tests.watching.native import Alertmanager, Host

RULES = [DEPLOY / "alerts.yml"]
CHECKOUT = {"job": "checkout", "namespace": "shop"}
POD = {**CHECKOUT, "instance": "192.0.2.7:80", "node": "node-9", "pod": "web-1", "team": "pay"}


@pytest.fixture
def host(tmp_path):
    with ExitStack() as stack:
        yield Host(stack, tmp_path)


def wait_until(condition):
    """A dozen processes share the cores, so it asks seldom and waits long."""
    return fixtures.wait_until(lambda: condition() or time.sleep(0.3), 240)


def written(name, labels):
    return name + "{" + ",".join(f'{key}="{labels[key]}"' for key in sorted(labels)) + "}"


def counters(last_rates):
    """Scraped once a minute, at 100 a second until the last five minutes of the history."""
    end, random, lines = int(time.time()) // 60 * 60 - 4 * 3600, np.random.default_rng(0), []
    for series, last_rate in last_rates.items():
        totals = random.poisson(60 * np.r_[np.full(600, 100), np.full(5, last_rate)]).cumsum()
        times = end + 60 * np.arange(1 - len(totals), 1) - 1
        lines += [f"{series} {total} {at}" for total, at in zip(totals, times, strict=True)]
    return lines


def secret_of_the_manual(folder):
    """Run the manual's commands, with a kubectl that only writes down its arguments."""
    page = (DEPLOY.parent / "docs" / "deploying.md").read_text(encoding="utf-8")
    page = page.partition("\n## Kubernetes\n")[2]
    script = 'kubectl() { printf "%s\\n" "$@"; }\n' + re.search(r"```sh\n(.*?)```", page, re.S)[1]
    said = subprocess.check_output(["sh", "-ec", script], cwd=folder, text=True)
    pairs = re.findall(r"^--from-(file|literal)=([\w-]+)=(.*)", said, re.M)
    return {key: (folder / to).read_text() if how == "file" else to for how, key, to in pairs}


def as_the_kubelet_starts_it(name, secret):
    """A pod's arguments and variables."""
    [container] = PODS[name]["spec"]["containers"]
    variables = {
        v["name"]: v.get("value") or secret[v["valueFrom"]["secretKeyRef"]["key"]]
        for v in container["env"]
    }
    arguments = [re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], a) for a in container["args"]]
    return arguments, variables


def mount_secret(pod, secret, host):
    [volume] = [each for each in pod["volumes"] if "secret" in each]
    [mount] = [m for m in pod["containers"][0]["volumeMounts"] if m["name"] == volume["name"]]
    for item in volume["secret"]["items"]:
        (host.folder / f"mounted-{item['path']}").write_text(secret[item["key"]])
        host.moves[f"{mount['mountPath']}/{item['path']}"] = f"{host.folder}/mounted-{item['path']}"


def discovered(replicas):
    """What Prometheus would learn of the pods from Kubernetes. One is of a newer rollout."""
    pod = PODS["statecast"]["metadata"]["labels"]
    for number, replica in enumerate(replicas):
        facts = {f"pod_label_{re.sub(r'[./]', '_', name)}": text for name, text in pod.items()}
        facts |= {"namespace": "default", "pod_name": f"statecast-{number}", "pod_phase": "Running"}
        facts |= {
            "pod_node_name": f"node-{number}",
            "pod_label_pod_template_hash": f"h{number % 2}",
        }
        for port, address in (("http", replica.metrics_address), ("grpc", replica.address)):
            labels = facts | {"pod_container_port_name": port}
            yield {
                "targets": [address],
                "labels": {f"__meta_kubernetes_{name}": text for name, text in labels.items()},
            }


def usual_job(replicas, **settings):
    """It gives a target its pod's labels, namespace, name and node, as the Helm chart's does."""
    names = {"namespace": "namespace", "pod_name": "pod", "pod_node_name": "node"}
    relabelling = [{"action": "labelmap", "regex": "__meta_kubernetes_pod_label_(.+)"}]
    relabelling += [
        {"source_labels": [f"__meta_kubernetes_{fact}"], "target_label": label}
        for fact, label in names.items()
    ]
    job = {"job_name": "kubernetes-pods", "honor_labels": True, "relabel_configs": relabelling}
    return job | {"static_configs": list(discovered(replicas))[::2]} | settings


def wait_for_evaluations(prometheus, count):
    def last():
        return prometheus.query("max(timestamp(statecast:stream_labels))")

    for _ in range(count):
        before = last()
        wait_until(lambda before=before: last() != before)


def test_kubernetes_raises_one_alert_for_a_broken_metric_and_none_for_the_rest(
    host, launch, program, start_prometheus, start_redis
):
    secret = secret_of_the_manual(host.folder)
    mount_secret(PODS["statecast"]["spec"], secret, host)
    arguments, _ = as_the_kubelet_starts_it("statecast-redis", secret)
    host.moves["statecast-redis:6379"] = f"127.0.0.1:{start_redis(*arguments[1:]).port}"
    [_, *flags], variables = as_the_kubelet_starts_it("statecast", secret)
    variables = {name: host.moved(text) for name, text in variables.items()}
    count = OBJECTS[0]["spec"]["replicas"]
    replicas = [launch(*flags, environment=variables) for _ in range(count)]

    # The shipped job beside the usual one; and the usual one alone, with and without honor_labels.
    [shipped] = yaml.safe_load((FOLDER / "monitoring/scrape.yml").read_text())["scrape_configs"]
    key = Path(shipped["authorization"]["credentials_file"]).name
    token = {"authorization": {"credentials": secret[key]}}
    del shipped["kubernetes_sd_configs"]
    shipped |= token | {"static_configs": list(discovered(replicas))}
    jobs = {
        "shipped": [shipped, usual_job(replicas)],
        "usual": [usual_job(replicas, **token)],
        "renaming": [usual_job(replicas, **token, honor_labels=False)],
    }
    history = {
        written("http_requests_total", POD): 40,
        written("http_requests_total", {**POD, "job": "search"}): 100,
        written("container_cpu_usage_seconds_total", {**POD, "container": "web"}): 100,
    }
    alertmanager = Alertmanager(host, program)
    monitors = {
        name: start_prometheus(
            {},
            history=counters(history) if name == "shipped" else (),
            rule_files=RULES,
            scrape_configs=[job | {"scrape_interval": "2s"} for job in its_jobs],
            alerting=alertmanager.alerting(name),
        )
        for name, its_jobs in jobs.items()
    }
    for prometheus in monitors.values():
        wait_until(lambda p=prometheus: len(p.query("statecast:up == 1")) >= count)
        wait_until(lambda p=prometheus: not p.query("ALERTS"))  # pending ones too

    # Beside the shipped queries goes one that keeps every label of a pod.
    arguments, variables = as_the_kubelet_starts_it("statecast-follower", secret)
    arguments.insert(2, "by_pod=rate(http_requests_total[2m])")
    host.moves |= {
        variables["PROMETHEUS_URL"]: monitors["shipped"].url,
        "statecast:50051": replicas[0].address,
    }
    host.follow(arguments, variables)
    broken = {
        written("prometheus/requests", CHECKOUT): CHECKOUT,
        written("prometheus/by_pod", POD): POD,
    }
    for prometheus in monitors.values():
        fed = "count by (stream) (statecast_stream_ticks > 600) > 1"
        wait_until(lambda p=prometheus, fed=fed: len(p.query(fed)) == 5)
    wait_until(lambda: len(monitors["shipped"].query("statecast_stream_ticks > 600")) == 5 * count)
    wait_until(lambda: len(alertmanager.alerts) >= len(broken) * len(monitors))

    with Client(replicas[0].address, token=secret[key]) as client, suppress(RefusedError):
        client.get_stream("an error for the panel of errors")
    for prometheus in monitors.values():
        streams = choices(prometheus, "stream")
        assert len(streams) == 5 and all('"' in name for name in streams)
        with suppress(AssertionError):
            fixtures.wait_until(lambda p=prometheus, name=streams[0]: not without_data(p, name), 60)
        assert [without_data(prometheus, name) for name in streams] == [[]] * 5
        [replicas_up] = [query for query in QUERIES if "vector(0)" in query]
        assert prometheus.query(filled(replicas_up))[0]["value"][1] == str(count)

    # The alerts outlast whichever replica they were first read from.
    for replica in replicas[::2]:
        replica.kill()
    for prometheus in monitors.values():
        wait_until(lambda p=prometheus: len(p.query("statecast:up == 0")) >= count - 1)
    wait_for_evaluations(monitors["usual"], 3)
    for name, prometheus in monitors.items():
        alerts = [alert for alert in alertmanager.alerts if alert["sender"] == name]
        assert sorted(alert["stream"] for alert in alerts) == sorted(broken), alerts
        for alert in alerts:
            expected = {
                "alertname": "StreamIncident",
                "status": "firing",
                **broken[alert["stream"]],
            }
            assert expected.items() <= alert.items()
            assert not any(text.startswith(("statecast-", "127.")) for text in alert.values())
        ever = prometheus.query('count_over_time(ALERTS{alertname=~"Stream.*"}[1h])')
        assert len(ever) == len(broken), ever
        assert len(prometheus.query('ALERTS{alertname=~"Statecast.*"}')) == 1  # for both replicas


def test_compose_does_the_same_with_its_tokens(
    host, launch, program, start_prometheus, start_redis
):
    write, read = "a-token-for-the-follower", "a-token-for-the-scrape"
    given = {"TOKENS": f"{write}\n{read} read", "TOKEN": write, "SCRAPE_TOKEN": read}
    given = os.environ | {f"STATECAST_{name}": text for name, text in given.items()}
    command = [program("docker-compose"), "config", "--format", "json"]
    compose = json.loads(subprocess.check_output(command, cwd=DEPLOY.parent, env=given))
    services = compose["services"]

    host.moves["redis:6379"] = f"127.0.0.1:{start_redis(*services['redis']['command'][1:]).port}"
    variables = {k: host.moved(v) for k, v in services["statecast"]["environment"].items()}
    server = launch(*services["statecast"]["command"][1:], environment=variables)
    alertmanager = Alertmanager(host, program)
    host.moves |= {"statecast:50051": server.address, "statecast:9464": server.metrics_address}
    settings = yaml.safe_load(host.moved((DEPLOY / "prometheus.yml").read_text()))
    [job], [mount] = settings["scrape_configs"], services["prometheus"]["configs"]
    assert mount["target"] == f"/etc/prometheus/{job['authorization']['credentials_file']}"
    job["authorization"] = {"credentials": compose["configs"][mount["source"]]["content"]}
    [target] = settings["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"]
    assert target == f"alertmanager:{services['alertmanager']['ports'][0]['target']}"
    prometheus = start_prometheus(
        {},
        history=counters({written("http_requests_total", POD): 40}),
        rule_files=RULES,
        scrape_configs=[job],
        alerting=alertmanager.alerting("compose"),
    )
    host.moves["http://prometheus:9090"] = prometheus.url
    host.follow(services["follower"]["command"], services["follower"]["environment"])
    [alert] = wait_until(lambda: alertmanager.alerts)
    assert (alert["alertname"], alert["job"]) == ("StreamIncident", "checkout")
