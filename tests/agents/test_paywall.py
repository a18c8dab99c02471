import json

import pytest

from tests.agents.bench import Bench
from tests.kit import CASES, HOUR, MINUTE, WALL, column, expected, view

FIXED = {"paywall.policy": "fixed", "paywall.free_articles": 2}


def write_model(folder, articles, unseen=(1, 1, 0, 0)):
    model = {"format": 1, "version": "v", "utility": "stated", "horizon": 4}
    model |= {"unseen_article": unseen, "articles": articles}
    (folder / "paywall.json").write_text(json.dumps(model))
    return folder


def sessions_of(case, **figures):
    return [
        view(n, article, user=f"u{user}", **{name: of[article] for name, of in figures.items()})
        for user, session in enumerate(CASES[case]["inputs"]["sessions"])
        for n, article in enumerate(session)
    ]


def assert_reference(case, decisions):
    last = [d for _, d in sorted({d["user_id"]: d for d in decisions}.items())]
    assert column(last, "articles_served") == CASES[case]["expected"]["served"]
    ratios = [d["session_utility"] / d["session_cost"] for d in last]
    assert sum(ratios) / len(ratios) == expected(case, "mean_ratio")


def test_meter_matches_the_reference(replayed):
    inputs = CASES["paywall.meter"]["inputs"]
    views = sessions_of("paywall.meter", utility=inputs["utility"], cost=inputs["cost"])
    assert_reference("paywall.meter", replayed(views, FIXED)[WALL])


def test_index_policy_matches_the_reference(replayed, tmp_path):
    graph = CASES["paywall.index.horizon_4"]
    utility, cost = graph["inputs"]["utility"], graph["inputs"]["cost"]
    # One unit of onward cost, with the onward utility that gives the reference index.
    articles = {
        a: [utility[a], cost[a], index * (cost[a] + 1) - utility[a], 1]
        for a, index in graph["expected"]["index"].items()
    }
    out = replayed(sessions_of("paywall.replay.index"), models=write_model(tmp_path, articles))
    assert_reference("paywall.replay.index", out[WALL])


def test_with_no_model_the_meter_decides_and_says_so(replayed):
    decisions = replayed([view(n, f"a{n}") for n in range(6)])[WALL]
    assert column(decisions, "reason") == ["no_model_within_meter"] * 5 + ["no_model_meter_spent"]
    assert column(decisions, "action") == ["serve"] * 5 + ["wall"]
    assert {(d["policy"], d["model"]) for d in decisions} == {("fixed", "none")}


@pytest.mark.parametrize("policy", ["fixed", "index"])
def test_no_policy_serves_past_the_maximum_except_to_a_subscriber(replayed, tmp_path, policy):
    settings = {"paywall.policy": policy, "paywall.max_articles": 3, "paywall.free_articles": 9}
    views = [view(n, f"a{n}", subscriber=n == 5) for n in range(6)]
    decisions = replayed(views, settings, models=write_model(tmp_path, {}))[WALL]
    assert column(decisions, "reason")[3:] == ["max_articles", "max_articles", "subscriber"]
    assert column(decisions, "articles_served") == [1, 2, 3, 3, 3, 4]


def test_a_wall_of_the_index_holds_until_the_session_ends(replayed, tmp_path):
    models = write_model(
        tmp_path, {"good": [9, 1, 0, 0], "poor": [1, 1, 0, 0], "best": [99, 1, 0, 0]}
    )
    views = [view(0, "good"), view(1, "poor"), view(2, "best"), view(HOUR, "poor")]
    reasons = column(replayed(views, models=models)[WALL], "reason")
    assert reasons == ["first_article", "past_break_even", "already_walled", "first_article"]


def test_the_publishers_own_figures_win_over_learned_ones(replayed, tmp_path):
    models = write_model(tmp_path, {"good": [9, 1, 0, 0], "poor": [1, 1, 0, 0]})
    last = replayed([view(0, "good"), view(1, "poor", utility=40, cost=2)], models=models)[WALL][1]
    assert (last["action"], last["index"]) == ("serve", 20)
    assert (last["session_utility"], last["session_cost"]) == (49, 3)


def test_walled_views_keep_the_session_alive_and_add_nothing(replayed):
    views = [view(minutes * MINUTE, utility=1) for minutes in (0, 1, 30, 60, 91)]
    decisions = replayed(views, FIXED)[WALL]
    assert column(decisions, "action") == ["serve", "serve", "wall", "wall", "serve"]
    assert column(decisions, "session_utility") == [1, 2, 2, 2, 1]


def test_another_session_id_starts_a_session_but_a_missing_one_does_not(replayed):
    views = [view(n, session_id=name) for n, name in enumerate(["s", None, "s", "t"])]
    assert column(replayed(views)[WALL], "articles_served") == [1, 2, 3, 1]


def test_a_late_view_counts_and_does_not_turn_the_sessions_clock_back():
    out = Bench().feed(view(2 * HOUR), view(0), view(2 * HOUR + MINUTE))
    assert column(out[WALL], "articles_served") == [1, 2, 3]
