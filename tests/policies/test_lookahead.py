from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.kit import CASES, expected
from tollwise.policies.paywall.lookahead import Lookahead, Search, entropy, value
from tollwise.policies.paywall.thresholds import running_ratios, tuned_threshold

DECISIONS = [
    n
    for n, case in CASES.items()
    if n.startswith("paywall.lookahead") and "wall" in case["expected"]
]


def request(case, samples=1000):
    """A lookahead over the case's graph, and its arguments but for the draws."""
    inputs = CASES[case]["inputs"]
    figures = {a: (utility, inputs["cost"][a]) for a, utility in inputs["utility"].items()}
    search = Search(
        inputs["horizon"], samples, inputs.get("discount", 1), inputs.get("entropy_cut")
    )
    served = tuple(map(sum, zip(*map(figures.get, inputs["served"]), strict=True)))
    lookahead = Lookahead(search, inputs["transition_counts"].get, figures.get)
    return lookahead, (served, inputs["requested"], figures[inputs["requested"]])


def test_entropy_matches_the_reference():
    counts = CASES["paywall.entropy"]["inputs"]["successor_counts"]
    assert list(map(entropy, counts)) == expected("paywall.entropy", "entropy")


@pytest.mark.parametrize("case", DECISIONS)
def test_lookahead_matches_the_reference(case):
    lookahead, asked = request(case)
    assert value(*asked[0]) == expected(case, "wall_value")
    assert lookahead.continue_value(*asked, draw=None) == expected(case, "continue_value")
    assert lookahead.walls(*asked, draw=None) == CASES[case]["expected"]["wall"]


def test_samples_scatter_around_the_exact_value():
    case, draw = "paywall.lookahead.no_cut", Random(0).random
    lookahead, asked = request(case, samples=5)
    values = [lookahead.continue_value(*asked, draw) for _ in range(1000)]
    assert np.std(values) > 0.1
    assert np.mean(values) == pytest.approx(CASES[case]["expected"]["continue_value"], abs=0.03)


def test_scoring_each_path_at_its_best_stop_overstates_what_can_be_had():
    case = "paywall.lookahead.without_hindsight"
    inputs = CASES[case]["inputs"]

    def attainable(utility, cost, article, left):
        utility, cost = utility + inputs["utility"][article], cost + inputs["cost"][article]
        moves, stop = inputs["transition_counts"][article], value(utility, cost)
        if left == 1 or not moves:
            return stop
        best = [n * max(stop, attainable(utility, cost, b, left - 1)) for b, n in moves.items()]
        return sum(best) / sum(moves.values())

    lookahead, asked = request(case)
    best = attainable(*asked[0], asked[1], inputs["horizon"])
    assert best == expected(case, "continue_value")
    assert lookahead.continue_value(*asked, draw=None) > best


def test_a_good_dead_end_is_served_unless_the_papers_cut_is_on():
    for cut, walled in ((None, False), (0.5, True)):
        lookahead = Lookahead(Search(entropy_cut=cut), lambda article: {}, None)
        assert lookahead.walls((1, 1), "new", (50, 1), draw=None) == walled


@given(st.lists(st.lists(st.integers(-3, 9), min_size=1, max_size=5), min_size=1, max_size=8))
def test_no_threshold_beats_the_tuned_one(sessions):
    utility = np.array([own + [np.nan] * (5 - len(own)) for own in sessions])
    ratios = running_ratios(utility, utility * 0 + 1)

    def score(threshold):
        total = 0
        for row, own in zip(ratios, sessions, strict=True):
            served = next((n for n in range(1, len(own)) if row[n] <= threshold), len(own))
            total += row[served - 1]
        return total

    rivals = [-99, *ratios[~np.isnan(ratios)]]
    assert score(tuned_threshold(ratios)) == pytest.approx(max(map(score, rivals)))
