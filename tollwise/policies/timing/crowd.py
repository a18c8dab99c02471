"""Beliefs about many readers at once, for simulating and fitting.

Each is a gamma matched on two moments, for which both parametric responses have a closed form.
"""

import numpy as np
from numpy.typing import NDArray

from tollwise.policies.timing.curves import Array, expected_chance
from tollwise.policies.timing.model import Constant, Falling, Model, Tabled, moments

_TINY = 1e-100


def can_learn(model: Model) -> bool:
    """Under constant weights a click has nothing to tell, and a table has no closed form."""
    return not isinstance(model.increment, Constant) and not isinstance(model.response, Tabled)


def after_outcome(
    model: Model, mean: Array, variance: Array, clicked: NDArray[np.bool_]
) -> tuple[Array, Array, Array]:
    """The chance that an ad had, and the belief's mean and variance after its outcome."""
    response, added = model.response, moments(model.increment)
    if isinstance(response, Tabled) or not can_learn(model):
        return expected_chance(model, mean), mean + added.mean, variance + added.variance
    # Times exp(-rate * u), a gamma keeps its shape and shrinks its scale.
    scale = np.maximum(variance / np.maximum(mean, _TINY), _TINY)
    shrunk, tilted = 1 / (1 + response.rate * scale), moments(model.increment, response.rate)
    chance = response.scale * tilted.mass * np.exp(-mean / scale * np.log1p(response.rate * scale))
    narrowed = variance * shrunk**2
    hit, hit_variance = mean * shrunk + tilted.mean, narrowed + tilted.variance
    if not isinstance(response, Falling):
        # And times u.
        third, shift = 2 * narrowed * scale * shrunk + tilted.third, hit_variance / hit
        chance, hit, hit_variance = chance * hit, hit + shift, hit_variance + third / hit - shift**2
    # No click is the whole, less the share that would have clicked.
    whole, odds = mean + added.mean, chance / np.maximum(1 - chance, 1e-9)
    gap, spread = whole - hit, variance + added.variance
    miss_variance = spread + odds * (spread - hit_variance - gap**2 * (1 + odds))
    return (
        chance,
        np.maximum(np.where(clicked, hit, whole + odds * gap), 0.0),
        np.maximum(np.where(clicked, hit_variance, miss_variance), 0.0),
    )
