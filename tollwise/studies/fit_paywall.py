"""Learns the paywall's model from a log's page views."""

from collections.abc import Iterable
from dataclasses import dataclass

import msgspec

from tollwise.agents.paywall import starts_session
from tollwise.errors import InputError
from tollwise.policies.paywall.navigation import Navigation
from tollwise.settings import Settings
from tollwise.streams import models
from tollwise.streams.events import Event, PageView
from tollwise.streams.outputs import fingerprint, stable_id
from tollwise.streams.times import MINUTE_MS
from tollwise.tables.records import Reader
from tollwise.tables.seen import MARK_BYTES, first_sight


class _Visitor(Reader):
    last: PageView | None = None
    session_id: str | None = None


@dataclass(frozen=True, slots=True)
class Fit:
    model: models.PaywallModel
    views: int
    sessions: int


def navigation_of(events: Iterable[Event], settings: Settings) -> Navigation:
    """What `events`, which come in time order, say of the articles."""
    navigation = Navigation()
    gap_ms = settings.paywall.session_gap_minutes * MINUTE_MS
    visitors: dict[str, _Visitor] = {}
    for view in events:
        if not isinstance(view, PageView):
            continue
        visitor = visitors.get(view.user_id) or visitors.setdefault(view.user_id, _Visitor())
        mark = fingerprint(view.TYPE, view.user_id, view.id)[:MARK_BYTES]
        if not first_sight(visitor, mark, settings.stream.dedupe_ids):
            continue
        navigation.views[view.article_id] += 1
        navigation.dwell_seconds.add(view.article_id, view.dwell_seconds)
        navigation.stated_utility.add(view.article_id, view.utility)
        navigation.stated_cost.add(view.article_id, view.cost)
        last = visitor.last
        if last is None or starts_session(view, last.time, visitor.session_id, gap_ms):
            visitor.session_id = None
        else:
            navigation.transitions[last.article_id, view.article_id] += 1
            if last.dwell_seconds is None:
                navigation.dwell_seconds.add(last.article_id, (view.time - last.time) / 1000)
        visitor.last, visitor.session_id = view, visitor.session_id or view.session_id
    return navigation


def fit_paywall(navigation: Navigation, settings: Settings) -> Fit:
    if not navigation.views:
        raise InputError("the log has no page view to fit the paywall to")
    if not navigation.stated_utility.counts and not navigation.dwell_seconds.counts:
        raise InputError(
            "no session has two page views and none has utility or dwell_seconds, "
            "so the log says nothing of what an article is worth"
        )
    paywall = settings.paywall
    articles, unseen = navigation.prospects(paywall.horizon, paywall.count_exits)
    model = models.PaywallModel(
        format=models.FORMAT,
        version=stable_id(msgspec.to_builtins((articles, unseen)))[:12],
        utility="stated" if navigation.stated_utility.counts else "dwell_seconds",
        horizon=paywall.horizon,
        unseen_article=unseen,
        articles=articles,
    )
    views = navigation.views.total()
    return Fit(model, views, sessions=views - navigation.transitions.total())
