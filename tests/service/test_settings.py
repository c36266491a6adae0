"""Flags, variables and the config file."""

import pytest

from statecast.service.settings import load_settings


def test_a_flag_comes_before_a_variable_and_that_before_the_file(tmp_path):
    config = tmp_path / "statecast.yaml"
    config.write_text(
        "kept_ticks: 1\ncache_megabytes: 1\nstore_timeout: 1\nredis: redis://a\nmetrics_listen: off"
    )
    variables = {
        "STATECAST_KEPT_TICKS": "2",
        "STATECAST_CACHE_MEGABYTES": "2",
        "STATECAST_LISTEN": "",
    }
    settings = load_settings(
        {"kept_ticks": "3", "data_dir": "here"}, {**variables, "STATECAST_CONFIG": str(config)}
    )
    assert (settings.kept_ticks, settings.cache_megabytes, settings.store_timeout) == (3, 2, 1)
    assert (settings.redis, settings.listen, settings.metrics_listen) == (
        None,
        "127.0.0.1:50051",
        "",
    )


def test_paths_in_the_file_start_from_its_folder(tmp_path):
    (tmp_path / "nile.yaml").write_text("{kind: local_level, level_variance: 2, noise_variance: 3}")
    (tmp_path / "c.yaml").write_text("data_dir: data\nrules: [{match: '*', model: nile.yaml}]")
    settings = load_settings({"config": tmp_path / "c.yaml"}, {})
    assert (settings.data_folder, settings.rules[0].model.noise_variance) == (tmp_path / "data", 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("kept_tick: 3", 'did you mean "kept_ticks"'),
        ("kept_ticks: -1", "kept_ticks: expected greater than or equal to 0"),
        ("listen: 50051", "listen: expected"),
        ("listen: localhost:70000", "HOST:PORT"),
        ("rules: [{model: local_level}]", r"rules\[0\].match: this key is needed"),
        ("rules: [{match: a, model: locl_level}]", r"rules\[0\].model: unknown kind"),
        ("rules: [{match: a, model: absent.yaml}]", r"rules\[0\].model: cannot read"),
        ("{redis: 'redis://a', data_dir: b}", "not both"),
        ("- a", "keys and values"),
    ],
)
def test_a_bad_config_names_its_key(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(ValueError, match=words):
        load_settings({"config": tmp_path / "c.yaml"}, {})
