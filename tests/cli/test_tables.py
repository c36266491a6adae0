"""The table reader, on small files in the forms that providers and spreadsheets write."""

import argparse
import csv
import datetime
import gzip
import io
import json
import os
import re
import shlex
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from statecast.cli.tables import add_input_arguments, pieces, reversing
from statecast.cli.tables.reader import read_chunks, read_table
from statecast.cli.tables.writer import CsvWriter

NAN = float("nan")


def flags(path, words=""):
    parser = argparse.ArgumentParser()
    add_input_arguments(parser, by=True)
    return parser.parse_args([str(path), *shlex.split(words)])


@pytest.fixture
def read(tmp_path):
    def read(content, words=""):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(flags(path, words))

    return read


def assert_values(table, expected):
    np.testing.assert_array_equal(table.values[:, 0], expected)


CLEAN = "date,price\n2024-01-30,1234.5\n2024-01-31,\n2024-02-01,-0.25\n"
FORMS = {
    "clean": CLEAN,
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n").strip(),
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "title": "Prices, daily\n\nExported,2025-01-01\nRows,3\n" + CLEAN,
    "dated note": "2025-01-01\n" + CLEAN,
    "footer": CLEAN + ",\n\nTotal,1234.25\nSource: a bank\n",
    "remarks": "# made today\n" + CLEAN.replace("\n2024-02", "\n# new month\n \n2024-02"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "excel hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "aligned": "date        price\n2024-01-30  1234.5\n2024-01-31  NA\n2024-02-01   -0.25\n",
    "newest first": "price,date,\n-0.25,2024-02-01,\nN/A,2024-01-31,\n1234.5,2024-01-30,\n",
    "german": (
        "Datum;Price\nEinheit;€ für 1\n30.01.2024;1.234,5\n31.01.2024;.\n1.2.2024;-0,25\n"
    ).encode("cp1252"),
    "french": "date;price\n30/01/2024;1\u202f234,5\n31/01/2024;\n01/02/2024;\u22120,25\n",
    "american": '"Date", "Price"\n"1/30/24", "$1,234.50"\n"1/31/24", "#N/A"\n"2/1/24", "($0.25)"\n',
    "japanese": "国債金利,\n基準日,price\nR6.1.30,1234.5\nR6.1.31,-\nR6.2.1,▲0.25\n".encode(
        "cp932"
    ),
    "three headers": CLEAN.replace("date,price", "Field,<PRICE>\nTicker,ABC\nDate,"),
    "three columns": "Year,Month,Day,price\n2024,1,30,1234.5\n2024,1,31,\n2024,2,1,-.25\n",
    "serial": "date,price\n45321,1234.5\n45322,\n45323,-2.5E-1\n",
    "row names": "when,price\n1,2024-01-30,1234.5\n2,2024-01-31,NA\n3,2024-02-01,-0.25\n",
    "json lines": '{"date": "2024-01-30", "price": 1234.5}\n{"date": "2024-01-31"}\n\n'
    '{"price": -0.25, "date": "2024-02-01"}',
    "fenced json": '```json\n// prices\n[{"date": "2024-01-30", "price": 1234.5},\n'
    '{"date": "2024-01-31"}, {"price": -0.25, "date": "2024-02-01"}]\n```\n',
    "json under a comment": "// prices\n"
    + pd.read_csv(io.StringIO(CLEAN)).to_json(orient="records"),
    "ledger": CLEAN.replace("-0.25", "0.25-"),
    "padded": CLEAN.replace("price", "price\0\0").replace("1234.5", "1234.5\0"),
    "double-spaced": CLEAN.replace("\n", "\r\r\n"),
    "json array": pd.read_csv(io.StringIO(CLEAN)).to_json(orient="records", indent=1),
    "parquet": pd.read_csv(io.StringIO(CLEAN), parse_dates=["date"]).set_index("date").to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("words", ["", "--column ' Price'"])
def test_every_form_gives_the_same_table(read, capsys, form, words):
    table = read(FORMS[form], words)
    assert table.time_labels == ["2024-01-30", "2024-01-31", "2024-02-01"]
    assert table.time_nanos.tolist() == [day * 86400 * 10**9 for day in (19752, 19753, 19754)]
    assert_values(table, [1234.5, NAN, -0.25])
    assert capsys.readouterr().err.count("\n") == 1 + (form == "footer")


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook_needs_a_sheet_only_when_several_hold_numbers(read):
    book = openpyxl.Workbook()
    for row in (["Rates"], [], ["date", "rate"], [datetime.date(2024, 1, 2), 1.234]):
        book.active.append(row)
    book.create_sheet("Empty")
    book.create_sheet("About", 0).append(["Made on", datetime.date(2024, 1, 3)])
    table = read(saved(book))
    assert (table.time_labels, table.values.tolist()) == (["2024-01-02"], [[1.234]])
    book["About"].append(["Rows", 1])
    with pytest.raises(ValueError, match="--sheet"):
        read(saved(book))
    assert_values(read(saved(book), "--sheet sheet"), [1.234])


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("y\n1\n\n \n2\n\n\n", [1, NAN, NAN, 2]),
        ("Returns\n\ny\n\n1\n2\n", [NAN, 1, 2]),
        ("\n1\n2\n\n3\n", [1, 2, NAN, 3]),
        ('y\n1\n# a remark\n2\n""\n\n# the end\n', [1, 2, NAN]),
        ("y\r\r\n1\r\r\n2\r\r\n\r\r\n3\r\r\n", [1, 2, NAN, 3]),
        ("y\n" + "1\n2\n\n" * 40 + "3\n" * 40, [1, 2, NAN] * 40 + [3] * 40),
    ],
    ids=["within", "first", "no header", "remarks", "double-spaced", "across chunks"],
)
def test_a_blank_line_in_one_column_is_a_missing_value(read, monkeypatch, capsys, content, values):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 101)
    assert_values(read(content), values)
    assert "to be missing values" in capsys.readouterr().err


