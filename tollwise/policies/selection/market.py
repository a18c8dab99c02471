"""A belief about one slot's ads that never freezes, and learns its own noise as it goes.

Each period, every ad's true payoff drifts in proportion to its level: with the whole market, with
the ads that it resembles, and by itself. What is seen is that payoff plus noise. All of these
sizes are estimated from the relative changes between one period's payoffs and the next's.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tollwise.policies.selection.gaussian import Array, Gaussian, Places

MOST_ADS = 1000
# What is known of each ad besides its mean. A row of `Market.traits` is stored in this order.
TRAITS = (
    "changes",
    "squares",
    "payoff",
    "change",
    "surprise",
    "impressions",
    "idle",
    "standing",
    "plays",
)
_CHANGES, _SQUARES, _PAYOFF, _CHANGE, _SURPRISE, _IMPRESSIONS, _IDLE, _STANDING, _PLAYS = range(
    len(TRAITS)
)

# Until changes are seen, each is taken to be of this relative size, with this share of its
# variance drift and the rest noise. The guess weighs as so many changes.
_USUAL_CHANGE, _LEAST_CHANGE, _MARKET_CHANGE, _DRIFT_SHARE = 0.15, 0.03, 0.05, 0.15
_PRIOR_CHANGES, _PRIOR_PAIRS, _PRIOR_FOR_CORRELATION = 3.0, 100.0, 30.0
_KEPT_A_CHANGE = 0.99
# An ad that has paid nothing can still move by this share of the slot's usual payoff.
_FLOOR = 0.05
# In standard deviations. One payoff this far out is damped. Two in a row are a new level.
_OUTLIER = 4.0
# Likewise, for what one change may add to the estimate of the noise.
_LARGEST_CHANGE = 3.0
_LONGEST_GAP = 50
# Dips and bursts pass: each period, an unseen ad goes this far back to its standing in the slot,
# which is the mean over so many of its periods.
_RETURN, _STANDING_PLAYS = 0.1, 30


class Payoff(NamedTuple):
    value: float
    impressions: float = 1.0


@dataclass(slots=True)
class Market:
    ads: list[str] = field(default_factory=list)
    belief: Gaussian = field(default_factory=lambda: Gaussian(np.zeros(0), np.zeros((0, 0))))
    traits: Array = field(default_factory=lambda: np.zeros((0, len(TRAITS))))
    # Summed products of the ads' changes, beyond the market's.
    together: Array = field(default_factory=lambda: np.zeros((0, 0)))
    # The market's changes and their squares; pairs of changes in a row and their products.
    sums: Array = field(default_factory=lambda: np.zeros(4))

    @property
    def idle(self) -> Array:
        """How many updates each ad has missed since its last payoff."""
        return self.traits[:, _IDLE]

    def admit(self, names: Iterable[str], seen: Iterable[float] = ()) -> None:
        """A new ad could be like any of the others, or of the payoffs that are `seen` now."""
        known = set(self.ads)
        if not (new := sorted(set(names) - known)):
            return
        levels = np.array([*self.belief.mean, *seen] or [0.0])
        spread = levels.var() + (0.3 * np.abs(levels).mean()) ** 2
        size, old = len(new), len(self.ads)
        covariance = np.pad(self.belief.covariance, (0, size))
        covariance[range(old, old + size), range(old, old + size)] = spread
        self.belief = Gaussian(np.append(self.belief.mean, [np.median(levels)] * size), covariance)
        self.traits = np.vstack([self.traits, np.zeros((size, len(TRAITS)))])
        self.together = np.pad(self.together, (0, size))
        self.ads += new

    def keep(self, places: Places) -> None:
        self.ads = [self.ads[place] for place in places.tolist()]
        self.belief, self.traits = self.belief.of(places), self.traits[places]
        self.together = self.together[np.ix_(places, places)]

    def rescale(self, factor: float) -> None:
        self.belief.mean *= factor
        self.belief.covariance *= factor**2
        self.traits[:, _PAYOFF] *= factor

    def update(
        self, payoffs: Mapping[str, Payoff], periods: int = 1, click_value: float = 0.0
    ) -> None:
        """The belief `periods` on, with what the last of them paid.

        Where payoffs come of clicks, `click_value` is what one is worth. It says how much of a
        change is the luck of a few of them.
        """
        if any(own.value for own in payoffs.values()) and not self.belief.mean.any():
            # Payoffs of nothing have given the belief no scale, so it starts here.
            names = self.ads
            self.keep(np.zeros(0, np.intp))
            self.admit([*names, *payoffs], (own.value for own in payoffs.values()))
        self.admit(payoffs, (own.value for own in payoffs.values()))
        if not self.ads:
            return
        number = {name: place for place, name in enumerate(self.ads)}
        places = np.array([number[name] for name in sorted(payoffs)], np.intp)
        values, impressions = (
            np.array([payoffs[n] for n in sorted(payoffs)], float).reshape(-1, 2).T
        )
        level = np.maximum(np.abs(self.belief.mean[places]), np.abs(self.belief.mean).mean())
        luck = click_value * level / impressions
        self._learn_changes(places, values, luck, follows=periods == 1)
        self._drift(min(periods, _LONGEST_GAP))
        self.traits[:, _IDLE] += 1
        if len(places):
            self._observe(places, values, impressions, luck)

    def noise(self) -> Array:
        """The variance of each ad's payoff around its true one, in a period of its usual size."""
        variance, drift = self._sizes()
        found: Array = np.maximum((variance - drift) / 2, 1e-6) * self._scales() ** 2
        return found

    def _level(self) -> float:
        """What a standing of 1 pays now, by the middle one of the ads that have a standing."""
        standing = self.traits[:, _STANDING]
        ratios = self.belief.mean[standing > 1e-50] / standing[standing > 1e-50]
        return max(float(np.median(ratios)), 1e-100) if len(ratios) else 1.0

    def _scales(self) -> Array:
        mean = self.belief.mean
        found: Array = np.hypot(mean, _FLOOR * np.abs(mean).mean() + 1e-100)
        return found

    def _sizes(self) -> tuple[Array, Array]:
        """The variance of each ad's relative change, shrunk toward the others', and its drift."""
        changes, squares = self.traits[:, _CHANGES], self.traits[:, _SQUARES]
        moving = squares > 0
        usual = np.median(squares[moving] / changes[moving]) if moving.any() else _USUAL_CHANGE**2
        usual = max(usual, _LEAST_CHANGE**2)
        variance = (squares + _PRIOR_CHANGES * usual) / (changes + _PRIOR_CHANGES)
        # Noise reverses in the next period, and drift does not.
        pairs, products = self.sums[2:]
        share = (pairs + 2 * products + _PRIOR_PAIRS * _DRIFT_SHARE) / (pairs + _PRIOR_PAIRS)
        # An ad that swings far more than the others is noisy, not restless.
        return variance, np.clip(share, 0.002, 0.9) * np.minimum(variance, 3 * usual)

    def _learn_changes(self, places: Places, values: Array, luck: Array, follows: bool) -> None:
        traits = self.traits
        again = follows & (traits[places, _IDLE] == 0) & (traits[places, _IMPRESSIONS] > 0)
        traits[places[~again], _CHANGE] = 0.0
        places, values, luck = places[again], values[again], luck[again]
        if not len(places):
            return
        before, mean = traits[places, _PAYOFF], self.belief.mean[places]
        scales = np.maximum(self._scales()[places], np.abs(values + before) / 2)
        changes, paying = (values - before) / scales, (values != 0) | (before != 0)
        expected = self._sizes()[0][places]
        changes *= np.sqrt(expected / (expected + 2 * luck / scales**2))
        if paying.sum() >= 3:
            market = float(np.median(changes[paying]))
            # Even ads that share nothing have a median change.
            chance = 1.6 * np.median(expected[paying]) / paying.sum()
            self.sums[:2] = _KEPT_A_CHANGE * self.sums[:2] + (1, market**2 - chance)
            changes -= market * np.clip(mean / scales, -1, 1)
        # One jump must not pass for noise, or the new level would be ignored.
        most = _LARGEST_CHANGE * np.sqrt(expected)
        changes = np.where(traits[places, _CHANGES] > 1, np.clip(changes, -most, most), changes)
        previous = traits[places, _CHANGE]
        traits[places, _CHANGES] = _KEPT_A_CHANGE * traits[places, _CHANGES] + 1
        traits[places, _SQUARES] = _KEPT_A_CHANGE * traits[places, _SQUARES] + changes**2
        traits[places, _CHANGE] = changes
        deviations = np.sqrt(self._sizes()[0][places])
        now, then = changes / deviations, previous / deviations
        pairs = (now**2 + then**2)[previous != 0].sum() / 2
        self.sums[2:] = 0.999 * self.sums[2:] + (pairs, now @ then)
        if len(places) >= 3:
            self.together *= _KEPT_A_CHANGE
            self.together[np.ix_(places, places)] += np.outer(now, now)

    def _drift(self, periods: int) -> None:
        mean, standing = self.belief.mean, self.traits[:, _STANDING]
        back = (1 - (1 - _RETURN) ** periods) * (self.idle > 0) * (self.traits[:, _PLAYS] > 0)
        mean += back * (standing * self._level() - mean)
        changes, squares = self.sums[:2]
        market = (max(squares, 0) + _PRIOR_CHANGES * _MARKET_CHANGE**2) / (changes + _PRIOR_CHANGES)
        own = np.sqrt(periods * self._sizes()[1]) * self._scales()
        # The correlation of the changes, shrunk toward none. There are usually more ads than days.
        weights = own / np.sqrt(np.diag(self.together) + _PRIOR_FOR_CORRELATION)
        drift = np.outer(weights, weights)
        drift *= self.together
        drift[np.diag_indices_from(drift)] = own**2
        self.belief.covariance += drift
        common = self.belief.mean * (periods * market) ** 0.5
        self.belief.covariance += np.outer(common, common, out=drift)

    def _observe(self, places: Places, values: Array, impressions: Array, luck: Array) -> None:
        traits, belief = self.traits, self.belief
        usual = traits[places, _IMPRESSIONS]
        first, usual = usual == 0, np.where(usual > 0, usual, impressions)
        # Half of the noise is the day's, and half comes of having only so many impressions.
        noise = self.noise()[places] * (1 + usual / impressions) / 2 + luck
        errors, spread = values - belief.mean[places], belief.covariance[places, places] + noise
        surprise = np.where(first, 0.0, errors / np.sqrt(np.maximum(spread, 1e-200)))
        earlier = traits[places, _SURPRISE] * np.sign(surprise)
        shifted = (np.abs(surprise) > _OUTLIER - 1) & (earlier > _OUTLIER - 1)
        belief.covariance[places, places] += shifted * errors**2
        noise += ~shifted * spread * np.maximum(np.abs(surprise) / _OUTLIER - 1, 0)
        belief.observe(places, values, noise)
        traits[places, _PAYOFF], traits[places, _SURPRISE], traits[places, _IDLE] = (
            values,
            surprise,
            0,
        )
        traits[places, _PLAYS] = plays = np.minimum(traits[places, _PLAYS] + 1, _STANDING_PLAYS)
        standing = belief.mean[places] / self._level()
        traits[places, _STANDING] += (standing - traits[places, _STANDING]) / plays
        traits[places, _IMPRESSIONS] = 0.7 * usual + 0.3 * impressions
