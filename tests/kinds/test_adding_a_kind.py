import numpy as np

from statecast.analysis import run
from tests.docs.pages import run_page


def test_the_manuals_toy_kind_is_the_model_it_says_and_prints_nothing(capsys):
    fading = run_page("docs/architecture.md")["Fading"]
    assert capsys.readouterr().out == ""  # it is imported by every command
    table = run([3.0, np.nan], fading(level_variance=1, noise_variance=1))
    variance = 1 / (1 - 0.9**2)
    level = 3 * variance / (variance + 1)
    np.testing.assert_allclose(table["state.level"], [level, 0.9 * level])
