"""Each timing policy, and the limits, campaigns and segments around them."""

import math

import pytest

from tests.agents.bench import Bench
from tests.kit import DAY, HOUR, MINUTE, SECOND, T0, TIMING, column, impression, offer, view


def last(bench, *events):
    return bench.feed(*events)[TIMING][-1]


def test_thinning_keeps_its_best_share_by_the_events_ids_and_says_its_propensity():
    views = [view(user=n, id=n) for n in range(3000)]
    out = Bench({"timing.policy": "thinning"}).feed(*views)[TIMING]
    assert {d["reason"]: d["propensity"] for d in out} == {"kept": 0.1443, "thinned": 0.8557}
    assert column(out, "action").count("show") == pytest.approx(0.1443 * 3000, abs=60)
    assert Bench({"timing.policy": "thinning"}).feed(*views[1000:])[TIMING] == out[1000:]


def test_a_frequency_cap_counts_impressions_in_a_sliding_period():
    bench = Bench({"timing.policy": "frequency-cap", "timing.frequency_ads": 2})
    out = bench.feed(impression(HOUR), view(HOUR), impression(0), view(DAY - 1), view(DAY))[TIMING]
    assert column(out, "action") == ["show", "show", "hold", "hold", "show"]
    assert (out[3]["reason"], out[3]["next_at"]) == ("over_frequency", T0 + DAY)


def test_the_any_time_threshold_is_lower_than_the_real_time_one():
    any_time = last(Bench({"timing.policy": "any-time-threshold"}), view())["threshold"]
    assert 0.75 < any_time < last(Bench(), view())["threshold"] == pytest.approx(0.9, abs=0.03)


def test_a_rare_visitor_gets_a_higher_threshold_which_holds_until_their_next_impression():
    def threshold(gap, settings=None):
        bench = Bench(settings)
        bench.feed(*(view(n * gap + burst) for n in range(20) for burst in range(5)))
        shown = last(bench, impression(20 * gap))
        assert last(bench, view(40 * gap))["threshold"] == shown["threshold"]
        return shown["threshold"]

    assert threshold(DAY) > 2 > 1 > threshold(10 * MINUTE)
    assert threshold(DAY, {"timing.track_opportunities": False}) < 1


def test_a_publisher_who_is_paid_by_the_view_holds_nothing():
    assert last(Bench({"timing.impression_value": 0.01}), *[impression()] * 9)["action"] == "show"


@pytest.mark.parametrize("policy", ["untimed", "thinning", "real-time-threshold"])
@pytest.mark.parametrize("mode", ["live", "shadow", "open"])
def test_no_policy_or_mode_overrides_a_hard_limit(policy, mode):
    limits = {"timing.cap_ads": 3, "timing.campaign_cap_ads": 1, "timing.cooldown_seconds": 60}
    lenient = {"timing.threshold": 99, "timing.keep_probability": 1}
    out = Bench(limits | lenient | {"timing.policy": policy, "timing.mode": mode}).feed(
        impression(0, campaign_id="c"),
        *(view(59 * SECOND), view(MINUTE), impression(HOUR), impression(2 * HOUR), view(DAY)),
    )[TIMING]
    held = [(d["reason"], d["next_at"] - T0) if d["action"] == "hold" else None for d in out]
    assert held == [
        *(("campaign_cap", DAY), ("cooldown", MINUTE), None),
        *(("cooldown", HOUR + MINUTE), ("hard_cap", DAY), None),
    ]
    assert out[2]["resting_campaigns"] == {"c": T0 + DAY}


def test_a_campaign_rests_longer_than_the_reader():
    settings = {"timing.campaign_weight": 1, "timing.threshold": 1.5, "timing.estimator": "fixed"}
    bench = Bench(settings | {"timing.mode": "live"})
    shown = last(bench, impression(0, campaign_id="c"))
    assert (shown["reason"], shown["campaign_excitation"]) == ("campaign_resting", 1)
    page = last(bench, view(1))
    rested = pytest.approx(T0 + HOUR * math.log(2 / 1.5) / 0.3, abs=2)
    assert (page["action"], page["resting_campaigns"]) == ("show", {"c": rested})
    out = bench.feed(offer(2, 0, campaign_id="c"), offer(3, 0, campaign_id="other"))[TIMING]
    assert column(out, "action") == ["hold", "show"]


def test_a_segment_has_its_own_parameters_and_a_view_can_name_it():
    segments = {"app": {"decay_per_hour": 3, "threshold": 0.2}}
    bench = Bench({"timing.segments": segments, "timing.estimator": "fixed"})
    for user, segment, decay in (("u", "app", 3), ("v", "unknown", 0.3)):
        first = last(bench, view(0, user=user, segment=segment))
        later = last(bench, impression(0, user=user), view(HOUR, user=user))
        assert later["excitation"] == pytest.approx(math.exp(-decay))
        assert (first["threshold"] == later["threshold"] == 0.2) == (segment == "app")


def test_the_segment_that_was_named_last_wins():
    bench = Bench({"timing.segments": {"app": {"threshold": 0.2}, "web": {"threshold": 0.4}}})
    log = [view(0, segment="web"), impression(1, segment="app"), impression(2), view(3)]
    out = bench.feed(*log, view(4, segment="web"), impression(5))[TIMING]
    assert column(out, "threshold") == [0.4, 0.2, 0.2, 0.2, 0.4, 0.4]


def test_a_readers_campaigns_and_caps_leave_a_bounded_record():
    bench = Bench({"timing.cap_ads": 5, "timing.campaign_cap_ads": 2, "timing.threshold": 1})
    bench.feed(*(impression(n, campaign_id=min(n, 50)) for n in range(99)))
    _, exposure = bench.engine.readers.state_of("u")
    assert (len(exposure.times), len(exposure.campaigns)) == (5, 32)
    assert len(exposure.campaigns["50"].times) == 2
