import pytest

from tests.agents.bench import Bench
from tests.kit import CASES, DEAD, HOUR, MINUTE, T0, WALL, column, expected, view, write_model
from tollwise.agents.paywall.stopping import ADAPTIVE
from tollwise.settings import load
from tollwise.streams.events import make_event
from tollwise.streams.models import save_paywall
from tollwise.studies.paywall.fit import fit_events

FIXED = {"paywall.policy": "fixed", "paywall.free_articles": 2}


def sessions_of(case, **figures):
    return [
        view(n, article, user=f"u{user}", **{name: of[article] for name, of in figures.items()})
        for user, session in enumerate(CASES[case]["inputs"]["sessions"])
        for n, article in enumerate(session)
    ]


def assert_reference(case, decisions):
    last = [d for _, d in sorted({d["user_id"]: d for d in decisions}.items())]
    if "served" in CASES[case]["expected"]:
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


def model_of(case, folder, **more):
    inputs = CASES[case]["inputs"]
    articles = {a: [utility, inputs["cost"][a], 0, 0] for a, utility in inputs["utility"].items()}
    graph = inputs.get("transition_counts", {})
    counts = {a: [None, *[0] * 10, moves] for a, moves in graph.items()}
    return write_model(folder, articles, counts=counts, **more)


@pytest.mark.parametrize("name", ["printed", "no_cut"])
def test_lookahead_policy_matches_the_reference(replayed, tmp_path, name):
    case = f"paywall.replay.lookahead_{name}"
    settings = {"paywall.policy": "lookahead", "paywall.samples": 100}
    settings["paywall.entropy_cut"] = CASES[case]["inputs"]["entropy_cut"]
    out = replayed(sessions_of(case), settings, models=model_of(case, tmp_path))
    assert_reference(case, out[WALL])


def test_a_sampled_lookahead_follows_the_events_id_alone(replayed, tmp_path):
    models = model_of("paywall.replay.lookahead_no_cut", tmp_path)
    views = [view(n, a, f"u{r}", id=n) for r in range(40) for n, a in enumerate("da")]
    settings = {"paywall.policy": "lookahead", "paywall.samples": 1, "paywall.discount": 0.9}
    first = replayed(views, settings, models=models)[WALL]
    assert set(column(first[40:], "action")) == {"serve", "wall"}
    assert replayed(views[20:], settings, models=models)[WALL][30:] == first[50:]


@pytest.mark.parametrize("name", ["average", "tuned"])
def test_threshold_policies_fitted_to_a_log_match_the_reference(replayed, tmp_path, name):
    case, policy = f"paywall.{name}_threshold", f"{name}-threshold"
    inputs = CASES[case]["inputs"]
    views = sessions_of(case, utility=inputs["utility"], cost=inputs["cost"])
    model = fit_events((make_event(fields, None, 2 * T0) for fields in views), load())
    save_paywall(model, tmp_path)
    if name == "average":
        assert model.thresholds[policy] == expected(case, "threshold")
    assert_reference(case, replayed(views, {"paywall.policy": policy}, models=tmp_path)[WALL])


def test_the_dial_gives_a_minimum_before_the_policy_may_wall(replayed, tmp_path):
    views = [view(n, f"a{n}", utility=9 - n) for n in range(4)]
    out = replayed(views, {"paywall.min_articles": 3}, models=write_model(tmp_path, {}))[WALL]
    assert column(out, "reason")[1:] == ["within_minimum", "within_minimum", "past_break_even"]


def test_a_new_article_has_its_listing_or_else_its_sections_prior(replayed, tmp_path):
    known = {"sections": {"sport": [7, 2, 0, 0]}, "catalogue": {"b": ["sport", None, 3]}}
    views = [view(0, "a", "u", section="sport"), view(0, "b", "v"), view(0, "c", "w", section="x")]
    out = replayed(views, models=write_model(tmp_path, {}, **known))[WALL]
    assert [(d["session_utility"], d["session_cost"]) for d in out] == [(7, 2), (7, 3), (1, 1)]


@pytest.mark.parametrize("policy", ADAPTIVE)
def test_free_articles_loops_and_an_empty_model_give_finite_decisions(replayed, tmp_path, policy):
    loop = {a: [None, *[0] * 10, {b: 1}] for a, b in ("ab", "ba")}
    models = write_model(tmp_path, {}, (0, 0, 0, 0), counts=loop, thresholds={policy: 1})
    views = [
        view(n, a, utility=u) for n, (a, u) in enumerate(zip("abcd", (0, 5, -5, 0), strict=True))
    ]
    out = replayed([*views, view(9, cost=-1)], {"paywall.policy": policy}, models=models)
    assert column(out[WALL], "action")[:2] == ["serve", "serve"]
    for decision in out[WALL]:
        # JSON has no NaN, which would come out as null.
        assert None not in (decision["session_utility"], decision["session_cost"])
        assert (decision["index"] is not None) == (policy == "index")
    assert column(out[DEAD], "error") == ["cost -1 is negative"]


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
    views = [view(at * MINUTE, f"a{at}", utility=1) for at in (0, 1, 30, 60, 91)]
    decisions = replayed(views, FIXED)[WALL]
    assert column(decisions, "action") == ["serve", "serve", "wall", "wall", "serve"]
    assert column(decisions, "session_utility") == [1, 2, 2, 2, 1]


def test_another_session_id_starts_a_session_but_a_missing_one_does_not(replayed):
    views = [view(n, f"a{n}", session_id=name) for n, name in enumerate(["s", None, "s", "t"])]
    assert column(replayed(views)[WALL], "articles_served") == [1, 2, 3, 1]


def test_a_late_view_counts_and_does_not_turn_the_sessions_clock_back():
    out = Bench().feed(view(2 * HOUR, "a"), view(0, "b"), view(2 * HOUR + MINUTE, "c"))
    assert column(out[WALL], "articles_served") == [1, 2, 3]
