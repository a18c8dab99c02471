import json
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta

from tests.kit import BELIEFS, HOUR, SECOND, T0, click, column, impression
from tollwise.agents.selection.beliefs import AdBeliefs
from tollwise.settings import SelectionSettings
from tollwise.streams.ad_reports import Count
from tollwise.streams.outputs import new_outbox
from tollwise.tables.store import MemoryStore

# From T0 to the start of the next whole hour.
ON_THE_HOUR = -T0 % HOUR


def ads(out):
    return [message for message in out[BELIEFS] if message["kind"] == "ad"]


def closed(beliefs, through):
    outbox = new_outbox()
    beliefs.close(through, outbox)
    return [json.loads(value) for _, value in outbox[BELIEFS]]


def test_each_slot_and_period_gets_one_beta_belief_for_each_ad(replayed):
    log = [impression(n, user=f"u{n}", slot="top", id=n, ad="xy"[n % 2]) for n in range(10)]
    log += [click(SECOND, user="u0", impression_id=0), impression(HOUR, slot="top"), impression(0)]
    beliefs = ads(replayed(log))
    assert column(beliefs, "slot") == ["default", "top", "top"]
    x, y = beliefs[1]["ads"]
    assert (x["ad_id"], x["impressions"], x["clicks"], y["clicks"]) == ("x", 5, 1, 0)
    assert (x["mean"], x["variance"]) == pytest.approx(beta.stats(1.5, 4.5))
    assert (beliefs[2]["impressions"], beliefs[2]["clicks"]) == (11, 1)


def test_a_click_belongs_to_its_impressions_period(replayed):
    log = [impression(ON_THE_HOUR - SECOND, id="i"), click(ON_THE_HOUR + SECOND, impression_id="i")]
    [belief] = ads(replayed(log))
    assert (belief["time"], belief["clicks"]) == (T0 + ON_THE_HOUR, 1)


def test_old_periods_leave_the_window(replayed):
    log = [impression(n * HOUR, ad=f"ad{n}") for n in range(4)]
    assert column(ads(replayed(log, {"selection.window_periods": 2}))[-1]["ads"], "ad_id") == [
        "ad2",
        "ad3",
    ]


def test_frozen_learns_no_ad_belief(replayed):
    assert column(replayed([impression()], frozen=True)[BELIEFS], "kind") == ["excitation"]


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 20)), min_size=1, max_size=20))
def test_counts_sent_again_or_out_of_order_are_harmless(reports):
    beliefs = AdBeliefs(SelectionSettings(), defaultdict(MemoryStore))
    beliefs.add(Count("s", HOUR, "ad", partition, seen, seen // 5) for partition, seen in reports)
    highest = dict(sorted(reports)).values()
    [belief] = closed(beliefs, 2 * HOUR)
    assert (belief["impressions"], belief["clicks"]) == (sum(highest), sum(n // 5 for n in highest))


def test_a_late_count_shows_in_the_next_belief_across_a_restart():
    stores = defaultdict(MemoryStore)
    beliefs = AdBeliefs(SelectionSettings(), stores)
    beliefs.add([Count("s", HOUR, "ad", 0, 5, 0), Count("s", 2 * HOUR, "ad", 0, 1, 0)])
    assert column(closed(beliefs, 2 * HOUR), "impressions") == [5]
    for table in beliefs.tables:
        table.cut(0)
        table.settle(0)
    beliefs = AdBeliefs(SelectionSettings(), stores)
    beliefs.add([Count("s", HOUR, "ad", 0, 7, 1)])
    assert [(b["impressions"], b["clicks"]) for b in closed(beliefs, 9 * HOUR)] == [(8, 1)]


def test_a_slot_with_very_many_ads_still_fits_a_message():
    beliefs = AdBeliefs(SelectionSettings(), defaultdict(MemoryStore))
    beliefs.add(Count("s", HOUR, f"{n:0500}", 0, n + 1, 0) for n in range(5000))
    [belief] = closed(beliefs, 2 * HOUR)
    assert len(json.dumps(belief)) < 1_000_000
    assert belief["ads"][0]["impressions"] == 5000
    assert belief["impressions"] == 5000 * 5001 // 2