def test_an_empty_cell_in_a_workbooks_one_column_is_a_missing_value(read):
    book = openpyxl.Workbook()
    for cell in ("y", None, 1, None, 2, None):
        book.active.append([cell])
    assert_values(read(saved(book)), [NAN, 1, NAN, 2])


@pytest.mark.parametrize(
    ("cell", "label"),
    [
        *[(cell, "2024-04-01") for cell in ("2024Q2", "2024-q2", "Q2 2024", "2Q24", "2024:Q2")],
        *[(cell, "2024-04-01") for cell in ("2024-04", "202404", "2024M04", "Apr-24", "2024 APR")],
        *[(cell, "2024-04-01") for cell in ("2024年4月", "4/2024", "2024-W14", "April 2024")],
        *[(cell, "2024-03-05") for cell in ("20240305", "2024/3/5", "5 Mar 2024", "05-Mar-24")],
        *[(cell, "2024-03-05") for cell in ("Mar 5, 2024", "5. März 2024", "令和6年3月5日")],
        ("2024", "2024"),
        ("1659-01-01", "1659-01-01"),
        ("3/25/2024 12:05 AM", "2024-03-25T00:05:00"),
        ("2024.03.05 13:00", "2024-03-05T13:00:00"),
        ("20240305 130000", "2024-03-05T13:00:00"),
        ("Tue, 05 Mar 2024 13:00:00 GMT", "2024-03-05T13:00:00Z"),
        ("2024-03-05 13:00:00.5+05:30", "2024-03-05T07:30:00.500Z"),
        ("2024-03-05 13:00:00 -0500", "2024-03-05T18:00:00Z"),
        ("1709643600", "2024-03-05T13:00:00Z"),
        ("1709643600.123", "2024-03-05T13:00:00.123Z"),
        ("1709643600000", "2024-03-05T13:00:00Z"),
        ("1709643600000000001", "2024-03-05T13:00:00.000000001Z"),
    ],
)
def test_spellings_of_time(read, cell, label):
    assert read(f"date\ty\n{cell}\t1\n").time_labels == [label]


