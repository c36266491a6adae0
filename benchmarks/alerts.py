"""How often the shipped alerts fire on simulated streams: python -m benchmarks.alerts"""

import argparse
import json
import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.healthy_streams import DAY, NOISES, healthy_stream
from statecast.filters.ticks import Ticks
from statecast.models.reading import parse_model
from statecast.service.gauges.figures import LASTING_TICKS, RECENT_TICKS
from statecast.service.watching.trails import BAND, CALIBRATION_TICKS, LOWER, UPPER

RULES = Path(__file__).parents[1] / "deploy" / "alerts.yml"
NOTICE_MINUTES = 15
_STARTS = 'ALERTS{alertstate="firing"} unless ALERTS{alertstate="firing"} offset 1m'

Gauges = dict[str, np.ndarray]


def times_of(values: np.ndarray) -> np.ndarray:
    return (1_700_000_040 + 60 * np.arange(len(values))) * 10**9


def gauges_of(values: np.ndarray) -> Gauges:
    """What a scrape would find after each tick, under `auto` with incidents off."""
    stepper = parse_model({"incidents": False}).stepper()
    ticks = Ticks.of_one_stream(values[:, None], None, times_of(values))
    run = stepper.step_all(stepper.start(), ticks, BAND).figures()
    settled, band = run.warming_up == 0, run.predicted[:, 0]

    def recent(figures: np.ndarray) -> np.ndarray:
        padded = np.r_[np.zeros(RECENT_TICKS - 1), np.nan_to_num(figures) * settled]
        return np.sort(np.lib.stride_tricks.sliding_window_view(padded, RECENT_TICKS))

    held = pd.Series((band[:, LOWER] <= values) & (values <= band[:, UPPER]), dtype=float)
    shifts = run.regimes[:, stepper.names.regimes.index("level_shift")]
    return {
        "peak_regime_probability": recent(shifts)[:, -1],
        "lasting_anomaly_score": recent(run.anomaly_score)[:, -LASTING_TICKS],
        "volatility": run.volatility[:, 0],
        "coverage": held.where(settled).rolling(CALIBRATION_TICKS, 30).mean().to_numpy(),
        "ticks": 1.0 + np.arange(len(values)),
    }


def alerts_of(streams: Sequence[Gauges], promtool: str = "promtool") -> list[tuple[str, int, int]]:
    """Each alert that fired, with its stream's place and how many times it did."""
    series = [
        {
            "series": f'statecast_stream_{name}{{stream="{place}"'
            + (',regime="level_shift"}' if "regime" in name else "}"),
            "values": " ".join(f"{number:.5f}" for number in column.tolist()),
        }
        for place, gauges in enumerate(streams)
        for name, column in gauges.items()
    ]
    minutes = len(streams[0]["ticks"])
    group = yaml.safe_load(RULES.read_text())["groups"][0]
    group["rules"].append({"record": "starts", "expr": _STARTS})
    count = f"sum by (alertname, stream) (count_over_time(starts[{minutes}m]))"
    # promtool is told to expect nothing, and so lists what it found.
    check = {"expr": count, "eval_time": f"{minutes - 1}m", "exp_samples": []}
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rules").write_text(json.dumps({"groups": [group]}))
        Path(folder, "test").write_text(json.dumps({"rule_files": ["rules"], "tests": [test]}))
        done = subprocess.run(
            [promtool, "test", "rules", Path(folder, "test")], capture_output=True
        )
    said = (done.stdout + done.stderr).decode().replace("\\", "")
    found = re.findall(r'alertname="(\w+)", ?stream="(\d+)"\} ([\d.E+]+)', said)
    if done.returncode and not found:
        raise RuntimeError(said[:1000])
    return [(name, int(place), int(float(times))) for name, place, times in found]


def healthy(count: int, days: int, seed: int) -> list[Gauges]:
    noises = [NOISES[place % len(NOISES)] for place in range(count)]
    return [gauges_of(healthy_stream(n, days, seed + i)[0]) for i, n in enumerate(noises)]


def shifted(count: int, size: float, seed: int) -> list[Gauges]:
    """The minutes after a shift of `size` standard deviations, up or down, on the fourth day."""
    streams = []
    for place in range(count):
        values, spread = healthy_stream(NOISES[place % len(NOISES)], 4, seed + place)
        at = 3 * DAY + 97 * place % (DAY - NOTICE_MINUTES)
        values[at:] += size * spread[at] * (-1) ** place
        gauges = gauges_of(values[: at + NOTICE_MINUTES])
        streams.append({name: column[at:] for name, column in gauges.items()})
    return streams


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=100)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--seed", type=int, default=1000)
    given = parser.parse_args()
    for size in (4, 6, 10):
        noticed = {place for _, place, _ in alerts_of(shifted(given.streams, size, given.seed))}
        print(f"shifts of {size} deviations: {len(noticed)} of {given.streams} fire", flush=True)
    false = alerts_of(healthy(given.streams, given.days, given.seed))
    for name, place, times in false:
        print(f"  {name} {times} times on stream {place} ({NOISES[place % len(NOISES)]})")
    total = sum(times for _, _, times in false)
    print(f"healthy: {total} alerts in {given.streams * given.days} stream-days")


if __name__ == "__main__":
    main()
