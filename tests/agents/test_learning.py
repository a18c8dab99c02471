"""The paywall's model goes on learning from the stream."""

from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from tests.agents.bench import Bench
from tests.kit import DAY, HOUR, MINUTE, T0, WALL, column, simulated, subscription, view
from tollwise.agents.paywall.learner import Learner
from tollwise.policies.paywall.counts import MOST_SUCCESSORS, Counts
from tollwise.settings import load
from tollwise.streams import article_reports, snapshots
from tollwise.streams.article_reports import Entry, Report
from tollwise.streams.events import make_event
from tollwise.streams.models import save_paywall
from tollwise.studies.paywall.fit import fit_events
from tollwise.tables.store import MemoryStore


def fit(log, settings=None):
    return fit_events((make_event(e, None, T0 + 999 * DAY) for e in log), load(flags=settings))


def dwelt(article, seconds, views=1000, subscribers=False, **more):
    return Entry(article, subscribers, Counts(None, views, seconds * views, views, **more))


class Lessons:
    """A learner that goes on from its stored bytes after each lesson."""

    def __init__(self, settings=None, models=None):
        self.rules, self.stores = Bench(settings, models).rules, defaultdict(MemoryStore)

    def teach(self, at, *entries):
        learner = Learner(self.rules, self.stores)
        for raw in article_reports.encode(Report(T0 + at, list(entries))):
            learner.add(article_reports.decode(raw))
        model = learner.finish(learner.begin()()) if learner.due else None
        for table in learner.tables:
            table.cut(0)
            table.settle(0)
        return model


views = st.builds(
    view,
    article=st.sampled_from("abc"),
    user=st.sampled_from("uv"),
    session_id=st.sampled_from([None, None, None, "s", "t"]),
    dwell_seconds=st.none() | st.integers(0, 99),
    cost=st.none() | st.integers(0, 3),
    subscriber=st.sampled_from([None, None, False]),
)
steps = st.tuples(st.sampled_from([1, 9000, 20 * MINUTE]), views | views | st.builds(subscription))


@given(st.lists(steps, max_size=25))
def test_the_stream_counts_what_a_fit_counts(steps):
    log, time = [view(-DAY, user="w"), subscription(1 - DAY, "w")], T0
    for gap, event in steps:
        # A subscription long after the last view would keep only the stream's session alive.
        time += gap if event["type"] == "page_view" else 2
        log.append({**event, "time": time})
        if event["type"] == "subscription":
            log.insert(-1, view(time - T0 - 1, "a"))
    settings = {"paywall.utility": "acquisition", "paywall.mode": "shadow"}
    model, bench, streamed = fit(log, settings), Bench(settings), defaultdict(Counts)
    for event in log:
        bench.feed(event)
        for entry in bench.engine.article_counter.report():
            to_graph = entry.subscribers or not model.subscribers_graph
            streamed[entry.article_id].add(entry.counts, to_graph)
    assert streamed.keys() == model.counts.keys()
    for article, counts in model.counts.items():
        *figures, moves = structs.astuple(streamed[article])
        assert (figures, moves) == (pytest.approx(structs.astuple(counts)[:-1]), counts.moves)


def test_an_undeclared_crawler_teaches_only_the_start_of_its_session():
    log, bench = [view(n, f"a{n}") for n in range(600)], Bench()
    bench.feed(*log)
    assert len(bench.engine.article_counter.report()) == len(fit(log).articles) == 500


def test_a_walled_view_teaches_a_move_but_no_dwell():
    bench = Bench({"paywall.free_articles": 1})
    bench.feed(view(0, "a"), view(9000, "b"), view(9500, "c"))
    a, b, _ = (entry.counts for entry in bench.engine.article_counter.report())
    assert (a.dwell, a.dwells, b.dwells, b.moves) == (9, 1, 0, {"c": 1})


def test_with_no_fit_the_meter_decides_until_enough_is_learned(replayed):
    log = simulated(6000)
    out = replayed(log)[WALL]
    assert set(column(out[:1000], "policy")) == {"fixed"}
    assert set(column(out[-1000:], "policy")) == {"index"}
    assert len(set(column(out, "model"))) > 3
    assert replayed(log)[WALL] == out
    assert set(column(replayed(log, frozen=True)[WALL], "model")) == {"none"}


def test_old_views_are_forgotten_by_their_half_life():
    lessons = Lessons({"paywall.half_life_days": 1})
    assert lessons.teach(0, dwelt("a", 100), dwelt("once", 1, views=1)) is None
    lessons.teach(DAY, dwelt("once", 1, views=0))
    model = lessons.teach(2 * DAY, dwelt("a", 10))
    assert model.articles["a"].utility == pytest.approx((250 * 100 + 1000 * 10) / 1250, rel=0.03)
    # A jump in time counts as one half-life.
    assert "once" in lessons.teach(300 * DAY, dwelt("a", 10)).articles
    for day in range(301, 306):
        model = lessons.teach(day * DAY, dwelt("a", 10))
    assert list(model.articles) == ["a"]
    assert len(lessons.stores["articles"]) == 1


def test_learning_goes_on_from_a_fit_and_starts_again_at_the_next(tmp_path):
    def lessons_from(seconds):
        save_paywall(fit(view(user=n, dwell_seconds=seconds) for n in range(300)), tmp_path)
        return Lessons({"paywall.half_life_days": 36_500}, tmp_path)

    first = lessons_from(100)
    first.teach(0, dwelt("new", 50, views=1))
    assert first.teach(HOUR, dwelt("a", 20, 300)).articles["a"].utility == pytest.approx(
        60, abs=0.1
    )
    second = lessons_from(40)
    second.stores = first.stores
    second.teach(2 * HOUR, dwelt("a", 20, 300))
    model = second.teach(3 * HOUR, dwelt("a", 30, 1))
    assert {a: p.utility for a, p in model.articles.items()} == {"a": pytest.approx(30, abs=0.1)}


def test_others_moves_leave_the_graph_once_subscribers_have_made_enough():
    lessons = Lessons({"paywall.policy": "lookahead"})
    theirs = dwelt("a", 9, subscribers=True, moved=500, moves={"b": 500})
    lessons.teach(0, theirs, dwelt("a", 9, moved=1, moves={"early": 1}), theirs)
    model = lessons.teach(HOUR, dwelt("a", 9, moved=1, moves={"c": 1}))
    assert list(model.counts["a"].moves) == ["b", "early"]


def test_articles_and_successors_without_end_leave_a_bounded_table():
    lessons = Lessons({"paywall.model_articles": 100})
    for lap in range(50):
        new = [dwelt(f"{lap}-{n}", 5, views=1) for n in range(30)]
        hub = dwelt("hub", 5, moved=30, moves={entry.article_id: 1 for entry in new})
        model = lessons.teach(0, hub, *new)
        assert len(lessons.stores["articles"]) < 200
        assert len(lessons.stores["articles"].get(b"hub")) < 150 + 2 * MOST_SUCCESSORS * 15
        assert model is None or (len(model.articles) == 100 and "hub" in model.articles)


def test_a_large_snapshot_travels_in_parts_and_only_a_whole_one_of_ours_is_taken():
    model = fit(view(0, f"{n:0400}", n, dwell_seconds=n) for n in range(1200))
    *parts, last = snapshots.encode(model, "ours")
    assert max(len(value) for _, value in parts) < 500_000
    assembler = snapshots.Assembler("ours")
    for _, value in [last, *snapshots.encode(model, "theirs"), *parts]:
        assembler.add(value)
        assert assembler.take() is None
    assembler.add(last[1])
    assert assembler.take() == model