@pytest.mark.parametrize(
    ("content", "labels", "values"),
    [
        ("y\n1\n2.5\nNaN\n", ["1", "2", "3"], [1, 2.5, NAN]),
        ("y,note\n1,a\n\n2,b\n", ["1", "2"], [1, 2]),
        ("name,y\na,1\nb,2\n,\nTotal,3\n,\n", ["1", "2"], [1, 2]),
        ("year,y\n1871.0,4\n1872.0,5\n", ["1871", "1872"], [4, 5]),
        ("year,y\n1871.0,4\n1871.5,5\n", ["1871.0", "1871.5"], [4, 5]),
        ('y\n""\n2\n', ["1", "2"], [NAN, 2]),
        ("y,note\n,\n1,a\n,\n2,b\n,\n,\n", ["1", "2", "3", "4"], [NAN, 1, NAN, 2]),
        ("5\n7\n", ["1", "2"], [5, 7]),
        ("y\n1,5\n2,25\n", ["1", "2"], [1.5, 2.25]),
        ("time\n0.3\n0.1\n", ["1", "2"], [0.3, 0.1]),
        (",0\n0,4\n1,5\n", ["0", "1"], [4, 5]),
        ("week,y\n3,4\n5,6\n", ["3", "5"], [4, 6]),
        ("year,quarter,y\n1959.0,4.0,7\n1960.0,1.0,8\n", ["1959-10-01", "1960-01-01"], [7, 8]),
        ("t,y\n1,0 B\n2,1.5 GiB\n3,512 MiB\n", ["1", "2", "3"], [0, 1.5, 0.5]),
        ("t,y\n1,950\n2,1.1K\n3,36.69B\n", ["1", "2", "3"], [950, 1100, 36.69e9]),
        ("t,y\n1,0.75%\n2,-2%\n", ["1", "2"], [0.75, -2]),
        ("date,y\n02/01/2024,2\n01/01/2024,1\n12/01/2023,0\n", ["2023-12-01"], [0, 1, 2]),
        ("<DATE>\t<TIME>\tc\n2024.01.02\t01:00:00\t1.104\n", ["2024-01-02T01:00:00"], [1.104]),
    ],
)
def test_small_tables(read, content, labels, values):
    table = read(content)
    assert table.time_labels[: len(labels)] == labels
    assert_values(table, values)


@pytest.mark.parametrize(
    ("content", "flag", "label", "values"),
    [
        ("d,y\n01/02/2024,1\n02/02/2024,2\n", "--day-first", "2024-02-01", [1, 2]),
        ("d,y\n01/02/2024,1\n02/02/2024,2\n", "--month-first", "2024-01-02", [1, 2]),
        ('t,y\n1,"1,234"\n2,999\n', "--decimal point", "1", [1234, 999]),
        ('t,y\n1,"1,234"\n2,999\n', "--decimal comma", "1", [1.234, 999]),
        ("t;y\n1;1.234\n2;999\n", "--decimal comma", "1", [1234, 999]),
        ("t,open,Adj Close\n1,2,3\n", "--column 'Adj Close'", "1", [3]),
        ("t,y\n1,1\n3,3\n2,2\n4,4\n", "--order time", "1", [1, 2, 3, 4]),
        ("t,y\n1,1\n3,3\n2,2\n4,4\n", "--order file", "1", [1, 3, 2, 4]),
        ("t,id,y\n1,a,1\n1,b,2\n2,a,3\n2,b,4\n", "--by id", "1", [1, 2, 3, 4]),
    ],
)
def test_an_ambiguity_names_a_flag_that_settles_it(read, content, flag, label, values):
    with pytest.raises(ValueError, match=re.escape(flag)):
        read(content)
    table = read(content, flag)
    assert table.time_labels[0] == label
    assert_values(table, values)


