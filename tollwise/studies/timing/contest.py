"""Every timing strategy on one set of opportunities, with the baselines tuned on another."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import inf
from typing import Any

import numpy as np

from tollwise.policies.timing import planning
from tollwise.policies.timing.crowd import can_learn
from tollwise.policies.timing.curves import Array
from tollwise.policies.timing.model import NEVER, Model
from tollwise.policies.timing.simulation import (
    Buffering,
    Cap,
    Estimated,
    Informed,
    Played,
    Trace,
    play,
    play_buffered,
)
from tollwise.policies.timing.tuning import tuned_threshold
from tollwise.settings import TimingSettings
from tollwise.studies.intervals import quotient

DEFAULT = "real-time-threshold"
_CAP_ADS = (1, 2, 3, 4, 6, 10)
# Each ad's share of a cap's period, in the time that a reader needs to take another.
_CAP_SHARES = [0.001, *np.geomspace(0.04, 3.2, 12).tolist()]
# How long offers can wait, in decay times.
_BUFFER_WAIT, _ANY_TIME_WAIT = 1.0, 10.0

Entries = dict[str, tuple[Played, dict[str, Any]]]


@dataclass(frozen=True)
class Contest:
    model: Model
    settings: TimingSettings
    # Opportunities an hour.
    rate: float

    @property
    def learns(self) -> bool:
        return self.settings.estimator == "bayes" and can_learn(self.model)

    @property
    def threshold(self) -> float:
        return tuned_threshold(self.model, self.rate, self.learns)

    @cached_property
    def exact_threshold(self) -> float:
        """The paper's, for an excitation that is known."""
        return float(f"{planning.best_real_time(self.model, self.rate).setting:.4g}")

    def earned(self, played: Played) -> Array:
        return self.model.click_value * played.clicks + self.model.impression_value * played.ads

    def caps(self, trace: Trace, tuning: Trace, sizes: Sequence[int] = _CAP_ADS) -> Entries:
        def best_of(tried: Iterable[tuple[int, float]]) -> tuple[int, float]:
            rounded = [(ads, float(f"{hours:.2g}")) for ads, hours in tried]
            return max(rounded, key=lambda cap: self.earned(play(tuning, Cap(tuning, *cap))).sum())

        rest = 1 / (self.model.decay_rate * max(1.0, self.model.reach))
        size, hours = best_of(
            (ads, ads * share * rest) for ads, share in product(sizes, _CAP_SHARES)
        )
        best = best_of((size, hours * nearby) for nearby in (1, 0.8, 0.87, 0.93, 1.07, 1.15, 1.25))
        caps = {"frequency-cap": best}
        if {"frequency_ads", "frequency_hours"} & self.settings.model_fields_set:
            caps["your-cap"] = self.settings.frequency_ads, self.settings.frequency_hours
        return {
            name: (play(trace, Cap(trace, ads, hours)), {"ads": ads, "hours": hours})
            for name, (ads, hours) in caps.items()
        }

    def estimated(
        self, trace: Trace, threshold: float, learns: bool
    ) -> tuple[Played, dict[str, Any]]:
        return play(trace, Estimated(trace, self.model, learns, threshold)), stated(threshold)

    def informed(self, trace: Trace) -> Entries:
        exact = self.exact_threshold
        return {"perfect-information": (play(trace, Informed(exact)), stated(exact))}

    def buffering(self, hours: float, eager: bool = False) -> Buffering:
        alone = self.settings.threshold or tuned_threshold(self.model, self.rate, False)
        rested = NEVER if alone == NEVER else tuned_threshold(self.model, inf, False, alone)
        return Buffering(hours, self.settings.any_time_threshold or rested, alone, eager=eager)

    def delayed(self, trace: Trace) -> Entries:
        found = {}
        for name, wait in (("buffer", _BUFFER_WAIT), ("any-time-threshold", _ANY_TIME_WAIT)):
            rule = self.buffering(wait / self.model.decay_rate, eager=name != "buffer")
            own = {**stated(rule.any_time_threshold), "wait_hours": rule.lifetime}
            found[name] = play_buffered(trace, rule), own
        return found

    def scored(self, entries: Entries, hours: float, scale: float = 1.0) -> dict[str, Any]:
        """`hours` is how long each reader is watched, and `scale` multiplies every click."""
        entries = {n: (Played(scale * p.clicks, p.ads), own) for n, (p, own) in entries.items()}
        earned = {name: self.earned(played) for name, (played, _) in entries.items()}
        found = {}
        for name, (played, own) in entries.items():
            score = quotient(earned[name], np.full(len(played.ads), hours))
            found[name] = {
                "score": score["value"],
                "interval": score["interval"],
                "cti": float(played.clicks.mean() / hours),
                "click_rate": float(played.clicks.sum() / max(1, played.ads.sum())),
                "ads_per_hour": float(played.ads.mean() / hours),
                "gain_over": {
                    rival: quotient(earned[name] - earned[rival], earned[rival])
                    for rival in ("untimed", "thinning", "frequency-cap", "your-cap")
                    if rival in earned
                },
                "settings": own,
            }
        return found


def stated(threshold: float) -> dict[str, Any]:
    return {"threshold": None if threshold == NEVER else threshold}
