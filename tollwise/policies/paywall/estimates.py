"""From articles' counts to their utilities, costs and prospects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tollwise.policies.paywall.counts import UNLISTED, Counts, Listing
from tollwise.policies.paywall.index import Vector, Walk, prospects
from tollwise.policies.paywall.prospect import Prospect

# An article's dwell and next steps count as if it had had this many more, average, views. Without
# them, one reader who left a tab open would make an article the best on the site.
PRIOR_VIEWS = 5.0


@dataclass(frozen=True, slots=True)
class Estimates:
    articles: dict[str, Prospect]
    # For an article with no counts, in a known section or in none.
    sections: dict[str, Prospect]
    unseen: Prospect


class Site:
    """Rows for the articles, then for a new article of each section, then for one of none."""

    def __init__(self, counts: Mapping[str, Counts], catalogue: Mapping[str, Listing]) -> None:
        self._articles = list(counts)
        listed = [catalogue.get(article, UNLISTED) for article in counts]
        named = [a.section or b.section for a, b in zip(listed, counts.values(), strict=True)]
        self._sections = sorted({section for section in named if section})
        number: dict[str | None, int] = {name: n for n, name in enumerate(self._sections)}
        own = [number.get(section, len(number)) for section in named]
        self._section_of = np.array([*own, *range(len(number) + 1)])
        self._listed = [*listed, *[UNLISTED] * (len(number) + 1)]
        self._rows = [*counts.values(), *[Counts()] * (len(number) + 1)]

    def utility(self, kind: str) -> Vector:
        """Stated utilities, seconds and chances are different units, so they are never mixed."""
        if kind == "stated":
            return self._stated("utility", "utilities", default=0.0)
        if kind == "dwell_seconds":
            return self._shrunk(self._column("dwell"), self._column("dwells"), PRIOR_VIEWS)
        acquired, views = self._column("acquired"), self._column("views")
        # Subscriptions are rare, so the prior weighs as many views as it takes to win one.
        prior = max(PRIOR_VIEWS, views.sum() / max(acquired.sum(), 1.0))
        return self._shrunk(acquired, views, prior)

    def cost(self) -> Vector:
        return self._stated("cost", "costs", default=1.0)

    def estimates(self, kind: str, horizon: int, count_exits: bool, quick: bool) -> Estimates:
        found = prospects(self.utility(kind), self.cost(), self._walk(count_exits), horizon, quick)
        size = len(self._articles)
        return Estimates(
            dict(zip(self._articles, found[:size], strict=True)),
            dict(zip(self._sections, found[size:-1], strict=True)),
            found[-1],
        )

    def _column(self, name: str) -> Vector:
        return np.array([getattr(row, name) for row in self._rows], dtype=float)

    def _priors(self, totals: Vector, views: Vector, prior: float) -> Vector:
        """The mean of each row's section, shrunk toward the site's."""
        overall = totals.sum() / views.sum() if views.any() else 0.0
        by_section = (np.bincount(self._section_of, totals) + prior * overall) / (
            np.bincount(self._section_of, views) + prior
        )
        by_section[-1] = overall
        priors: Vector = by_section[self._section_of]
        return priors

    def _shrunk(self, totals: Vector, views: Vector, prior: float) -> Vector:
        return (totals + prior * self._priors(totals, views, prior)) / (views + prior)

    def _stated(self, figure: str, count: str, default: float) -> Vector:
        """The publisher's figures are taken as they are. Where one is missing, its section's."""
        totals, views = self._column(figure), self._column(count)
        listed = np.array([getattr(row, figure) for row in self._listed], dtype=float)
        known = ~np.isnan(listed)
        views[known] = np.maximum(self._column("views")[known], 1.0)
        totals[known] = listed[known] * views[known]
        if not views.any():
            return np.full(len(views), default)
        priors = self._priors(totals, views, PRIOR_VIEWS)
        return np.where(known, listed, np.divide(totals, views, out=priors, where=views > 0))

    def _walk(self, count_exits: bool) -> Walk:
        moves = _matrix(self._rows, self._articles)
        walked, moved = self._column("walked"), self._column("moved")
        if not walked.any():
            walked = np.ones(len(walked))
        exits, smoothing = np.zeros(len(walked)), PRIOR_VIEWS
        if count_exits:
            # The imagined views leave as often as the real ones do.
            smoothing *= min(1.0, moved.sum() / walked.sum())
            exits = np.maximum(walked - moved, 0.0) + PRIOR_VIEWS - smoothing
        unlisted = np.maximum(moved - moves.sum(axis=1), 0.0)
        return Walk.from_counts(moves, walked, exits, smoothing + unlisted)


def _matrix(rows: Sequence[Counts], articles: Sequence[str]) -> csr_array:
    number = {article: n for n, article in enumerate(articles)}
    sources = np.repeat(np.arange(len(rows)), [len(row.moves) for row in rows])
    targets = np.array([number.get(b, -1) for row in rows for b in row.moves], dtype=int)
    moves = np.array([n for row in rows for n in row.moves.values()], dtype=float)
    known = targets >= 0
    return csr_array((moves[known], (sources[known], targets[known])), shape=(len(rows),) * 2)
