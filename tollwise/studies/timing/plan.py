"""`plan timing`: the best threshold for a stated model, and what it earns."""

from math import isfinite
from pathlib import Path
from typing import Any

from tollwise.errors import InputError
from tollwise.policies.timing import planning
from tollwise.policies.timing.crowd import can_learn
from tollwise.policies.timing.model import NEVER, Model, Positive
from tollwise.policies.timing.tuning import tuned_threshold
from tollwise.streams.problems import read_problem


class _Problem(Model, frozen=True, kw_only=True):
    opportunity_rate: Positive | None = None


def plan_timing(path: Path) -> dict[str, Any]:
    model = read_problem(path, _Problem)
    rate, any_time = model.opportunity_rate, planning.best_any_time(model)
    if rate is None:
        if any_time.setting == NEVER:
            raise InputError(
                f"{path}: every ad earns something however many there are, so there is no best "
                "threshold; give opportunity_rate"
            )
        return {"delivery": "any_time", **_figures(any_time, model)}
    best, thinned = planning.best_real_time(model, rate), planning.best_thinned(model, rate)
    estimated = tuned_threshold(model, rate, can_learn(model)) if best.setting else 0.0
    baseline = thinned.value(model)
    return {
        "delivery": "real_time",
        **_figures(best, model),
        "bellman_value": planning.bellman_value(model, rate, best.setting),
        "threshold_for_estimates": None if estimated == NEVER else estimated,
        "keep_probability": thinned.setting,
        "gain_over_thinning": best.value(model) / baseline - 1 if baseline > 0 else None,
        "thinning": _figures(thinned, model, "keep_probability"),
        "untimed": _figures(planning.thinned(model, rate, 1.0), model, "keep_probability"),
        "any_time": _figures(any_time, model) if isfinite(any_time.ads) else None,
    }


def _figures(outcome: planning.Outcome, model: Model, setting: str = "threshold") -> dict[str, Any]:
    return {
        setting: None if outcome.setting == NEVER else outcome.setting,
        "cti": outcome.clicks,
        "ads_per_unit_time": outcome.ads,
        "click_rate": outcome.clicks / outcome.ads if outcome.ads else None,
        "value": outcome.value(model),
    }
