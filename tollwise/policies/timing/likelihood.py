"""The chance that a model gave each logged impression, from the reader's earlier ads and clicks."""

import numpy as np
from numpy.typing import NDArray

from tollwise.policies.timing.crowd import after_outcome, can_learn
from tollwise.policies.timing.curves import Array, expected_chance
from tollwise.policies.timing.model import Model, moments

_Mask = NDArray[np.bool_]
# Readers are filtered side by side. So that one busy reader is no long loop, their belief starts
# again from the plain count after this many impressions, and forgets only what clicks had added.
_RUN = 64
# After this many decay times nothing is left.
_FORGOTTEN = 40.0


def gaps_of(hours: Array, firsts: _Mask) -> Array:
    """The time since the reader's last event, which is infinite for their first."""
    return np.where(firsts, np.inf, np.diff(hours, prepend=0.0))


def counted(gaps: Array, decay_rate: float) -> Array:
    """The excitation just before each impression, if every weight is 1.

    >>> counted(np.array([np.inf, 0, 1, np.inf]), np.log(2)).round(6).tolist()
    [0.0, 1.0, 1.0, 0.0]
    """
    folds = np.cumsum(np.minimum(decay_rate * gaps, _FORGOTTEN))
    found: Array = np.maximum(np.expm1(np.logaddexp.accumulate(folds) - folds), 0.0)
    return found


def by_step(firsts: _Mask, longest: int | None = None) -> list[NDArray[np.int64]]:
    """The rows that are first in their run, those that are second, and so on.

    Longer runs come first, so each step's runs are the first of the step before.
    """
    rows = np.arange(len(firsts))
    if longest is not None:
        firsts = (rows - np.maximum.accumulate(rows * firsts)) % longest == 0
    starts = rows[firsts]
    lengths = np.diff(starts, append=len(firsts))
    order = np.argsort(-lengths, kind="stable")
    going = np.searchsorted(-lengths[order], -np.arange(lengths.max()))
    return [starts[order[:count]] + step for step, count in enumerate(going.tolist())]


class Likelihood:
    def __init__(self, gaps: Array, clicked: _Mask) -> None:
        self._gaps = gaps
        self._steps = [(rows, gaps[rows], clicked[rows]) for rows in by_step(np.isinf(gaps), _RUN)]

    def chances(self, model: Model) -> Array:
        mean = counted(self._gaps, model.decay_rate) * model.weight
        if not can_learn(model):
            return expected_chance(model, mean)
        starts, chances = self._steps[0][0], np.empty(len(mean))
        variance = counted(self._gaps, 2 * model.decay_rate) * moments(model.increment).variance
        mean, variance = mean[starts], variance[starts]
        for step, (rows, gaps, clicked) in enumerate(self._steps):
            if step:
                kept = np.exp(-model.decay_rate * gaps)
                mean, variance = mean[: len(rows)] * kept, variance[: len(rows)] * kept**2
            chances[rows], mean, variance = after_outcome(model, mean, variance, clicked)
        return chances
