"""Compares the selection policies on a report, by the paper's protocol."""

from typing import Any

import numpy as np
from scipy.stats import wilcoxon

from tollwise.errors import InputError
from tollwise.policies.selection.gaussian import Array
from tollwise.streams.reports import Report
from tollwise.studies.intervals import quotient
from tollwise.studies.selection.players import PLAYERS, of_the_paper, totals
from tollwise.studies.selection.series import Chunk, chunks_of, series_of

_MOST_SLOTS = 12
_NOISE_FACTORS = (0.01, 0.1, 1.0, 10.0, 100.0)


def chunks_in(report: Report) -> tuple[list[Chunk], list[str]]:
    """The chunks that have anything to win, and notices."""
    slots = [[c for c in chunks_of(own) if c.best > 0] for own in series_of(report).values()]
    slots = [chunks for chunks in slots if chunks]
    if not slots:
        raise InputError(
            "no slot has two ads, three days and some revenue, so there is nothing to compare"
        )
    more = len(slots) > _MOST_SLOTS
    notices = [f"of {len(slots)} slots, the {_MOST_SLOTS} of most revenue are played"] * more
    return [chunk for chunks in slots[:_MOST_SLOTS] for chunk in chunks], notices


def evaluate_selection(report: Report, default: str) -> dict[str, Any]:
    chunks, notices = chunks_in(report)
    best = np.array([chunk.best for chunk in chunks])
    earned = {name: totals(chunks, player) for name, player in PLAYERS.items()}
    # A random pick's expected payoff needs no draws.
    earned["random"] = np.array(
        [np.nanmean(c.series.payoffs[c.start :], axis=1).sum() for c in chunks]
    )
    earned["hindsight"] = best
    return {
        "default": default,
        "policies": {
            name: {
                "score": float(own.sum() / best.sum()),
                "interval": quotient(own, best)["interval"],
                "gain_over_myopic": quotient(own - earned["myopic"], earned["myopic"]),
                "wilcoxon_p": _wilcoxon((own - earned[default]) / best),
                "chunks": (own / best).tolist(),
            }
            for name, own in earned.items()
        },
        "noise_factors": [
            {
                "at": factor,
                "scores": {
                    name: float(totals(chunks, player).sum() / best.sum())
                    for name, player in of_the_paper(factor).items()
                },
            }
            for factor in _NOISE_FACTORS
        ],
        "payoff": "revenue per impression" if report.has_impressions else "revenue a day",
        "notices": [*report.notices, *notices],
    }


def _wilcoxon(differences: Array) -> float | None:
    """Two-sided. None where the policies never differ."""
    differences = differences[np.abs(differences) > 1e-12]
    return float(wilcoxon(differences).pvalue) if len(differences) else None
