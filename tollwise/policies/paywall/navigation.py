"""What a log says of articles: where readers go next, and each one's utility and cost."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from tollwise.policies.paywall.index import Vector, Walk, prospects
from tollwise.policies.paywall.prospect import Prospect

# An article's dwell and next steps count as if it had had this many more, average, views. Without
# them, one reader who left a tab open would make an article the best on the site.
PRIOR_VIEWS = 5.0


@dataclass(slots=True)
class Means:
    """The mean of one figure for each article."""

    totals: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, article: str, value: float | None) -> None:
        if value is not None:
            self.totals[article] += value
            self.counts[article] += 1

    def of(self, articles: list[str], prior_views: float = 0.0) -> Vector:
        """Each article's mean, shrunk toward that of all; then that of all, for an unseen one."""
        overall = sum(self.totals.values()) / self.counts.total()
        own = [
            (self.totals[a] + prior_views * overall) / (self.counts[a] + prior_views)
            if a in self.counts
            else overall
            for a in articles
        ]
        return np.array([*own, overall])


@dataclass(slots=True)
class Navigation:
    """The navigational graph (Davoudi et al., definition 3.3) with each article's figures."""

    views: Counter[str] = field(default_factory=Counter)
    transitions: Counter[tuple[str, str]] = field(default_factory=Counter)
    dwell_seconds: Means = field(default_factory=Means)
    stated_utility: Means = field(default_factory=Means)
    stated_cost: Means = field(default_factory=Means)

    def prospects(self, horizon: int, count_exits: bool) -> tuple[dict[str, Prospect], Prospect]:
        """The prospect of each article, and of one that is not in the log."""
        articles = sorted(self.views)
        size = len(articles) + 1
        # Stated utilities and seconds of dwell are different units, so they are never mixed.
        if self.stated_utility.counts:
            utility = self.stated_utility.of(articles)
        else:
            utility = self.dwell_seconds.of(articles, PRIOR_VIEWS)
        cost = self.stated_cost.of(articles) if self.stated_cost.counts else np.ones(size)

        number = {article: n for n, article in enumerate(articles)}
        sources = np.array([number[a] for a, _ in self.transitions], dtype=int)
        targets = np.array([number[b] for _, b in self.transitions], dtype=int)
        counts = np.array(list(self.transitions.values()), dtype=float)
        moves = csr_array((counts, (sources, targets)), shape=(size, size))
        views = np.array([*(self.views[a] for a in articles), 0], dtype=float)
        exits, smoothing = np.zeros(size), PRIOR_VIEWS
        if count_exits:
            # The imagined views leave as often as the real ones do.
            smoothing *= counts.sum() / views.sum()
            exits = views - moves.sum(axis=1) + PRIOR_VIEWS - smoothing

        walk = Walk.from_counts(moves, views, exits, smoothing)
        *known, unseen = prospects(utility, cost, walk, horizon)
        return dict(zip(articles, known, strict=True)), unseen
