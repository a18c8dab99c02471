"""The indices of UCB1 and UCB1-Normal, from each ad's own payoffs so far.

The paper prints UCB1-Normal without its logarithm. Its correlated variant mixes raw squares with
the posterior mean, which can go negative; here the bonus keeps the sample variance.
"""

from collections.abc import Sequence
from math import ceil, inf, log, sqrt
from statistics import fmean, variance

Plays = Sequence[Sequence[float]]


def ucb1(plays: Plays) -> list[float]:
    """For payoffs from 0 to 1."""
    total = sum(map(len, plays))
    return [fmean(own) + sqrt(2 * log(total) / len(own)) if own else inf for own in plays]


def ucb1_normal(plays: Plays, means: Sequence[float] | None = None) -> list[float]:
    """With posterior `means`, this is UCB1-Normal-COR."""
    total = sum(map(len, plays))
    return [
        (fmean(own) if means is None else means[n])
        + sqrt(16 * variance(own) * log(total) / len(own))
        if len(own) > 1
        else inf
        for n, own in enumerate(plays)
    ]


def least_plays(step: int) -> int:
    """UCB1-Normal shows any ad that has had fewer by this step, counting from 1."""
    return max(2, ceil(8 * log(step)))
