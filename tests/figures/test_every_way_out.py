"""Each figure of the table is in the proto, and leaves by each way with the engine's numbers.

A new figure needs no new test here. If it is optional, add a model that gives it to MODELS.
"""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from google.protobuf.descriptor import FieldDescriptor as Field
from prometheus_client.parser import text_string_to_metric_families

from statecast.analysis import Filter, load_model, run
from statecast.cli.main import main
from statecast.client import Client
from statecast.figures.shapes import TICK, VALUE, Cell, Shows
from statecast.figures.table import FIGURES
from statecast.filters import compile_cache, driver
from statecast.v1 import stream_service_pb2 as pb
from tests.service.calls import TREND, offline, scrape, walk

LEVELS = (0.05, 0.5, 0.95)
PAIR = {
    "kind": "linear",
    "observed": ["near", "far"],
    "states": ["level"],
    "transition": [[1]],
    "design": [[1], [2]],
    "state_covariance": [[1]],
    "observation_covariance": [[1, 0], [0, 3]],
}
MODELS = {
    "trend": TREND,
    "pair": PAIR,
    "auto": {"kind": "auto"},
    "particles": {"kind": "stochastic_volatility", "particles": 64},
    "assets": {"kind": "covariance", "observed": ["a", "b"], "transform": "difference"},
}
TICKS = 12
PUBLIC = [figure for figure in FIGURES if figure.field]


class Case:
    """A model's ticks, and its report of them with no way out in between."""

    def __init__(self, name):
        self.keys, self.model = MODELS[name], load_model(MODELS[name])
        self.names, self.value_names = self.model.stepper().names, self.model.value_names
        self.values = walk(TICKS * len(self.value_names)).reshape(TICKS, -1)
        self.figures = offline(self.keys, self.values, levels=LEVELS)

    def cells(self, figure, row=-1):
        """By the tick (None), a value's place or a name: a list of the cell's numbers."""
        if not self.names.gives(figure):
            return {}
        table = getattr(self.figures, figure.name)[row]
        if figure.per == TICK:
            return {None: [table if figure.cell is Cell.NUMBER else np.nan_to_num(table)]}
        keys = range(len(self.value_names)) if figure.per == VALUE else self.names.of(figure)
        return {key: list(np.ravel(cell)) for key, cell in zip(keys, table, strict=True)}

    def columns(self, state=True):
        """The last row of `run`, or with no state that of `send`."""
        found = dict(zip(self.value_names, self.values[-1], strict=True))
        for figure in FIGURES:
            if not figure.column or (figure.batch_option == "include_state" and not state):
                continue
            for key, numbers in self.cells(figure).items():
                name = self.value_names[key] if figure.per == VALUE else key
                title = figure.column.format(name)
                titles = [title, f"{title}.stddev"]
                if figure.cell is Cell.DISTRIBUTION:
                    stem = title.removesuffix(".predicted")
                    titles = [title, f"{title}_stddev", *(f"{stem}.q{level}" for level in LEVELS)]
                found |= dict(zip(titles, numbers, strict=False))
        return found


@pytest.fixture(params=MODELS)
def case(request):
    return Case(request.param)


@pytest.fixture
def served(start_server):
    return start_server(metrics_listen="127.0.0.1:0", stream_metrics="*")


@pytest.fixture
def client(served):
    with Client(served.address) as client:
        yield client


def cells_of(given, figure):
    """A field of an estimate, or of a line of `watch`, in the form of `Case.cells`."""

    def numbers(cell):
        if figure.cell is not Cell.DISTRIBUTION:
            return list(np.ravel(cell))
        if isinstance(cell, dict):
            return [cell[key] for key in ("mean", "stddev", "lower", "median", "upper")]
        np.testing.assert_equal(cell.median, cell.quantiles[0.5])
        return [cell.mean, cell.stddev, *(cell.quantiles[level] for level in LEVELS)]

    if figure.per == TICK:
        return {} if given is None else {None: [given]}
    pairs = enumerate(given) if figure.per == VALUE else given.items()
    return {key: numbers(cell) for key, cell in pairs}


def assert_estimate(estimate, case, row=-1):
    for figure in PUBLIC:
        given = getattr(estimate, figure.field)
        np.testing.assert_equal(cells_of(given, figure), case.cells(figure, row), figure.name)
        if figure.per == TICK and given is not None:
            assert type(given) is {Cell.INTEGER: int, Cell.FLAG: bool}.get(figure.cell, float)


def batch_cells(answers, figure, row):
    """Only the cells that hold a number, since a batch pads with NaN."""
    parts = [getattr(answers, name) for name in figure.batch_fields]
    if parts[0] is None:
        return {}
    if figure.per == TICK:
        return {None: [parts[0][row]]}
    if figure.is_named:
        return known({name: [part[name][row] for part in parts] for name in parts[0]})
    places = range(parts[0].shape[1])
    return known({at: list(np.hstack([part[row, at] for part in parts])) for at in places})


def known(cells):
    return {key: numbers for key, numbers in cells.items() if not np.isnan(numbers).all()}


def test_the_proto_has_the_tables_fields_and_no_others():
    estimate = pb.Estimate.DESCRIPTOR.fields_by_name
    assert set(estimate) == {"tick_count", *(figure.field for figure in PUBLIC)}
    whole = {Cell.INTEGER: Field.TYPE_FIXED64, Cell.FLAG: Field.TYPE_BOOL}
    batch = {"outcomes", "errors", "sequences", "tick_counts", "inserted"}
    for figure in PUBLIC:
        assert estimate[figure.field].is_repeated == (figure.per != TICK), figure.name
        if figure.per == TICK:
            assert estimate[figure.field].has_presence == figure.optional, figure.name
        for name in figure.batch_fields:
            field = pb.ObserveBatchResponse.DESCRIPTOR.fields_by_name[name]
            assert field.is_repeated and field.type == whole.get(figure.cell, Field.TYPE_DOUBLE)
        batch |= set(figure.batch_fields)
        if figure.is_named:
            batch |= {f"{figure.label}_sets", f"{figure.label}_set_indexes"}
    assert set(pb.ObserveBatchResponse.DESCRIPTOR.fields_by_name) == batch


