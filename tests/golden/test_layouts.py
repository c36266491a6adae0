"""A layout changes only with its version, and what was released is never written again."""

import hashlib
import json
import struct

import numpy as np
import pandas as pd
import pytest

from statecast.analysis import Filter, load_model
from statecast.filters.ensemble.layout import STATE
from statecast.filters.incidents.layout import LOG, TRACKER
from tests.golden import files, releases, saved_filters

ADVICE = "If its layout has changed, add an upgrade: see docs/architecture.md"
# Some of auto's cells matter only after weeks of ticks, so its record is pinned too, by version.
ENSEMBLE_RECORDS = {1: "11ca208a77e3cbfa", 2: "ec56a91343b669be"}

every_golden = pytest.mark.parametrize(
    "path", saved_filters.paths(), ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def departures(golden, age, stream):
    """The columns in which a filter does not go on as the golden one did."""
    columns, expected = golden["columns"], golden[f"figures_{age}"]
    found = saved_filters.sequel(stream, golden)[columns].to_numpy()
    share = 1e-3 if golden["is_random"] else 1e-5  # particles are in single precision
    sizes = np.nan_to_num(abs(expected), posinf=0).max(axis=0)
    close = np.isclose(found, expected, rtol=0, atol=share * (sizes + 1e-2), equal_nan=True)
    return columns[~close.all(axis=0)].tolist()


def assert_goes_on_alike(golden, age, stream):
    """Its predictions are within half a standard deviation, and its spread within a third."""
    expected = pd.DataFrame(golden[f"figures_{age}"], columns=golden["columns"])
    found = saved_filters.sequel(stream, golden).reset_index(drop=True)
    spread = expected["y.predicted_stddev"]
    assert (abs(found["y.predicted"] - expected["y.predicted"]) < 0.5 * spread).all()
    np.testing.assert_allclose(found["y.predicted_stddev"], spread, rtol=1 / 3)


@every_golden
def test_a_saved_filter_goes_on_with_the_same_numbers(path):
    golden, departed = saved_filters.read(path), {}
    for age in saved_filters.AGES:
        stream = Filter.from_bytes(golden[f"saved_{age}"].tobytes())
        assert stream.tick_count == age
        if releases.has_new_method(stream.model.kind, golden["layout"]):
            assert_goes_on_alike(golden, age, stream)
        elif columns := departures(golden, age, stream):
            departed[age] = columns
    # On another CPU a last bit can change a resampling, which is too rare to strike twice.
    assert len(departed) <= golden["is_random"], ADVICE


def parts(saved):
    """The format, the JSON and the state, as the first release reads them."""
    form, _, length = struct.unpack_from("<III", saved, 16)
    return form, json.loads(saved[28 : 28 + length]), saved[28 + length :]


@every_golden
def test_a_filter_is_saved_as_it_was_until_its_layout_changes(path):
    golden = saved_filters.read(path)
    saved = golden["saved_12"].tobytes()
    stream = Filter.from_bytes(saved)
    if stream.model.stepper().version == tuple(golden["layout"]):
        assert parts(stream.to_bytes()) == parts(saved)
    else:
        assert parts(stream.to_bytes())[0] > 1


def test_a_cell_that_moves_is_noticed():
    golden = saved_filters.read(releases.HERE / "filters-0.1.0" / "local_trend-0.npz")
    stream = Filter.from_bytes(golden["saved_60"].tobytes())
    cells = stream._stepper.header(stream._table.state).rest
    cells[[2, 3]] = cells[[3, 2]]
    assert "state.level" in departures(golden, 60, stream)


def test_the_record_of_auto_changes_only_with_its_version():
    record = hashlib.sha256(repr(STATE.descr).encode()).hexdigest()[:16]
    assert record == ENSEMBLE_RECORDS.get(load_model("auto").stepper().version.engine), ADVICE


def test_the_record_of_incidents_changes_only_with_the_headers_version():
    record = hashlib.sha256(repr((LOG.descr, TRACKER.descr)).encode()).hexdigest()[:16]
    assert record == "d8d6ea904628b960", ADVICE


def test_every_example_has_golden_files_in_its_present_layout():
    assert [*saved_filters.missing(), *files.missing()] == [], "run `python -m tests.golden.files`"


def test_released_files_are_as_they_were_released():
    folders = [*releases.HERE.glob("release-*"), *releases.HERE.glob("filters-*")]
    found = {
        folder.name: releases.checksum(folder)
        for folder in folders
        if folder.name in releases.RELEASED or not folder.name.endswith(releases.NEXT_RELEASE)
    }
    assert found == releases.RELEASED


def test_the_script_refuses_a_released_folder():
    with pytest.raises(SystemExit, match="is released"):
        releases.open_folder(releases.HERE / "release-0.1.0")
