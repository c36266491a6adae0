"""The exact posterior of a local level's two variances, on a grid, with textbook recursions."""

import numpy as np
from scipy import optimize, stats


class Grid:
    """The priors are on the log variances. Arrays have a row per tick, a column per point."""

    def __init__(self, values, level_prior, noise_prior, points=121):
        axes = [
            np.linspace(*prior.ppf([5e-4, 1 - 5e-4]), points)
            for prior in (level_prior, noise_prior)
        ]
        first, second = (axis.ravel() for axis in np.meshgrid(*axes))
        self.level, self.noise = np.exp(first), np.exp(second)
        log_weights = level_prior.logpdf(first) + noise_prior.logpdf(second)
        mean, variance = np.full_like(first, values[0]), self.noise
        means, variances, logs = [mean], [variance], [log_weights]
        for value in values[1:]:
            variance = variance + self.level
            total = variance + self.noise
            logs.append(logs[-1] + stats.norm.logpdf(value, mean, np.sqrt(total)))
            mean, variance = mean + variance / total * (value - mean), variance * self.noise / total
            means.append(mean)
            variances.append(variance)
        self.means, self.variances, logs = map(np.array, (means, variances, logs))
        masses = np.logaddexp.reduce(logs, axis=1)
        self.log_likelihoods = np.diff(masses, prepend=np.nan)
        self.weights = np.exp(logs - masses[:, np.newaxis])

    def moments(self, tick, means, variances=0.0):
        mean = self.weights[tick] @ means
        return mean, np.sqrt(self.weights[tick] @ (variances + (means - mean) ** 2))

    def smoothed(self, tick, last):
        """The level at `tick`, given the values up to `last`."""
        mean, variance = self.means[last], self.variances[last]
        for row in range(last - 1, tick - 1, -1):
            ahead = self.variances[row] + self.level
            gain = self.variances[row] / ahead
            mean = self.means[row] + gain * (mean - self.means[row])
            variance = self.variances[row] + gain**2 * (variance - ahead)
        return self.moments(last, mean, variance)

    def below(self, tick, point):
        """The probability that the value at `tick` is below `point`, given those before."""
        spreads = np.sqrt(self.variances[tick - 1] + self.level + self.noise)
        return self.weights[tick - 1] @ stats.norm.cdf(point, self.means[tick - 1], spreads)

    def quantile(self, tick, level):
        return optimize.brentq(lambda point: self.below(tick, point) - level, -1e7, 1e7)
