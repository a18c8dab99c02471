"""Who passes whatever the policy says, and the meters around it."""

import pytest

from tests.agents.bench import Bench
from tests.kit import DAY, HOUR, MINUTE, T0, WALL, column, subscription, view, write_model
from tollwise.streams.times import to_millis

ONE = {"paywall.policy": "fixed", "paywall.free_articles": 1}
MONTHLY = {"paywall.policy": "monthly", "paywall.monthly_articles": 2}


@pytest.fixture
def models(tmp_path):
    return write_model(tmp_path, {"good": [9, 1, 0, 0], "best": [99, 1, 0, 0]})


def test_a_reread_is_free_and_counts_once_even_behind_a_wall():
    visits = [*enumerate("aabab"), (HOUR, "a")]
    out = Bench(ONE).feed(*(view(at, article, utility=3) for at, article in visits))[WALL]
    spent, served = "meter_spent", "within_meter"
    assert column(out, "reason") == [served, "reread", spent, "reread", spent, served]
    assert {(d["articles_served"], d["session_utility"]) for d in out} == {(1, 3)}


def test_listed_articles_and_sections_leave_the_meter_alone():
    lists = {
        "paywall.always_free_sections": ["help"],
        "paywall.always_locked_sections": "premium, archive",
        "paywall.always_free_articles": [7],
        "paywall.always_locked_articles": ["secret"],
    }
    assert Bench(ONE | lists).reasons(
        view(0, "a", section="help"),
        view(1, "b", section="archive"),
        view(2, "7", section="premium"),
        view(3, "secret", section="help"),
        view(4, "c"),
        view(5, "d"),
        view(6, "e", section="help"),
        view(7, "secret", subscriber=True),
    ) == [
        *("always_free", "always_locked", "always_free", "always_locked"),
        *("within_meter", "meter_spent", "always_free", "subscriber"),
    ]


def test_a_locked_article_starts_no_hold_and_its_section_may_come_from_the_catalogue(tmp_path):
    models = write_model(tmp_path, {}, catalogue={"a": ["premium", None, None]})
    bench = Bench({"paywall.always_locked_sections": ["premium"]}, models)
    assert bench.reasons(view(0, "a"), view(1, "b")) == ["always_locked", "first_article"]


@pytest.mark.parametrize(
    ("setting", "reason"),
    [("serve", "crawler_served"), ("wall", "crawler_walled"), ("meter", "no_model_meter_spent")],
)
def test_a_crawler_is_handled_as_set_and_never_trains(setting, reason):
    bench = Bench({"paywall.crawlers": setting, "paywall.free_articles": 1})
    assert bench.reasons(view(0, "a", crawler=True), view(1, "b", crawler=True))[1] == reason
    assert bench.engine.article_counter.report() == []


def test_the_monthly_meter_counts_unique_articles_across_sessions():
    out = Bench(MONTHLY).feed(*(view(n * HOUR, a) for n, a in enumerate("aabcb")))[WALL]
    assert column(out, "remaining") == [1, 1, 0, 0, 0]
    assert column(out, "reason")[1:] == [
        *("reread_this_month", "within_monthly_meter", "monthly_meter_spent", "reread_this_month")
    ]


def test_the_month_turns_in_the_publishers_zone_and_a_late_view_does_not_turn_it_back():
    midnight = to_millis("2024-04-01T00:00:00-04:00") - T0
    times = (midnight - DAY, midnight - HOUR, midnight - 1, midnight + HOUR, midnight - 2)
    bench = Bench(MONTHLY | {"paywall.timezone": "America/Toronto"})
    out = bench.feed(*(view(at, f"a{n}") for n, at in enumerate(times)))[WALL]
    assert column(out, "action") == ["serve", "serve", "wall", "serve", "serve"]
    assert column(out, "remaining") == [1, 0, 0, 1, 0]


def test_the_monthly_meter_caps_the_adaptive_policy_and_spares_subscribers(models):
    views = [view(0, "good"), view(1, "poor"), view(HOUR, "poor"), view(HOUR + 1, "best")]
    out = Bench({"paywall.monthly_articles": 2}, models).feed(*views, view(DAY, subscriber=True))
    assert column(out[WALL], "reason") == [
        *("first_article", "past_break_even", "first_article", "monthly_meter_spent", "subscriber")
    ]
    assert [decision.get("remaining") for decision in out[WALL]] == [1, 1, 0, 0, None]


def test_registering_comes_before_the_paywall_and_earns_an_article(models):
    out = Bench({"paywall.register_after": 5}, models).feed(
        *(view(0, "good"), view(1, "poor"), view(2, "best")),
        *(view(3, "poor", registered=True), view(4, "dull"), view(5, "best", registered=True)),
    )[WALL]
    assert [(d["action"], d["reason"]) for d in out[1:]] == [
        ("register", "register_to_continue"),
        ("register", "registration_required"),
        ("serve", "just_registered"),
        ("wall", "past_break_even"),
        ("wall", "already_walled"),
    ]


def test_the_registration_wall_counts_by_the_month():
    bench = Bench({"paywall.register_after": 2, "paywall.policy": "fixed"})
    out = bench.feed(*(view(at, f"a{at}") for at in (0, HOUR, DAY, 20 * DAY)))[WALL]
    assert column(out, "action") == ["serve", "serve", "register", "serve"]


def test_a_subscription_lifts_the_wall_until_a_later_session_says_otherwise():
    bench = Bench(ONE)
    bench.feed(view(0, "a", session_id="s"), view(1, "b"), subscription(MINUTE))
    assert bench.reasons(
        view(2 * MINUTE, "b", subscriber=False, session_id="after checkout"),
        view(DAY, "c"),
        view(2 * DAY, "d", subscriber=False),
        view(3 * DAY, "e"),
    ) == ["subscriber", "subscriber", "within_meter", "within_meter"]
