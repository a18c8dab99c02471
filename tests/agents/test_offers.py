"""Buffer-driven filtering in the handlers."""

import json
from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.agents.bench import Bench
from tests.kit import (
    CASES,
    DAY,
    DEAD,
    HOUR,
    MINUTE,
    T0,
    TIMING,
    click,
    column,
    expected,
    impression,
    offer,
    view,
)
from tollwise.streams.outputs import new_outbox

RULE = {"timing.threshold": 0.72, "timing.any_time_threshold": 0.65, "timing.decay_per_hour": 0.1}
RULE["timing.estimator"] = "fixed"


def fired(bench, at):
    outbox = new_outbox()
    bench.engine.offers.fire(T0 + at, outbox)
    return [json.loads(value) for _, value in outbox[TIMING]]


@pytest.mark.parametrize("confirmed", [False, True])
def test_the_reference_trace_is_released_whether_or_not_impressions_follow(replayed, confirmed):
    case = CASES["timing.buffer.trace"]
    log = [offer(at * HOUR, 12 * HOUR, ad_id=at) for at in case["inputs"]["arrival_times"]]
    log += [
        impression(round(at * HOUR) + 2, ad)
        for at, ad in zip(case["expected"]["show_times"], (0, 1, 3, 30, 60, 61), strict=True)
        if confirmed
    ]
    out = [d for d in replayed(log, RULE)[TIMING] if d["policy"] == "buffer"]
    shown = [d for d in out if d["action"] == "show"]
    assert [(d["time"] - T0) / HOUR for d in shown] == expected("timing.buffer.trace", "show_times")
    assert column(shown, "ad_id") == ["0", "1", "3", "30", "60", "61"]
    assert Counter(column(out, "reason")) == {
        "buffered": 7,
        "released": 3,
        "last_chance": 3,
        "expired": 1,
    }


def test_arbitrary_delivery_releases_a_lone_ad_as_soon_as_the_reader_has_rested():
    bench = Bench(RULE | {"timing.policy": "any-time-threshold"})
    _, waiting = bench.feed(impression(0), offer(1, DAY))[TIMING]
    assert fired(bench, waiting["next_at"] - T0 - 1) == []
    [released] = fired(bench, DAY)
    assert (released["reason"], released["time"]) == ("released", waiting["next_at"])
    assert released["excitation"] == pytest.approx(0.65)


times = st.integers(0, 30 * HOUR)
events = st.one_of(
    st.builds(offer, times, times, campaign_id=st.sampled_from([None, "c"])),
    st.builds(impression, times, campaign_id=st.sampled_from([None, "c"])),
    st.builds(click, times, ad_id=st.just("ad")),
    st.builds(view, times),
)


@given(st.lists(events, max_size=20))
def test_timers_and_restarts_change_nothing_and_each_offer_ends_once_within_its_limits(log):
    log = sorted(log, key=lambda event: event["time"])
    settings = RULE | {"timing.estimator": "bayes", "timing.cooldown_seconds": 3600}
    settings |= {"timing.campaign_weight": 1}
    plain, hurried, pieces = Bench(settings), Bench(settings), []
    whole = plain.feed(*log)[TIMING] + fired(plain, 99 * DAY)
    for event in log:
        pieces += fired(hurried, event["time"] - T0)
        hurried.restart()
        pieces += hurried.feed(event)[TIMING]
        hurried.restart()
    assert pieces + fired(hurried, 99 * DAY) == whole

    ended = [d for d in whole if d["policy"] == "buffer" and d["reason"] != "buffered"]
    assert (
        len({d["event_id"] for d in ended}) == len(ended) == column(log, "type").count("ad_offer")
    )
    assert all(d["time"] <= d["deadline"] for d in ended)
    shown = [d["time"] for d in ended if d["action"] == "show"]
    # An impression may take a release's place, up to a minute before it.
    assert all(b - a >= HOUR - MINUTE for a, b in pairwise(shown))


def test_only_its_own_impression_takes_a_released_ads_place():
    bench = Bench(RULE | {"timing.threshold": 9, "timing.cap_ads": 3})
    bench.feed(offer(0, 0, ad_id="push"), impression(MINUTE, "banner"), impression(HOUR, "push"))
    assert column(bench.feed(offer(HOUR, 0), offer(HOUR, 0))[TIMING], "reason") == [
        "last_chance",
        "hard_cap",
    ]


def test_an_offer_that_is_still_waiting_is_a_duplicate_however_old_its_id():
    bench = Bench(RULE)
    bench.feed(impression(0), *[offer(1, id=n) for n in range(40)] * 2)
    assert bench.tally.duplicates == 40


def test_opening_timing_frees_the_offers_that_wait():
    bench = Bench(RULE)
    bench.feed(impression(0), offer(1), offer(2))
    bench.rules.switch("timing", "open")
    assert column(fired(bench, DAY), "action") == ["show", "show"]


def test_a_full_buffer_drops_the_earliest_deadline_and_a_late_offer_expires():
    bench = Bench(RULE)
    out = bench.feed(impression(0), *(offer(n, HOUR, ad_id=n) for n in range(65)), offer(-DAY))[
        TIMING
    ]
    assert [(d["reason"], d.get("ad_id")) for d in out[-3:]] == [
        *(("buffer_full", "0"), ("buffered", "64"), ("buffer_full", None))
    ]
    assert Bench(RULE).feed(impression(DAY), offer(0))[TIMING][-1]["reason"] == "expired"


@pytest.mark.parametrize(
    ("settings", "fields"),
    [({"timing.policy": "untimed"}, {}), ({"timing.mode": "shadow"}, {}), ({}, {"consent": False})],
)
def test_other_policies_modes_and_guests_are_decided_at_once(settings, fields):
    bench = Bench(RULE | settings)
    assert column(bench.feed(offer(**fields))[TIMING], "action") == ["show"]
    assert "offers" not in bench.stored()


def test_forgetting_a_reader_cancels_their_timers_and_a_sweep_spares_waiting_ads():
    bench = Bench(RULE)
    bench.feed(offer(user="gone"), offer(0, 0, "done"), offer(0, 30 * DAY, "waiting"))
    bench.restart(now=T0)
    bench.engine.readers.forget("gone")
    bench.engine.sweep(T0 + 99 * DAY, effort=9)
    assert column(fired(bench, 99 * DAY), "user_id") == ["waiting"]
    assert bench.stored()["offers"] == {b"waiting"}


def test_a_bad_deadline_is_a_dead_letter(replayed):
    log = [view(), offer(wait=-1), offer(wait=31 * DAY), {**offer(), "deadline": "soon"}]
    errors = column(replayed([*log, {**offer(), "deadline": None}])[DEAD], "error")
    assert len(errors) == 4
    assert all(error.startswith("deadline") for error in errors)