@pytest.mark.parametrize(
    ("content", "words", "message"),
    [
        ("", "", "empty"),
        ("date,y\n2024-01-01 10:00 EST,1\n", "", "line 2.*--time-format"),
        ("date,y\n", "", "no rows"),
        ("y\nabout 3\n4\n5\n", "", "line 2, column 'y': 'about 3' is not a number"),
        ("t,y\n1,2\n\n2,3x\n", "", "line 4.*'3x'"),
        ("t,y\n1,2\n2,inf\n", "", "line 3.*infinite"),
        ("t,y\n1,2\n2,1e999\n", "", "line 3.*infinite"),
        ("date,y\n2024-01-01,1,5\n2024-01-02,2,5\n", "", "line 2 has 3 cells"),
        ("date,y\n2024-02-30,1\n2024-03-01,2\n2024-03-02,2\n", "", "line 2.*2024-02-30"),
        ("date,y\n2024-01-01,1\nsoon,2\n2024-01-03,3\n", "", "line 3.*no time"),
        ("date,y\n2024-01-01T00:00Z,1\n2024-01-02T00:00,2\n", "", "line 3.*zone"),
        ('t,y,note\n1,2,"open\n2,3,x\n', "--column y", "line 2.*never closed"),
        ("t;y\n1;1,5\n2;2.5\n", "", "line 3.*decimal comma"),
        (CLEAN, "--column prise", "did you mean 'price'"),
        ("t,y,y\n1,2,3\n", "--column y", "position: 2 or 3"),
        (CLEAN, "--time-zone Mars/Base", "no zone"),
        (CLEAN, "--encoding rot13", "not a known encoding"),
        ('{"y": 1}\n{"y": \n', "", "line 2 is not JSON"),
        ("<!DOCTYPE html><p>1</p>", "", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\0\0\0\x02\0\0", "", "not text"),
        (b"PK\x03\x04broken", "", "not a workbook"),
        (b"PAR1\x15broken", "", "damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "", "cut short"),
    ],
)
def test_a_fault_is_named(read, content, words, message):
    with pytest.raises(ValueError, match=message):
        read(content, words)


def test_values_inputs_and_keys_of_a_long_table_that_is_newest_first(read):
    table = read(
        "id,day,x,a,b\nu,2,1,2,3\nu,1,4,5,6\nv,2,7,8,9\nv,1,0,1,2\n",
        "--by ID --column b --column 4 --input x",
    )
    assert (table.value_names, table.input_names) == (("b", "a"), ("x",))
    assert (table.keys, table.time_labels) == (["v", "v", "u", "u"], ["1", "2", "1", "2"])
    assert table.values.tolist() == [[2, 1], [9, 8], [6, 5], [3, 2]]
    assert (table.inputs[:, 0].tolist(), table.lines.tolist()) == ([0, 7, 4, 1], [5, 4, 3, 2])


def test_a_long_file_is_turned_round_on_disk(read, monkeypatch):
    rows = [f"2024-01-{day:02},{key},{day / 4},{-day}" for day in range(1, 30) for key in "éb"]
    words = "--by id --column y --input x"
    forwards = read("\n".join(["date,id,y,x", *rows]), words)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 200)
    monkeypatch.setattr(reversing, "_BYTES_IN_MEMORY", 1000)
    turned = read("\n".join(["date,id,y,x", *rows[::-1]]), words)
    np.testing.assert_equal(vars(turned), {**vars(forwards), "lines": forwards.lines[::-1]})


def test_a_zone_tells_apart_the_hour_that_comes_twice(read):
    rows = "".join(f"2024-10-27 {clock},1\n" for clock in ("02:00", "02:30", "02:00", "02:30"))
    table = read("time,y\n" + rows, "--time-zone Europe/Berlin")
    assert table.time_labels[0] == "2024-10-27T00:00:00Z"
    assert set(np.diff(table.time_nanos)) == {1800 * 10**9}


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Цена закрытия"), ("cp932", "終値"), ("cp1252", "Größe €")]
)
def test_code_pages(read, encoding, name):
    assert read(f"t;{name}\n1;2\n".encode(encoding)).value_names == (name,)


