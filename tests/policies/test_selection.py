from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from tests.kit import CASES, expected
from tollwise.policies.selection import bandits
from tollwise.policies.selection.choice import CHOICES, knowledge_gradient, thompson
from tollwise.policies.selection.gaussian import Gaussian, expected_best, plan_values, sample_prior
from tollwise.policies.selection.market import Market, Payoff


def belief_of(case):
    inputs = CASES[case]["inputs"]
    belief = Gaussian(np.array(inputs["mean"], float), np.array(inputs["covariance"], float))
    return belief, np.full(len(belief.mean), inputs["noise_variance"])


def assert_belief(case, belief):
    assert belief.mean.tolist() == expected(case, "mean")
    assert belief.covariance == pytest.approx(np.array(CASES[case]["expected"]["covariance"]))


def evenly(draws):
    return ndtri((np.arange(draws) + 0.5) / draws)


@pytest.mark.parametrize("case", [name for name in CASES if name.startswith("selection.update")])
@pytest.mark.parametrize("together", [False, True])
def test_an_update_matches_the_reference_one_ad_at_a_time_or_all_at_once(case, together):
    belief, noise = belief_of(case)
    seen = CASES[case]["inputs"]["observations"]
    for some in [seen] if together else [[one] for one in seen]:
        ads, payoffs = (np.array([one[key] for one in some]) for key in ("ad", "payoff"))
        belief.observe(ads, payoffs, noise[ads])
    assert_belief(case, belief)


@pytest.mark.parametrize("case", [name for name in CASES if name.startswith("selection.plan")])
def test_a_plan_matches_the_reference(case):
    (belief, noise), steps = belief_of(case), CASES[case]["inputs"]["steps"]
    values = plan_values(belief, noise, steps, evenly(1000) if steps > 2 else None)
    assert values.tolist() == expected(case, "value_by_first_ad")
    assert values.argmax() == CASES[case]["expected"]["best_first_ad"]
    assert plan_values(belief, noise, 1).argmax() == CASES[case]["expected"]["myopic_ad"]
    assert plan_values(belief, noise, steps, evenly(200)) == pytest.approx(values, rel=2e-3)


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=1, max_size=7))
def test_the_envelope_is_the_mean_of_the_highest_line(lines):
    means, slopes = np.array(lines, float).T
    sampled = (means + np.outer(evenly(5000), slopes)).max(axis=1).mean()
    assert expected_best(means, slopes) == pytest.approx(sampled, abs=1e-3)


def test_the_indices_match_the_reference():
    plays = CASES["selection.ucb1"]["inputs"]["payoffs_by_ad"]
    assert bandits.ucb1(plays) == expected("selection.ucb1", "index")
    assert bandits.ucb1_normal(plays) == expected("selection.ucb1_normal", "index")
    belief, noise = belief_of("selection.ucb1_normal_correlated")
    ads = np.array([ad for ad, own in enumerate(plays) for _ in own])
    belief.observe(ads, np.concatenate(plays), noise[ads])
    found = bandits.ucb1_normal(plays, belief.mean)
    assert found == expected("selection.ucb1_normal_correlated", "index")


