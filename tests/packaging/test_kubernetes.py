"""The manifests, as far as they can be checked with no cluster. tests/watching runs them."""

import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from statecast.service.settings import FLAGS, Settings

FOLDER = Path(__file__).parents[2] / "deploy" / "kubernetes"
FILES = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["resources"]
OBJECTS = [each for name in FILES for each in yaml.safe_load_all((FOLDER / name).read_text())]
PODS = {o["metadata"]["name"]: o["spec"]["template"] for o in OBJECTS if "template" in o["spec"]}
VERSION = kubernetes_validate.latest_version()


def test_every_object_fits_its_schema_and_a_misspelt_key_would_not():
    for each in OBJECTS:
        kubernetes_validate.validate(each, VERSION, strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        misspelt = {**OBJECTS[0], "spec": {**OBJECTS[0]["spec"], "replica": 1}}
        kubernetes_validate.validate(misspelt, VERSION, strict=True)


def test_every_server_has_probes_every_container_has_limits_and_every_service_has_its_pods():
    for pod in PODS.values():
        [container] = pod["spec"]["containers"]
        assert {"readinessProbe", "livenessProbe"} <= set(container) or "ports" not in container
        assert set(container["resources"]["limits"]) == {"cpu", "memory"}
    for service in (each for each in OBJECTS if each["kind"] == "Service"):
        pod = PODS[service["metadata"]["name"]]
        assert service["spec"]["selector"] == pod["metadata"]["labels"]
        ports = {port["name"] for port in pod["spec"]["containers"][0]["ports"]}
        assert {port["targetPort"] for port in service["spec"]["ports"]} == ports


def test_the_server_gets_settings_that_it_knows_tokens_and_time_to_drain():
    pod = PODS["statecast"]["spec"]
    names = {v["name"].removeprefix("STATECAST_").lower() for v in pod["containers"][0]["env"]}
    assert {"tokens_file"} <= names <= set(FLAGS)
    pause = float(pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"][1])
    assert pod["terminationGracePeriodSeconds"] > pause + Settings().drain_timeout


def test_the_operator_is_told_to_scrape_as_a_plain_prometheus_is(program, tmp_path):
    scrape = FOLDER / "monitoring" / "scrape.yml"
    [job] = yaml.safe_load(scrape.read_text())["scrape_configs"]
    [discovery] = job.pop("kubernetes_sd_configs")  # Debian builds Prometheus without it
    assert discovery["role"] == "pod"
    (rest := tmp_path / "rest.yml").write_text(yaml.safe_dump({"scrape_configs": [job]}))
    subprocess.run([program("promtool"), "check", "config", "--syntax-only", rest], check=True)
    monitor = yaml.safe_load(scrape.with_name("pod-monitor.yaml").read_text())["spec"]
    [endpoint], pod = monitor["podMetricsEndpoints"], PODS["statecast"]
    assert monitor["selector"]["matchLabels"] == pod["metadata"]["labels"]
    assert pod["metadata"]["labels"][monitor["jobLabel"]] == job["job_name"]
    assert endpoint["port"] in job["relabel_configs"][0]["regex"].split(";")
    assert endpoint["honorLabels"] == job["honor_labels"]
    secret = "/{name}/{key}".format(**endpoint["authorization"]["credentials"])
    assert job["authorization"]["credentials_file"].endswith(secret)
