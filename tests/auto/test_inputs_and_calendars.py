import numpy as np
import pandas as pd
import pytest

from statecast.analysis import forecast, run
from statecast.models import ModelError, load_model
from tests.auto.series import clock, noise, rms


def shop(count):
    hours = np.arange(count)
    inputs = pd.DataFrame(
        {
            "warmth": 20 + 5 * np.sin(hours * np.pi / 12) + noise(count, 1),
            "promotion": 1.0 * (hours % 41 == 30),
        },
        clock(count, "1h"),
    )
    own = 100 + 8 * np.cos(hours * np.pi / 12) + noise(count)
    return (own + inputs @ [3, 40]).rename("y"), inputs


SHOP = {"inputs": ["warmth", "promotion"]}


def test_the_effects_of_inputs_are_learned_beside_a_season():
    sales, inputs = shop(900)
    errors = (sales - run(sales, SHOP, inputs=inputs)["y.predicted"])[500:]
    assert rms(errors) < 1.25
    assert rms(errors[inputs["promotion"] > 0]) < 2
    future = pd.DataFrame({"warmth": [20, 20], "promotion": [0, 0]})
    plain, changed = (
        forecast(sales, SHOP, 2, inputs=inputs, future_inputs=one)["y.predicted"]
        for one in (future, future + np.array([[0, 1], [2, 0]]))
    )
    np.testing.assert_allclose(changed - plain, [40, 6], rtol=0.06)


@pytest.mark.parametrize("column", ["warmth", "y"])
def test_one_absurd_cell_leaves_the_coefficients_alone(column):
    sales, inputs = shop(700)
    if column == "y":
        sales.iloc[400] = 1e30
    else:
        inputs.iloc[400, 0] = 1e30
    assert rms((sales - run(sales, SHOP, inputs=inputs)["y.predicted"])[420:]) < 1.4


def test_too_many_inputs_are_refused():
    with pytest.raises(ModelError, match="at most 8"):
        load_model("auto", inputs=list("abcdefghi"))


@pytest.mark.parametrize("spacing", ["D", "h"])
def test_holidays_are_learned_and_do_not_teach_the_week(spacing):
    times = pd.date_range("2023-01-02", "2023-11-30", freq=spacing)
    dates = pd.date_range("2023-02-01", "2023-11-30", freq="37D")
    holiday = times.normalize().isin(dates)
    wave = 1 + 0.5 * np.sin(times.hour.to_numpy() * np.pi / 12)
    truth = pd.Series(np.where(holiday | (times.day_of_week > 4), 40, 100) * wave, times)
    model = {"calendar": {"holidays": [str(date.date()) for date in dates]}}
    errors = run(truth + 2 * noise(len(times)), model)["y.predicted"] - truth
    assert rms(errors[holiday & (times > "2023-07")]) < 4
    assert rms(errors[times.normalize().isin(dates + pd.Timedelta(days=7))]) < 2.5


def bars(days, gap=16.0):
    """One-minute prices, whose first minutes move three times as much as those at noon."""
    opens = pd.bdate_range("2024-01-02", periods=days) + pd.Timedelta("9h30m")
    minute = np.tile(np.arange(391), days)
    sizes = 5e-4 * np.where(minute == 0, gap, 1 + 2 * np.exp(-minute / 20))
    times = opens.repeat(391) + pd.to_timedelta(minute, "min")
    return pd.Series(100 * np.exp(np.cumsum(sizes * noise(len(sizes)))), times), sizes, minute


@pytest.mark.parametrize("model", [{}, {"transform": "log_return", "step": "1m"}])
def test_the_spread_follows_the_opening_and_the_time_of_day(model):
    prices, sizes, minute = bars(30)
    result, later = run(prices, model), np.arange(len(prices)) >= 10 * 391
    ratio = result["y.predicted_stddev"] / prices.shift() / sizes
    for first, last in ((0, 0), (1, 5), (150, 250)):
        assert ratio[later & (first <= minute) & (minute <= last)].median() == pytest.approx(
            1, abs=0.25
        )
    moves = result["y.predicted"] / prices.shift() - 1
    assert moves[later & (minute == 0)].abs().max() < 0.2 * sizes[0]
    whole_day = forecast(prices, model, 391)["y.predicted_stddev"].iloc[-1] / prices.iloc[-1]
    assert whole_day == pytest.approx(np.linalg.norm(sizes[:391]), rel=0.35)


def test_real_bars_seldom_break_the_band_in_the_first_five_minutes(shared_data):
    table = pd.read_csv(shared_data / "us_one_minute_bars.csv", index_col="time", parse_dates=True)
    for name, prices in table.items():
        result = run(prices, quantiles=[0.005, 0.995])
        held = prices.between(result[f"{name}.q0.005"], result[f"{name}.q0.995"])
        assert 1 - held.to_numpy().reshape(-1, 391)[5:, :5].mean() < 0.03


@pytest.mark.parametrize("transform", ["log", "log_return"])
def test_a_bid_ask_bounce_does_not_inflate_five_minutes(transform):
    spreads = []
    for seed in range(5):
        logs = 1e-4 * np.cumsum(noise(3000, seed)) + 2e-4 * np.sign(noise(3000, seed + 9))
        prices = pd.Series(100 * np.exp(logs), clock(3000, "1s"))
        last = forecast(prices, {"transform": transform, "step": "1s"}, 300).iloc[-1]
        spreads.append(last["y.predicted_stddev"] / last["y.predicted"])
    assert np.median(spreads) == pytest.approx(1e-4 * np.sqrt(308), rel=0.25)
