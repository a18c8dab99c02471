import json

import pytest

import tollwise
from tests.kit import CASES, HOUR, SECOND, T0, WALL, cli, expected, impression, view, write_log
from tollwise.errors import InputError
from tollwise.settings import load
from tollwise.streams.events import make_event
from tollwise.studies.fit_paywall import fit_paywall, navigation_of


def navigation(log):
    events = [make_event({"id": n, **fields}, None, 2 * T0) for n, fields in enumerate(log)]
    return navigation_of(events, load())


def fitted(log, **changes):
    return fit_paywall(navigation(log), load(flags=changes)).model


def test_graph_and_engagement_match_the_reference():
    case = CASES["paywall.graph_from_log"]
    found = navigation(
        view(n * HOUR + seconds * SECOND, article)
        for n, session in enumerate(case["inputs"]["sessions"])
        for article, seconds in session
    )
    counts = case["expected"]["transition_counts"]
    assert found.transitions == {(a, b): n for a in counts for b, n in counts[a].items()}
    means = dict(zip("abc", found.dwell_seconds.of(list("abc")), strict=False))
    assert means == expected("paywall.graph_from_log", "engagement_utility")


def test_a_repeated_event_is_learned_from_once():
    assert navigation([view(id="x"), view(id="x")]).transitions == {}


def test_one_long_dwell_is_shrunk_toward_the_sites_mean():
    log = [view(0, "usual", f"u{n}", dwell_seconds=10) for n in range(99)]
    model = fitted([*log, view(0, "odd", dwell_seconds=1010)])
    assert model.unseen_article.utility == 20
    assert model.articles["odd"].utility == pytest.approx((1010 + 5 * 20) / 6)


def test_stated_figures_are_never_mixed_with_seconds():
    model = fitted(
        [view(0, "a", utility=0.2, cost=3), view(90 * SECOND, "b"), view(200 * SECOND, "c")]
    )
    assert {(p.utility, p.cost) for p in model.articles.values()} == {(0.2, 3)}


def test_a_gateway_is_worth_more_than_a_dead_end_and_less_once_exits_count():
    log = []
    for n in range(60):
        log += [view(0, "gateway", f"u{n}", utility=1), view(0, "dull", f"w{n}", utility=1)]
        log += [view(1, "star", f"u{n}", utility=50)] * (n < 20) + [
            view(1, "dull", f"w{n}", utility=1)
        ]

    def index(model, article):
        return model.articles[article].index(1, 1)

    plain, with_exits = fitted(log), fitted(log, **{"paywall.count_exits": True})
    assert index(plain, "gateway") > index(with_exits, "gateway") > index(plain, "dull")


@pytest.mark.parametrize(
    ("log", "cause"), [([impression()], "no page view"), ([view()], "says nothing")]
)
def test_a_log_that_teaches_nothing_is_refused(log, cause):
    with pytest.raises(InputError, match=cause):
        fitted(log)


def test_decisions_name_the_version_that_fit_printed(replayed, tmp_path):
    log = write_log(tmp_path / "v.jsonl", [view(0, "a"), view(9 * SECOND, "b")])
    printed = cli("fit", "paywall", log, "--models", tmp_path / "m").stdout
    decision = replayed([view(0, "never seen")], models=tmp_path / "m")[WALL][0]
    assert f"version {decision['model']}, 2 articles" in printed
    assert (decision["policy"], decision["session_utility"]) == ("index", 9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "not a paywall model"),
        ('{"format": 1}', "missing"),
        (json.dumps({"format": 2}), "newer"),
    ],
)
def test_a_broken_model_is_refused(replayed, tmp_path, content, cause):
    (tmp_path / "paywall.json").write_text(content)
    with pytest.raises(tollwise.TollwiseError, match=cause):
        replayed([view()], models=tmp_path)
