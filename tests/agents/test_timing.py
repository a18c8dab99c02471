import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.agents.bench import Bench
from tests.kit import (
    BELIEFS,
    CASES,
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    T0,
    TIMING,
    click,
    column,
    expected,
    impression,
    view,
)

FIXED = {"timing.estimator": "fixed"}


@pytest.mark.parametrize("case", ["timing.posterior.no_clicks", "timing.posterior.clicks"])
def test_posterior_matches_the_reference(replayed, case):
    inputs, events = CASES[case]["inputs"], []
    for hours, clicked in zip(inputs["ad_times"], inputs["clicked"], strict=True):
        events.append(impression(hours * HOUR, id=hours))
        events += [click(hours * HOUR + SECOND, impression_id=hours)] * clicked
    # An hour on, the last window has closed.
    events.append(view((inputs["ad_times"][-1] + 1) * HOUR))
    later = replayed(events, {"timing.decay_per_hour": inputs["decay_rate"]})[TIMING][-1]
    assert later["excitation"] * math.exp(inputs["decay_rate"]) == expected(case, "mean_excitation")


def test_deciding_to_show_raises_nothing():
    decisions = Bench().feed(view(0), view(1), view(2))[TIMING]
    assert {(d["action"], d["excitation"]) for d in decisions} == {("show", 0)}
    assert column(decisions, "next_at") == column(decisions, "time")


@pytest.mark.parametrize("estimator", ["fixed", "bayes"])
def test_next_at_is_the_first_millisecond_that_shows(estimator):
    bench = Bench({"timing.estimator": estimator})
    held = bench.feed(impression(0), impression(MINUTE))[TIMING][-1]
    due = held["next_at"] - T0
    assert held["action"] == "hold"
    assert column(bench.feed(view(due - 1), view(due))[TIMING], "action") == ["hold", "show"]


def test_no_click_counts_only_once_the_window_has_passed():
    out = Bench().feed(impression(0), view(10 * MINUTE), view(10 * MINUTE + 1))[TIMING]
    assert out[1]["excitation"] == pytest.approx(math.exp(-0.05))
    # E[L | no click] = (1 - 0.1 / 4) / (1 - 0.1 / 2)
    assert out[2]["excitation"] == pytest.approx(math.exp(-0.05) * 0.975 / 0.95)


def test_late_impression_adds_only_its_faded_weight():
    out = Bench(FIXED).feed(
        impression(0), impression(9 * HOUR), impression(-HOUR), impression(8 * HOUR)
    )
    weights = [math.exp(-0.3 * age) for age in (9, 0, 10, 1)]
    assert column(out[TIMING], "excitation")[2:] == pytest.approx([sum(weights[:3]), sum(weights)])


@pytest.mark.parametrize("names", [{"impression_id": "i"}, {"ad_id": "ad"}])
def test_a_click_that_comes_before_its_impression_waits_for_it(names):
    shown, clicked, later = impression(0, id="i"), click(SECOND, **names), view(HOUR)
    in_order = Bench().feed(shown, clicked, later)
    bench = Bench()
    waiting = bench.feed(clicked)[BELIEFS]
    bench.restart()
    out = bench.feed(shown, later)
    assert column(waiting + out[BELIEFS], "evidence") == ["click_waiting", "clicked_impression"]
    assert out[TIMING][-1]["excitation"] == in_order[TIMING][-1]["excitation"] < 0.5
    assert [(c.impressions, c.clicks) for c in bench.restart()] == [(1, 1)]


def test_a_second_click_a_late_click_and_a_stray_click_teach_nothing():
    bench = Bench()
    out = bench.feed(
        impression(0, id="i"),
        impression(0, id="j", ad="other"),
        click(0, impression_id="i"),
        click(0, impression_id="i"),
        click(0, impression_id="nowhere"),
        click(11 * MINUTE, impression_id="j"),
    )[BELIEFS]
    assert column(out[2:], "evidence") == [
        "click",
        "click_repeated",
        "click_waiting",
        "click_too_late",
    ]
    assert out[2]["mean"] == out[3]["mean"] == out[4]["mean"] < out[1]["mean"]
    assert {c.ad_id: c.clicks for c in bench.restart()} == {"ad": 1, "other": 0}


@given(
    st.data(),
    st.lists(
        st.tuples(st.integers(0, 50 * 60), st.booleans()), max_size=8, unique_by=lambda p: p[0]
    ),
)
def test_the_order_of_arrival_within_an_hour_does_not_change_the_belief(data, shown):
    events = [impression(at * SECOND, id=at) for at, _ in shown]
    events += [click((at + 30) * SECOND, impression_id=at) for at, clicked in shown if clicked]
    ordered = Bench().feed(*sorted(events, key=lambda e: e["time"]), view(2 * HOUR))
    shuffled = Bench().feed(*data.draw(st.permutations(events)), view(2 * HOUR))
    assert shuffled[TIMING][-1]["excitation"] == pytest.approx(ordered[TIMING][-1]["excitation"])


@pytest.mark.parametrize("response", ["exponential", "inverse_u"])
def test_a_belief_survives_a_flood_a_years_gap_and_stray_clicks(response):
    flood = 10_000 if response == "exponential" else 1000
    bench = Bench(
        {"timing.response": response, "stream.reader_ttl_days": 999, "timing.threshold": 1}
    )
    out = bench.feed(
        *(impression(n // 10, id=n) for n in range(flood)),
        *(click(SECOND, impression_id=name) for name in (flood - 1, flood - 1, "none")),
        *(impression(365 * DAY, id="x"), impression(-HOUR), click(365 * DAY, impression_id="x")),
    )[BELIEFS]
    assert all(0 <= m["mean"] < math.inf and 0 <= m["variance"] < math.inf for m in out)
    assert out[flood - 1]["mean"] == pytest.approx(flood, rel=0.03)
    assert out[-1]["mean"] == pytest.approx(0.5 if response == "exponential" else 1, rel=0.01)


def test_a_logs_clicked_column_yields_its_clicks(replayed):
    log = [impression(0, clicked=True), impression(0, "b", clicked=False), view(1)]
    out = replayed(log)
    assert column(out[BELIEFS][:3], "evidence") == ["impression", "impression", "click"]
    assert out["summary"]["processed"] == 4
