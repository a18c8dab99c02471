"""Plays a strategy against a model, on given opportunities. Time is in the model's unit.

Every strategy meets the same weights and the same luck, and earns expected clicks, so that small
differences between strategies show.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import exp, inf, log
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tollwise.policies.timing.buffer import Step, next_step
from tollwise.policies.timing.crowd import after_outcome
from tollwise.policies.timing.curves import Array, chance, drawn, expected_chance
from tollwise.policies.timing.likelihood import by_step, gaps_of
from tollwise.policies.timing.model import Model

_Mask = NDArray[np.bool_]
_Rows = NDArray[np.int64]


class Played(NamedTuple):
    """Sums for each reader."""

    clicks: Array
    ads: Array


class Trace:
    """Each reader's opportunities together, in order. Ads outside `scored` earn nothing."""

    def __init__(
        self, truth: Model, times: Array, firsts: _Mask, scored: tuple[float, float] = (-inf, inf)
    ) -> None:
        self.truth, self.times, self.scored = truth, times, scored
        self.reader, self.gaps = np.cumsum(firsts) - 1, gaps_of(times, firsts)
        self.steps = by_step(firsts)
        rng = np.random.default_rng(0)
        self.weights = drawn(truth.increment, rng, len(times))
        self.luck, self.draws = rng.random((2, len(times)))

    @classmethod
    def at_random(cls, truth: Model, rate: float, size: int, seed: int) -> "Trace":
        """About `size` Poisson opportunities. Readers start calm, so the start is not scored."""
        steps = int(np.clip(40 * rate / truth.decay_rate, 200, 4000))
        shape, end = (max(2, size // steps), steps), (steps - 4 * steps**0.5) / rate
        # Apart from the weights' stream, whatever the seed.
        rng = np.random.default_rng([seed, 1])
        # Readers start at different times, or a cap would show all their ads in step.
        starts = rng.uniform(0, end / 12, (shape[0], 1))
        times = (starts + rng.exponential(1 / rate, shape).cumsum(axis=1)).ravel()
        return cls(truth, times, np.arange(len(times)) % steps == 0, (end / 6, end))

    def totals(self, rows: _Rows, times: Array, levels: Array) -> Played:
        """Of ads for these opportunities, shown at these times and excitations."""
        counts = (self.scored[0] <= times) & (times < self.scored[1])
        reader, readers = self.reader[rows[counts]], len(self.steps[0])
        clicks = expected_chance(self.truth, levels[counts])
        return Played(*(np.bincount(reader, of, readers).astype(float) for of in (clicks, None)))


class Strategy(Protocol):
    """Decides for all readers' next opportunities at once. Their number only falls."""

    def shows(self, trace: Trace, rows: _Rows, true_level: Array) -> _Mask: ...

    def shown(self, trace: Trace, rows: _Rows, which: _Rows, clicked: _Mask) -> None: ...


def play(trace: Trace, strategy: Strategy) -> Played:
    level, shown, levels = np.zeros(len(trace.steps[0])), [], []
    for rows in trace.steps:
        level = level[: len(rows)] * np.exp(-trace.truth.decay_rate * trace.gaps[rows])
        which = np.flatnonzero(strategy.shows(trace, rows, level))
        own = rows[which]
        shown.append(own)
        levels.append(level[which])
        level[which] += trace.weights[own]
        strategy.shown(
            trace, own, which, trace.luck[own] < chance(trace.truth.response, level[which])
        )
    rows = np.concatenate(shown)
    return trace.totals(rows, trace.times[rows], np.concatenate(levels))


@dataclass(frozen=True, slots=True)
class Thinning:
    keep: float

    def shows(self, trace: Trace, rows: _Rows, true_level: Array) -> _Mask:
        found: _Mask = trace.draws[rows] < self.keep
        return found

    def shown(self, trace: Trace, rows: _Rows, which: _Rows, clicked: _Mask) -> None:
        """It keeps no state."""


@dataclass(frozen=True, slots=True)
class Informed:
    threshold: float

    def shows(self, trace: Trace, rows: _Rows, true_level: Array) -> _Mask:
        return true_level <= self.threshold

    def shown(self, trace: Trace, rows: _Rows, which: _Rows, clicked: _Mask) -> None:
        """It sees the truth."""


class Cap:
    def __init__(self, trace: Trace, ads: int, period: float) -> None:
        self._period, self._latest = period, np.full((len(trace.steps[0]), ads), -inf)

    def shows(self, trace: Trace, rows: _Rows, true_level: Array) -> _Mask:
        found: _Mask = trace.times[rows] - self._latest[: len(rows), 0] >= self._period
        return found

    def shown(self, trace: Trace, rows: _Rows, which: _Rows, clicked: _Mask) -> None:
        self._latest[which] = np.column_stack([self._latest[which, 1:], trace.times[rows]])


class Estimated:
    """`thresholds` has, for each opportunity, the one that holds once its ad is shown."""

    def __init__(
        self, trace: Trace, believed: Model, learns: bool, thresholds: Array | float
    ) -> None:
        self._believed, self._learns = believed, learns
        self._thresholds = np.broadcast_to(thresholds, trace.times.shape)
        self._mean, self._variance, self._limit = np.zeros((3, len(trace.steps[0])))

    def shows(self, trace: Trace, rows: _Rows, true_level: Array) -> _Mask:
        kept, size = np.exp(-self._believed.decay_rate * trace.gaps[rows]), len(rows)
        self._mean, self._variance = self._mean[:size] * kept, self._variance[:size] * kept**2
        found: _Mask = self._mean <= self._limit[:size]
        return found

    def shown(self, trace: Trace, rows: _Rows, which: _Rows, clicked: _Mask) -> None:
        self._limit[which] = self._thresholds[rows]
        if self._learns:
            belief = self._mean[which], self._variance[which]
            _, self._mean[which], self._variance[which] = after_outcome(
                self._believed, *belief, clicked
            )
        else:
            self._mean[which] += self._believed.weight


@dataclass(frozen=True, slots=True)
class Buffering:
    """Each opportunity is an offer that can wait for `lifetime`."""

    lifetime: float
    any_time_threshold: float
    real_time_threshold: float
    # Whether it knows the excitation. If not, it counts each ad at the mean weight.
    informed: bool = False
    eager: bool = False


def play_buffered(trace: Trace, rule: Buffering) -> Played:
    times, weights = trace.times.tolist(), trace.weights.tolist()
    starts = [*np.flatnonzero(np.isinf(trace.gaps)).tolist(), len(times)]
    shown = [
        (start, *ad)
        for start, end in pairwise(starts)
        for ad in buffered(times[start:end], weights[start:end], trace.truth, rule)
    ]
    rows, at, levels = np.array(shown).reshape(-1, 3).T
    return trace.totals(rows.astype(np.int64), at, levels)


def buffered(
    arrivals: list[float], weights: list[float], model: Model, rule: Buffering
) -> list[tuple[float, float]]:
    """When one reader's ads are shown, and their true excitation just before each."""
    decay, mean_weight = model.decay_rate, model.weight
    shown: list[tuple[float, float]] = []
    deadlines: list[float] = []
    level = estimate = 0.0
    now = last = rested = arrivals[0]
    for arrival in (*arrivals, inf):
        while deadlines:
            # All are ready at once, so the first two settle it.
            time, _, step = next_step(deadlines[:2], [max(now, rested)], rule.eager)
            if time > arrival:
                break
            del deadlines[0]
            now, kept = time, exp(decay * (last - time))
            if step is Step.RELEASE or (
                step is Step.LAST_CHANCE and estimate * kept <= rule.real_time_threshold
            ):
                shown.append((time, level * kept))
                level, last = level * kept + weights[len(shown) - 1], time
                estimate = level if rule.informed else estimate * kept + mean_weight
                rested = time + log(max(1.0, estimate / rule.any_time_threshold)) / decay
        deadlines.append(arrival + rule.lifetime)
        now = arrival
    return shown
