import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from statecast.analysis import forecast, impulse_responses, plot, plot_responses, run, smooth
from tests.macro.test_var import FIXED, steady

QUARTERS = pd.period_range("1990Q1", periods=80, freq="Q")


def labels(axes):
    return [label.get_text() for label in axes.get_xticklabels()]


@pytest.mark.parametrize(
    "index",
    [QUARTERS, QUARTERS.astype(str), QUARTERS.to_timestamp(), QUARTERS.end_time.normalize()],
)
def test_quarters_are_labelled_as_quarters(index):
    data = steady(80).set_axis(index)
    [axes, *_] = plot(run(data.a, "local_level")).axes[::-1]
    assert labels(axes) == [f"{year}Q1" for year in range(1990, 2010, 2)]
    figure = plot_responses(impulse_responses(data, FIXED, 2))
    assert [text.get_text() for text in figure.legends[0].texts] == ["2009Q4"]


@pytest.mark.parametrize("spacing", ["MS", "YS"])
def test_months_and_years_are_not(spacing):
    data = steady(80).set_axis(pd.date_range("1990", periods=80, freq=spacing))
    assert "Q" not in "".join(labels(plot(run(data.a, "local_level")).axes[-1]))


def test_a_var_s_chart_has_each_value_s_forecast_shocks_and_persistence():
    data = steady(80).set_axis(QUARTERS)
    table = pd.concat([smooth(data, FIXED), ahead := forecast(data, FIXED, 4)])
    series, shocks, persistence = (plot(table).axes[place] for place in (1, 5, 6))
    assert_allclose(series.lines[-1].get_ydata(), ahead["b.predicted"])
    assert_allclose(shocks.lines[-1].get_ydata(), table["state.b.shock"])
    own = table["state.b.b[-1]"] + table["state.b.b[-2]"]
    assert_allclose(persistence.lines[-1].get_ydata(), own)


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("index", [QUARTERS, pd.RangeIndex(80)])
def test_a_given_path_is_labelled_and_the_estimates_break_before_it(index, steps):
    data = steady(80).set_axis(index).a
    model = {"kind": "local_level", "level_variance": 1, "noise_variance": 1}
    ahead = forecast(data, model, steps, given=[30.0])
    figure = plot(pd.concat([smooth(data, model), ahead]))
    lines = {line.get_label(): line.get_ydata() for axes in figure.axes for line in axes.lines}
    assert list(lines["given"]) == [30]
    assert np.flatnonzero(np.isnan(lines["level"])).tolist() == [80]
    assert "need not meet" in figure.get_supxlabel()
    assert not plot(pd.concat([smooth(data, model), forecast(data, model, steps)])).get_supxlabel()
