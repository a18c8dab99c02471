"""The paper's two myopic baselines (equation 16), fitted to sessions.

Both wall when the session's ratio, with the requested article, is at or under a threshold.
"""

import numpy as np
from numpy.typing import NDArray

# A row for each session, and in it the ratio after each article; NaN past the session's end.
Ratios = NDArray[np.float64]


def running_ratios(utility: Ratios, cost: Ratios) -> Ratios:
    """Free articles have no ratio, so a session costs at least a hundredth of a mean article."""
    least = float(np.nanmean(cost)) / 100 or 1.0
    ratios: Ratios = np.cumsum(utility, axis=1) / np.maximum(np.cumsum(cost, axis=1), least)
    return ratios


def ratio_after(ratios: Ratios, served: NDArray[np.int64] | int) -> NDArray[np.float64]:
    """Each session's ratio after `served` articles, or after all if it has fewer."""
    last = np.minimum(served, np.count_nonzero(~np.isnan(ratios), axis=1)) - 1
    found: NDArray[np.float64] = ratios[np.arange(len(ratios)), last]
    return found


def average_threshold(ratios: Ratios) -> float:
    return float(ratio_after(ratios, ratios.shape[1]).mean())


def tuned_threshold(ratios: Ratios) -> float:
    """The threshold with the best mean ratio: the paper's PFA.

    The mean is a step function of the threshold, so the paper's finite differences would see a
    slope of 0. This tries every step: an article is served while the threshold is under the
    lowest ratio since the second article.
    """
    lowest = np.minimum.accumulate(ratios[:, 1:], axis=1)
    reached = ~np.isnan(lowest)
    if not reached.any():
        return average_threshold(ratios)
    steps, step_of = np.unique(lowest[reached], return_inverse=True)
    gains = np.bincount(step_of, np.diff(ratios, axis=1)[reached])
    # What is gained if the lowest `n` steps are walled, for each n.
    kept = np.append(np.cumsum(gains[::-1])[::-1], 0.0)
    spread = max(abs(steps[0]), abs(steps[-1]), 1e-9)
    edges = np.array([steps[0] - spread, *steps, steps[-1]])
    best = int(kept.argmax())
    return float(edges[best] + edges[best + 1]) / 2
