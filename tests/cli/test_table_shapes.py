"""One table, saved in the many shapes in which people export one."""

import calendar
import csv
import io
import random
import re
import shlex

import pandas as pd
import pytest

from statecast.cli.main import main
from statecast.cli.tables import pieces
from statecast.cli.tables.reader import read_table
from tests.cli.test_tables import flags

WALK = "--model local_level --set level_variance=1 --set noise_variance=0"
MONTHS = list(calendar.month_abbr)[1:]
SPELLINGS = ["%Y-%m", "%Y-%m-%d", "%Y%m", "%b %Y", "%Y %b", "%YM%m", "%d.%m.%Y"]


@pytest.fixture
def read(tmp_path):
    def read(text, words=""):
        (path := tmp_path / "table.csv").write_text(text)
        return read_table(flags(path, words))

    return read


@pytest.fixture
def command(tmp_path, capfd):
    def command(text, words, name="run"):
        (path := tmp_path / "table.csv").write_text(text)
        status, printed = main([name, str(path), *shlex.split(words)]), capfd.readouterr()
        return printed.err if status else pd.read_csv(io.StringIO(printed.out))

    return command


def contents(table):
    keys = zip(*table.key_columns(table.keys).values(), strict=True) if table.keys else None
    rows = zip(keys or [()] * len(table), table.time_labels, table.values[:, 0], strict=True)
    series = {}
    for key, time, value in rows:
        series.setdefault(key, []).append((time, value))
    return series


def advised(read, text):
    """The table, read with the first flags that its refusal names."""
    try:
        return read(text)
    except ValueError as error:
        return read(text, re.search(r"give (--.*?) for all", str(error))[1])


