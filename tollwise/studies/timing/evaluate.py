"""`evaluate timing`: the strategies under a model, on random opportunities and on a log's own."""

from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs, to_builtins

from tollwise.agents.timing.profile import Profile, fatigue_of
from tollwise.errors import InputError
from tollwise.policies.timing import planning
from tollwise.policies.timing.crowd import can_learn
from tollwise.policies.timing.curves import Array
from tollwise.policies.timing.model import NEVER, Model, Tabled
from tollwise.policies.timing.pace import Pace
from tollwise.policies.timing.simulation import (
    Buffering,
    Estimated,
    Played,
    Thinning,
    Trace,
    play,
    play_buffered,
)
from tollwise.policies.timing.tuning import tuned_threshold
from tollwise.settings import TimingSettings
from tollwise.streams.models import Fatigue
from tollwise.studies.sequences import latest
from tollwise.studies.timing.contest import DEFAULT, Contest, Entries
from tollwise.studies.timing.estimation import ACTIVITY
from tollwise.studies.timing.fit import VERDICTS, best_estimate, conclude, estimator_for
from tollwise.studies.timing.history import History

# Opportunities: to judge on, and to tune a baseline or make one point of a sweep.
_MANY, _FEW = 600_000, 60_000
# Of one reader's impressions in a log.
_LONGEST = 500
# Opportunities a decay time; offers that arrive within one's lifetime; times the true decay.
_RATES = (0.3, 1, 3, 10, 30)
_BUFFERS = (0.3, 1, 3, 10, 30)
_MISJUDGED = (0.25, 0.5, 1, 2, 4)
# The rate for the sweep over buffers. At a high one, even a short wait finds an opportunity.
_BUFFERED = 2.0
# Opportunities a decay time. More would leave too few decay times in a run of affordable length.
_DENSEST = 100.0


def evaluate_model(settings: TimingSettings) -> dict[str, Any]:
    found = _simulated(
        Contest(fatigue_of(settings, None).model, settings, settings.opportunities_per_hour)
    )
    return {"default": DEFAULT, "basis": "simulated", **found, "notices": []}


