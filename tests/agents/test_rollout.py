"""Experiments, shadow mode and the switch, for both jobs."""

from collections import Counter

import pytest

from tests.agents.bench import Bench
from tests.kit import DAY, T0, TIMING, WALL, column, impression, login, view

ONE = {"paywall.policy": "fixed", "paywall.free_articles": 1}
VISIT = [view(0, "a"), impression(1), view(2, "b")]


def experiment(name="trial", **treatment):
    groups = {"control": {"share": 0.2}, "other": {"share": 0.5, **treatment}}
    return {"experiment.name": name, "experiment.groups": groups}


def groups_of(settings, at=0):
    out = Bench(settings).feed(*(view(at, user=n) for n in range(2000)))
    return [decision.get("group") for decision in out[WALL]]


def test_groups_are_sticky_have_their_shares_and_differ_between_experiments():
    groups = groups_of(experiment())
    assert groups == groups_of(experiment(), at=99 * DAY)
    assert Counter(groups) == pytest.approx({"control": 400, "other": 1000, None: 600}, abs=70)
    same = sum(a == b for a, b in zip(groups, groups_of(experiment("next")), strict=True))
    assert same == pytest.approx(2000 * (0.2**2 + 0.5**2 + 0.3**2), abs=70)


def test_a_release_keeps_readers_in_their_groups():
    assert groups_of(experiment())[:6] == [None, None, "other", None, "other", "control"]


def test_a_group_has_its_own_settings_for_every_job_and_keeps_a_reader_who_logs_in():
    bench = Bench(ONE | experiment(paywall={"free_articles": 2}, **{"timing.threshold": 5}))
    for n in range(30):
        before = bench.feed(view(0, "a", f"anon{n}"), login(1, f"anon{n}", n))[WALL][0]
        out = bench.feed(impression(2, user=n), view(3, "b", n))
        treated = before.get("group") == "other"
        assert {d.get("group") for d in out[WALL] + out[TIMING]} == {before.get("group")}
        assert out[WALL][0]["action"] == ("serve" if treated else "wall")
        assert set(column(out[TIMING], "action")) == {"show" if treated else "hold"}


def test_shadow_mode_logs_what_live_mode_does_and_keeps_nothing_from_the_reader():
    live = Bench(ONE).feed(*VISIT)
    shadow = Bench(ONE | {"paywall.mode": "shadow", "timing.mode": "shadow"}).feed(*VISIT)
    for topic, passing in ((WALL, "serve"), (TIMING, "show")):
        assert set(column(shadow[topic], "action")) == {passing}
        assert shadow[topic][-1]["reason"] == "shadow"
        assert column(shadow[topic], "shadow_action") == column(live[topic], "action")
        assert column(shadow[topic], "shadow_reason") == column(live[topic], "reason")
        assert "shadow_action" not in live[topic][-1]
    assert shadow[TIMING][-1]["next_at"] == T0 + 2


def test_an_open_wall_serves_everything_and_spends_no_meter():
    bench = Bench(ONE | {"paywall.always_locked_articles": ["b"]})
    bench.rules.switch("paywall", "open")
    assert bench.reasons(*VISIT) == ["open", "open"]
    bench.rules.switch("paywall", None)
    reasons = bench.reasons(view(3, "c"), view(4, "d"), view(5, "a"))
    assert reasons == ["within_meter", "meter_spent", "reread"]


def test_switching_live_leaves_a_holdout_group_alone():
    bench = Bench(ONE | {"paywall.mode": "shadow"} | experiment(**{"paywall.mode": "shadow"}))
    bench.rules.switch("paywall", "live")
    out = bench.feed(*(view(0, a, n) for a in "ab" for n in range(40)))[WALL][40:]
    assert {(d.get("group"), d["action"]) for d in out} == {
        *((None, "wall"), ("control", "wall"), ("other", "serve"))
    }
