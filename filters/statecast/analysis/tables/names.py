"""Column names: how they are matched, and the ones that mean a time."""

import re
import unicodedata

YEAR_NAMES = frozenset(["year", "yr", "jahr", "année", "año", "ano", "anno", "年", "年度"])
MONTH_NAMES = frozenset(["month", "mon", "monat", "mois", "mes", "月"])
DAY_NAMES = frozenset(["day", "tag", "jour", "día", "日"])
QUARTER_NAMES = frozenset(["quarter", "qtr", "quartal", "trimestre"])
DATE_NAMES = frozenset(
    [
        *("date", "dates", "datetime", "observationdate", "tradedate", "ds", "datum", "fecha"),
        *("日付", "年月", "年月日", "日時", "日期", "дата"),
    ]
)
INDEX_NAMES = frozenset(
    ["index", "idx", "i", "row", "rownames", "obs", "step", "tick", "unnamed0", "indexlevel0"]
)
PART_NAMES = (
    MONTH_NAMES | DAY_NAMES | QUARTER_NAMES | {"week", "weekday", "hour", "minute", "second"}
)
"""Their numbers may start again with each larger unit."""
TIME_NAMES = (
    DATE_NAMES
    | INDEX_NAMES
    | YEAR_NAMES
    | MONTH_NAMES
    | DAY_NAMES
    | QUARTER_NAMES
    | {"t", "ts", "time", "timestamp", "epoch", "unix", "unixtime", "opentime", "timems"}
    | {"timestampms", "period", "timeperiod", "week", "zeit", "時刻"}
)


def fold(name: str) -> str:
    """A name without its case, spaces and wrapping: `<Adj Close>` is `adj_close`."""
    return re.sub(r"""[\s_\-.:<>"'\ufeff]""", "", unicodedata.normalize("NFKC", name).casefold())
