from collections import defaultdict

from hypothesis import given
from hypothesis import strategies as st

from tests.agents.bench import Bench
from tests.kit import DAY, HOUR, MINUTE, T0, WALL, login, subscription, view, write_model
from tollwise.agents.engine import Engine
from tollwise.agents.paywall.sessions import mark_of
from tollwise.streams import handovers
from tollwise.streams.events import make_event
from tollwise.streams.outputs import new_outbox
from tollwise.streams.topics import HANDOVERS
from tollwise.tables.store import MemoryStore

METERS = {"paywall.policy": "fixed", "paywall.free_articles": 3, "paywall.monthly_articles": 9}


def totals(decision):
    return decision["articles_served"], decision["session_utility"], decision["remaining"]


def test_the_session_and_the_meter_follow_the_reader():
    bench = Bench(METERS)
    bench.feed(view(-DAY, "old", "anon"), view(0, "a", "anon", utility=1, session_id="before"))
    bench.feed(view(1, "b", "anon", utility=2), login(2))
    out = bench.feed(*(view(3, a, utility=4, session_id="after") for a in ("a", "old", "c", "d")))
    assert [d["reason"] for d in out[WALL]] == [
        *("reread", "reread_this_month", "within_meter", "meter_spent")
    ]
    assert totals(out[WALL][-1]) == (3, 7, 5)
    assert bench.tally.processed == 8


def test_the_anonymous_id_keeps_its_meter_and_an_ended_session_stays_behind():
    bench = Bench(METERS)
    bench.feed(view(0, "a", "anon"), login(HOUR))
    mine, theirs = bench.feed(view(HOUR, "b"), view(HOUR, "b", "anon"))[WALL]
    assert totals(mine) == totals(theirs) == (1, 0, 7)


def test_only_the_first_login_lifts_a_wall(tmp_path):
    bench = Bench(None, write_model(tmp_path, {"good": [9, 1, 0, 0], "best": [99, 1, 0, 0]}))
    bench.feed(view(0, "good", "anon"), view(1, "poor", "anon"), login(2))
    assert bench.reasons(view(3, "best"), view(4, "poor"), login(5), view(6, "other")) == [
        *("worth_continuing", "past_break_even", "already_walled")
    ]


def test_a_login_answers_the_registration_wall_even_under_one_id():
    for anonymous in ("anon", "u"):
        bench = Bench(METERS | {"paywall.register_after": 1})
        events = [view(0, "a", anonymous), view(1, "b", anonymous), login(2, anonymous)]
        assert bench.reasons(*events, view(3, "b"))[1:] == ["registration_required", "within_meter"]


def test_only_a_subscription_of_this_session_follows():
    for bought, reason in ((-MINUTE, "subscriber"), (-DAY, "within_meter")):
        assert Bench(METERS).reasons(subscription(bought, "anon"), login(0), view(1)) == [reason]


def test_a_reader_with_no_consent_stays_a_guest_through_a_login():
    bench = Bench(METERS)
    out = bench.feed(view(0, "a", "anon", consent=False), login(1), view(2, "b"))
    assert out[WALL][1]["articles_served"] == 2
    assert bench.stored() == {"guests": {b"anon", b"u"}}


def test_a_guest_who_logs_in_every_day_is_never_stored_for_good():
    bench = Bench(METERS)
    bench.feed(view(-DAY, "old", "known"))
    for at in (0, DAY):
        bench.feed(view(at, "a", "anon", consent=False), login(at + 1), login(at + 2, user="known"))
    assert bench.stored() == {"guests": {b"anon", b"u"}, "sessions": {b"known"}}
    assert bench.reasons(view(DAY + 3, "a", "known")) == ["within_meter"]


def test_one_purchase_makes_one_subscriber():
    events = [subscription(0, "anon"), login(1), login(2, user="v"), view(3), view(3, user="v")]
    assert Bench(METERS).reasons(*events) == ["subscriber", "within_meter"]


def test_signing_in_to_an_old_account_earns_the_article_too(tmp_path):
    bench = Bench({"paywall.register_after": 5}, write_model(tmp_path, {"good": [9, 1, 0, 0]}))
    bench.feed(login(-DAY, "phone"), view(0, "good", "anon"), view(1, "poor", "anon"), login(2))
    assert bench.reasons(view(3, "poor"), view(4, "dull")) == ["just_registered", "past_break_even"]


def test_a_view_in_the_second_of_a_login_or_a_purchase_comes_after_it(replayed):
    log = [view(0, "a", "anon"), view(9, "a"), view(9, "z", "v"), login(9), subscription(9, "v")]
    assert [d["reason"] for d in replayed(log)[WALL][1:]] == ["reread", "subscriber"]


def sent(engine, item):
    outbox = new_outbox()
    engine.handle([make_event(item, None, T0) if isinstance(item, dict) else item], outbox)
    return [handovers.decode(raw) for _, raw in outbox[HANDOVERS]]


articles = st.lists(st.sampled_from("abcde"), max_size=3)


@given(articles, articles, st.integers(1, 3))
def test_a_handover_is_a_union_however_often_and_late_it_comes(before, overtaking, times):
    bench = Bench(METERS)
    bench.engine = Engine(bench.rules, bench.stores, bench.tally, owns=lambda key: key == b"u")
    other = Engine(bench.rules, defaultdict(MemoryStore), bench.tally, owns=lambda key: key != b"u")
    for n, article in enumerate(before):
        sent(other, view(n, article, "anon", id=n, utility=ord(article)))
    # Keyed by the account, as most producers would, it first goes to the anonymous reader.
    [passed_on] = sent(bench.engine, login(10, id="login"))
    [handover] = sent(other, passed_on)
    assert sent(other, passed_on) == []
    bench.feed(*(view(20, article, utility=ord(article)) for article in overtaking))
    for _ in range(times):
        assert sent(bench.engine, handover) == []

    read = {*before, *overtaking}
    session, _ = bench.engine.readers.state_of("u")
    assert (session.served, session.utility) == (len(read), sum(map(ord, read)))
    assert len(session.month_read) == 8 * len(read)
    assert bench.tally.processed == len(before) + len(overtaking) + 1


def test_a_handover_that_is_hours_late_still_brings_the_subscription_and_the_group():
    bench = Bench(METERS)
    other = Engine(bench.rules, defaultdict(MemoryStore), bench.tally, owns=lambda key: key != b"u")
    sent(other, subscription(0, "anon"))
    [handover] = sent(other, login(1))
    bench.feed(view(2), view(2 * HOUR))
    sent(bench.engine, handover)
    assert bench.reasons(view(DAY)) == ["subscriber"]
    assert bench.engine.readers.state_of("u")[0].alias == mark_of("anon")


def test_many_browsers_logging_in_leave_a_bounded_record():
    bench = Bench(METERS)
    for n in range(100):
        bench.feed(view(n, f"a{n}", f"anon{n}"), login(n, f"anon{n}"))
    session, _ = bench.engine.readers.state_of("u")
    assert (len(session.read), len(session.month_read)) == (8 * 32, 8 * 36)
