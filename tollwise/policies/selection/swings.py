"""How much a slot's payoffs swing, learned from their relative changes between periods.

A change is split into the market's, which is the median of the ads that ran in both periods, and
each ad's own. Of each, the part that reverses in the next period is noise, and the rest is drift.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tollwise.policies.selection.gaussian import Array, Places

# Until changes are seen, they are taken to be of these relative sizes, and these shares of their
# variance to be drift. Each guess weighs as so many changes, or pairs of them.
_OWN_CHANGE, _LEAST_CHANGE, _MARKET_CHANGE = 0.15, 0.03, 0.05
_OWN_SHARE, _MARKET_SHARE = 0.15, 0.5
_PRIOR_CHANGES, _PRIOR_PAIRS, _PRIOR_MARKET_PAIRS, _PRIOR_FOR_CORRELATION = 3.0, 100.0, 5.0, 30.0
_KEPT_A_CHANGE = 0.99
# However noisy the ads, the guess at their drift goes no higher.
_LIKELY_DRIFT = 0.07
# An ad with fewer impressions than the slot's typical one is noisier, by this power of the ratio.
_SMALLNESS, _NOISIEST = 0.5, 10.0
# In standard deviations. One jump must not pass for noise, or the new level would be ignored.
_LARGEST_CHANGE = 3.0


class Sizes(NamedTuple):
    """Relative variances, in one period."""

    own_drift: Array
    own_noise: Array
    market_drift: float
    market_noise: float


@dataclass(slots=True)
class Swings:
    # For each ad: how many changes, their squares, and the last one if it was in the last period.
    own: Array = field(default_factory=lambda: np.zeros((3, 0)))
    # Summed products of the ads' own changes, in standard deviations.
    together: Array = field(default_factory=lambda: np.zeros((0, 0)))
    # The same three for the market. Then for it and for the ads: pairs in a row, and products.
    shared: Array = field(default_factory=lambda: np.zeros(7))

    def grow(self, ads: int) -> None:
        self.own, self.together = (
            np.pad(self.own, ((0, 0), (0, ads))),
            np.pad(self.together, (0, ads)),
        )

    def keep(self, places: Places) -> None:
        self.own, self.together = self.own[:, places], self.together[np.ix_(places, places)]

    def sizes(self, volumes: Array) -> Sizes:
        """`volumes` are the ads' usual impressions, or 0 where unknown."""
        variance, usual = self._variances(volumes)
        changes, squares, _, market_pairs, market_products, pairs, products = self.shared.tolist()
        # An ad that swings far more than the others is noisy, not restless.
        guess = min(_OWN_SHARE, _LIKELY_DRIFT**2 / usual)
        drift = _share(pairs, products, guess, _PRIOR_PAIRS) * np.minimum(variance, 3 * usual)
        market = (max(squares, 0) + _PRIOR_CHANGES * _MARKET_CHANGE**2) / (changes + _PRIOR_CHANGES)
        lasting = market * _share(market_pairs, market_products, _MARKET_SHARE, _PRIOR_MARKET_PAIRS)
        return Sizes(drift, (variance - drift) / 2, lasting, (market - lasting) / 2)

    def covariance(self, deviations: Array) -> Array:
        """By the changes' correlation, shrunk toward none: there are usually more ads than days."""
        weights = deviations / np.sqrt(np.diag(self.together) + _PRIOR_FOR_CORRELATION)
        found = np.outer(weights, weights)
        found *= self.together
        found[np.diag_indices_from(found)] = deviations**2
        return found

    def learn(
        self, places: Places, changes: Array, luck: Array, loadings: Array, volumes: Array
    ) -> None:
        """From the ads that paid in either of two periods in a row.

        `luck` is the part of each change's variance that a few clicks explain, and `loadings` how
        far each ad moves with the market.
        """
        counts, squares, last = self.own
        previous, last[:] = last[places], 0.0
        earlier, self.shared[2] = self.shared[2], 0.0
        if not len(places):
            return
        expected = self._variances(volumes)[0][places]
        changes = changes * np.sqrt(expected / (expected + luck))
        if len(places) >= 3:
            # Not by their noise, or one ad would come to stand for the market and have none.
            market = weighted_median(changes, np.sqrt(volumes[places]))
            # Even ads that share nothing have a median change.
            self.shared[:2] = _KEPT_A_CHANGE * self.shared[:2] + (
                1,
                market**2 - 1.6 / (1 / expected).sum(),
            )
            self.shared[2] = market
            self._add_pairs(3, np.array([market, earlier])[:, None] / self._market_deviation())
            changes -= market * loadings
        most = _LARGEST_CHANGE * np.sqrt(expected)
        last[places] = changes = np.where(
            counts[places] > 1, np.clip(changes, -most, most), changes
        )
        counts[places] = _KEPT_A_CHANGE * counts[places] + 1
        squares[places] = _KEPT_A_CHANGE * squares[places] + changes**2
        standard = np.array([changes, previous]) / np.sqrt(self._variances(volumes)[0][places])
        self._add_pairs(5, standard)
        if len(places) >= 3:
            self.together *= _KEPT_A_CHANGE
            self.together[np.ix_(places, places)] += np.outer(standard[0], standard[0])

    def _market_deviation(self) -> float:
        return float(max(self.shared[1] / self.shared[0], _LEAST_CHANGE**2) ** 0.5)

    def _add_pairs(self, at: int, standard: Array) -> None:
        now, then = standard
        added = ((now**2 + then**2)[then != 0].sum() / 2, now @ then)
        self.shared[at : at + 2] = 0.999 * self.shared[at : at + 2] + added

    def _variances(self, volumes: Array) -> tuple[Array, float]:
        """Of each ad's own change, shrunk toward what its size suggests; and of a typical ad's."""
        counts, squares, _ = self.own
        moving, usual = squares > 0, _OWN_CHANGE**2
        if moving.any():
            usual = weighted_median(squares[moving] / counts[moving], np.sqrt(volumes[moving]))
        usual, typical = max(usual, _LEAST_CHANGE**2), weighted_median(volumes, np.sqrt(volumes))
        smaller = np.maximum(typical / np.where(volumes > 0, volumes, np.inf), 1.0)
        prior = np.minimum(usual * smaller**_SMALLNESS, max(usual, _NOISIEST))
        return (squares + _PRIOR_CHANGES * prior) / (counts + _PRIOR_CHANGES), usual


def _share(pairs: float, products: float, guess: float, weight: float) -> float:
    """Of drift. With none, one change's correlation with the next is minus a half."""
    return min(max((pairs + 2 * products + weight * guess) / (pairs + weight), 0.002), 0.9)


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values, kind="stable")
    up_to = np.cumsum(weights[order])
    middle = [np.searchsorted(up_to, up_to[-1] / 2 * nudge) for nudge in (1 - 1e-9, 1 + 1e-9)]
    return float(values[order[middle[0]]] + values[order[middle[1]]]) / 2
