"""What every kind must do. A kind joins by being registered."""

import json
import subprocess
import sys

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from numpy.testing import assert_allclose, assert_array_equal

from statecast.analysis import Filter, TickError, fit, load_model, plot, run, save_model, smooth
from statecast.filters.report import Query
from statecast.filters.ticks import Status, Ticks
from statecast.models.kinds import KINDS
from statecast.models.linear.kalman_model import KalmanModel
from statecast.models.schema import key_descriptions, model_file_schema
from tests.kinds.cases import assert_sound, cases, predictions

WARM = 60  # ticks, after which every example has figures


@pytest.fixture(scope="module")
def schema():
    return Draft202012Validator(model_file_schema())


def warmed(case, **options):
    stream = Filter(case.model(**options))
    stream.observe_many(case.values(WARM), inputs=case.inputs(WARM), times=np.arange(WARM))
    return stream


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_has_an_example_and_a_description(kind):
    assert KINDS[kind].examples
    assert KINDS[kind].__doc__
    assert [key for key, text in key_descriptions(KINDS[kind]).items() if not text] == []


@cases()
def test_the_schema_takes_a_model_and_refuses_an_unknown_key(case, schema):
    assert schema.is_valid({"kind": case.kind, **case.example.options})
    assert schema.is_valid(case.model().to_dict())
    assert not schema.is_valid({**case.model().to_dict(), "colour": 1})


@cases()
def test_a_result_is_drawn_with_a_panel_for_each_value(case):
    figure = plot(case.run(case.values(WARM)), model=case.model())
    titles = [axes.get_title("left") for axes in figure.axes]
    assert titles[: len(case.model().value_names)] == list(case.model().value_names)


@cases()
@pytest.mark.parametrize("name", ["model.yaml", "model.json"])
def test_a_model_survives_a_file(case, name, tmp_path):
    save_model(case.model(), tmp_path / name)
    assert load_model(tmp_path / name).to_json() == case.model().to_json()


@cases()
def test_a_model_survives_protobuf_where_all_numbers_are_floats_and_keys_have_no_order(case):
    keys = json.loads(
        case.model().to_json(), parse_int=float, object_pairs_hook=lambda pairs: dict(pairs[::-1])
    )
    assert load_model(keys).to_json() == case.model().to_json()
    values = case.values(WARM)
    assert_array_equal(
        Filter(keys).observe_many(values, inputs=case.inputs(WARM)), case.run(values)
    )


