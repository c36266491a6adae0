import numpy as np

from tests.docs.pages import run_page


def test_the_manual_finds_the_leading_indicators_effect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = run_page("docs/regimes.md")["found"]
    coefficients = found.model.transition_coefficients["leading"]
    np.testing.assert_allclose(coefficients, [[0, 2], [-2, 0]], atol=0.8)
