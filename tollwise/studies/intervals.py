"""Ratios of sums over readers, with 95% intervals from resampling the readers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import bootstrap

_Values = NDArray[np.float64]
# More readers than this are resampled in so many groups, which is as good and much faster.
_MOST_GROUPS = 1000


def quotient(above: _Values, below: _Values, rounding: float = 0) -> dict[str, Any]:
    """From each reader's two sums. None where `below` adds up to no more than `rounding`."""
    if abs(below.sum()) <= rounding:
        return {"value": None, "interval": None}
    group, interval = np.arange(len(above)) % _MOST_GROUPS, None
    if len(above) > 1:
        sums, rng = [np.bincount(group, own) for own in (above, below)], np.random.default_rng(0)
        found = bootstrap(sums, _ratio, paired=True, n_resamples=1000, method="percentile", rng=rng)
        interval = [float(bound) for bound in found.confidence_interval]
    return {"value": float(above.sum() / abs(below.sum())), "interval": interval}


def _ratio(above: _Values, below: _Values, axis: int) -> _Values:
    size = np.abs(below.sum(axis))
    ratio: _Values = above.sum(axis) / np.where(size > 0, size, np.inf)
    return ratio
