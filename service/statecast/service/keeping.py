"""`keep`: how much of its past a stream keeps, as a number of ticks or as a duration."""

from typing import NamedTuple

from statecast.models.grammar import duration_nanos

MOST_TICKS = 1_000_000
_MOST_YEARS = 290  # the longest that 64 bits of nanoseconds hold


class Keep(NamedTuple):
    """At most one is above 0. With neither, a stream keeps what the server's `kept_ticks` says."""

    ticks: int = 0
    nanos: int = 0


def parse_keep(text: str) -> Keep:
    """Read `5000` or `30d`. Raises ValueError."""
    text = text.strip()
    if text.isascii() and text.isdigit():
        if len(text) > 20 or int(text) > MOST_TICKS:
            raise ValueError(f"a stream can keep at most {MOST_TICKS:,} ticks, got {text[:30]}")
        return Keep(ticks=int(text))
    try:
        nanos = duration_nanos(text)
    except ValueError:
        raise ValueError(
            f"expected a number of ticks, or a duration such as 12h or 30d; got {text[:100]!r}"
        ) from None
    if nanos > duration_nanos(f"{_MOST_YEARS}y"):
        raise ValueError(f"a stream can keep at most {_MOST_YEARS} years, got {text[:30]}")
    return Keep(nanos=round(nanos))


def keep_text(given: object) -> str:
    """Check a number or a text, and give it in the form that is stored and shown."""
    text = str(given)
    parse_keep(text)
    return text.replace(" ", "")
