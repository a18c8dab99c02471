"""Each policy as it plays a chunk: it picks one ad a day, and sees only that ad's payoff."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from tollwise.policies.selection import bandits
from tollwise.policies.selection.choice import CHOICES, Choice
from tollwise.policies.selection.gaussian import Array, Gaussian, Places, plan_values, sample_prior
from tollwise.policies.selection.market import Payoff
from tollwise.studies.selection.series import Chunk

# VI-COR's draws, spread evenly over the normal distribution so that few are needed.
_DRAWS = ndtri((np.arange(40) + 0.5) / 40)


class Player(Protocol):
    def pick(self, able: Places, row: int) -> int: ...

    def learn(self, place: int, payoff: Payoff, row: int) -> None: ...


def play(chunk: Chunk, player: Player) -> list[tuple[int, float]]:
    """Each day's ad and its payoff. An ad cannot be picked on a day that is a gap in its series."""
    series, played = chunk.series, []
    for row in range(chunk.start, len(series.days)):
        place = player.pick(np.flatnonzero(~np.isnan(series.payoffs[row])), row)
        payoff = Payoff(float(series.payoffs[row, place]), float(series.impressions[row, place]))
        player.learn(place, payoff, row)
        played.append((place, payoff.value))
    return played


class Drifting:
    """The stream's belief and one of its policies."""

    def __init__(self, choice: Choice, chunk: Chunk) -> None:
        self._choice, self._series = choice, chunk.series
        self._market = chunk.series.learned(chunk.start)
        self._rng = np.random.default_rng(chunk.series.days[0])

    def pick(self, able: Places, row: int) -> int:
        market, names = self._market, [self._series.ads[n] for n in able.tolist()]
        market.admit(names)
        number = {name: place for place, name in enumerate(market.ads)}
        own = np.array([number[name] for name in names])
        chances = self._choice(market.belief, market.noise(), own, self._series.days[row])
        return int(self._rng.choice(able, p=chances[own]))

    def learn(self, place: int, payoff: Payoff, row: int) -> None:
        self._market.update({self._series.ads[place]: payoff}, self._series.days_before(row))


class Static:
    """The paper's belief, in which true payoffs never move. It looks `steps` days ahead."""

    def __init__(self, belief: Gaussian, noise: float, steps: int = 1) -> None:
        self.belief, self._noise, self._steps = belief, noise, steps

    @classmethod
    def of(cls, chunk: Chunk, noise_factor: float = 1.0, steps: int = 1) -> "Static":
        """The noise is `noise_factor` times the median of the ads' variances."""
        belief = sample_prior(chunk.prior)
        variances = np.diag(belief.covariance)
        usual = float(np.median(variances[variances > 0])) if variances.any() else 1.0
        return cls(belief, noise_factor * usual, steps)

    def pick(self, able: Places, row: int) -> int:
        noise = np.full(len(able), self._noise)
        return int(able[plan_values(self.belief.of(able), noise, self._steps, _DRAWS).argmax()])

    def learn(self, place: int, payoff: Payoff, row: int) -> None:
        self.belief.observe(np.array([place]), np.array([payoff.value]), np.array([self._noise]))


class Optimistic:
    """UCB1, or UCB1-Normal with or without a belief. The prior's days count as plays."""

    def __init__(self, chunk: Chunk, normal: bool, static: Static | None = None) -> None:
        self._normal, self._static, self._start = normal, static, chunk.start
        self._unit = 1.0 if normal else float(np.nanmax(np.abs(chunk.prior))) or 1.0
        self._plays = [(own[~np.isnan(own)] / self._unit).tolist() for own in chunk.prior.T]

    def pick(self, able: Places, row: int) -> int:
        counts = np.array([len(self._plays[n]) for n in able.tolist()])
        if self._normal and counts.min() < bandits.least_plays(row - self._start + 1):
            return int(able[counts.argmin()])
        means = self._static.belief.mean.tolist() if self._static else None
        index = (
            bandits.ucb1_normal(self._plays, means) if self._normal else bandits.ucb1(self._plays)
        )
        return int(able[np.array(index)[able].argmax()])

    def learn(self, place: int, payoff: Payoff, row: int) -> None:
        self._plays[place].append(payoff.value / self._unit)
        if self._static:
            self._static.learn(place, payoff, row)


def of_the_paper(noise_factor: float) -> dict[str, Callable[[Chunk], Player]]:
    return {
        "vi-cor": lambda chunk: Static.of(chunk, noise_factor, steps=2),
        "ucb1-normal-cor": lambda chunk: Optimistic(chunk, True, Static.of(chunk, noise_factor)),
        "myopic": lambda chunk: Static.of(chunk, noise_factor),
    }


PLAYERS: dict[str, Callable[[Chunk], Player]] = {
    **{name: partial(Drifting, choice) for name, choice in CHOICES.items()},
    **of_the_paper(1.0),
    "ucb1": partial(Optimistic, normal=False),
    "ucb1-normal": partial(Optimistic, normal=True),
}


def totals(chunks: list[Chunk], player: Callable[[Chunk], Player]) -> Array:
    return np.array([sum(payoff for _, payoff in play(chunk, player(chunk))) for chunk in chunks])
