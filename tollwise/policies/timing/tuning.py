"""Thresholds for a server that only estimates the excitation.

The paper's thresholds assume that it is known. An estimate hides the light ads that leave room
for another, so its best threshold is higher: 0.9 against 0.677 in the paper's setting. There is
no formula for it, so every candidate meets the same simulated readers.
"""

from functools import lru_cache
from math import inf

import numpy as np

from tollwise.policies.timing.crowd import after_outcome
from tollwise.policies.timing.curves import Array, chance, drawn, expected_chance
from tollwise.policies.timing.model import NEVER, Model

_SETTLING_ADS = 30
_COARSE, _FINE = 24, 7
# A gain over showing every ad that is under this share is too small to locate.
_FLAT = 0.02


def rates_under(
    model: Model, rate: float, thresholds: Array, learns: bool, readers: int, ads: int = 150
) -> tuple[Array, Array]:
    """Clicks and ads in a unit of time, for each threshold. `rate` is inf for any-time delivery."""
    rng, shape = np.random.default_rng(0), (_SETTLING_ADS + ads, readers)
    weights, luck = drawn(model.increment, rng, shape), rng.random(shape)
    # In decay times. Opportunities have no memory, so the held ones need no simulating.
    waits = rng.exponential(model.decay_rate / rate, shape)
    weight, limit = model.weight, thresholds[:, None]
    estimate = np.minimum(limit, weight * rate / model.decay_rate) + np.zeros(readers)
    level, variance = estimate.copy(), np.zeros_like(estimate)
    clicks, elapsed = np.zeros(len(thresholds)), np.zeros(len(thresholds))
    for step in range(len(weights)):
        folds = np.log(np.maximum(estimate / limit, 1.0)) + waits[step]
        kept = np.exp(-folds)
        level, estimate = level * kept, estimate * kept
        if step >= _SETTLING_ADS:
            clicks += expected_chance(model, level).sum(axis=1)
            elapsed += folds.sum(axis=1) / model.decay_rate
        level += weights[step]
        if learns:
            clicked = luck[step] < chance(model.response, level)
            _, estimate, variance = after_outcome(model, estimate, variance * kept**2, clicked)
        else:
            estimate += weight
    elapsed = np.maximum(elapsed, 1e-300)
    return clicks / elapsed, ads * readers / elapsed


@lru_cache(maxsize=4096)
def tuned_threshold(model: Model, rate: float, learns: bool, ceiling: float = NEVER) -> float:
    """To three figures, so that machines agree. Any-time delivery needs a `ceiling`."""

    def values(
        thresholds: Array, learns: bool = False, readers: int = 48, at: float = rate
    ) -> Array:
        clicks, ads = rates_under(model, at, thresholds, learns, readers)
        return model.click_value * clicks + model.impression_value * ads

    top = min(ceiling, 30 * max(model.reach, model.weight))
    coarse = np.geomspace(min(0.01 * min(model.reach, model.weight), top / 10), top, _COARSE)
    found = values(np.append(coarse, ceiling))
    at = int(found[:-1].argmax())
    if rate < inf and found[at] - found[-1] <= _FLAT * abs(found[at]):
        # Few opportunities are held at any threshold, so the peak is lost in the noise. Its
        # condition is not: resting that far must earn as much as showing every ad does.
        surplus = values(coarse, at=inf) - found[-1]
        if surplus[-1] >= -1e-9 * abs(found[-1]) or surplus.max() <= 0:
            return NEVER
        last = int(np.flatnonzero(surplus > 0)[-1])
        share = surplus[last] / (surplus[last] - surplus[last + 1])
        return float(f"{coarse[last] + share * (coarse[last + 1] - coarse[last]):.3g}")
    fine = np.geomspace(coarse[max(at - 1, 0)], coarse[min(at + 1, _COARSE - 1)], _FINE)
    found = values(fine, learns, readers=192)
    at = int(np.clip(found.argmax(), 1, _FINE - 2))
    low, middle, high = found[at - 1 : at + 2]
    bend = 2 * middle - low - high
    # The peak of the parabola through the best three.
    steps = np.clip((high - low) / (2 * bend), -1, 1) if bend > 0 else np.sign(high - low)
    return min(ceiling, float(f"{fine[at] * (fine[1] / fine[0]) ** steps:.3g}"))
