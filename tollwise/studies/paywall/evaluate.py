"""Compares the paywall's policies on sessions that nothing was fitted or tuned to."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from tollwise.agents.paywall.modelling import remodelled
from tollwise.agents.paywall.stopping import ADAPTIVE, Articles, rule_for
from tollwise.errors import InputError, UsageError
from tollwise.policies.paywall.counts import Listing
from tollwise.policies.paywall.thresholds import ratio_after
from tollwise.settings import PaywallSettings, Settings
from tollwise.streams.models import PaywallModel
from tollwise.studies.paywall.fit import TUNING_SESSIONS, fit_paywall, require_views
from tollwise.studies.paywall.journeys import Journeys
from tollwise.studies.paywall.scores import Scorer, Served
from tollwise.studies.paywall.split import split
from tollwise.studies.paywall.visits import Visits

# The sampled lookahead is slow, and the intervals are narrow by then.
_MOST_TEST_SESSIONS = 5000
_HORIZONS = (1, 2, 3, 4, 6, 8)
# Past this many articles, the other horizons' indices are computed the quick way.
_MANY_ARTICLES = 5000


def evaluate_paywall(
    journeys: Journeys,
    settings: Settings,
    catalogue: Mapping[str, Listing],
    test_articles: int | None = None,
) -> dict[str, Any]:
    """What `evaluate paywall --json` prints. docs/evaluation.md describes it."""
    paywall = settings.paywall
    if not min(paywall.max_articles, paywall.free_articles):
        raise UsageError(
            "paywall.free_articles and paywall.max_articles must be above 0 to compare"
        )
    require_views(journeys)
    listed = {article: own.section for article, own in catalogue.items() if own.section}
    journeys = replace(journeys, sections=listed | journeys.sections)
    parts = split(journeys, paywall, test_articles)
    fit = fit_paywall(parts.training, settings, catalogue)
    tuning = Visits.of(parts.training, fit.model, paywall, TUNING_SESSIONS)
    visits = Visits.of(parts.test, fit.model, paywall, _MOST_TEST_SESSIONS)
    if tuning is None or visits is None:
        raise InputError("the sessions that are left to fit to have no metered article")

    def meter(free: int) -> Served:
        return np.minimum(visits.lengths, min(free, visits.ratios.shape[1]))

    def play(model: PaywallModel, **changes: object) -> tuple[Served, float]:
        return _play(visits, model, paywall.model_copy(update=changes))

    steps = range(1, visits.ratios.shape[1] + 1)
    tuned = max(steps, key=lambda free: ratio_after(tuning.ratios, free).mean())
    hindsight = np.nanargmax(visits.ratios, axis=1) + 1
    scorer = Scorer(visits, meter(paywall.free_articles), hindsight)
    policies = {
        "fixed": {
            **scorer.full(meter(paywall.free_articles)),
            "free_articles": paywall.free_articles,
        },
        "tuned-meter": {**scorer.full(meter(tuned)), "free_articles": tuned},
    }
    for name in reversed(ADAPTIVE):
        served, microseconds = play(fit.model, policy=name)
        policies[name] = {**scorer.full(served), "microseconds_a_decision": microseconds}
    policies["hindsight"] = scorer.full(hindsight)

    horizons = []
    for horizon in sorted({*_HORIZONS, paywall.horizon}):
        model = _with_horizon(fit.model, horizon)
        row = {n: scorer.brief(play(model, policy=n, horizon=horizon)[0]) for n in ADAPTIVE[:2]}
        horizons.append({"horizon": horizon, **row})
    default = paywall.policy if paywall.policy in ADAPTIVE else "index"
    return {
        "default": default,
        "policies": policies,
        "horizons": horizons,
        "dial": [
            {
                "min_articles": least,
                **scorer.brief(play(fit.model, policy=default, min_articles=least)[0]),
                "meter_score": scorer.brief(meter(least))["score"],
                "meter_articles_served": float(meter(least).mean()),
            }
            for least in steps
        ],
        "utility": fit.model.utility,
        "training": {"sessions": fit.sessions, "page_views": fit.views},
        "test": {
            "sessions": len(visits.lengths),
            "readers": len(np.unique(visits.readers)),
            "least_articles": parts.test_articles,
        },
        "notices": [*parts.notices, *fit.notices],
    }


def _with_horizon(model: PaywallModel, horizon: int) -> PaywallModel:
    if horizon == model.horizon:
        return model
    quick = len(model.counts) > _MANY_ARTICLES
    return remodelled(structs.replace(model, horizon=horizon), model.counts, quick)


def _play(visits: Visits, model: PaywallModel, settings: PaywallSettings) -> tuple[Served, float]:
    """How many articles each session is served, and the microseconds that a decision takes."""
    walls, known = rule_for(settings, model), Articles(model)
    assert walls is not None
    served, decisions, spent = [], 0, 0.0
    figures = np.stack([visits.utility, visits.cost], axis=-1).tolist()
    for number, (requests, own) in enumerate(zip(visits.requests, figures, strict=True)):
        count, utility, cost = 0, 0.0, 0.0
        for (article, section), (gained, paid) in zip(requests, own, strict=False):
            if count >= settings.min_articles:
                seed, began = f"{number} {count}", time.perf_counter()
                prospect = known.look_up(article, section)[1]
                stopped = walls((utility, cost), article, prospect, (gained, paid), seed)
                decisions, spent = decisions + 1, spent + time.perf_counter() - began
                if stopped:
                    break
            count, utility, cost = count + 1, utility + gained, cost + paid
        served.append(count)
    return np.array(served), 1e6 * spent / max(1, decisions)
