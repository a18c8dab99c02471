"""Learns the paywall's model from a log's sessions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from tollwise.agents.paywall.modelling import (
    ENOUGH_SUBSCRIBERS_MOVES,
    blank_model,
    kind_of,
    remodelled,
)
from tollwise.errors import InputError
from tollwise.policies.paywall.counts import MOST_SUCCESSORS, Counts, Listing
from tollwise.policies.paywall.thresholds import average_threshold, tuned_threshold
from tollwise.settings import Settings
from tollwise.streams.events import Event
from tollwise.streams.models import PaywallModel
from tollwise.studies.paywall.journeys import VIEWS, Journeys, journeys_of
from tollwise.studies.paywall.visits import Visits
from tollwise.studies.sequences import Mask

# One number is tuned on these, so more would only take longer.
TUNING_SESSIONS = 100_000
# In a small log, this share of all moves is enough for a graph of subscribers.
_ENOUGH_SHARE = 0.05


@dataclass(frozen=True, slots=True)
class Fit:
    model: PaywallModel
    views: int
    sessions: int
    # What the user should know of how their log was read.
    notices: list[str]


def fit_events(events: Iterable[Event], settings: Settings) -> PaywallModel:
    return fit_paywall(journeys_of(VIEWS.of(events), settings), settings, {}).model


def fit_paywall(journeys: Journeys, settings: Settings, catalogue: Mapping[str, Listing]) -> Fit:
    require_views(journeys)
    paywall = settings.paywall
    moves = _moves(journeys)
    theirs = int((moves & journeys["subscriber"]).sum())
    by_subscribers = theirs >= min(
        ENOUGH_SUBSCRIBERS_MOVES, max(1, int(moves.sum()) * _ENOUGH_SHARE)
    )
    in_graph = journeys["subscriber"] if by_subscribers else np.ones(len(journeys), bool)
    counts = _counts(journeys, in_graph, moves & in_graph, paywall.model_articles)
    if catalogue and catalogue.keys().isdisjoint(counts):
        raise InputError("no article of the log is in the catalogue; check that their ids match")
    base = blank_model(paywall, kind_of(counts, catalogue, paywall))
    _require_utility(base.utility, counts.values())
    base = structs.replace(base, catalogue=dict(catalogue), subscribers_graph=by_subscribers)
    model = remodelled(base, counts)

    if (visits := Visits.of(journeys, model, paywall, TUNING_SESSIONS)) is not None:
        model.thresholds = {
            "average-threshold": average_threshold(visits.ratios),
            "tuned-threshold": tuned_threshold(visits.ratios),
        }
    notices = []
    if not by_subscribers:
        notices.append(
            f"subscribers make {theirs:,} of the log's {moves.sum():,} moves between articles, so "
            "the graph is from all readers, whose sessions a paywall may have cut short"
        )
    for name in ("utility", "cost") if not catalogue else ():
        given = int(np.count_nonzero(~np.isnan(journeys.columns.get(name, ()))))
        if 0 < given < len(journeys) / 2:
            notices.append(
                f"only {given:,} of {len(journeys):,} page views have a {name}, and every "
                f"article's {name} is taken from those; leave the field out if that is not meant"
            )
    if model.utility == "stated" and paywall.utility == "acquisition":
        notices.append("articles have utilities of their own, which win over paywall.utility")
    if unlisted := len(catalogue) and len(counts.keys() - catalogue.keys()):
        notices.append(f"the catalogue lacks {unlisted:,} articles, which get their section's mean")
    return Fit(model.stamped(), len(journeys), int(journeys["opens"].sum()), notices)


def require_views(journeys: Journeys) -> None:
    if not len(journeys):
        raise InputError(
            "the log has no page view to learn from; crawlers and readers with no consent "
            "are left out"
        )


def _require_utility(kind: str, counts: Iterable[Counts]) -> None:
    if kind == "dwell_seconds" and not any(c.dwells for c in counts):
        raise InputError(
            "no session has two page views and none has utility or dwell_seconds, "
            "so the log says nothing of what an article is worth"
        )
    if kind == "acquisition" and not any(c.acquired for c in counts):
        raise InputError(
            "paywall.utility is acquisition, but no session of page views ends in a "
            "subscription event"
        )


def _moves(journeys: Journeys) -> Mask:
    """The views that follow another article in their session. A reload is no move."""
    moves: Mask = ~journeys["opens"] & (journeys["article"] != np.roll(journeys["article"], 1))
    return moves


def _counts(journeys: Journeys, in_graph: Mask, moves: Mask, most: int) -> dict[str, Counts]:
    article, names = journeys["article"], journeys.articles

    def summed(weights: NDArray[Any] | None) -> NDArray[Any]:
        return np.bincount(article, weights, len(names)).astype(float)

    sums = {"views": summed(None), "acquired": summed(journeys["acquired"])}
    sums["walked"], sums["moved"] = summed(in_graph), summed(np.roll(moves, -1))
    for total, given in (("dwell", "dwells"), ("utility", "utilities"), ("cost", "costs")):
        if (figures := journeys.columns.get(total)) is not None:
            sums[total], sums[given] = summed(np.nan_to_num(figures)), summed(~np.isnan(figures))

    popular = np.argsort(-sums["views"], kind="stable")[:most]
    kept = sorted(popular[sums["views"][popular] > 0].tolist(), key=names.__getitem__)
    counts = {names[n]: Counts(journeys.sections.get(names[n])) for n in kept}
    for field, values in sums.items():
        for own, value in zip(counts.values(), values[kept].tolist(), strict=True):
            setattr(own, field, value)
    for source, target, times in _commonest_moves(journeys, moves, kept):
        counts[names[source]].moves[names[target]] = float(times)
    return counts


def _commonest_moves(journeys: Journeys, moves: Mask, kept: list[int]) -> list[list[int]]:
    article, size = journeys["article"], len(journeys.articles)
    wanted = np.zeros(size, bool)
    wanted[kept] = True
    rows = np.flatnonzero(moves & np.roll(wanted[article], 1))
    pairs = article[rows - 1].astype(np.int64) * size + article[rows]
    pairs, times = np.unique(pairs, return_counts=True)
    source = pairs // size
    order = np.lexsort((-times, source))
    order = order[np.arange(len(order)) - np.searchsorted(source, source) < MOST_SUCCESSORS]
    found: list[list[int]] = np.column_stack(
        [source[order], pairs[order] % size, times[order]]
    ).tolist()
    return found
