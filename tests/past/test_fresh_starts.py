"""Changes of model that start afresh, among ticks with no times, and rewinds that undo them."""

import numpy as np
import pytest

from statecast.analysis import run
from statecast.client import Client, RefusedError, Tick


def level(variance):
    return {"kind": "local_level", "level_variance": variance, "noise_variance": 1.0}


def trend(variance):
    return level(variance) | {"kind": "local_trend", "slope_variance": 0.01}


@pytest.mark.parametrize("seed", range(2))
def test_the_stream_is_its_last_model_run_over_its_corrected_ticks(
    start_server, store_settings, seed
):
    random, values, sequence = np.random.default_rng(seed), {}, 0
    models = [(0, level(1.0))]  # each with the last sequence before it
    with Client(start_server(**store_settings).address) as client:
        client.create_stream("s", models[0][1], keep=100_000)
        for action in ["send", *random.choice(["send", "put", "drop", "change", "rewind"], 40)]:
            chosen = int(random.choice(list(values))) if values else 0
            if action == "send" or len(values) < 5:
                new = np.arange(sequence, sequence := sequence + random.choice([5, 90, 1_500])) + 1
                values |= zip(new.tolist(), random.normal(size=len(new)).tolist(), strict=True)
                client.observe_batch("s", [values[number] for number in new], sequences=new)
            elif action == "put":
                values[chosen] = random.normal()
                client.amend("s", put=[Tick("s", values[chosen], sequence=chosen)])
            elif action == "drop":
                del values[chosen]
                client.amend("s", drop=[Tick("s", 0, sequence=chosen)])
            elif action == "change" and len(models) <= 3:
                models.append((sequence, random.choice([level, trend])(random.random())))
                client.update_stream("s", models[-1][1])
            elif action == "rewind":
                values = {number: value for number, value in values.items() if number <= chosen}
                models = [model for model in models if model[0] < chosen]
                client.rewind("s", tick_count=len(values))
            stream, offline = client.get_stream("s"), run(list(values.values()), models[-1][1])
            assert (stream.tick_count, stream.sequence) == (len(values), sequence)
            np.testing.assert_equal(stream.estimate.volatility[0], offline["y.volatility"].iloc[-1])
            np.testing.assert_equal(
                stream.estimate.predicted[0].mean, offline["y.predicted"].iloc[-1]
            )


def test_a_rewind_goes_back_three_fresh_starts_and_names_the_earliest_place(start_server):
    with Client(start_server().address) as client:
        client.create_stream("s", level(0.5))
        for variance in range(1, 5):
            client.observe_batch("s", np.arange(10.0))
            client.update_stream("s", level(variance))
        with pytest.raises(RefusedError, match="earliest tick count is 11") as refusal:
            client.rewind("s", tick_count=10)
        assert refusal.value.reason == "BEYOND_KEPT"
        client.rewind("s", tick_count=11)
        assert client.get_stream("s").model["level_variance"] == 1