@pytest.mark.parametrize("size", [61, 64, 97, 500])
def test_chunks_may_end_anywhere(tmp_path, monkeypatch, size):
    monkeypatch.setattr(pieces, "PIECE_BYTES", size)
    rows = "".join(f'{row},"é, and\r\n""more""",{row / 8}\r\n' for row in range(100))
    (tmp_path / "a.csv").write_bytes(f"t,note,y\r\n{rows}".encode())
    chunks = list(read_chunks(flags(tmp_path / "a.csv")))
    assert len(chunks) > 4
    assert [v for chunk in chunks for v in chunk.values[:, 0]] == [row / 8 for row in range(100)]
    assert chunks[-1].lines[-1] == 200


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,y\n", "2024-01-0{0},{0}.5\n"), ("", "{0}.5\n"), ("", '{{"y":{0}.5}}\n')],
)
def test_a_pipe_is_answered_line_by_line(monkeypatch, header, row):
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "wb", 0) as pipe:
        monkeypatch.setattr(sys, "stdin", stdin)
        pipe.write(header.encode())
        chunks = read_chunks(flags("-"))
        for count in (1, 2, 3):
            pipe.write(row.format(count).encode())
            assert next(chunks).values.tolist() == [[count + 0.5]]
        pipe.close()
        assert next(chunks, None) is None


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=30))
def test_floats_survive_writing_and_reading(tmp_path_factory, numbers):
    path = tmp_path_factory.mktemp("floats") / "out.csv"
    with CsvWriter(path) as writer:
        writer.write({"t": [str(n) for n in range(len(numbers))], "y": np.array(numbers)})
    cells = [row["y"] for row in csv.DictReader(path.read_text().splitlines())]
    np.testing.assert_array_equal([float(cell or "nan") for cell in cells], numbers)
    assert_values(read_table(flags(path, "--column y")), numbers)


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    texts = ["=1+1", "@SUM(A1)", "-2+3", " =x", 'a,"b"\nc', "a;=1", "-5", "plain"]
    with CsvWriter(tmp_path / "out.csv") as writer:
        writer.write({"=name": texts, "y": np.full(len(texts), -1.5)})
    with (tmp_path / "out.csv").open(newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert cells == ["'=name", *(f"'{text}" for text in texts[:4]), *texts[4:]]


def test_a_failed_run_leaves_the_old_output(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(ValueError, match="late"), CsvWriter(path) as writer:
        writer.write({"y": np.ones(3)})
        raise ValueError("late")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_interrupted_run_keeps_its_rows_and_the_files_mode(tmp_path):
    (path := tmp_path / "out.csv").touch(0o640)
    with pytest.raises(KeyboardInterrupt), CsvWriter(path) as writer:
        writer.write({"y": np.ones(1)})
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["y\n1\n"]
    assert path.stat().st_mode & 0o777 == 0o640


def test_files_as_providers_export_them(shared_data):
    folder = shared_data / "as_saved"
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        column = expected["value_column"] or str(expected["value_column_index"] + 1)
        table = read_table(flags(folder / name, f"--column '{column}'"))
        assert len(table) == expected["rows"], name
        assert np.isfinite(table.values).sum() == expected["rows_with_value"], name
        for row, point in ((0, expected["oldest"]), (-1, expected["newest"])):
            assert table.time_labels[row] == point["time"], name
            np.testing.assert_equal(table.values[row, 0], point["value"] or NAN, name)
