import json

import pytest

import tollwise
from tests.kit import (
    CASES,
    HOUR,
    MINUTE,
    SECOND,
    T0,
    WALL,
    cli,
    expected,
    impression,
    login,
    subscription,
    view,
    write_log,
)
from tollwise.errors import InputError
from tollwise.policies.paywall.counts import MOST_SUCCESSORS, Listing
from tollwise.settings import load
from tollwise.streams.events import make_event
from tollwise.studies.paywall.fit import fit_paywall
from tollwise.studies.paywall.journeys import VIEWS, journeys_of

ACQUISITION = {"paywall.utility": "acquisition"}


def fit(log, catalogue=None, **changes):
    events = [make_event({"id": n, **fields}, None, 2 * T0) for n, fields in enumerate(log)]
    settings = load(flags=changes)
    return fit_paywall(journeys_of(VIEWS.of(events), settings), settings, catalogue or {})


def fitted(log, catalogue=None, **changes):
    return fit(log, catalogue, **changes).model


def graph(model):
    return {article: counts.moves for article, counts in model.counts.items() if counts.moves}


def test_graph_engagement_and_acquisition_match_the_reference():
    case = "paywall.graph_from_log"
    inputs, log = CASES[case]["inputs"], []
    for n, session in enumerate(inputs["sessions"]):
        log += [view(n * HOUR + at * SECOND, article, subscriber=False) for article, at in session]
        log += [subscription(n * HOUR + 5 * MINUTE)] * inputs["ended_in_subscription"][n]
    model = fitted(log)
    assert graph(model) == CASES[case]["expected"]["transition_counts"]
    counts = model.counts.items()
    assert {a: c.dwell / c.dwells for a, c in counts} == expected(case, "engagement_utility")
    assert {a: c.acquired / c.views for a, c in counts} == expected(case, "acquisition_utility")


def test_acquisition_follows_a_reader_through_a_login_and_is_shrunk():
    log = [view(0, "dull", f"u{n}") for n in range(8)]
    log += [view(0, "hook", "anon", session_id="s"), login(1), view(2, "hook", session_id="t")]
    model = fitted([*log, subscription(3), subscription(4)], **ACQUISITION)
    assert model.unseen_article.utility == 0.2
    assert model.articles["hook"].utility == pytest.approx((2 + 5 * 0.2) / (2 + 5))


def test_the_graph_is_subscribers_where_there_are_any_and_else_says_so():
    others = [view(0, "a", "v"), view(1, "b", "v")]
    assert "from all readers" in fit(others).notices[0]
    flagged = [view(0, "a", subscriber=True), view(1, "c", subscriber=True)]
    for subscriber in (flagged, [subscription(-HOUR), view(0, "a"), view(1, "c")]):
        found = fit(others + subscriber)
        assert (graph(found.model), found.notices) == ({"a": {"c": 1}}, [])
    crowd = [view(n, "ab"[n % 2], "w") for n in range(40)]
    assert "subscribers make 1 of the log's 40 moves" in fit(crowd + flagged).notices[0]


def test_a_stray_figure_is_pointed_out():
    found = fit([view(0, "a", utility=3), view(1, "b"), view(2, "c")])
    assert "only 1 of 3 page views have a utility" in found.notices[-1]


def test_repeats_reloads_crawlers_and_readers_with_no_consent_teach_no_move():
    log = [view(0, "a", id="x"), view(1, "b", id="x"), view(2, "a")]
    log += [view(n, a, "bot", crawler=True) for n, a in enumerate("cd")]
    log += [view(0, "e", "shy", consent=False), view(1, "f", "shy")]
    log += [impression(0, user="x", consent=False), view(1, "g", "x")]
    log += [login(0, user="y", consent=False), view(1, "h", "y")]
    model = fitted(log)
    assert (graph(model), list(model.articles)) == ({}, ["a"])


def test_a_new_article_starts_from_its_section_and_moves_toward_its_own_figures():
    log = [view(0, "long", f"u{n}", section="essay", dwell_seconds=300) for n in range(95)]
    log += [view(0, "short", f"v{n}", section="brief", dwell_seconds=20) for n in range(95)]
    prior = fitted(log).sections["essay"].utility
    assert prior == pytest.approx((95 * 300 + 5 * 160) / 100)
    seen = [
        fitted(log + [view(0, "new", n, section="essay", dwell_seconds=50) for n in range(views)])
        for views in (1, 30)
    ]
    assert prior > seen[0].articles["new"].utility > 100 > seen[1].articles["new"].utility > 50


def test_a_catalogue_gives_figures_and_the_rest_get_their_sections_mean():
    log = [view(0, "a"), view(9 * SECOND, "b", section="s")]
    found = fit(log, {"a": Listing("s", 4, 800), "unread": Listing(None, 1, 5)})
    assert found.model.utility == "stated"
    assert [(p.utility, p.cost) for p in found.model.articles.values()] == [(4, 800)] * 2
    assert "lacks 1 articles" in found.notices[-1]
    with pytest.raises(InputError, match="check that their ids match"):
        fit(log, {"other": Listing(cost=1)})


def test_a_model_keeps_the_most_viewed_articles_and_their_commonest_moves():
    log = [view(at, a, n) for n in range(99) for at, a in enumerate(("hub", f"a{min(n, 90)}"))]
    model = fitted(log, **{"paywall.model_articles": 2})
    hub = model.counts["hub"]
    assert list(model.articles) == ["a90", "hub"]
    assert (len(hub.moves), hub.moves["a90"], hub.moved) == (MOST_SUCCESSORS, 9, 99)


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
            view(1, "duller", f"w{n}", utility=1)
        ]

    def index(model, article):
        return model.articles[article].index(1, 1)

    plain, with_exits = fitted(log), fitted(log, **{"paywall.count_exits": True})
    assert index(plain, "gateway") > index(with_exits, "gateway") > index(plain, "dull")


@pytest.mark.parametrize(
    ("log", "changes", "cause"),
    [
        ([impression(), subscription()], {}, "no page view"),
        ([view(crawler=True), subscription()], {}, "no page view"),
        ([view(), view(1, "b")], {"stream.require_consent": True}, "no page view"),
        ([view()], {}, "says nothing"),
        ([view(), subscription(HOUR)], ACQUISITION, "ends in a subscription"),
    ],
)
def test_a_log_that_teaches_nothing_is_refused(log, changes, cause):
    with pytest.raises(InputError, match=cause):
        fitted(log, **changes)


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
