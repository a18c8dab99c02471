import math
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.agents.bench import Bench
from tests.kit import (
    BELIEFS,
    DAY,
    HOUR,
    MINUTE,
    T0,
    TIMING,
    WALL,
    click,
    column,
    impression,
    offer,
    simulated,
    subscription,
    view,
)
from tollwise.streams.outputs import ANSWERS

times, readers = st.integers(0, 3 * HOUR), st.sampled_from("uv")
names, figures = st.sampled_from("abcdefgh"), st.floats(0, 1e6)
consents = st.sampled_from([None, None, True, False])
events = st.one_of(
    st.builds(
        view, times, names, readers, id=names, utility=figures, cost=figures, consent=consents
    ),
    st.builds(offer, times, times, readers, id=names),
    st.builds(subscription, times, readers, id=names),
    st.builds(impression, times, user=readers, id=names),
    st.builds(click, times, user=readers, id=names, impression_id=names),
)


def test_excitation_and_session_totals_match_a_plain_recomputation(replayed):
    log = simulated(6000)
    for event in log:
        event["utility"] = event.get("dwell_seconds")
    out = replayed(
        log, {"timing.estimator": "fixed", "paywall.policy": "fixed", "timing.threshold": 0.6771}
    )
    decisions = {d["event_id"]: d for d in out[WALL]}
    timings = {d["event_id"]: d for d in out[TIMING]}
    shown, session = defaultdict(list), defaultdict(list)
    for event in log:
        user, time = event["user_id"], event["time"]
        if event["type"] == "click":
            continue
        if event["type"] == "impression":
            shown[user].append(time)
        else:
            if session[user] and time - session[user][-1][0]["time"] > 30 * MINUTE:
                session[user] = []
            again = event["article_id"] in [e["article_id"] for e, s in session[user] if s]
            served = again or event["subscriber"] or sum(s for _, s in session[user]) < 5
            session[user].append((event, served and not again))
            read = [e for e, s in session[user] if s]
            decision = decisions[event["id"]]
            assert decision["action"] == ("serve" if served else "wall")
            assert decision["articles_served"] == len(read)
            assert decision["session_utility"] == pytest.approx(sum(column(read, "utility")))
            assert decision["session_cost"] == pytest.approx(sum(column(read, "cost")))
        level = sum(math.exp(-0.3 * (time - then) / HOUR) for then in shown[user])
        assert timings[event["id"]]["excitation"] == pytest.approx(level)
        assert timings[event["id"]]["action"] == ("show" if level <= 0.6771 else "hold")
    assert set(column(out[WALL], "action")) == {"serve", "wall"}


@given(st.lists(events, max_size=30))
def test_a_restart_after_every_event_changes_no_output(log):
    whole, restarted, pieces = Bench().feed(*log), Bench(), defaultdict(list)
    for event in log:
        for topic, messages in restarted.feed(event).items():
            pieces[topic] += messages
        restarted.restart()
    assert pieces == whole
    assert restarted.tally.processed + restarted.tally.duplicates == len(log)


def shifted(event, by):
    return {
        name: value + by if name in ("time", "deadline") else value for name, value in event.items()
    }


@given(st.lists(events, max_size=30), st.integers(-300 * DAY, 300 * DAY))
def test_another_readers_events_and_times_change_no_decision(log, shift):
    own = [event for event in log if event["user_id"] == "u"]
    mixed = [e if e["user_id"] == "u" else shifted(e, shift) for e in log]
    alone, together = Bench().feed(*own), Bench().feed(*mixed)
    for topic in (WALL, TIMING, BELIEFS):
        assert [m for m in together[topic] if m["user_id"] == "u"] == alone[topic]


def test_a_repeated_id_counts_once_for_its_reader_and_type():
    bench = Bench()
    out = bench.feed(view(id=7), view(5, id="7"), impression(id=7), view(id=7, user="v"))
    assert (bench.tally.processed, bench.tally.duplicates) == (3, 1)
    ids = [message["id"] for messages in out.values() for message in messages]
    assert len(set(ids)) == len(ids) == 6


def test_only_the_latest_ids_are_remembered():
    out = Bench({"stream.dedupe_ids": 2}).feed(*(view(n, id=i) for n, i in enumerate("abacab")))
    assert column(out[WALL], "event_id") == list("abcab")
    assert len(set(column(out[WALL], "id"))) == 5


def test_a_quiet_reader_is_forgotten():
    bench = Bench({"timing.decay_per_hour": 1e-6})
    out = bench.feed(impression(0), view(45 * DAY), view(45 * DAY + 1))[TIMING]
    assert out[1]["excitation"] > 1
    assert out[2]["excitation"] == 0


def test_a_sweep_takes_only_readers_whom_the_next_event_would_forget():
    bench = Bench()
    bench.feed(view(user="old"), impression(user="old"), view(user="back"))
    bench.restart(now=T0)
    bench.feed(view(user="recent"))
    bench.restart(now=T0 + 2 * DAY)
    bench.feed(view(48 * DAY, user="back"))
    bench.engine.sweep(T0 + 48 * DAY, effort=100)
    bench.restart(now=T0 + 48 * DAY)
    assert set(dict(bench.stores["sessions"].items())) == {b"recent", b"back"}
    assert len(bench.stores["excitation"]) == len(bench.stores["ad-counts"]) == 0


def test_a_crawlers_state_stops_growing():
    bench, sizes, long = Bench(), [], "x" * 500
    for lap in range(3):
        for n in range(1000 * lap, 1000 * lap + 1000):
            bench.feed(
                view(n, f"{long}{n}", session_id=long, keep_answer=True),
                impression(n, f"{long}{n:04}", slot=long),
                click(n, ad_id=f"{long}-{n:04}"),
            )
        bench.restart()
        tables = ("sessions", "excitation", "answers")
        sizes.append([sum(len(raw) for _, raw in bench.stores[t].items()) for t in tables])
    assert sizes[2][:2] == sizes[1][:2]
    assert sizes[2][0] < 2000
    assert sizes[2][1] < 40_000
    assert len(bench.stores["answers"]) == 32


def test_a_repeat_gets_its_kept_answer_however_the_session_has_moved_on():
    bench = Bench()
    first = bench.feed(view(0, id="x", keep_answer=True), view(1, id="plain"))
    bench.feed(*(view(n, keep_answer=True) for n in range(2, 20)))
    bench.restart()
    again = bench.feed(view(99, id="x", keep_answer=True), view(99, id="plain", keep_answer=True))
    assert again == {ANSWERS: [first[ANSWERS][0], None]}
    assert first[ANSWERS][0]["paywall"] == first[WALL][0]
