"""The manifests, as far as they can be checked with no cluster."""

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


def test_every_container_has_probes_and_limits_and_every_service_has_its_pods():
    for pod in PODS.values():
        [container] = pod["spec"]["containers"]
        assert {"readinessProbe", "livenessProbe"} <= set(container)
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
