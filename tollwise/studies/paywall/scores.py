"""The paper's measures of a policy, from how many articles it served in each session."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollwise.policies.paywall.thresholds import ratio_after, running_ratios
from tollwise.studies.intervals import quotient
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
        by_reader = [np.bincount(self._reader_of, own).astype(float) for own in (above, below)]
        return quotient(by_reader[0], by_reader[1], rounding)
