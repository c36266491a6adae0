import numpy as np
import pytest

from statecast.models import ModelError, load_model, save_model

LEVEL = {"kind": "structural", "components": [{"type": "level", "variance": 10}]}


@pytest.mark.parametrize(
    "text",
    [
        "kind: structural\ncomponents:\n\t- type: level\n\t\tvariance: 10\n",
        "```yaml\r\nkind: structural\r\ncomponents: [{type: level, variance: 10}]\r\n```\r\n",
        '// sales\n{"kind": "structural",\n  // one\n "components": {"type": "level",'
        ' "variance": 1e1}}',
        "kind: structural\ncomponents: [{type: level, variance: 010}]\nnoise_variance:\n",
        "kind: structural\ncomponents: [{type: level, variance: +.1e2}]",
    ],
)
def test_a_file_is_read_as_it_was_meant(text, tmp_path):
    (path := tmp_path / "model.yaml").write_bytes(text.encode())
    assert load_model(path) == load_model(LEVEL)


def test_a_name_that_looks_like_a_number_is_saved_as_text(tmp_path):
    model = load_model("regression", inputs=["09", "-.5", "1e3", "1:30", "1_0", "no"])
    save_model(model, tmp_path / "model.yaml")
    assert load_model(tmp_path / "model.yaml") == model


@pytest.mark.parametrize(
    ("kind", "given", "plain"),
    [
        (
            "regression",
            {"inputs": "x", "coefficient_ar": 0.5},
            {"inputs": ["x"], "coefficient_ar": [0.5]},
        ),
        (
            "regression",
            {"inputs": np.array(["x"]), "coefficient_variance": np.eye(2)},
            {"inputs": ["x"], "coefficient_variance": [[1, 0], [0, 1]]},
        ),
        ("auto", {"periods": [np.int64(7)]}, {"periods": [7]}),
        (
            "structural",
            {"components": {"type": "level", "variance": None}},
            {"components": ["level"]},
        ),
    ],
)
def test_arrays_and_single_entries_stand_for_lists(kind, given, plain):
    assert load_model(kind, **given) == load_model(kind, **plain)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"order": [1, 0, 0]}, "no `kind` is given"),
        ({"transform": "log", "upper": -1}, "upper must be above 0"),
        ({"lower": "inf"}, "no possible value"),
        ({"kind": "structural", "components": ["levle"]}, r'did you mean "level"\?$'),
        (
            {
                "kind": "switching",
                "parameters": {"spare": {}},
                "observation_covariance": 1,
                "regimes": [{"name": "a"}, {"name": "b"}],
            },
            "no matrix uses 'spare'",
        ),
    ],
)
def test_a_mistake_is_named(model, message):
    with pytest.raises(ModelError, match=message):
        load_model(model)
