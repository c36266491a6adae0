"""Simulated one-minute metrics with a daily and a weekly season, and nothing wrong with them."""

import numpy as np
from scipy.signal import lfilter

DAY = 1_440
NOISES = ("normal", "correlated", "heavy", "proportional", "counts")


def healthy_stream(noise: str, days: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The values, and the standard deviation of their noise."""
    random, count = np.random.default_rng(seed), days * DAY
    turn = 2 * np.pi * (np.arange(count) / DAY + random.random())
    season = np.sin(turn) + random.uniform(0, 0.4) * np.sin(2 * turn + 1) + 0.3 * np.sin(turn / 7)
    mean = 100 + random.uniform(10, 45) * season
    spread = np.full(count, random.uniform(1, 5))
    shocks = random.normal(size=count)
    if noise == "correlated":
        shocks = lfilter([0.6], [1, -0.8], shocks)
    elif noise == "heavy":
        shocks = random.standard_t(5, count) * np.sqrt(0.6)
    elif noise == "proportional":
        spread *= mean / 100
    elif noise == "counts":
        return random.poisson(mean).astype(float), np.sqrt(mean)
    return mean + spread * shocks, spread