def evaluate_log(history: History, settings: TimingSettings) -> dict[str, Any]:
    """Half of the readers are fitted and tuned to, and the other half are judged."""
    if history.firsts.sum() < 2:
        raise InputError("the log needs two readers: one to fit to, and one to judge on")
    fitting, judging = (history.where(history["reader"] % 2 == side) for side in (0, 1))
    estimator = estimator_for(fitting)
    estimate = best_estimate(estimator, settings, [e for e in estimator.extras if e == ACTIVITY])
    fitted, report = conclude(fitting, estimator, estimate, settings)
    model = fatigue_of(settings, fitted).model
    if not fitted.evident:
        level = float(fitting["clicked"].mean())
        model = structs.replace(model, response=Tabled((0.0, 1.0), (level, level)))
    hours = history.reader_hours / history.firsts.sum()
    contest = Contest(model, settings, float(len(history) / history.reader_hours))
    result = {
        "default": DEFAULT,
        "basis": "predicted",
        "policies": _on_the_log(
            contest, fitted, _sample(fitting, _FEW), _sample(judging, _MANY // 2), hours
        ),
        "model": to_builtins(model),
        "fit": report,
        "notices": [] if fitted.evident else [VERDICTS[report["verdict"]]],
    }
    if fitted.evident:
        result["simulated"] = _simulated(contest)
    return result


def _sample(history: History, size: int) -> History:
    """Evenly spread readers, and each one's first impressions, to about `size` in all."""
    firsts = history.firsts
    early = np.arange(len(history)) - latest(firsts, firsts) < _LONGEST
    return history.where(early & ((np.cumsum(firsts) - 1) % -(-early.sum() // size) == 0))


def _on_the_log(
    contest: Contest, fitted: Fatigue, fitting: History, judging: History, hours: float
) -> dict[str, Any]:
    model = contest.model
    # An ad that is delayed past the log's end earns nothing.
    span = (
        -np.inf,
        float(np.nextafter(max(fitting["hours"].max(), judging["hours"].max()), np.inf)),
    )
    tuning, trace = (Trace(model, part["hours"], part.firsts, span) for part in (fitting, judging))
    keeps = np.linspace(1, 0.05, 20).round(2).tolist()
    keep = max(keeps, key=lambda keep: contest.earned(play(tuning, Thinning(keep))).sum())
    entries: Entries = {"untimed": (play(trace, Thinning(1.0)), {})}
    entries["thinning"] = play(trace, Thinning(keep)), {"keep_probability": keep}
    entries |= contest.caps(trace, tuning)
    thresholds = _as_a_worker_would(Profile(contest.settings, fitted), judging)
    entries[DEFAULT] = play(trace, Estimated(trace, model, contest.learns, thresholds)), {}
    if fitted.evident:
        best = max(
            (float(f"{model.reach * share:.3g}") for share in np.geomspace(0.2, 50, 25)),
            key=lambda t: contest.earned(contest.estimated(tuning, t, False)[0]).sum(),
        )
        entries["one-threshold"] = contest.estimated(trace, best, contest.learns)
        entries |= contest.delayed(trace)
    # So that the log's own ads earn the clicks that they did, whatever the model leaves out.
    scale = judging["clicked"].sum() / max(entries["untimed"][0].clicks.sum(), 1e-300)
    return contest.scored(entries, hours, float(scale))


def _as_a_worker_would(profile: Profile, history: History) -> Array:
    """Each impression's threshold, by its reader's pace of impressions so far."""
    found, pace = [], Pace()
    for first, time in zip(history.firsts.tolist(), history["time"].tolist(), strict=True):
        pace = Pace() if first else pace
        pace.add(time, profile.model.decay_rate)
        found.append(profile.threshold(profile.level(pace)))
    return np.array(found)


def _simulated(contest: Contest) -> dict[str, Any]:
    contest = replace(contest, rate=min(contest.rate, _DENSEST * contest.model.decay_rate))
    model, rate = contest.model, contest.rate
    trace, tuning = Trace.at_random(model, rate, _MANY, 1), Trace.at_random(model, rate, _FEW, 2)
    entries = _thinned_exactly(contest, trace) | contest.caps(trace, tuning)
    threshold = contest.settings.threshold or contest.threshold
    entries[DEFAULT] = contest.estimated(trace, threshold, contest.learns)
    if contest.learns:
        entries["fixed-weight"] = contest.estimated(
            trace, tuned_threshold(model, rate, False), False
        )
    entries["papers-threshold"] = contest.estimated(trace, contest.exact_threshold, contest.learns)
    entries |= contest.informed(trace) | contest.delayed(trace)
    rates = [replace(contest, rate=shots * model.decay_rate) for shots in _RATES]
    return {
        "model": to_builtins(model),
        "opportunities_per_hour": rate,
        "policies": contest.scored(entries, trace.scored[1] - trace.scored[0]),
        "sweeps": {
            "opportunities_per_hour": list(map(_at_rate, rates)),
            "offers_a_lifetime": _by_buffer(replace(contest, rate=_BUFFERED * model.decay_rate)),
            "believed_over_true_decay": [
                _misjudged(contest, tuning, times) for times in _MISJUDGED
            ],
        },
    }


def _thinned_exactly(contest: Contest, trace: Trace) -> Entries:
    """On random opportunities these have a formula, which halves the gains' intervals."""
    model, rate, found = contest.model, contest.rate, {}
    hours = np.full(len(trace.steps[0]), trace.scored[1] - trace.scored[0])
    for name, outcome in (
        ("untimed", planning.thinned(model, rate, 1.0)),
        ("thinning", planning.best_thinned(model, rate)),
    ):
        own = {"keep_probability": outcome.setting} if name == "thinning" else {}
        found[name] = Played(outcome.clicks * hours, outcome.ads * hours), own
    return found


def _at_rate(contest: Contest) -> dict[str, Any]:
    model, rate = contest.model, contest.rate
    trace, tuning = (
        Trace.at_random(model, rate, 4 * _FEW, 3),
        Trace.at_random(model, rate, _FEW // 2, 4),
    )
    entries = _thinned_exactly(contest, trace) | contest.caps(trace, tuning, sizes=(1, 2, 4))
    entries[DEFAULT] = contest.estimated(trace, contest.threshold, contest.learns)
    entries |= contest.informed(trace)
    return _point(contest, trace, rate, **{name: played for name, (played, _) in entries.items()})


def _by_buffer(contest: Contest) -> list[dict[str, Any]]:
    trace, alone = (
        Trace.at_random(contest.model, contest.rate, _FEW // 2, 5),
        contest.exact_threshold,
    )
    rested = planning.best_any_time(contest.model, alone).setting if 0 < alone < NEVER else alone
    points = []
    for size in _BUFFERS:
        counting = contest.buffering(size / contest.rate)
        informed = Buffering(counting.lifetime, max(rested, 1e-9), alone, informed=True)
        rules = {"buffer": counting, "perfect-information": informed}
        points.append(
            _point(contest, trace, size, **{n: play_buffered(trace, r) for n, r in rules.items()})
        )
    return points


def _misjudged(contest: Contest, trace: Trace, times: float) -> dict[str, Any]:
    believed: Model = structs.replace(contest.model, decay_rate=times * contest.model.decay_rate)
    played = {
        name: play(
            trace,
            Estimated(trace, believed, learns, tuned_threshold(believed, contest.rate, learns)),
        )
        for name, learns in (("fixed", False), ("bayes", True))
        if can_learn(believed) or not learns
    }
    return _point(contest, trace, times, **played)


def _point(contest: Contest, trace: Trace, at: float, **played: Played) -> dict[str, Any]:
    hours = trace.scored[1] - trace.scored[0]
    return {
        "at": at,
        "scores": {n: float(contest.earned(p).mean() / hours) for n, p in played.items()},
    }
