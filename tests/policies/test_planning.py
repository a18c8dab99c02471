"""The best thresholds, by the solver, by Bellman's equation and by simulation."""

from math import exp, inf

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import exp1, hyp1f1

from tests.kit import CASES, expected
from tollwise.policies.timing import planning
from tollwise.policies.timing.model import (
    NEVER,
    Constant,
    Exponential,
    Falling,
    Hyperexponential,
    InverseU,
    Model,
    Tabled,
)
from tollwise.policies.timing.simulation import (
    Buffering,
    Informed,
    Thinning,
    Trace,
    buffered,
    play,
    play_buffered,
)
from tollwise.policies.timing.tuning import rates_under, tuned_threshold

PAPER = Model(decay_rate=0.1, increment=Exponential(), response=Falling(0.1, 1))


def cases(*groups):
    return [name for name in CASES if name.startswith(tuple(f"timing.{g}." for g in groups))]


def model_of(case):
    inputs = {"response": msgspec.to_builtins(PAPER.response), **CASES[case]["inputs"]}
    return msgspec.convert(
        {key: inputs[key] for key in ("decay_rate", "increment", "response")}, Model
    )


def intensity(trace, played):
    return played.clicks.mean() / (trace.scored[1] - trace.scored[0])


@pytest.mark.parametrize("case", cases("fixed_l", "feedback"))
def test_each_estimators_click_intensity_matches_the_reference(case):
    inputs, model = CASES[case]["inputs"], model_of(case)
    rate, threshold = inputs.get("opportunity_rate", inf), np.array([inputs["threshold"]])
    [clicks], _ = rates_under(model, rate, threshold, "feedback" in case, readers=5000)
    assert clicks == expected(case, "cti")
    if rate < inf:
        gain = clicks / planning.best_thinned(model, rate).clicks - 1
        assert gain == expected(case, "gain_over_thinning")


def test_retuning_finds_the_erratas_threshold_and_the_exact_one_where_nothing_is_unknown():
    assert [tuned_threshold(PAPER, 1, learns) for learns in (0, 1)] == pytest.approx(
        [0.9] * 2, abs=0.03
    )
    certain = msgspec.structs.replace(PAPER, increment=Constant())
    for rate in (0.02, 0.1, 1):
        best = planning.best_real_time(certain, rate)
        assert tuned_threshold(certain, rate, False) == pytest.approx(best.setting, rel=0.05)


def test_a_buffers_trace_matches_the_reference():
    inputs = CASES["timing.buffer.trace"]["inputs"]
    rule = Buffering(
        inputs["lifetime"], inputs["any_time_threshold"], inputs["real_time_threshold"]
    )
    shown = buffered(inputs["arrival_times"], [1] * 9, model_of("timing.buffer.trace"), rule)
    assert [time for time, _ in shown] == expected("timing.buffer.trace", "show_times")


@pytest.mark.parametrize("case", ["timing.buffer.deep", "timing.buffer.shallow"])
def test_a_buffers_click_intensity_matches_the_reference(case):
    inputs = CASES[case]["inputs"]
    thresholds = inputs["any_time_threshold"], inputs["real_time_threshold"]
    trace = Trace.at_random(model_of(case), inputs["opportunity_rate"], 300_000, seed=0)
    played = play_buffered(trace, Buffering(inputs["lifetime"], *thresholds, informed=True))
    assert intensity(trace, played) == expected(case, "cti")


@settings(max_examples=40)
@given(st.tuples(st.floats(-2, 3), st.floats(-1.3, 1.3), st.floats(-1, 1), st.floats(-1, 0.7)))
def test_the_solver_agrees_with_the_closed_form_for_exponential_weights(logarithms):
    k, rate, mean, share = (10**x for x in logarithms)
    model = Model(decay_rate=2, increment=Exponential(mean), response=Falling(0.1, rate))
    threshold, tilt = share / rate, 1 + rate * mean

    def below(x):
        return exp(-x) * hyp1f1(1, k + 1, x)

    at = threshold / mean
    exact = 2 * k * 0.1 * below(tilt * at) / tilt / (below(at) + k * exp1(at))
    assert planning.real_time(model, 2 * k, threshold).clicks == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("weights", "response", "rate"),
    [
        (Hyperexponential((0.9, 0.1), (0.5, 5.5)), InverseU(0.1, 1), 0.5),
        (Constant(0.4), Falling(0.3, 0.6), 0.8),
        (Exponential(2), Tabled((0, 1, 3, 6), (0.05, 0.08, 0.02, 0)), 0.3),
    ],
)
def test_the_solver_bellman_and_simulation_agree_on_other_models(weights, response, rate):
    model = Model(decay_rate=0.1, increment=weights, response=response)
    best, thinned = planning.best_real_time(model, rate), planning.best_thinned(model, rate)
    assert planning.bellman_value(model, rate, best.setting) == pytest.approx(best.clicks, rel=2e-3)
    trace = Trace.at_random(model, rate, 300_000, seed=0)
    for outcome, strategy in ((best, Informed), (thinned, Thinning)):
        simulated = intensity(trace, play(trace, strategy(outcome.setting)))
        assert simulated == pytest.approx(outcome.clicks, rel=0.015)
    assert thinned.clicks < best.clicks < planning.best_any_time(model).clicks


def test_revenue_by_the_view_raises_the_threshold_and_a_cost_lowers_it():
    models = [
        msgspec.structs.replace(PAPER, impression_value=v) for v in (-1, -0.01, 0, 0.002, 0.01)
    ]
    exact = [planning.best_real_time(model, 1).setting for model in models]
    tuned = [tuned_threshold(model, 1, False) for model in models]
    assert (exact[0], exact[-1], tuned[-1]) == (0, NEVER, NEVER)
    assert (exact, tuned) == (sorted(set(exact)), sorted(set(tuned)))


@settings(max_examples=20)
@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6), st.floats(0.01, 100))
def test_every_allowed_setting_has_a_threshold(chances, decay, rate):
    model = Model(decay_rate=decay, increment=Exponential(), response=Falling(0.1, rate))
    assert 0 < tuned_threshold(model, chances, learns=True) <= NEVER
