import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.sparse import csr_array

from tests.kit import CASES, expected
from tollwise.policies.paywall.index import Walk, prospects
from tollwise.policies.paywall.prospect import Prospect, outgrown


def indices(utility, cost, counts, horizon, exits=0.0, smoothing=0.0, quick=False):
    walk = Walk.from_counts(csr_array(counts), np.ones(len(utility)), exits, smoothing)
    return [p.index(p.utility, p.cost) for p in prospects(utility, cost, walk, horizon, quick)]


def by_bisection(utility, cost, chances, horizon, article):
    def worth(ratio):
        values = np.zeros(len(utility))
        for _ in range(horizon):
            values = utility - ratio * cost + chances @ np.maximum(values, 0)
        return values[article]

    return brentq(worth, -1e4, 1e4, xtol=1e-12)


@pytest.mark.parametrize("case", [name for name in CASES if name.startswith("paywall.index.")])
def test_index_matches_the_reference(case):
    inputs = CASES[case]["inputs"]
    names = list(inputs["utility"])
    figures = [np.array([inputs[key][a] for a in names], float) for key in ("utility", "cost")]
    counts = np.array(
        [[inputs["transition_counts"][a].get(b, 0) for b in names] for a in names], float
    )
    exits = np.array([inputs.get("exit_counts", {}).get(a, 0) for a in names], float)
    found = indices(*figures, counts, inputs["horizon"], exits)
    assert dict(zip(names, found, strict=True)) == expected(case, "index")


def random_site(seed, size):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 9, (size, size)) * (rng.random((size, size)) < 4 / size)
    return rng.lognormal(2, 1, size), rng.lognormal(0, 0.5, size), counts.astype(float)


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 5), st.sampled_from([0.5, 5.0]))
def test_index_is_the_root_of_the_value_function(seed, size, horizon, smoothing):
    utility, cost, counts = random_site(seed, size)
    chances = (counts + smoothing / size) / (counts.sum(axis=1, keepdims=True) + smoothing)
    exact = [by_bisection(utility, cost, chances, horizon, a) for a in range(size)]
    assert indices(utility, cost, counts, horizon, smoothing=smoothing) == pytest.approx(exact)


def test_index_stays_within_a_thousandth_when_articles_share_passes():
    utility, cost, counts = random_site(1, 1500)
    chances = (counts + 5 / 1500) / (counts.sum(axis=1, keepdims=True) + 5)
    found = indices(utility, cost, counts, 4, smoothing=5.0)
    exact = [by_bisection(utility, cost, chances, 4, a) for a in range(0, 1500, 50)]
    assert found[::50] == pytest.approx(exact, rel=1e-3)
    quick = indices(utility, cost, counts, 4, smoothing=5.0, quick=True)
    shortfall = 1 - np.array(quick) / found
    assert shortfall.mean() < 1e-3
    assert shortfall.max() < 0.05


def test_free_articles_in_a_loop_have_a_finite_index():
    found = indices(np.array([1.0, 0.0]), np.zeros(2), np.ones((2, 2)), 4)
    assert np.isfinite(found).all()


def test_own_figures_move_the_index():
    prospect = Prospect(utility=2, cost=2, onward_utility=19, onward_cost=1.9)
    assert prospect.index(100, 1) == 100
    assert prospect.index(0, 8.1) == pytest.approx(1.9)


def test_a_ratio_that_equals_the_index_but_for_rounding_is_not_walled():
    assert not outgrown(0.1 + 0.1 + 0.1, 3, 0.1)
    assert outgrown(0.31, 3, 0.1)
    assert not outgrown(5, 0, 0.1)