def test_reading_a_model_loads_no_compiler():
    script = (
        "import sys\n"
        "from statecast.models.reading import KINDS, load_model\n"
        "[load_model(k, **e.options) for k, model in KINDS.items() for e in model.examples]\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@cases()
def test_missing_ticks_first_are_not_scored_and_do_no_harm(case):
    values = case.values(WARM + 20)
    values[:2] = np.nan
    table = case.run(values)
    assert table.log_likelihood[:2].isna().all()
    assert_sound(table[WARM:])


def late_starts(values, blanks):
    """The values with their first rows blank: wholly, and then in each column alone."""
    for columns in [slice(None), *range(values.shape[1] * (values.shape[1] > 1))]:
        late = values.copy()
        late[:blanks, columns] = np.nan
        yield late


@cases()
@pytest.mark.parametrize("blanks", [4, 60])
def test_a_run_with_blanks_at_the_start_ends_near_the_run_without_those_rows(case, blanks):
    values, inputs = case.values(blanks + 150), case.inputs(blanks + 150)
    without = run(values[blanks:], case.model(), inputs=inputs[blanks:])[-10:]
    # The few particles of an example leave its states and parameters a large Monte Carlo error.
    shown = r"\.predicted" if case.is_random else r"\.predicted|^(state|parameter)\."
    spreads = without.filter(regex=f"({shown}).*stddev$").columns
    means = [name.removesuffix("stddev")[:-1] for name in spreads]
    for late in late_starts(values, blanks):
        table = run(late, case.model(), inputs=inputs)[-10:]
        ours, theirs = (one[spreads].to_numpy() + 1e-9 for one in (table, without))
        gaps = abs(table[means].to_numpy() - without[means].to_numpy()) / np.hypot(ours, theirs)
        assert gaps.mean(axis=0).max() < 0.5
        assert abs(np.log(ours / theirs)).mean() < 0.5


@cases(chosen_kinds=lambda model: issubclass(model, KalmanModel))
def test_a_linear_fit_with_blanks_at_the_start_is_near_the_fit_without_those_rows(case):
    values, inputs = case.values(104), case.inputs(104)
    without = fit(values[4:], case.model(), inputs=inputs[4:])
    whole, *columns = (fit(late, case.model(), inputs=inputs) for late in late_starts(values, 4))
    assert_allclose(whole.log_likelihood, without.log_likelihood, atol=1e-3)
    for found in columns:
        for name, error in without.standard_errors.items():
            assert not abs(found.parameters[name] - without.parameters[name]) > error, name


@cases()
def test_a_missing_tick_only_predicts_and_the_values_present_are_used(case):
    values = case.values(WARM + 20)
    whole = case.run(values)
    values[WARM] = np.nan
    values[WARM + 10, 1:] = np.nan
    table = case.run(values)
    assert_array_equal(predictions(table)[: WARM + 1], predictions(whole)[: WARM + 1])
    assert table.loc[WARM, ["log_likelihood", "anomaly_score"]].isna().all()
    assert np.isfinite(table.log_likelihood[WARM + 10])
    assert_sound(table[WARM + 15 :])


@cases()
def test_a_forecast_is_the_next_prediction(case):
    stream, values, inputs = Filter(case.model()), case.values(WARM + 2), case.inputs(1)[0]
    for tick in values[:-2]:
        stream.observe(tick, inputs)
    forecast = stream.observe(values[-2], inputs).forecast
    ahead = stream.forecast(3)
    predicted = stream.observe(values[-1], inputs).predicted
    for name, told, kept in zip(stream.model.value_names, forecast, predicted, strict=True):
        assert ahead.loc[1, f"{name}.q0.95"] == kept.quantiles[0.95]
        assert_allclose(
            [*told[:3], *told.quantiles.values()],
            [*kept[:3], *kept.quantiles.values()],
            atol=1e-5 * kept.stddev,
        )
    assert np.isfinite(predictions(ahead)).all(axis=None)


@cases()
def test_a_bad_tick_is_refused_by_name_and_changes_nothing(case):
    stream = warmed(case)
    before, values, inputs = stream.to_bytes(), case.values(1)[0], case.inputs(1)[0]
    for reason, tick in [
        ("INVALID_VALUE", (values + np.inf, inputs)),
        ("INVALID_VALUE", (values - 1e300, inputs)),
        ("WRONG_VALUE_COUNT", ([*values, 1.0], inputs)),
        ("WRONG_VALUE_COUNT", ([], inputs)),
        ("WRONG_INPUT_COUNT", (values, [*inputs, 1.0])),
        ("LATE_TICK", (values, inputs, 3)),
        *[("INVALID_INPUT", (values, inputs * bad)) for bad in (np.nan, np.inf) if len(inputs)],
    ]:
        with pytest.raises(TickError) as refusal:
            stream.observe(*tick)
        assert refusal.value.reason == reason
        assert stream.to_bytes() == before
    with pytest.raises(TickError, match="above 0"):
        Filter(case.model(transform="log")).observe(0 * values, inputs)


@cases()
def test_a_huge_value_is_scored_or_refused_and_the_stream_goes_on(case):
    stream = warmed(case)
    before = stream.to_bytes()
    try:
        estimate = stream.observe(case.values(1)[0] + 1e99, case.inputs(1)[0])
    except TickError as refusal:
        assert refusal.reason == "IMPOSSIBLE_TICK"
        assert stream.to_bytes() == before
    else:
        assert 3 < estimate.anomaly_score < np.inf
    table = stream.observe_many(case.values(30, seed=1), inputs=case.inputs(30))
    # Where the value is also a regressor, the next prediction is out of range and is withheld.
    assert_sound(table[1:] if stream.model.frame().memory.needs.size else table)


@cases(lambda example: example.takes == "reals")
def test_a_jump_after_a_long_calm_underflows_nothing(case):
    values = case.values(600)
    values[:500] *= 1e-4
    values[500] = 1.0
    table = case.run(values)
    assert_sound(table[WARM:])
    assert (table.filter(regex=r"^regime\.")[501:].max() > 0).all()


@cases(lambda example: example.ignores_scale)
def test_units_do_not_matter(case):
    values = case.values(200)
    values[150] += 6
    usual = case.run(values)[WARM:]
    changes = [(1e-6, 0), (1e9, 0), *[(1, 1e9)] * case.example.ignores_offset]
    for scale, offset in changes:
        table = case.run(values * scale + offset)[WARM:]
        bands = (table.filter(like=".q0.") - offset) / scale - usual.filter(like=".q0.")
        scores = (table.anomaly_score - usual.anomaly_score) / (1 + usual.anomaly_score)
        regimes = table.filter(regex=r"^regime\.") - usual.filter(regex=r"^regime\.")
        for errors in (bands / usual.filter(like="_stddev").mean(axis=None), scores, regimes):
            errors = abs(errors.to_numpy())
            # Rounding can change which particles survive, and then Monte Carlo error remains.
            assert errors.mean() < 0.1 if case.is_random else errors.max() < 1e-3


@cases(lambda example: example.takes == "reals")
def test_a_flat_stretch_is_forecast_and_then_left(case):
    flat, moving = 10_000, 300
    values = np.vstack([np.full((flat, case.values(1).shape[1]), 7.0), 8 + case.values(moving)])
    values[flat] = 8
    inputs = np.vstack([np.zeros_like(case.inputs(flat)), case.inputs(moving)])
    table = Filter(case.model()).observe_many(values, inputs=inputs)
    predicted = table.filter(regex="predicted$").to_numpy()
    if case.example.follows_level:
        monte_carlo_error = 0.2 * table.filter(like="_stddev").iloc[flat - 1].max()
        atol = monte_carlo_error if case.is_random else 0
        assert_allclose(predicted[flat - 1], 7, rtol=1e-3, atol=atol)
        assert abs(predicted[-100:] - values[-100:]).mean() < 3
    if not inputs.size:
        assert np.isfinite(table.anomaly_score[flat])
    assert_sound(table[-100:])
    assert table.anomaly_score[-100:].median() < 2


@cases(lambda example: example.takes != "positives")
@pytest.mark.parametrize("level", [0.0, 7.0])
def test_after_a_flat_start_every_tick_is_taken_and_the_band_soon_fits(case, level):
    """At 0, unlike any other level, the values give a filter no scale at all."""
    values, inputs = case.values(300), case.inputs(300)
    moves = values[200:].copy()
    values[:200], values[200:] = level, level + moves
    table = run(values, case.model(), inputs=inputs)[250:]
    assert_sound(table)
    usual = run(values[200:], case.model(), inputs=inputs[200:])[50:]
    loss = usual.log_likelihood.mean() - table.log_likelihood.mean()
    assert loss / values.shape[1] < 0.5


@cases()
def test_later_ticks_change_no_earlier_row(case):
    values = case.values(WARM + 20)
    whole = case.run(values)
    for end in (1, 5, WARM):
        changed = np.vstack([values[:end], 3 * case.values(len(values), seed=1)[end:]])
        assert_array_equal(case.run(changed)[:end], whole[:end])


@cases()
def test_saving_and_loading_at_any_tick_changes_nothing(case):
    values, inputs = case.values(WARM + 20), case.inputs(WARM + 20)
    whole, saved, first = case.run(values), Filter(case.model()).to_bytes(), 0
    size = len(saved)
    for end in (1, 2, 3, 7, 20, WARM, WARM + 20):
        stream = Filter.from_bytes(saved)
        rows = stream.observe_many(values[first:end], inputs=inputs[first:end])
        assert_array_equal(rows, whole[first:end])
        saved, first = stream.to_bytes(), end
        assert len(saved) == size


@cases()
def test_streams_in_one_batch_do_not_touch_each_other_whatever_is_asked_for(case):
    stepper, count = case.model().stepper(), 3 * WARM
    ticks = Ticks.of_one_stream(case.values(count), case.inputs(count))
    ticks.streams[:] = np.arange(count) % 3
    ticks.values[100] = np.inf
    states = np.tile(stepper.start(), (3, 1))
    together = stepper.step(states, ticks, Query((0.1, 0.5), states=True))
    assert np.flatnonzero(together.statuses).tolist() == [100]
    assert together.statuses[100] == Status.INVALID_VALUE
    for stream, query in enumerate(
        [Query((0.5,)), Query((), False, False), Query((), False, True)]
    ):
        rows = np.flatnonzero((ticks.streams == stream) & (together.statuses == 0))
        alone = Ticks.of_one_stream(ticks.values[rows], ticks.inputs[rows])
        figures = stepper.step_all(state := stepper.start(), alone, query).figures()
        assert state.tobytes() == states[stream].tobytes()
        for name in ("log_likelihood", "anomaly_score", "volatility", "regimes"):
            assert_array_equal(getattr(figures, name), getattr(together.figures(), name)[rows])
        if query.levels:
            assert_array_equal(figures.forecast, together.figures().forecast[rows][..., [0, 1, 3]])


@cases()
def test_ties_and_gaps_count_and_leave_no_stream_stuck(case):
    gaps = [*[1] * WARM, 0.001, 0, 3600, *[1] * 10, 10 * 365 * 86_400, *[1] * WARM]
    table = case.run(case.values(len(gaps)), times=np.cumsum(gaps), step="1s")
    assert np.isfinite(table.log_likelihood[WARM : WARM + 2]).all()
    assert_sound(table[-20:])
    assert table.anomaly_score[-20:].median() < 2


@cases()
def test_smoothing_keeps_the_predictions_and_gives_every_state(case):
    values = case.values(WARM + 20)
    filtered, smoothed = case.run(values), case.run(values, method=smooth)
    assert_array_equal(predictions(smoothed), predictions(filtered))
    assert np.isfinite(smoothed.filter(regex=r"^(state|regime)\.")[WARM:]).all(axis=None)
    assert_sound(smoothed[WARM:])


@cases(lambda example: example.takes == "reals" and "transform" not in example.options)
def test_a_transform_gives_the_figures_of_the_series_transformed_by_hand(case):
    changes = case.values(WARM + 20)
    changes[0] = np.nan
    prices = 50 * np.exp(np.nancumsum(changes, axis=0))
    by_hand = case.run(np.diff(np.log(prices), axis=0, prepend=np.nan))[WARM:]
    table = case.run(prices, transform="log_return")[WARM:]
    returns = np.log(table.filter(like=".q0.95") / prices[WARM - 1 : -1])
    assert_allclose(returns, by_hand.filter(like=".q0.95"), rtol=1e-4, atol=1e-6)
    jacobian = np.log(prices[WARM:]).sum(axis=1)
    assert_allclose(table.log_likelihood + jacobian, by_hand.log_likelihood, rtol=1e-4)