def long_rows(choose, truth, names, spell):
    rows = [[*key, spell(time), value] for key, own in truth.items() for time, value in own]
    if choose.random() < 0.5:
        rows = [
            row
            for _, row in sorted(enumerate(rows), key=lambda it: it[0] % (len(rows) // len(truth)))
        ]
    rows = [[*names, "date", "sales"], *rows[:: choose.choice([1, -1])]]
    return [[row[-2], *row[:-2], row[-1]] for row in rows] if choose.random() < 0.5 else rows


def stacked_rows(choose, truth, names, spell):
    blocks = [
        [
            [label, *key, 1]
            for key, own in truth.items()
            for label in dict.fromkeys(form(pd.Timestamp(time)) for time, _ in own)
        ]
        for form in (lambda it: str(it.year), lambda it: f"{it.year} Q{it.quarter}")
    ]
    form = choose.choice(["%Y %b", "%Y-%m", "%YM%m"])
    months = [[f"{pd.Timestamp(t):{form}}", *key, v] for key, own in truth.items() for t, v in own]
    blocks.insert(choose.randrange(3), months)
    return [["period", *names, "sales"], *(row for block in blocks for row in block)]


def periods_across(choose, truth, names, spell):
    step = choose.choice([1, -1])
    times = [spell(time) for time, _ in next(iter(truth.values()))]
    rows = [[*(key or ["sales"]), *[v for _, v in own][::step]] for key, own in truth.items()]
    return [[*(names or ["series"]), *times[::step]], *rows]


def months_across(choose, truth, names, spell):
    heads = choose.choice([MONTHS, list(calendar.month_name)[1:], range(1, 13)])
    rows = [
        [*key, own[first][0][:4], *([v for _, v in own[first : first + 12]] + [""] * 12)[:12], 7]
        for key, own in truth.items()
        for first in range(0, len(own), 12)
    ]
    return [[*names, "Year", *heads, "Annual"], *rows[:: choose.choice([1, -1])]]


@pytest.mark.parametrize("shape", [long_rows, stacked_rows, periods_across, months_across])
@pytest.mark.parametrize("seed", range(25))
def test_a_table_in_any_shape_gives_its_series(read, shape, seed):
    choose = random.Random(f"{shape.__name__}{seed}")
    names = ["store", "item"][: choose.randrange(3)]
    keys = sorted({key[: len(names)] for key in [("N", "x"), ("N", "y"), ("S", "x"), ("S", "y")]})
    times = pd.date_range("2019-01", periods=choose.randint(14, 40), freq="MS").strftime("%Y-%m-%d")
    truth = {key: [(time, choose.randint(-400, 9000) / 4) for time in times] for key in keys}
    spelling, separator = choose.choice(SPELLINGS), choose.choice(",;\t")
    rows = shape(choose, truth, names, lambda time: f"{pd.Timestamp(time):{spelling}}")
    if separator == ";":
        rows = [[str(c).replace(".", ",") if type(c) is float else c for c in row] for row in rows]
    below = choose.choice(
        [
            [],
            [[], ["Source: made up"]],
            [[], ["Yearly figures"], ["year", "low", "high"], [2019, 1, 2], [2020, 3, 4]],
        ]
    )
    text = io.StringIO()
    text.write(choose.choice(["", "Sales by month\n\n", "# Made by hand, with care, in 2024\n"]))
    quoting = choose.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(rows + below)
    assert contents(advised(read, text.getvalue())) == truth, text.getvalue()


YEARS = """"Source","Made up",

"Country Name","Country Code","2010","2011","2012","2013",
"Northland","NOR","500","503","506","509",
"Southland","SOU","900","903","906","909",
"""


def test_years_across_give_all_series_or_one(command):
    for words in ("", "--header-line 3 --column 2010", "--column 3"):
        message = command(YEARS, f"{WALK} {words}")
        assert "--by 'Country Name' for all of them, or --column Northland" in message
    assert "--by" not in command(YEARS, WALK, "fit")
    found = command(YEARS, f"{WALK} --by 'Country Name' --forecast 1")[-2:]
    expected = [[2014, "Northland", 509], [2014, "Southland", 909]]
    assert found[["time", "Country Name", "value.predicted"]].values.tolist() == expected
    assert command(YEARS, f"{WALK} --column SOU").SOU.tolist() == [900, 903, 906, 909]


def test_rows_of_a_wide_table_serve_as_values_and_inputs(read):
    rows = [
        f"{place},{name},{n},{n + 1},{n + 2}"
        for n, (place, name) in enumerate(["ap", "aq", "bp", "bq"])
    ]
    text = "\n".join(["place,measure,2001 [YR2001],2002 [YR2002],2003 [YR2003]", *rows])
    table = read(text, "--where place=b --column q --input p")
    assert (table.values[:, 0].tolist(), table.inputs[:, 0].tolist()) == ([3, 4, 5], [2, 3, 4])
    assert read(text, "--by place --column q").values[:, 0].tolist() == [1, 2, 3, 3, 4, 5]


@pytest.mark.parametrize(
    ("text", "words", "labels", "values"),
    [
        (
            "Year,Q1,Q2,Q3,Q4\n2020,1,2,3,4\n2021,5,,,\n",
            "",
            ["2020-01-01", "2020-04-01"],
            [1, 2, 3, 4, 5],
        ),
        ("Year,Q1,Q2,Q3,Q4\n2020,1,2,3,4\n2021,5,,,\n", "--column Q1", ["2020", "2021"], [1, 5]),
        (
            "Q,2020,2021,2022\nQ1,1,5,9\nQ2,2,6,\nQ3,3,7,\nQ4,4,8,\n",
            "",
            ["2020-01-01"],
            range(1, 10),
        ),
        ("day,00:00,08:00,16:00\n2024-03-01,1,2,3\n", "", ["2024-03-01T00:00:00"], [1, 2, 3]),
        ("Q3,Q2,Q1,Year\n3,2,1,2020.0\n", "", ["2020-01-01"], [1, 2, 3]),
        ("2003,2002,2001,name\n3,2,1,a\n6,5,4,b\n", "--column b", ["2001"], [4, 5, 6]),
        (
            ",2023,,2024\n,Q3,Q4,Q1\nGDP,1,2,3\nPCE,4,5,6\n",
            "--column PCE",
            ["2023-07-01"],
            [4, 5, 6],
        ),
        ("name,2010/11,2011/12,2012/13\nGDP,1,2,3\n", "", ["2010", "2011"], [1, 2, 3]),
        ("t,a,b,c\n2020-01-01,2001,2002,2003\n2020-01-02,1,4,5\n", "--column b", [], [2002, 4]),
        ("id,a,b,c\nx,2001,2002,2003\nx,1,4,5\nx,1,6,5\n", "--column b", [], [2002, 4, 6]),
        (
            "x,2001,2002,2003\nx,2001,2004,2005\nx,2000,2000,2000\n",
            "--column 3",
            [],
            [2002, 2004, 2000],
        ),
        ("t,y\n1,2020\n2,202013\n3,202001\n", "--column y", [], [2020, 202013, 202001]),
        ("Year,Period,y\n2020,M12,2\n2020,M13,9\n2021,M01,3\n", "", ["2020-12-01"], [2, 3]),
        ("YYYYMM,y\n202011,1\n202012,2\n202013,9\n202101,3\n", "", ["2020-11-01"], [1, 2, 3]),
        ("2001,2002,2003,2004\n5,6,7,8\n", "", ["2001"], [5, 6, 7, 8]),
        (
            "date,2024-03,2024-06,2024-09\n2024-01-02,1,2,3\n",
            "--column 2024-06",
            ["2024-01-02"],
            [2],
        ),
        ("Year,Period,Value\n2020,M11,1\n2020,M12,2\n", "", ["2020-11-01"], [1, 2]),
        ("t,y\n2019,9\n2020,1\n2020 Q1,2\n2020 Q2,3\n", "--frequency year", ["2019-01-01"], [9, 1]),
        ("t,y\n2018,8\n2019,9\n2020 Q1,2\n2020 Q2,3\n", "", ["2018-01-01"], [8, 9, 2, 3]),
        ("t,y\n1,0\n2,<1\n3,< 0.5\n4,>100\n", "", ["1"], [0, 0.5, 0.25, 100]),
        ("t,y\n1,<1\n2,<1\n3,<1\n", "", ["1"], [0.5] * 3),
        ("t,y\n1,1.5\n2,2.5 p\n3,3.5*\n4,4.5 (r)\n", "", ["1"], [1.5, 2.5, 3.5, 4.5]),
        ("t,y\n1,1 s\n2,500 ms\n3,2 s\n", "", ["1"], [1, 0.5, 2]),
        ("t,y\n1,1\n2,2\nt,y\n3,3\n", "", ["1"], [1, 2, 3]),
        ("t,y\n1,1\n2,2\nt,y\n1,7\n2,8\n", "", ["1"], [1, 2]),
        ("t,y\n1,1\n2,2\nlater\n1,7\n", "--last-line 3", ["1"], [1, 2]),
    ],
)
def test_other_shapes(read, text, words, labels, values):
    table = read(text, words)
    assert table.time_labels[: len(labels)] == labels
    assert table.values[:, 0].tolist() == list(values)


@pytest.mark.parametrize(
    ("above", "name"),
    [
        ("# Right: skipped, and so on\nTitle,An index\nUnit,points\n", "An index"),
        ("#made,today\nwhen,level\n", "level"),
        ("# date,level\n,metres\n", "level"),
        ("# when,level\n", "level"),
        ("# Note: made by hand, with care\n", "column2"),
    ],
)
def test_a_comment_is_the_header_only_if_it_is_one(read, above, name):
    assert read(f"{above}2024-01-01,1\n2024-01-02,2\n").value_names == (name,)


@pytest.mark.parametrize("count", [8, 700])
@pytest.mark.parametrize("size", [4000, 1 << 21])
def test_a_second_table_is_left_out_with_the_flag_that_reads_it(
    read, capsys, monkeypatch, count, size
):
    monkeypatch.setattr(pieces, "PIECE_BYTES", size)
    months = pd.period_range("1950", periods=count, freq="M").strftime("%Y%m")
    first = "".join(f"{month},1,2\n" for month in months)
    second = "".join(f"{year},3,4,5\n" for year in range(1950, 1990))
    text = f"Returns\n\n,A,B\n{first}\n Yearly figures\n,A,B,C\n{second}"
    assert read(text, "--column A").values[:, 0].tolist() == [1] * count
    flag = re.search(r"second table, which (.*) reads", capsys.readouterr().err)[1]
    assert read(text, f"--column C {flag}").values[:, 0].tolist() == [5] * 40


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,M1,M2,M3\n2020,1,2,3\n2021,4,5,6\n", "--column M1"),
        ("Year,Oct,Nov,Dec,Jan\n2020,1,2,3,4\n", "fiscal year"),
        ("date,y\n2020,5\n2021,6\n2020-01-01,1\n2020-01-02,2\n", "line 4.*--last-line 3"),
        ("y\n1\n2\n3\nOther\n9\n", "--last-line 4"),
    ],
)
def test_a_shape_that_is_not_clear_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_an_unknown_mark_names_the_flag_that_reads_it(read):
    text = "t,y\n1,1\n2,[x]\n3,-999\n"
    with pytest.raises(ValueError, match=re.escape("--missing '[x]'")):
        read(text)
    assert pd.isna(read(text, "--missing [x] --missing=-999").values[1:]).all()


