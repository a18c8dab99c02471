"""The paper's measures of a policy, from how many articles it served in each session."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import bootstrap

from tollwise.policies.paywall.thresholds import ratio_after, running_ratios
from tollwise.studies.paywall.visits import Visits

Served = NDArray[np.int64]
_Values = NDArray[np.float64]


class Scorer:
    def __init__(self, visits: Visits, fixed: Served, hindsight: Served) -> None:
        self._visits = visits
        self._reader_of = np.unique(visits.readers, return_inverse=True)[1]
        self._fixed = ratio_after(visits.ratios, fixed)
        self._best = ratio_after(visits.ratios, hindsight)
        # A view with no dwell of its own, such as a session's last, gets the mean of the others.
        observed = visits.observed_utility
        known = ~np.isnan(observed)
        usual = observed[known].mean() if known.any() else 0.0
        filled = np.where(known | np.isnan(visits.cost), observed, usual)
        self._observed = running_ratios(filled, visits.cost)
        self._observed_fixed = ratio_after(self._observed, fixed)

    def brief(self, served: Served) -> dict[str, Any]:
        return {
            "score": float(ratio_after(self._visits.ratios, served).mean()),
            "articles_served": float(served.mean()),
            "walled_share": float((served < self._visits.lengths).mean()),
        }

    def full(self, served: Served) -> dict[str, Any]:
        visits = self._visits
        scores, observed = ratio_after(visits.ratios, served), ratio_after(self._observed, served)
        gain, observed_gain = scores - self._fixed, observed - self._observed_fixed
        rounding = 1e-9 * np.abs(self._fixed).sum()
        return {
            **self.brief(served),
            "interval": self._quotient(scores, np.ones(len(scores)))["interval"],
            "gain_over_fixed": self._quotient(gain, self._fixed),
            "share_of_hindsight_gain": self._quotient(gain, self._best - self._fixed, rounding),
            "observed_score": float(observed.mean()),
            "observed_gain_over_fixed": self._quotient(observed_gain, self._observed_fixed),
            "steps": [
                {
                    "step": step,
                    "score": float(ratio_after(visits.ratios, np.minimum(served, step)).mean()),
                    "delivered_share": float((np.minimum(served, step) / visits.lengths).mean()),
                    "active_share": float((served >= np.minimum(visits.lengths, step)).mean()),
                }
                for step in range(1, visits.ratios.shape[1] + 1)
            ],
        }

    def _quotient(self, above: _Values, below: _Values, rounding: float = 0) -> dict[str, Any]:
        """A ratio of sums, with a 95% interval from resampling readers. None where undefined."""
        sums = [np.bincount(self._reader_of, own).astype(float) for own in (above, below)]
        if abs(below.sum()) <= rounding:
            return {"value": None, "interval": None}
        return {"value": float(above.sum() / abs(below.sum())), "interval": _interval(sums)}


def _ratio(above: _Values, below: _Values, axis: int) -> _Values:
    size = np.abs(below.sum(axis))
    ratio: _Values = above.sum(axis) / np.where(size > 0, size, np.inf)
    return ratio


def _interval(sums: list[_Values]) -> list[float] | None:
    if len(sums[0]) < 2:
        return None
    rng = np.random.default_rng(0)
    found = bootstrap(sums, _ratio, paired=True, n_resamples=1000, method="percentile", rng=rng)
    return [float(bound) for bound in found.confidence_interval]
