from collections import defaultdict

from hypothesis import given
from hypothesis import strategies as st

from tests.agents.bench import Bench
from tests.kit import DAY, HOUR, MINUTE, T0, WALL, login, subscription, view, write_model
from tollwise.agents.engine import Engine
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


def test_logging_out_resets_nothing_and_an_ended_session_stays_behind():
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


def test_many_browsers_logging_in_leave_a_bounded_record():
    bench = Bench(METERS)
    for n in range(100):
        bench.feed(view(n, f"a{n}", f"anon{n}"), login(n, f"anon{n}"))
    session, _ = bench.engine.readers.state_of("u")
    assert (len(session.read), len(session.month_read)) == (8 * 32, 8 * 9)
