"""The reference pages list what the server has."""

import re
from pathlib import Path

from statecast.service.errors import CODES
from statecast.service.settings import FLAGS, load_settings
from statecast.v1.stream_service_pb2 import DESCRIPTOR
from tests.service.calls import get, observe, scrape

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def test_every_call_and_every_reason_is_listed_with_its_code():
    text = page("api.md")
    listed = re.findall(r"^\| `([A-Z_]+)` \| `([A-Z_]+)` \|", text, re.MULTILINE)
    assert dict(listed) == CODES
    methods = DESCRIPTOR.services_by_name["StreamService"].methods_by_name
    assert [method for method in methods if f"| `{method}` |" not in text] == []


def test_every_setting_is_listed_with_its_default():
    listed = dict(re.findall(r"^\| `(\w+)` \| ?(.*?) ?\|", page("configuration.md"), re.MULTILINE))
    for name, field in FLAGS.items():
        default = str(field.default).lower().removesuffix(".0")
        assert field.default is None or listed[name].strip("`") == default
    assert set(listed) == set(FLAGS)


def test_the_example_config_gives_streams_their_models(tmp_path, start_server):
    config = tmp_path / "statecast.yaml"
    config.write_text(re.search(r"```yaml\n(.*?)```", page("configuration.md"), re.DOTALL)[1])
    server = start_server(rules=load_settings({"config": config}, {}).rules)
    for name, kind in {"fx/USDJPY": "stochastic_volatility", "river/nile": "local_level"}.items():
        observe(server, name, 151.2)
        assert get(server, name).model.kind == kind


def test_every_metric_is_listed_with_its_type(start_server):
    served = re.findall(
        r"# TYPE (statecast_\w+) (\w+)", scrape(start_server(metrics_listen="127.0.0.1:0"))
    )
    assert set(served) <= set(re.findall(r"`(statecast_\w+)[^`]*` \| (\w+)", page("metrics.md")))
    assert len(served) > 10
