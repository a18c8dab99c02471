import math
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import gamma

from tests.kit import CASES, HOUR, expected
from tollwise.policies.timing.excitation import CALM, Belief, Responder
from tollwise.policies.timing.threshold import best_threshold, click_intensity

READER = Responder(decay_per_hour=0.1, scale=0.1, rate=1.0, learns=True)


def test_excitation_and_wait_match_the_reference():
    inputs, belief = CASES["timing.excitation"]["inputs"], CALM
    for time, weight in zip(inputs["ad_times"], inputs["increments"], strict=True):
        belief = READER.faded(belief, round(time * HOUR))
        belief = Belief(belief.mean + weight, 0, 0, belief.as_of)
    belief = READER.faded(belief, inputs["now"] * HOUR)
    assert belief.mean == expected("timing.excitation", "excitation")
    wait = READER.falls_to(belief, inputs["threshold"]) / HOUR - inputs["now"]
    assert wait == expected("timing.excitation", "wait_until_threshold")


@pytest.mark.parametrize("case", ["timing.real_time.rate_1", "timing.real_time.rate_0_1"])
def test_real_time_threshold_matches_the_reference(case):
    inputs = CASES[case]["inputs"]
    rates, response = (inputs["opportunity_rate"], inputs["decay_rate"]), inputs["response"]
    threshold = best_threshold(*rates, response["rate"])
    assert threshold == expected(case, "threshold")
    assert click_intensity(threshold, *rates, response["scale"], response["rate"]) == expected(
        case, "cti"
    )


@pytest.mark.parametrize(
    "case", [c for c in CASES if c.startswith(("timing.fixed_l", "timing.feed"))]
)
def test_simulated_click_intensity_of_each_estimator_matches_the_reference(case):
    threshold, rng = CASES[case]["inputs"]["threshold"], Random(1)
    reader = Responder(0.1, 0.1, 1.0, learns="feedback" in case)
    belief, level, time, clicks = CALM, 0.0, 0, 0.0
    for _ in range(400_000):
        # Opportunities have no memory, so the next one shown is the first after the rest ends.
        shown_at = reader.falls_to(belief, threshold) + round(HOUR * rng.expovariate(1))
        level *= math.exp(-0.1 * (shown_at - time) / HOUR)
        clicks += 0.05 * math.exp(-level)
        level, time = level + rng.expovariate(1), shown_at
        belief = reader.after_impression(belief, time, rng.random() < 0.1 * math.exp(-level))
    assert clicks / (time / HOUR) == expected(case, "cti")


@pytest.mark.parametrize("clicked", [True, False])
def test_an_outcome_gives_the_moments_of_the_exact_posterior(clicked):
    reader = Responder(decay_per_hour=0.3, scale=0.6, rate=0.7, learns=True)
    grid = (np.arange(2000) + 0.5) * 0.0125
    prior = np.convolve(gamma.pdf(grid, 3, scale=0.4), np.exp(-grid))
    level = (np.arange(len(prior)) + 1) * 0.0125
    chance = 0.6 * np.exp(-0.7 * level)
    weights = prior * (chance if clicked else 1 - chance)
    mean = np.average(level, weights=weights)
    variance = np.average((level - mean) ** 2, weights=weights)
    found = reader.after_impression(Belief(1.2, 0.48, 0.384, 5), 5, clicked)
    third = np.average((level - mean) ** 3, weights=weights)
    exact = pytest.approx((mean, variance, third), rel=1e-3)
    assert (found.mean, found.variance, found.third) == exact


@given(
    st.lists(st.tuples(st.integers(0, 10**11), st.sampled_from([True, False, None])), max_size=40),
    st.floats(1e-6, 1e6),
    st.floats(1e-6, 0.999999),
    st.floats(0.01, 100),
)
def test_a_belief_stays_finite_and_non_negative(impressions, decay, scale, rate):
    belief = CALM
    for time, clicked in impressions:
        belief = Responder(decay, scale, rate, True).after_impression(belief, time, clicked)
        assert 0 <= belief.mean < math.inf
        assert 0 <= belief.variance < math.inf


@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6), st.floats(0.01, 100))
def test_every_allowed_setting_has_a_threshold_that_its_neighbours_do_not_beat(
    chances, decay, rate
):
    best = best_threshold(chances, decay, rate)
    found, *others = (click_intensity(best * f, chances, decay, 0.1, rate) for f in (1, 0.8, 1.25))
    assert found >= max(others) * (1 - 1e-3) > 0


@given(st.lists(st.tuples(st.integers(0, 10_000_000), st.booleans()), max_size=12), st.booleans())
def test_open_impressions_together_equal_one_at_a_time(shown, learns):
    reader, expected = Responder(0.3, 0.1, 1.0, learns), CALM
    for time, clicked in shown:
        expected = reader.after_impression(expected, time, clicked or None)
    assert (
        reader.after_open(CALM, [SimpleNamespace(time=t, clicked=c) for t, c in shown]) == expected
    )
