"""Write the golden files of each example: a record, an export, saved filters, and what follows.

    python -m tests.golden.files

It writes only those of a new example or a new layout version, in folders named for the next
release. Every later release must open them as they are.
"""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from statecast.cli.archive import write_archive
from statecast.client import Client
from statecast.filters.versions import FIRST_VERSION
from tests.golden import releases, saved_filters
from tests.service.calls import batch
from tests.service.fixtures import ServerThread

BEFORE, AFTER, KEPT = 40, 5, 8
PARTICLES = 200  # to keep the files small
FIGURES = ("forecast_means", "forecast_stddevs", "log_likelihoods", "regime_probabilities")


def paths():
    return sorted(releases.HERE.glob("release-*/*.json"))


def missing():
    return releases.uncovered(
        {
            (path.stem, *json.loads(path.read_text()).get("layout", FIRST_VERSION))
            for path in paths()
        }
    )


def send(server, name, values, inputs, first):
    """Send rows as ticks `first` and on, and return the figures of the answer."""
    flat = [[number for row in table for number in row] for table in (values, inputs)]
    sequences = range(first, first + len(values))
    answer = batch(server, [name], flat[0], inputs=flat[1], sequences=sequences)
    assert not answer.errors, answer.errors[0].message
    assert answer.tick_counts == list(sequences)
    return {figure: list(getattr(answer, figure)) for figure in FIGURES}


def write_missing(folder):
    with tempfile.TemporaryDirectory() as data, closing_server(Path(data)) as server:
        for name, case in missing().items():
            releases.open_folder(folder)
            _write_one(server, case, folder / name)


def closing_server(data):
    server = ServerThread(data_dir=data, kept_ticks=KEPT)
    server.close = server.stop
    return closing(server)


def _write_one(server, case, stem):
    name, count = stem.name, BEFORE + AFTER
    values, inputs = case.values(count).tolist(), case.inputs(count).tolist()
    model = case.model(particles=PARTICLES) if case.is_random else case.model()
    with Client(server.address) as client, stem.with_suffix(".export").open("wb") as file:
        client.create_stream(name, model.to_dict())
        for start, end in ((0, BEFORE - 2), (BEFORE - 2, BEFORE)):  # a history, and a page's log
            send(server, name, values[start:end], inputs[start:end], start + 1)
        write_archive(file, (s for s in client.export_streams(name) if s.stream_id == name))
    record = json.dumps([part.hex() for part in _record(server.settings.data_folder, name)])
    stem.with_suffix(".record").write_bytes(gzip.compress(record.encode(), mtime=0))
    sequel = {"values": values[BEFORE:], "inputs": inputs[BEFORE:], "first": BEFORE + 1}
    expected = {"kind": case.kind, "is_random": case.is_random, "sequel": sequel}
    expected["layout"] = model.stepper().version
    expected["figures"] = send(server, name, **sequel)
    stem.with_suffix(".json").write_text(json.dumps(expected) + "\n")


def _record(folder, name):
    """The page and the history, straight from the store."""
    queries = (
        "SELECT page FROM pages WHERE id = ?",
        "SELECT entry FROM history WHERE id = ? ORDER BY position",
    )
    with closing(sqlite3.connect(folder / "streams.sqlite")) as database:
        return [row[0] for query in queries for row in database.execute(query, [name.encode()])]


if __name__ == "__main__":
    write_missing(releases.HERE / f"release-{releases.NEXT_RELEASE}")
    saved_filters.write_missing(releases.HERE / f"filters-{releases.NEXT_RELEASE}")
