"""Joins the partitions' article counts, forgets the old ones, and makes snapshots of the model."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

from msgspec import structs

from tollwise.agents.paywall.modelling import (
    ENOUGH_SUBSCRIBERS_MOVES,
    blank_model,
    kind_of,
    most_viewed,
    remodelled,
)
from tollwise.agents.rules import Rules
from tollwise.policies.paywall.counts import Counts
from tollwise.streams.article_reports import Report
from tollwise.streams.models import PaywallModel
from tollwise.streams.times import DAY_MS, MINUTE_MS
from tollwise.tables import catalogue
from tollwise.tables.encoding import Decoder
from tollwise.tables.records import Article, Learning
from tollwise.tables.store import Store
from tollwise.tables.table import Table

# A snapshot waits for this many new views, and one more for every few articles, so that making
# snapshots costs a bounded time for each view.
_LEAST_FRESH_VIEWS = 200
_ARTICLES_A_FRESH_VIEW = 4
# With no counts from a fit, the first model waits for this many views with a utility...
_LEAST_EVIDENCE = 1000
# ...or for this many views that led to a subscription.
_LEAST_ACQUIRED = 100
# One view, seven half-lives on.
_FORGOTTEN_VIEWS = 2**-7
_KEY = b"paywall"

_decode = Decoder(catalogue.ARTICLES, Article)


@dataclass(frozen=True, slots=True)
class Refresh:
    model: PaywallModel | None
    dropped: Collection[bytes]


def origin_of(rules: Rules) -> str:
    """Names what learning goes on from. When it changes, learning starts again."""
    return rules.fitted.version if rules.fitted else f"unfitted {rules.settings.paywall.utility}"


class Learner:
    def __init__(self, rules: Rules, stores: Mapping[str, Store]) -> None:
        self._rules, self._settings = rules, rules.settings.paywall
        self._period_ms = self._settings.refresh_minutes * MINUTE_MS
        self._half_life_ms = self._settings.half_life_days * DAY_MS
        self._articles = Table(catalogue.ARTICLES, Article, stores[catalogue.ARTICLES])
        self._learning = Table(catalogue.LEARNING, Learning, stores[catalogue.LEARNING])
        self.tables = (self._articles, self._learning)
        self._state = self._learning.get(_KEY) or Learning()

    def add(self, report: Report) -> None:
        if self._state.origin != origin_of(self._rules):
            self._start(report.time)
        state = self._state
        # An outage, or one stray timestamp, must not fade all that is known.
        state.skipped += max(0, report.time - state.clock - round(self._half_life_ms))
        state.clock = max(state.clock, report.time)
        now = state.clock - state.skipped
        for entry in report.entries:
            key = entry.article_id.encode()
            article = self._articles.get(key)
            if article is None:
                article = Article(now)
                state.articles += 1
            self._fade(article, now)
            # Others' moves are cut short by the wall, so they serve only until subscribers come.
            state.subscribers_moves += entry.subscribers * entry.counts.moved
            state.subscribers_graph |= state.subscribers_moves >= ENOUGH_SUBSCRIBERS_MOVES
            article.counts.add(entry.counts, entry.subscribers or not state.subscribers_graph)
            state.fresh_views += entry.counts.views
            self._articles.put(key, article)
        self._learning.put(_KEY, state)

    @property
    def full(self) -> bool:
        """Whether it should be given no more until it has been refreshed."""
        return self._state.articles >= 2 * self._settings.model_articles

    @property
    def due(self) -> bool:
        state = self._state
        if state.origin != origin_of(self._rules):
            return False
        enough = _LEAST_FRESH_VIEWS + state.articles // _ARTICLES_A_FRESH_VIEW
        next_period = state.clock // self._period_ms > state.refreshed // self._period_ms
        return self.full or (next_period and state.fresh_views >= enough)

    def begin(self) -> Callable[[], Refresh]:
        """The work of a refresh, which another thread may do. Give its result to `finish`."""
        state = self._state
        state.refreshed, state.fresh_views = state.clock, 0.0
        return partial(self._refresh, self._articles.encoded(), structs.replace(state))

    def finish(self, refresh: Refresh) -> PaywallModel | None:
        for key in refresh.dropped:
            self._articles.delete(key)
        self._state.articles -= len(refresh.dropped)
        if refresh.model is not None:
            self._state.utility = refresh.model.utility
        self._learning.put(_KEY, self._state)
        return refresh.model

    def _start(self, time: int) -> None:
        """A new fit has probably seen the views that were counted so far, so they are dropped."""
        for key in self._articles.encoded():
            self._articles.delete(key)
        fitted = self._rules.fitted
        self._state = state = Learning(origin_of(self._rules), clock=time, refreshed=time)
        if fitted is not None and fitted.counts:
            state.utility, state.subscribers_graph = fitted.utility, fitted.subscribers_graph
            state.articles = len(fitted.counts)
            for name, counts in fitted.counts.items():
                own = structs.replace(counts, moves=dict(counts.moves))
                self._articles.put(name.encode(), Article(time, own))

    def _fade(self, article: Article, time: int) -> None:
        # Once a period, which spares a popular article the work at every report.
        time -= time % self._period_ms
        if time > article.as_of:
            article.counts.fade(0.5 ** ((time - article.as_of) / self._half_life_ms))
            article.as_of = time

    def _refresh(self, stored: dict[bytes, bytes], state: Learning) -> Refresh:
        counts: dict[str, Counts] = {}
        for key in sorted(stored):
            article = _decode(stored[key])
            self._fade(article, state.clock - state.skipped)
            if article.counts.views >= _FORGOTTEN_VIEWS:
                counts[key.decode()] = article.counts
        counts = most_viewed(counts, self._settings.model_articles)
        dropped = stored.keys() - {name.encode() for name in counts}

        fitted = self._rules.fitted
        base = fitted or blank_model(self._settings, kind_of(counts, {}, self._settings))
        if state.utility:
            base = structs.replace(base, utility=state.utility)
        if not counts or not (state.utility or _is_enough(counts.values(), base.utility)):
            return Refresh(None, dropped)
        base = structs.replace(base, subscribers_graph=state.subscribers_graph)
        model = remodelled(base, counts, quick=True)
        graph = counts if "lookahead" in self._rules.policies else {}
        return Refresh(structs.replace(model, counts=graph, catalogue={}).stamped(), dropped)


def _is_enough(counts: Collection[Counts], utility: str) -> bool:
    if utility == "acquisition":
        return sum(c.acquired for c in counts) >= _LEAST_ACQUIRED
    return sum(c.utilities if utility == "stated" else c.dwells for c in counts) >= _LEAST_EVIDENCE
