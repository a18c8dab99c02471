"""A model's response and weights, over arrays."""

import numpy as np
from numpy.typing import NDArray

from tollwise.policies.timing.model import (
    Constant,
    Falling,
    Model,
    Response,
    Tabled,
    Weights,
    mixture,
    moments,
)

Array = NDArray[np.float64]


def chance(response: Response, excitation: Array) -> Array:
    """Of a click on an ad that has brought the reader to `excitation`."""
    if isinstance(response, Tabled):
        return np.interp(excitation, response.excitations, response.probabilities)
    falling = response.scale * np.exp(-response.rate * excitation)
    return falling if isinstance(response, Falling) else falling * excitation


def expected_chance(model: Model, before: Array) -> Array:
    """Of a click on an ad that is shown at the excitation `before`, whatever its weight."""
    response = model.response
    if isinstance(response, Tabled):
        slopes = np.diff(response.probabilities) / np.diff(response.excitations)
        bends = np.diff(slopes, prepend=0, append=0)
        past = excess(model.increment, np.array(response.excitations) - before[..., None])
        return np.clip(response.probabilities[0] + past @ bends, 0.0, 1.0)
    tilted = moments(model.increment, response.rate)
    falling = response.scale * tilted.mass * np.exp(-response.rate * before)
    return falling if isinstance(response, Falling) else falling * (before + tilted.mean)


def excess(weights: Weights, level: Array) -> Array:
    """The mean of `max(L - level, 0)`."""
    if isinstance(weights, Constant):
        return np.maximum(weights.value - level, 0.0)
    above = np.maximum(level, 0.0)
    total: Array = above - level
    for share, mean in mixture(weights):
        total = total + share * mean * np.exp(-above / mean)
    return total


def drawn(weights: Weights, rng: np.random.Generator, size: int | tuple[int, int]) -> Array:
    if isinstance(weights, Constant):
        return np.full(size, float(weights.value))
    shares, means = np.array(mixture(weights)).T
    found: Array = rng.exponential(1.0, size) * rng.choice(means, size, p=shares / shares.sum())
    return found


def onto_nodes(excesses: Array, nodes: Array) -> Array:
    """Turns each row, a distribution's mean excess over each node, into chances on the nodes.

    A value between two nodes is split between them so that its mean is kept, and one beyond the
    ends goes to the end.
    """
    beyond = -np.diff(excesses, axis=-1) / np.diff(nodes)
    return np.maximum(-np.diff(beyond, axis=-1, prepend=1.0, append=0.0), 0.0)


def after_ad(weights: Weights, before: Array, nodes: Array) -> Array:
    """For each excitation in `before`, the chances on `nodes` once a weight is added."""
    return onto_nodes(excess(weights, nodes - before[:, None]), nodes)