def test_every_figure_has_a_number_in_some_model_here():
    cases = [Case(name) for name in MODELS]
    for figure in FIGURES:
        assert any(known(case.cells(figure)) for case in cases), figure.name


def test_a_change_to_the_table_compiles_the_engines_again():
    seen = {Path(driver.__file__)}
    while more := {new for old in seen for new in compile_cache._imported_files(old)} - seen:
        seen |= more
    assert {"table.py", "shapes.py"} <= {
        file.name for file in seen if file.parent.name == "figures"
    }


def test_a_change_to_the_cache_s_columns_compiles_the_service_s_kernels_again():
    from statecast.service.state import appending, entries

    assert Path(entries.__file__) in compile_cache._imported_files(Path(appending.__file__))


def test_the_library_gives_every_figure(case):
    live = Filter(case.keys, quantiles=LEVELS)
    for row, values in enumerate(case.values):
        assert_estimate(live.observe(values), case, row)
    table = run(pd.DataFrame(case.values, columns=case.value_names), case.keys, quantiles=LEVELS)
    np.testing.assert_equal(table.iloc[-1].to_dict(), case.columns())


def test_single_ticks_streams_and_watches_give_every_figure(case, client):
    client.create_stream("s", case.keys)
    asked = {"quantiles": LEVELS[::-1], "include_state": True}
    for row, values in enumerate(case.values):
        assert_estimate(client.observe("s", values, **asked).estimate, case, row)
    assert_estimate(client.get_stream("s", **asked).estimate, case)
    watch = client.watch("s", past_ticks=1, **asked)
    assert_estimate(next(watch).estimate, case)
    watch.close()


def test_a_batch_of_one_model_gives_every_figure(case, client):
    client.create_stream("s", case.keys)
    answers = client.observe_batch(
        "s", case.values, quantiles=LEVELS, include_predicted=True, include_state=True
    )
    for figure in PUBLIC:
        for row in range(TICKS):
            found = known(batch_cells(answers, figure, row))
            np.testing.assert_equal(found, known(case.cells(figure, row)), figure.name)


def test_a_batch_that_mixes_models_and_refusals_gives_every_figure(client):
    cases = {name: Case(name) for name in MODELS}
    for name, case in cases.items():
        client.create_stream(name, case.keys)
    ticks = [(name, row) for row in range(TICKS) for name in cases]
    ticks[5:5] = [("auto", None), ("", None)]
    values = [[np.inf] if row is None else cases[name].values[row] for name, row in ticks]
    answers = client.observe_batch(
        [name for name, _ in ticks],
        values,
        quantiles=LEVELS,
        include_predicted=True,
        include_state=True,
    )
    assert list(answers.errors) == [5, 6]
    for figure in PUBLIC:
        absent = {} if figure.cell not in (Cell.INTEGER, Cell.FLAG) else {None: [0]}
        for place, (name, row) in enumerate(ticks):
            expected = {} if row is None else known(cases[name].cells(figure, row))
            found = known(batch_cells(answers, figure, place))
            np.testing.assert_equal(found, expected or absent, figure.name)


def test_the_gauges_give_every_figure(case, client, served):
    client.create_stream("s", case.keys)
    client.observe_batch("s", case.values)
    families = {one.name: one.samples for one in text_string_to_metric_families(scrape(served))}
    for figure in FIGURES:
        for name, _, shows in figure.gauges:
            expected = {}
            for key, numbers in case.cells(figure).items():
                if figure.per == VALUE:
                    key = case.value_names[key] if len(case.value_names) > 1 else None
                number = numbers[{Shows.LOWER: 2, Shows.UPPER: 4}.get(shows, 0)]
                expected[key] = number != 0 if shows is Shows.NONZERO else number
            samples = families.get(f"statecast_stream_{name}", [])
            found = {one.labels.get(figure.label or "value"): one.value for one in samples}
            np.testing.assert_equal(found, expected, name)


def test_the_commands_give_every_figure(case, served, tmp_path, capsys):
    def last_row(*command):
        assert main([*command, str(data), "--model", str(model), "--quantiles", levels]) == 0
        *_, row = csv.DictReader(capsys.readouterr().out.splitlines())
        _, *cells = row.items()  # the first labels the row
        return {name: float(cell or "nan") for name, cell in cells}

    data, model, levels = tmp_path / "in.csv", tmp_path / "model.yaml", ",".join(map(str, LEVELS))
    pd.DataFrame(case.values, columns=case.value_names).to_csv(data, index=False)
    model.write_text(json.dumps(case.keys))
    stream = ["--server", served.address, "--stream", "s"]
    np.testing.assert_equal(last_row("run"), case.columns())
    np.testing.assert_equal(last_row("send", *stream), case.columns(state=False))
    assert main(["watch", *stream, "--json", "--past", "1", "--count", "1"]) == 0
    line = json.loads(capsys.readouterr().out.replace("null", "NaN"))
    for figure in PUBLIC:
        if figure.batch_option == "include_state" or not case.names.gives(figure):
            assert figure.field not in line
        else:
            np.testing.assert_equal(cells_of(line[figure.field], figure), case.cells(figure))