STORES = "date,store,item,sales\n" + "".join(
    f"2024-01-{day:02},{store},{item},{store * 1000 + ord(item) + day}\n"
    for day in range(1, 9)
    for store in (1, 2)
    for item in "xy"
)


def test_two_keys_keep_their_series_apart(command):
    found = command(STORES, f"{WALK} --by store --by item --forecast 1")[-4:]
    assert found[["time", "store", "item", "sales.predicted"]].values.tolist() == [
        ["2024-01-09", store, item, store * 1000 + ord(item) + 8]
        for store in (1, 2)
        for item in "xy"
    ]
    assert "--by item --by store" in command(STORES, f"{WALK} --by item --column sales")
    assert len(command(STORES, f"{WALK} --where store=2 --where item=x")) == 8
    assert "--where item=x --where store=1 for one" in command(STORES, f"{WALK} --column 4", "fit")


def test_a_refused_row_names_its_line_and_its_series(command):
    text = STORES.replace("2,x,2123", "2,x,-1")
    message = command(text, f"{WALK} --by store --by item --set transform=log")
    assert "line 12, in the series store='2', item='x'" in message


def test_series_longer_than_the_head_of_the_file_are_told_apart(read):
    text = "t,id,y\n" + "".join(f"{t},{key},1\n" for key in "ab" for t in range(500))
    with pytest.raises(ValueError, match="--by id"):
        read(text)