def test_forced_plays_match_the_reference():
    case = CASES["selection.ucb1_normal_forced_plays"]
    firsts = [
        next(step for step in count(1) if (step - 1) // ads >= bandits.least_plays(step))
        for ads in case["inputs"]["ads"]
    ]
    assert firsts == case["expected"]["first_step_using_the_index"]


def test_the_sample_prior_matches_the_reference():
    case = "selection.prior_from_history"
    assert_belief(case, sample_prior(np.array(CASES[case]["inputs"]["payoffs_by_day"])))


def test_an_uncertain_ad_is_tried_and_thompson_heeds_correlation():
    belief, noise = belief_of("selection.plan.toy")
    assert knowledge_gradient(belief, noise, np.arange(2), 0).tolist() == [0, 1]
    for covariance, share in ((0.0, 0.76), (0.99, 1.0)):
        belief = Gaussian(np.array([1.0, 0.0]), np.array([[1, covariance], [covariance, 1]]))
        assert thompson(belief, noise, np.arange(2), 0)[0] == pytest.approx(share, abs=0.04)


def taught(days):
    market = Market()
    for day in days:
        market.update({ad: Payoff(value) for ad, value in day.items()})
    return market


def means(market):
    return dict(zip(market.ads, market.belief.mean, strict=True))


def swinging(market_swing, own_swing, days=60):
    rng = np.random.default_rng(0)
    steps = market_swing * rng.normal(size=(days, 1)) + own_swing * rng.normal(size=(days, 5))
    return [dict(zip("abcde", row, strict=True)) for row in np.exp(steps.cumsum(axis=0))]


def test_a_fall_is_put_down_to_the_market_only_where_the_market_has_swung():
    falls = []
    for days in (swinging(0.1, 0.01), swinging(0.0, 0.1)):
        before, after = means(taught(days)), means(taught([*days, {"a": 0.85 * days[-1]["a"]}]))
        falls.append((1 - after["b"] / before["b"]) / (1 - after["a"] / before["a"]))
    assert falls[0] > 0.8
    assert abs(falls[1]) < 0.3


def test_a_result_teaches_about_the_ad_that_has_moved_with_it():
    days = [day | {"twin": 2 * day["a"]} for day in swinging(0.0, 0.1, 150)]
    before, after = means(taught(days)), means(taught([*days, {"a": 1.2 * days[-1]["a"]}]))
    rises = {ad: after[ad] / before[ad] - 1 for ad in before}
    assert rises["twin"] > 0.4 * rises["a"] > 2 * max(abs(rises[ad]) for ad in "bcde")


def test_after_a_long_calm_one_odd_day_is_damped_and_a_burst_is_followed():
    calm = [{"a": 1.0, "b": 1.1, "c": 0.9}] * 500
    assert means(taught([*calm, calm[0] | {"a": 5}]))["a"] < 1.5
    assert means(taught([*calm, *[calm[0] | {"a": 5}] * 3]))["a"] > 4


def test_a_new_ads_first_few_impressions_count_for_less():
    found = []
    for impressions in (1, 100_000):
        market = Market()
        for day in swinging(0.02, 0.05, 20):
            market.update({ad: Payoff(value, 100_000) for ad, value in day.items()})
        market.update({"new": Payoff(5, impressions)})
        found.append(means(market)["new"])
    assert found[0] < 3 < 4.9 < found[1]


@pytest.mark.parametrize("seed", range(20))
def test_after_an_outage_and_clawbacks_the_belief_stays_within_what_was_paid(seed):
    rng, market = np.random.default_rng(seed), Market()
    back = rng.integers(40, 52, 5)
    for period in range(100):
        paid = rng.uniform(-0.1 * (seed % 2), 1, 5) * ((period < 20) | (period >= back))
        ran = [n for n in range(5) if n == period % 5 or rng.random() < 0.6]
        market.update({str(n): Payoff(paid[n], 5) for n in ran})
        assert np.abs(market.belief.mean).max() <= 1
        assert market.belief.covariance.max() < 100
    assert market.belief.mean.mean() > 0.2


def test_a_period_of_few_impressions_weighs_less():
    moved = []
    for impressions in (10, 1000, 100_000):
        market = Market()
        for day in swinging(0.02, 0.05, 20):
            market.update({ad: Payoff(value, 1000) for ad, value in day.items()})
        before = means(market)["a"]
        market.update({"a": Payoff(1.1 * before, impressions)})
        moved.append(means(market)["a"] / before - 1)
    assert 0 < 3 * moved[0] < moved[1] < moved[2]


payoffs = st.sampled_from([0.0, 1.0, 1.0, -2.0, 1e-9, 1e15]) | st.floats(0, 9)
periods = st.dictionaries(
    st.sampled_from("abcd"), st.builds(Payoff, payoffs, st.integers(1, 10**9)), min_size=1
)


@given(
    st.lists(st.tuples(periods, st.sampled_from([1, 1, 1, 10**6])), min_size=1, max_size=15),
    st.booleans(),
)
def test_any_series_leaves_a_sound_belief_and_a_choice(series, of_clicks):
    market = Market()
    for paid, gap in series:
        market.update(paid, gap, of_clicks)
        covariance = market.belief.covariance
        assert np.isfinite(market.belief.mean).all()
        assert (covariance == covariance.T).all()
        assert np.linalg.eigvalsh(covariance)[0] >= -1e-9 * covariance.max()
        for choice in CHOICES.values():
            chances = choice(market.belief, market.noise(), np.arange(len(market.ads)), 0)
            assert chances.sum() == pytest.approx(1)
