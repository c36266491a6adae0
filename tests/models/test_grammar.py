import re

import pytest

from statecast.models import ModelError, load_model
from statecast.models.reading import parse_model

LINEAR = {
    "kind": "linear",
    "transition": [[1, 0], [0, 1]],
    "design": [1, 1],
    "state_covariance": [1, 1],
    "observation_covariance": 1,
}


def structural(*components):
    return {"kind": "structural", "components": components}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"kind": "local_levl"}, 'did you mean "local_level"'),
        ({"kind": "local_level", "noise_varience": 1}, 'did you mean "noise_variance"'),
        (
            {"kind": "local_level", "noise_variance": -1},
            "noise_variance: must be at least 0, got -1",
        ),
        ({"kind": "local_level", "noise_variance": "inf"}, "noise_variance: must be finite"),
        ({"kind": "local_level", "noise_variance": True}, "noise_variance: expected a number"),
        ({"kind": "local_level", "noise_variance": {"prior": "gama(1, 2)"}}, '"gamma"'),
        ({"kind": "local_level", "noise_variance": {"prior": "normal(0, -1)"}}, "stddev must be"),
        ({"kind": "local_level", "noise_variance": {"upper": -1}}, "no possible value"),
        ({"kind": "local_level", "step": "1 fortnight"}, "step: expected a duration"),
        ({"kind": "local_level", "transform": "logs"}, "transform: expected 'none'"),
        ({"kind": "arima"}, "order: this key is needed"),
        ({"kind": "arima", "order": [1, 0, 0], "ar": [1.1]}, "ar: these coefficients are not stat"),
        ({"kind": "arima", "order": [1, 0, 0], "ma": [0.5]}, "ma: expected 0 entries"),
        ({"kind": "arima", "order": [0, 0, 0], "seasonal_order": [200, 0, 0, 200]}, "256 states"),
        ({"kind": "regression"}, "inputs: this key is needed"),
        ({"kind": "regression", "inputs": ["x"], "coefficient_variance": [1]}, "expected 2 entr"),
        (
            structural({"type": "sesonal"}),
            "components[0]: a component needs a `type`; did you mean",
        ),
        (structural("level", {"type": "seasonal"}), "components[1].period: this key is needed"),
        (structural({"type": "seasonal", "period": "1d"}), "needs the key `step`"),
        (structural({"type": "seasonal", "period": 300, "form": "dummy"}), "at most 256 states"),
        (structural("level", "trend"), "two states are named 'level'"),
        ({**LINEAR, "design": [1, 1, 1]}, "design: expected 1 rows of 2"),
        (
            {**LINEAR, "state_covariance": [[1, 2], [2, 1]]},
            "state_covariance: this is not positive",
        ),
        ({**LINEAR, "state_covariance": [[1, 0.2], [0.1, 1]]}, "[1][0] differs from [0][1]"),
        (
            {**LINEAR, "design": [1, "prize"], "inputs": ["price"]},
            "design[0][1], column 1: 'prize'",
        ),
        ({**LINEAR, "design": [1, "__import__('os')"]}, "unknown function"),
        ({**LINEAR, "design": [1, "9**9**9"]}, "not a finite number"),
        ({**LINEAR, "start": "stationary"}, "start: transition has a root of 1"),
        ({**LINEAR, "parameters": {"a": 1}}, "no matrix uses 'a'"),
    ],
)
def test_a_bad_model_is_refused_with_its_key(model, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        load_model(model)


@pytest.mark.parametrize(
    "content",
    [
        b"kind: local_level\nlevel_variance: 1e-6\n",
        b"\xef\xbb\xbfkind: local_level\r\nlevel_variance: 1E-6  # \xc3\xa9\r\n",
        b"# caf\xe9\nkind: local_level\nlevel_variance: '0.000001'\nstep:\n",
        "kind: local_level\nlevel_variance: 1.0e-6\n".encode("utf-16"),
        b'{\n\t"kind": "local_level",\n\t"level_variance": 1e-06,\n}',
    ],
)
def test_a_model_file_is_read_as_people_save_it(content, tmp_path):
    (path := tmp_path / "model.yaml").write_bytes(content)
    assert load_model(path) == load_model("local_level", level_variance=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind: local_level\nstep: 1d\nstep: 2d\n", "line 3: the key 'step' is given twice"),
        ("kind: !!python/object/apply:os.getpid []\n", "line 1"),
        ("- 1\n", "holds keys and values"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(text, message, tmp_path):
    (path := tmp_path / "model.yaml").write_text(text)
    with pytest.raises(ModelError, match=message):
        load_model(path)


def test_plain_data_never_names_a_file(tmp_path):
    (path := tmp_path / "model.yaml").write_text("kind: local_level")
    with pytest.raises(ModelError, match="unknown kind"):
        parse_model({"kind": str(path)})
