"""A joint normal belief about ads' payoffs, and what showing one ad would teach.

The paper's equations 17 and 18 revise only means and variances. With stale covariances a variance
can turn negative, so here an observation revises the whole matrix.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import erfc, exp, inf, pi, sqrt

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Places = NDArray[np.intp]


@dataclass(slots=True)
class Gaussian:
    mean: Array
    covariance: Array

    def of(self, places: Places) -> "Gaussian":
        return Gaussian(self.mean[places], self.covariance[np.ix_(places, places)])

    def observe(
        self, places: Places, payoffs: Array, noise: Array, common: Array | None = None
    ) -> None:
        """Each of these ads paid its true payoff, plus noise of this variance.

        `common` is each one's standard deviation from a further noise that they all share.
        """
        rows = self.covariance[places]
        # The floor keeps two identical ads, or a constant one, from making this singular.
        floor = 1e-10 * np.abs(rows[np.arange(len(places)), places]) + 1e-200
        spread = rows[:, places] + np.diag(noise + floor)
        root = np.linalg.cholesky(spread if common is None else spread + np.outer(common, common))
        solved = np.linalg.solve(root, np.column_stack([payoffs - self.mean[places], rows]))
        gains = np.ascontiguousarray(solved[:, 1:])
        self.mean += solved[:, 0] @ gains
        # Both products are exactly symmetric.
        self.covariance -= np.outer(gains, gains) if len(places) == 1 else gains.T @ gains

    def slopes(self, place: int, noise: float) -> Array:
        """How each mean moves with a payoff of one standard deviation from this ad."""
        found: Array = self.covariance[place] / sqrt(
            max(self.covariance[place, place] + noise, 1e-200)
        )
        return found


def sample_prior(payoffs: Array) -> Gaussian:
    """The paper's prior, from a row for each day. A NaN is a gap.

    An ad with under two days gets the variance of all the payoffs, and with none their mean.
    """
    known = ~np.isnan(payoffs)
    days = known.sum(axis=0)
    mean = np.where(
        days > 0, np.nansum(payoffs, axis=0) / np.maximum(days, 1), payoffs[known].mean()
    )
    scaled = np.nan_to_num(payoffs - mean) / np.sqrt(np.maximum(days - 1, 1))
    return Gaussian(mean, scaled.T @ scaled + np.diag((days < 2) * payoffs[known].var()))


def expected_best(means: Array, slopes: Array) -> float:
    """The mean of the highest line `means + slopes * Z`, for a standard normal Z.

    >>> round(expected_best(np.zeros(2), np.array([1.0, -1.0])), 4)
    0.7979
    """
    # The upper envelope: each line's slope, its mean, and where it takes over.
    envelope: list[tuple[float, float, float]] = []
    for slope, mean in sorted(zip(slopes.tolist(), means.tolist(), strict=True)):
        start = -inf
        while envelope:
            lower, other, since = envelope[-1]
            start = (other - mean) / (slope - lower) if slope > lower else -inf
            if start > since:
                break
            envelope.pop()
        envelope.append((slope, mean, start if envelope else -inf))
    total = float(means.max())
    for (lower, _, _), (slope, _, start) in pairwise(envelope):
        z = min(abs(start), 40.0)
        total += (slope - lower) * (exp(-z * z / 2) / sqrt(2 * pi) - z * erfc(z / sqrt(2)) / 2)
    return total


def plan_values(belief: Gaussian, noise: Array, steps: int, draws: Array | None = None) -> Array:
    """For each first ad, the expected payoff over `steps` if the later choices are the best.

    Two steps have a closed form. More take `draws` of a standard normal, which is the paper's
    VI-COR, less the density factor with which its equation 28 weighs them twice. The work grows
    as `(ads * draws) ** (steps - 1)`.
    """
    values = belief.mean.copy()
    for place in range(len(values) * (steps > 1)):
        slopes = belief.slopes(place, noise[place])
        if draws is None:
            values[place] += expected_best(belief.mean, slopes)
            continue
        means = belief.mean + np.outer(draws, slopes)
        if steps == 2:
            values[place] += means.max(axis=1).mean()
            continue
        after, later = belief.covariance - np.outer(slopes, slopes), draws if steps > 3 else None
        best = [plan_values(Gaussian(mean, after), noise, steps - 1, later).max() for mean in means]
        values[place] += np.mean(best)
    return values
