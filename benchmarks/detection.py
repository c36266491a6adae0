"""Anomalies and change points that people have labelled, and how many `auto` finds."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_series import RealSeries
from statecast.analysis import run

_LEARNING_SHARE, _MOST_LEARNING = 0.15, 750  # NAB's own probation
_ONE_ALARM = 12  # ticks
_Z_WINDOWS = (48, 288, 1000)
_MARGIN = 5  # ticks; van den Burg and Williams's

Windows = Mapping[str, list[list[str]]]


def _alarms(scores: pd.Series, threshold: float) -> pd.Index:
    """The times of scores above a threshold, but for those that follow close on another."""
    above = np.flatnonzero(scores.to_numpy() > threshold)
    above = above[above >= min(_LEARNING_SHARE * len(scores), _MOST_LEARNING)]
    return scores.index[above[np.diff(above, prepend=-np.inf) > _ONE_ALARM]]


def _tally(scores: Mapping[str, pd.Series], threshold: float, windows: Windows) -> dict[str, float]:
    alarms = found = false = 0
    for file, series in scores.items():
        times = _alarms(series, threshold)
        inside = np.array([(times >= start) & (times <= end) for start, end in windows[file]])
        alarms += len(times)
        found += inside.any(axis=1).sum()
        false += (~inside.any(axis=0)).sum()
    return {"threshold": threshold, "alarms": alarms, "windows found": found, "false alarms": false}


def _z_scores(series: pd.Series, window: int) -> pd.Series:
    past = series.rolling(window, min_periods=window // 4)
    return ((series - past.mean().shift()) / past.std().shift()).abs()


def anomalies(folder: Path, threshold: float) -> pd.DataFrame:
    """Each z-score's threshold is the highest that gives as many alarms as `auto` raises."""
    windows = json.loads((folder / "nab" / "windows.json").read_text())
    data = {file: RealSeries(f"nab/{file}", "value").read(folder) for file in windows}
    ours = {file: run(series, "auto")["anomaly_score"] for file, series in data.items()}
    rows = {"auto": _tally(ours, threshold, windows)}
    for window in _Z_WINDOWS:
        theirs = {file: _z_scores(series, window) for file, series in data.items()}
        tallies = (_tally(theirs, limit, windows) for limit in np.geomspace(200, 2, 600))
        rows[f"z-score over {window}"] = next(
            tally for tally in tallies if tally["alarms"] >= rows["auto"]["alarms"]
        )
    table = pd.DataFrame(rows).T
    return table.assign(windows=sum(map(len, windows.values())))


def _matched(truth: Iterable[int], found: Iterable[int]) -> int:
    unused, count = set(found), 0
    for point in sorted(truth):
        near = [(abs(point - one), one) for one in unused if abs(point - one) <= _MARGIN]
        if near:
            unused.remove(min(near)[1])
            count += 1
    return count


def f1_score(annotations: Mapping[str, list[int]], found: Iterable[int]) -> float:
    """Van den Burg and Williams's (2020), in which the first row always counts as a change."""
    marks, points = [{0, *rows} for rows in annotations.values()], {0, *found}
    precision = _matched(set().union(*marks), points) / len(points)
    recall = float(np.mean([_matched(rows, points) / len(rows) for rows in marks]))
    return 2 * precision * recall / (precision + recall)


def _onsets(probabilities: pd.Series) -> list[int]:
    above = np.flatnonzero(probabilities.to_numpy() > 0.5)
    return list(above[np.diff(above, prepend=-np.inf) > _MARGIN])


def change_points(folder: Path) -> pd.DataFrame:
    rows = {}
    for file, marks in json.loads((folder / "tcpd" / "annotations.json").read_text()).items():
        table = pd.read_csv(folder / "tcpd" / file)
        times = None if table.columns[0] == "index" else table.iloc[:, 0]
        result = run(table.iloc[:, 1], "auto", times=times)
        shift, slope = result["regime.level_shift"], result["regime.slope_change"]
        signals = {"level_shift": shift, "slope_change": slope, "either": shift + slope}
        rows[file] = {name: f1_score(marks, _onsets(one)) for name, one in signals.items()}
        rows[file]["no alarms"] = f1_score(marks, [])
    scores = pd.DataFrame(rows).T
    return pd.concat([scores, scores.mean().to_frame("mean").T])
