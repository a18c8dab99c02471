"""A belief about one slot's ads that never freezes.

Each period, every ad's true payoff drifts in proportion to its level: with the whole market, with
the ads that it resembles, and by itself. What is seen is that payoff plus noise, part of which is
the market's too.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tollwise.policies.selection.gaussian import Array, Gaussian, Places
from tollwise.policies.selection.swings import Sizes, Swings, weighted_median

MOST_ADS = 1000
# The rows of `Market.traits`: an ad's last payoff and how surprising it was, its usual impressions,
# the updates that it has missed, and its standing with how many periods went into that.
_PAYOFF, _SURPRISE, _VOLUME, _IDLE, _STANDING, _PLAYS = _TRAITS = range(6)

# An ad that has paid nothing can still move by this share of the slot's usual payoff.
_FLOOR = 0.05
# In standard deviations. One payoff this far out is damped. Two in a row are a new level.
_OUTLIER = 6.0
_LONGEST_GAP = 50
# Dips and bursts pass: each period, an unseen ad goes this far back to its standing, which is its
# mean over so many of its periods, less the market's moves up to this factor.
_RETURN, _STANDING_PLAYS, _WIDEST_MARKET = 0.04, 30, 5.0
# A change counts as at most this many times the level that it began from.
_WIDEST_CHANGE = 3.0
_TINY = 1e-50


class Payoff(NamedTuple):
    value: float
    impressions: float = 1.0


@dataclass(slots=True)
class Market:
    ads: list[str] = field(default_factory=list)
    belief: Gaussian = field(default_factory=lambda: Gaussian(np.zeros(0), np.zeros((0, 0))))
    traits: Array = field(default_factory=lambda: np.zeros((len(_TRAITS), 0)))
    # The lowest and highest payoff so far, and the usual size of those that are not 0.
    extent: Array = field(default_factory=lambda: np.zeros(3))
    swings: Swings = field(default_factory=Swings)

    @classmethod
    def of(cls, ads: list[str], figures: Array) -> "Market":
        """From its `figures`. Raises ValueError if they cannot be those of these ads."""
        market = cls()
        market.admit(ads)
        parts = market._parts()
        ends = np.cumsum([part.size for part in parts])
        if ends[-1] != len(figures) or not np.isfinite(figures).all():
            raise ValueError("its figures do not fit its ads")
        for part, own in zip(parts, np.split(figures, ends[:-1]), strict=True):
            part[...] = own.reshape(part.shape)
        market.ads = list(ads)
        return market

    def figures(self) -> Array:
        """All of it but the ads' names. This order is part of the stored format."""
        return np.concatenate([part.ravel() for part in self._parts()])

    def _parts(self) -> tuple[Array, ...]:
        belief, swings = self.belief, self.swings
        own = (belief.mean, belief.covariance, self.traits, self.extent)
        return (*own, swings.own, swings.together, swings.shared)

    @property
    def idle(self) -> Array:
        """How many updates each ad has missed since its last payoff."""
        found: Array = self.traits[_IDLE]
        return found

    def admit(self, names: Iterable[str], seen: Iterable[Payoff] = ()) -> None:
        """A new ad could be like any of the others, or of the payoffs that are `seen` now."""
        if not (new := sorted(set(names).difference(self.ads))):
            return
        # By impressions, so that a few lucky ones don't widen what an ad is likely to pay.
        others = zip(self.belief.mean, self.traits[_VOLUME] + 1e-9, strict=True)
        levels, weights = np.array([*others, *seen] or [(0.0, 1.0)], float).T
        weights = np.sqrt(weights)
        middle = weighted_median(levels, weights)
        spread = np.average((levels - middle) ** 2 + (0.3 * levels) ** 2, weights=weights)
        size, old = len(new), len(self.ads)
        covariance = np.pad(self.belief.covariance, (0, size))
        covariance[range(old, old + size), range(old, old + size)] = spread
        self.belief = Gaussian(np.append(self.belief.mean, [middle] * size), covariance)
        self.traits = np.pad(self.traits, ((0, 0), (0, size)))
        self.swings.grow(size)
        self.ads += new

    def keep(self, places: Places) -> None:
        self.ads = [self.ads[place] for place in places.tolist()]
        self.belief, self.traits = self.belief.of(places), self.traits[:, places]
        self.swings.keep(places)

    def rescale(self, factor: float) -> None:
        self.belief.mean *= factor
        self.belief.covariance *= factor**2
        self.traits[[_PAYOFF, _STANDING]] *= factor
        self.extent *= factor

    def update(
        self, payoffs: Mapping[str, Payoff], periods: int = 1, click_value: float = 0.0
    ) -> None:
        """The belief `periods` on, with what the last of them paid, which is at least one ad.

        Where payoffs come of clicks, `click_value` is what one is worth. It says how much of a
        change is the luck of a few of them.
        """
        names = sorted(payoffs)
        values, impressions = np.array([payoffs[name] for name in names], float).T
        self._note_extent(values, impressions)
        self.admit(names, payoffs.values())
        number = {name: place for place, name in enumerate(self.ads)}
        places, volume = np.array([number[name] for name in names]), self.traits[_VOLUME]
        first = volume[places] == 0
        volume[places[first]] = impressions[first]
        luck = (
            click_value * np.maximum(np.abs(self.belief.mean[places]), self._usual()) / impressions
        )
        again = ~first & (self.idle[places] == 0) & (periods == 1)
        self._learn(places[again], values[again], luck[again])
        sizes = self.swings.sizes(volume)
        self._drift(min(periods, _LONGEST_GAP), sizes)
        # Half of an ad's noise is the period's, and half comes of having only so many impressions.
        noise = self._noise(sizes)[places] * (1 + volume[places] / impressions) / 2 + luck
        self._observe(places, values, noise, sizes, first)
        volume[places] = 0.7 * volume[places] + 0.3 * impressions

    def noise(self) -> Array:
        """The variance of each ad's payoff around its true one, in a period of its usual size."""
        sizes = self.swings.sizes(self.traits[_VOLUME])
        found: Array = self._noise(sizes) + sizes.market_noise * self.belief.mean**2
        return found

    def _noise(self, sizes: Sizes) -> Array:
        found: Array = sizes.own_noise * self._scales() ** 2
        return found

    def _usual(self) -> float:
        return max(float(np.abs(self.belief.mean).mean()), 0.1 * self.extent[2], _TINY)

    def _scales(self) -> Array:
        found: Array = np.hypot(self.belief.mean, _FLOOR * self._usual())
        return found

    def _level(self) -> float:
        """Where the market stands against the ads' standings, by the middle one of them."""
        known = self.traits[_STANDING] > _FLOOR * self._usual()
        ratios = self.belief.mean[known] / self.traits[_STANDING, known]
        level = float(np.median(ratios)) if len(ratios) else 1.0
        return min(max(level, 1 / _WIDEST_MARKET), _WIDEST_MARKET)

    def _note_extent(self, values: Array, impressions: Array) -> None:
        lowest, highest, usual = self.extent.tolist()
        size = float(np.abs(values) @ impressions / impressions.sum())
        if size and not usual:
            # Payoffs of nothing have given the belief no scale, so it starts here.
            names = self.ads
            self.keep(np.zeros(0, np.intp))
            self.admit(names, map(Payoff, values, impressions))
        usual = 0.9 * (usual or size) + 0.1 * (size or usual)
        self.extent[:] = min(lowest, values.min()), max(highest, values.max()), usual

    def _learn(self, places: Places, values: Array, luck: Array) -> None:
        before = self.traits[_PAYOFF, places]
        paid = (values != 0) | (before != 0) | (self.belief.mean[places] > _FLOOR * self._usual())
        places, values, before = places[paid], values[paid], before[paid]
        scales = np.maximum(
            self._scales()[places], (np.abs(values) + np.abs(before)) / _WIDEST_CHANGE
        )
        changes, loadings = (values - before) / scales, self.belief.mean[places] / scales
        self.swings.learn(
            places, changes, 2 * luck[paid] / scales**2, loadings, self.traits[_VOLUME]
        )

    def _drift(self, periods: int, sizes: Sizes) -> None:
        belief = self.belief
        back = (1 - (1 - _RETURN) ** periods) * (self.idle > 0) * (self.traits[_PLAYS] > 0)
        belief.mean += back * (self.traits[_STANDING] * self._level() - belief.mean)
        drift = self.swings.covariance(np.sqrt(periods * sizes.own_drift) * self._scales())
        belief.covariance += drift
        common = belief.mean * (periods * sizes.market_drift) ** 0.5
        belief.covariance += np.outer(common, common, out=drift)

    def _observe(
        self, places: Places, values: Array, noise: Array, sizes: Sizes, first: Array
    ) -> None:
        traits, belief = self.traits, self.belief
        errors, common = values - belief.mean[places], belief.mean[places] * sizes.market_noise**0.5
        spread = np.maximum(belief.covariance[places, places], 0) + noise + common**2
        surprise = np.where(first, 0.0, errors / np.sqrt(spread))
        earlier = traits[_SURPRISE, places] * np.sign(surprise)
        shifted = (np.abs(surprise) > _OUTLIER - 1) & (earlier > _OUTLIER - 1)
        belief.covariance[places, places] += shifted * errors**2
        damping = ~shifted * spread * np.maximum(np.abs(surprise) / _OUTLIER - 1, 0)
        belief.observe(places, values, noise + damping, common)
        # What is inferred through a correlation may overshoot anything that an ad ever paid.
        np.clip(belief.mean, *self.extent[:2], out=belief.mean)

        traits[_IDLE] += 1
        traits[_PAYOFF, places], traits[_SURPRISE, places], traits[_IDLE, places] = (
            values,
            surprise,
            0,
        )
        traits[_PLAYS, places] = plays = np.minimum(traits[_PLAYS, places] + 1, _STANDING_PLAYS)
        standing = belief.mean[places] / self._level()
        traits[_STANDING, places] += (standing - traits[_STANDING, places]) / plays
