from tests.agents.bench import Bench
from tests.kit import DAY, HOUR, MINUTE, T0, TIMING, WALL, column, impression, view
from tollwise.streams.outputs import ANSWERS

MONTHLY = {"paywall.monthly_articles": 2}


def test_a_reader_with_no_consent_is_decided_and_is_new_in_the_next_session():
    bench = Bench(MONTHLY)
    first = [view(0, "a", consent=False), impression(1), view(2, "b"), view(3, "c")]
    out = bench.feed(*first, view(31 * MINUTE, "c", consent=False))
    assert column(out[WALL], "action") == ["serve", "serve", "wall", "serve"]
    assert out[TIMING][-2]["excitation"] > 0.9
    assert out[TIMING][-1]["excitation"] == 0
    assert bench.engine.article_counter.report() == []


def test_nothing_of_them_is_stored_once_the_session_has_ended():
    bench = Bench()
    first = bench.feed(view(0, id="x", consent=False, keep_answer=True), impression(1))
    bench.restart(now=T0)
    assert bench.feed(view(2, id="x", keep_answer=True))[ANSWERS] == first[ANSWERS]
    bench.restart(now=T0)
    for now, kept in ((T0 + 30 * MINUTE, {"guests": {b"u"}}), (T0 + 32 * MINUTE, {})):
        bench.engine.sweep(now, effort=10)
        assert {t: keys for t, keys in bench.stored().items() if t != "ad-counts"} == kept


def test_withdrawing_consent_erases_the_past_but_resets_no_meter_at_once():
    bench = Bench(MONTHLY)
    bench.feed(view(0, "a", keep_answer=True), view(1, "b"), impression(2))
    bench.restart()
    assert bench.reasons(view(DAY, "c", consent=False)) == ["monthly_meter_spent"]
    assert bench.stored().keys() == {"guests", "ad-counts"}


def test_giving_consent_keeps_the_session_and_a_late_refusal_does_not_undo_it():
    bench = Bench(MONTHLY)
    bench.feed(view(0, "a", consent=False, keep_answer=True), view(2, "b", consent=True))
    bench.feed(view(1, "a", consent=False))
    assert bench.stored().keys() == {"sessions", "answers"}
    assert bench.reasons(view(HOUR, "c")) == ["monthly_meter_spent"]


def test_silence_can_be_set_to_mean_no():
    bench = Bench({"stream.require_consent": True})
    bench.feed(view(user="silent"), view(user="willing", consent=True), view(DAY, user="willing"))
    assert bench.stored() == {"guests": {b"silent"}, "sessions": {b"willing"}}
