"""The fingerprint of a layout: filters saved in it, with the figures that they went on to give.

A cell that moves, or changes its meaning, changes those figures. The cells' own values would not
do, since the signs in a covariance's square root differ between CPUs.
"""

import numpy as np

from statecast.analysis import Filter
from tests.golden import releases

AGES = (12, 60, 300)  # the ticks after which a filter is saved
# A last bit can change a resampling, so there are few particles, and few ticks for them.
PARTICLES, RANDOM_TICKS, EXACT_TICKS = 32, 4, 160
ROWS = [0, 1, 2, 3, 9, 39, 159]  # of the ticks that follow, those whose figures are kept


def paths():
    return sorted(releases.HERE.glob("filters-*/*.npz"))


def read(path):
    with np.load(path) as arrays:
        return dict(arrays)


def missing():
    return releases.uncovered({(path.stem, *read(path)["layout"]) for path in paths()})


def observe(stream, golden, count):
    """Give a filter its next ticks, which are an hour apart."""
    rows = np.arange(stream.tick_count, stream.tick_count + count)
    values, inputs = golden["values"][rows].astype(float), golden["inputs"][rows].astype(float)
    return stream.observe_many(values, inputs=inputs, times=1_700_000_000 + 3600 * rows)


def sequel(stream, golden):
    count = RANDOM_TICKS if golden["is_random"] else EXACT_TICKS
    return observe(stream, golden, count).iloc[[row for row in ROWS if row < count]].astype(float)


def write_missing(folder):
    for name, case in missing().items():
        releases.open_folder(folder)
        np.savez_compressed(folder / f"{name}.npz", **_golden(case))


def _golden(case):
    count = AGES[-1] + EXACT_TICKS
    model = case.model(particles=PARTICLES) if case.is_random else case.model()
    values, inputs = case.values(count), case.inputs(count)
    values[AGES[1] - 1] = values[AGES[1] + 1, 1:] = np.nan
    golden = {"values": values.astype(np.float32), "inputs": inputs.astype(np.float32)}
    golden |= {"is_random": case.is_random, "layout": model.stepper().version}
    stream = Filter(model)
    for age in AGES:
        observe(stream, golden, age - stream.tick_count)
        saved = stream.to_bytes()
        table = sequel(Filter.from_bytes(saved), golden)
        golden[f"saved_{age}"] = np.frombuffer(saved, np.uint8)
        golden[f"figures_{age}"], golden["columns"] = table.to_numpy(), list(table.columns)
    return golden
