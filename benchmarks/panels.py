"""Many series in one table, and the cost of a short run.

STATECAST_PEER_SERIES=100 times AutoETS on so many of the 1,000 series, and scales its time.
"""

import contextlib
import io
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.environments import answering, peer_process
from benchmarks.harness import Row, in_turns, same, timed
from statecast.analysis import forecast, run
from statecast.cli.main import main as command

SERIES, MONTHS, STEPS = 1_000, 120, 12
RELEASE = "423bbe3"  # 0.1.0
_ROOT = Path(__file__).resolve().parent.parent
_PEER_REPEATS = 3  # Each takes about a minute.


def monthly(count: int, months: int = MONTHS) -> pd.DataFrame:
    """Series with a wandering level, a trend, a season and noise."""
    random, month = np.random.default_rng(0), np.arange(months)
    level = 100 + random.normal(0, 1, (count, months)).cumsum(axis=1)
    trend, size, phase = random.uniform(
        [[[0]], [[0]], [[0]]], [[[0.5]], [[15]], [[7]]], (3, count, 1)
    )
    values = level + trend * month + size * np.sin(month * np.pi / 6 + phase)
    return pd.DataFrame(
        {
            "unique_id": np.repeat([f"s{number:05}" for number in range(count)], months),
            "ds": np.tile(pd.date_range("2010-01", periods=months, freq="MS"), count),
            "y": (values + random.normal(0, 2, values.shape)).ravel(),
        }
    )


def _growth(repeats: int, folder: Path) -> Iterator[Row]:
    tables = {"ours": monthly(10 * SERIES), "theirs": monthly(SERIES)}
    alone = run(tables["theirs"][-MONTHS:].drop(columns="unique_id"))
    same(run(tables["theirs"], by="unique_id")["y.predicted"][-99:], alone["y.predicted"][-99:], 0)
    for name, table in tables.items():
        table.to_csv(folder / name, index=False)

    def on_the_command_line(name: str) -> None:
        with contextlib.redirect_stderr(io.StringIO()):
            words = ["--by", "unique_id", "--forecast", str(STEPS), "--output", f"{folder}/out.csv"]
            assert command(["run", str(folder / name), *words]) == 0

    for work, call in (
        ("run", lambda name: run(tables[name], by="unique_id")),
        ("forecast", lambda name: forecast(tables[name], steps=STEPS, by="unique_id")),
        ("statecast run", on_the_command_line),
    ):
        call("theirs")
        sides = {name: timed(lambda name=name, call=call: call(name)) for name in tables}
        seconds = in_turns(sides, min(repeats, 3))
        yield Row(
            f"{work}, {10 * SERIES:,} monthly series", f"{SERIES:,} of them", **seconds, at_most=11
        )


def _against_ets(repeats: int, folder: Path) -> Row:
    whole = monthly(SERIES, MONTHS + STEPS)
    is_past = whole.groupby("unique_id").cumcount() < MONTHS
    past, count = whole[is_past], int(os.environ.get("STATECAST_PEER_SERIES", SERIES))
    past[: count * MONTHS].to_csv(folder / "past.csv", index=False)
    past[: 4 * MONTHS].to_csv(folder / "few.csv", index=False)
    means = {"auto": forecast(past, steps=STEPS, by="unique_id")["y.predicted"].to_numpy()}
    with peer_process("panels_peer.py", "statsforecast==2.1.1") as ask:
        ask(str(folder / "few.csv"))

        def theirs() -> float:
            answer = ask(str(folder / "past.csv"))
            means["AutoETS"] = np.array(answer["means"])
            return answer["seconds"] * SERIES / count

        ours = timed(lambda: forecast(past, steps=STEPS, by="unique_id"))
        seconds = in_turns({"ours": ours, "theirs": theirs}, min(repeats, _PEER_REPEATS))
    truth = whole.y[~is_past].to_numpy()[: count * STEPS]
    errors = (f"{name} {abs(own[: len(truth)] - truth).mean():.2f}" for name, own in means.items())
    print(f"Mean absolute errors of those forecasts: {', '.join(errors)}", file=sys.stderr)
    return Row(
        f"forecast, {SERIES:,} monthly series", "statsforecast AutoETS", **seconds, at_least=50
    )


def _short_runs(repeats: int, folder: Path) -> Iterator[Row]:
    """Beside the first release, which is taken from the repository's history."""
    archive = ["git", "-C", _ROOT, "archive", "-o", folder / "release.tar", RELEASE]
    if subprocess.run(archive, capture_output=True).returncode:
        print(f"This copy has no commit {RELEASE}, so short runs are not compared", file=sys.stderr)
        return
    shutil.unpack_archive(folder / "release.tar", folder / "release")
    script = [sys.executable, _ROOT / "benchmarks" / "short_runs.py"]
    ours, theirs = (
        os.pathsep.join(str(root / part) for part in ("filters", "service", "proto"))
        for root in (_ROOT, folder / "release")
    )
    with answering(script, PYTHONPATH=ours) as new, answering(script, PYTHONPATH=theirs) as old:
        for case in ("auto, array", "auto, Series", "auto, frame", "local_level, Series"):
            sides = {
                name: lambda ask=ask, case=case: ask(case)["seconds"]
                for name, ask in (("ours", new), ("theirs", old))
            }
            yield Row(
                f"run, 100 rows: {case}", "release 0.1.0", **in_turns(sides, repeats), at_most=0.5
            )


def rows(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _growth(repeats, Path(folder))
        yield _against_ets(repeats, Path(folder))
        yield from _short_runs(repeats, Path(folder))
