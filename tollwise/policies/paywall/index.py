"""Precomputes each article's break-even ratio, in place of the paper's sampled lookahead.

With `W(a, 0) = 0` and `W(a, h) = utility(a) - r * cost(a) + sum P(b|a) * max(0, W(b, h - 1))`,
the index G(a) is the largest r with `W(a, horizon) >= 0`. The paper's Algorithm 1 samples paths
at each request, and its entropy cut walls most real readers at their second article.

One pass at a given r yields a stopping plan for every article, whose expected utility over
expected cost is a lower bound on G. The next passes are made at the bounds found so far
(Dinkelbach's method). That is exact while the articles are fewer than the passes of a round;
beyond that they share passes, and the error is of second order in the spacing between them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tollwise.policies.paywall.prospect import LEAST_COST, Prospect

Vector = NDArray[np.float64]

_ROUNDS = 6
_PASSES_A_ROUND = 96
_QUICK_ROUNDS = 3
_QUICK_PASSES_A_ROUND = 16


@dataclass(frozen=True, slots=True)
class Walk:
    """Where readers go next: `P(b|a) = followed[a, b] + wander[a] * popularity[b]`."""

    followed: csr_array
    wander: Vector
    popularity: Vector

    @classmethod
    def from_counts(
        cls, transitions: csr_array, views: Vector, exits: Vector, smoothing: Vector | float
    ) -> "Walk":
        """`smoothing` is how many imagined moves from each article go by popularity."""
        moves = transitions.sum(axis=1) + exits + smoothing
        share = np.divide(1.0, moves, out=np.zeros(len(views)), where=moves > 0)
        followed = csr_array(transitions.multiply(share[:, None]))
        return cls(followed, smoothing * share, views / views.sum())

    def expected_next(self, values: Vector) -> Vector:
        expected: Vector = self.followed @ values + self.wander * (self.popularity @ values)
        return expected


def prospects(
    utility: Vector, cost: Vector, walk: Walk, horizon: int, quick: bool = False
) -> list[Prospect]:
    """Each article's prospect over at most `horizon` articles, itself the first.

    `quick` takes a twelfth of the time, and may understate the odd index by a few percent.
    """
    rounds, passes = (_QUICK_ROUNDS, _QUICK_PASSES_A_ROUND) if quick else (_ROUNDS, _PASSES_A_ROUND)
    priced = np.maximum(cost, LEAST_COST)
    index = utility / priced
    onward_utility, onward_cost = np.zeros_like(index), np.zeros_like(index)
    tried: set[float] = set()
    for _ in range(rounds):
        untried = np.array(sorted(set(index.tolist()) - tried))
        picks = np.linspace(0, len(untried) - 1, min(len(untried), passes))
        for ratio in untried[picks.round().astype(int)].tolist():
            tried.add(ratio)
            gained, spent = _onward(utility, priced, walk, horizon, ratio)
            bound = (utility + gained) / (priced + spent)
            better = bound > index
            index[better] = bound[better]
            onward_utility[better], onward_cost[better] = gained[better], spent[better]
    rows = np.column_stack([utility, cost, onward_utility, onward_cost]).tolist()
    return [Prospect(*row) for row in rows]


def _onward(
    utility: Vector, cost: Vector, walk: Walk, horizon: int, ratio: float
) -> tuple[Vector, Vector]:
    """Expected utility and cost after each article, serving the next while W is positive."""
    gained, spent = np.zeros_like(utility), np.zeros_like(cost)
    for _ in range(horizon - 1):
        gained, spent = utility + gained, cost + spent
        served = gained > ratio * spent
        gained, spent = walk.expected_next(gained * served), walk.expected_next(spent * served)
    return gained, spent
