"""Holidays and exchanges by their codes. The dates come from the `holidays` package."""

import difflib
import functools
import warnings
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

YEARS = range(1950, 2101)


class Exchange(NamedTuple):
    """Its regular hours of continuous trading, Monday to Friday."""

    time_zone: str
    hours: str
    early_close: str | None = None


_NEW_YORK = Exchange("America/New_York", "09:30-16:00", "13:00")
_MUMBAI = Exchange("Asia/Kolkata", "09:15-15:30")
_CHINA = Exchange("Asia/Shanghai", "09:30-11:30,13:00-15:00")
EXCHANGES = {
    "XAMS": Exchange("Europe/Amsterdam", "09:00-17:30", "14:00"),
    "XASX": Exchange("Australia/Sydney", "10:00-16:00", "14:00"),
    "XBOM": _MUMBAI,
    "XBRU": Exchange("Europe/Brussels", "09:00-17:30", "14:00"),
    "XETR": Exchange("Europe/Berlin", "09:00-17:30"),
    "XHKG": Exchange("Asia/Hong_Kong", "09:30-12:00,13:00-16:00", "12:00"),
    "XJPX": Exchange("Asia/Tokyo", "09:00-11:30,12:30-15:30"),
    "XJSE": Exchange("Africa/Johannesburg", "09:00-17:00", "12:00"),
    "XKRX": Exchange("Asia/Seoul", "09:00-15:30"),
    "XLON": Exchange("Europe/London", "08:00-16:30", "12:30"),
    "XMAD": Exchange("Europe/Madrid", "09:00-17:30", "14:00"),
    "XMIL": Exchange("Europe/Rome", "09:00-17:30"),
    "XNAS": _NEW_YORK,
    "XNSE": _MUMBAI,
    "XNYS": _NEW_YORK,
    "XPAR": Exchange("Europe/Paris", "09:00-17:30", "14:00"),
    "XSES": Exchange("Asia/Singapore", "09:00-12:00,13:00-17:00", "12:00"),
    "XSHE": _CHINA,
    "XSHG": _CHINA,
    "XSTO": Exchange("Europe/Stockholm", "09:00-17:30", "13:00"),
    "XSWX": Exchange("Europe/Zurich", "09:00-17:30"),
    "XTAI": Exchange("Asia/Taipei", "09:00-13:30"),
    "XTSE": Exchange("America/Toronto", "09:30-16:00", "13:00"),
}
_OTHER_NAMES = {"NYSE": "XNYS", "NASDAQ": "XNAS", "LSE": "XLON", "XTKS": "XJPX", "XETRA": "XETR"}


def _nearest(word: str, choices: Iterable[str], otherwise: str) -> str:
    def likeness(code: str) -> tuple[float, bool]:  # letters that are swapped count too
        matcher = difflib.SequenceMatcher(None, word, code)
        return matcher.ratio() + matcher.quick_ratio(), code[0] == word[:1]

    best = max(choices, key=likeness, default="?")
    return f'did you mean "{best}"?' if likeness(best)[0] >= 1 else otherwise


def is_market(code: str) -> bool:
    from holidays.registry import FINANCIAL

    # Some markets have a short name that is also a country's, and then the country is meant.
    return code not in _countries() and any(code in names[1:] for names in FINANCIAL.values())


def exchange_code(given: str) -> str:
    code = given.strip().upper()[:100]
    if (code := _OTHER_NAMES.get(code, code)) in EXCHANGES:
        return code
    if is_market(code):
        keys = f"give `time_zone` and `calendar: {{days: ..., hours: ..., holidays: {code}}}`"
        raise ValueError(f"the hours of {code} are not known; {keys}")
    if code in _countries():
        raise ValueError(f"{code} is a country, not an exchange; write {{holidays: {code}}}")
    hint = _nearest(code, [*EXCHANGES, *_OTHER_NAMES], f"choose from {', '.join(EXCHANGES)}")
    raise ValueError(f"unknown exchange {given[:100]!r}; {hint}")


@functools.cache
def _countries() -> dict[str, str]:
    """Each country's code, by its codes and its name in capitals."""
    from holidays.registry import COUNTRIES

    return {name.upper(): names[1] for names in COUNTRIES.values() for name in names}


def holiday_code(given: str) -> str:
    """A market, a country, or a country and its subdivision, as in DE-BY."""
    import holidays

    code = given.replace(" ", "").upper()[:100]
    if is_market(code := _OTHER_NAMES.get(code, code)):
        return code
    name, _, part = code.replace("_", "-").partition("-")
    if name not in _countries():
        begun = [known for known in _countries() if len(name) > 2 and known.startswith(name)]
        choices = begun or [*_countries(), *EXCHANGES]
        nearest = _nearest(name, choices, "expected a code such as DE or US-CA")
        raise ValueError(f"unknown holidays {given[:100]!r}; {nearest}")
    country = _countries()[name]
    if not part:
        return country
    known = holidays.country_holidays(country)
    parts = {one.upper(): one for one in known.subdivisions}
    named = {one.replace(" ", "").upper(): it for one, it in known.subdivisions_aliases.items()}
    if found := (named | parts).get(part):
        return f"{country}-{found}"
    codes = [f"{country}-{one}" for one in parts | named]
    hint = _nearest(f"{country}-{part}", codes, f"{country} has no subdivisions")
    raise ValueError(f"unknown holidays {given[:100]!r}; {hint}")


def dates_of(code: str, *, short_days: bool = False) -> list[date]:
    import holidays

    country, _, part = code.partition("-")
    with warnings.catch_warnings(action="ignore"):  # of years for which a moon is only estimated
        if not is_market(code):
            return list(holidays.country_holidays(country, part or None, YEARS))
        if not short_days:
            return list(holidays.financial_holidays(code, years=YEARS))
        if "half_day" not in holidays.financial_holidays(code).supported_categories:
            return []
        return list(holidays.financial_holidays(code, years=YEARS, categories="half_day"))
