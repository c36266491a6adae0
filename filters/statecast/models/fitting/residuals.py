"""Tests of whether standardised one-step errors look like independent standard normals."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from statecast.filters.arrays import Floats

_FEWEST = 8


def residual_tests(residuals: Floats, names: Sequence[str]) -> dict[str, float]:
    """Each test's statistic and p-value, after the value's name if there are several."""
    found = {}
    for name, column in zip(names, residuals.T, strict=True):
        errors = column[np.isfinite(column)]
        if len(errors) < _FEWEST or not np.ptp(errors):
            continue
        prefix = f"{name}." if len(names) > 1 else ""
        for test in (ljung_box, jarque_bera, changing_variance):
            statistic, p_value = test(errors)
            found[f"{prefix}{test.__name__}"] = float(statistic)
            found[f"{prefix}{test.__name__}.p_value"] = float(p_value)
    return found


def ljung_box(errors: Floats) -> tuple[float, float]:
    """For autocorrelation up to lag 10, or a fifth of the errors if that is less."""
    count, centred = len(errors), errors - errors.mean()
    lags = np.arange(1, min(10, count // 5) + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    statistic = count * (count + 2) * np.sum(correlations**2 / (count - lags))
    return statistic, special.chdtrc(len(lags), statistic)


def jarque_bera(errors: Floats) -> tuple[float, float]:
    """For skewness and kurtosis other than a normal's."""
    scores = (errors - errors.mean()) / errors.std()
    statistic = len(errors) * (np.mean(scores**3) ** 2 / 6 + (np.mean(scores**4) - 3) ** 2 / 24)
    return statistic, special.chdtrc(2, statistic)


def changing_variance(errors: Floats) -> tuple[float, float]:
    """The last third's variance over the first's, two-sided (Harvey 1989, 5.4.2)."""
    third = round(len(errors) / 3)
    ratio = float(errors[-third:] @ errors[-third:]) / max(
        float(errors[:third] @ errors[:third]), 1e-300
    )
    tails = special.fdtr(third, third, ratio), special.fdtrc(third, third, ratio)
    return ratio, 2 * float(min(tails))
