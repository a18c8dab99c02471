"""A slot's joint belief in the stream, and the ads that decisions name."""

import json
from collections import Counter, defaultdict

import numpy as np
import pytest

from tests.kit import (
    BELIEFS,
    DAY,
    HOUR,
    SELECTIONS,
    T0,
    TIMING,
    click,
    column,
    impression,
    offer,
    view,
)
from tollwise.agents.selection.beliefs import AdBeliefs
from tollwise.policies.selection.market import Market, Payoff
from tollwise.settings import SelectionSettings
from tollwise.streams.ad_reports import Count
from tollwise.streams.models import save_selection
from tollwise.streams.outputs import new_outbox
from tollwise.streams.reports import Report
from tollwise.studies.selection.fit import fit_selection
from tollwise.tables.store import MemoryStore


class Slot:
    """One slot's beliefs, which go on from their stored bytes at each step."""

    def __init__(self, fitted=None, **settings):
        self.fitted, self._settings = fitted, SelectionSettings(**settings)
        self.stores, self.period = defaultdict(MemoryStore), 0

    def step(self, counts, through=0):
        beliefs, outbox = AdBeliefs(self._settings, self.stores, self.fitted), new_outbox()
        beliefs.add(counts)
        beliefs.close(through, outbox)
        for table in beliefs.tables:
            assert all(len(raw or b"") < 500_000 for raw in table.cut(0).values())
            table.settle(0)
        return [json.loads(raw) for topic in (BELIEFS, SELECTIONS) for _, raw in outbox[topic]]

    def run(self, **ads):
        """A period in which each ad had these impressions, clicks and revenue."""
        self.period += 1
        counts = [Count("s", self.period * HOUR, ad, 0, *own) for ad, own in ads.items()]
        belief, choice = self.step(counts, (self.period + 1) * HOUR)
        return belief["payoff"], choice


def model_of(impressions=1000, **payoffs):
    report = Report(has_impressions=bool(impressions))
    for day in range(9):
        for ad, payoff in payoffs.items():
            report.slots["s"][day, ad] = [payoff * (impressions or 1), impressions]
    return fit_selection(report)[0]


def test_each_period_is_the_offline_update_once_whatever_is_sent_again():
    slot, market, rng = Slot(), Market(), np.random.default_rng(0)
    for period in (1, 2, 3, 7):
        paid = {ad: rng.random(2) for ad in "abc" if period != 2 or ad != "b"}
        counts = [
            Count("s", period * HOUR, ad, p, 50, 1, paid[ad][p].item())
            for ad in paid
            for p in (0, 1)
        ]
        belief, _ = slot.step(counts * 2, 99 * HOUR)
        assert slot.step(counts, 99 * HOUR) == []
        market.update(
            {ad: Payoff(own.sum() / 100, 100) for ad, own in paid.items()}, 4 if period == 7 else 1
        )
        assert belief["payoff"]["mean"] == pytest.approx(market.belief.mean)
        assert belief["payoff"]["covariance"] == pytest.approx(market.belief.covariance)


def test_a_late_payoff_joins_its_ads_next_period():
    late, timely = Slot(), Slot()
    for slot in (late, timely):
        slot.run(a=(100, 1, 1.0), b=(100, 1, 1.0))
    late.step([Count("s", HOUR, "a", 0, 100, 3, 4.0)])
    assert late.run(b=(100, 1, 1.0))[0] == timely.run(b=(100, 1, 1.0))[0]
    assert late.run(a=(100, 1, 1.0))[0] == timely.run(a=(100, 3, 4.0))[0]
    assert late.run(a=(100, 1, 1.0))[0] == timely.run(a=(100, 1, 1.0))[0]


@pytest.mark.parametrize("policy", ["knowledge-gradient", "thompson"])
@pytest.mark.parametrize("price", [0, 0.4])
def test_on_sparse_clicks_it_settles_on_the_best_ad_and_leaves_it_when_it_fades(policy, price):
    slot, rng, chosen = Slot(policy=policy, exploration=0.1), np.random.default_rng(0), []
    rates, shares = {"a": 0.01, "b": 0.012, "c": 0.02, "d": 0.008}, dict.fromkeys("abcd", 0.25)
    for period in range(160):
        rates["c"] = 0.02 if period < 80 else 0.004
        shown = {ad: round(3000 * share) for ad, share in shares.items()}
        clicks = {ad: int(rng.binomial(shown[ad], rates[ad])) for ad in shown}
        _, choice = slot.run(
            **{ad: (shown[ad], clicks[ad], *[price * clicks[ad]] * 2) for ad in shown}
        )
        shares = {own["ad_id"]: own["propensity"] for own in choice["ads"]}
        assert sum(shares.values()) == pytest.approx(1)
        assert min(shares.values()) >= 0.1 / 4
        chosen.append(choice["ad_id"])
    assert chosen[30:80].count("c") >= 42
    assert chosen[100:].count("c") <= 5


def test_ads_arrive_are_passed_over_when_they_stop_and_retire():
    slot, usual = Slot(retire_periods=3), {"a": (100, 0, 1.0), "b": (100, 0, 2.0)}
    for _ in range(4):
        assert slot.run(**usual)[1]["ad_id"] == "b"
    for _ in range(4):
        _, choice = slot.run(**usual, new=(100, 0, 9.0))
    assert choice["ad_id"] == "new"
    later = [slot.run(**usual) for _ in range(3)]
    assert [choice["ad_id"] for _, choice in later] == ["b"] * 3
    assert [len(payoff["ads"]) for payoff, _ in later] == [3, 3, 2]


def test_one_ad_identical_ads_and_periods_of_nothing_are_sound():
    assert Slot().run(a=(1, 0, 0.0))[1]["propensity"] == 1
    slot = Slot()
    for _ in range(3):
        payoff, _ = slot.run(a=(9, 0, 0.0), b=(9, 0, 0.0))
    assert payoff["mean"] == [0, 0]
    for _ in range(5):
        payoff, _ = slot.run(a=(10, 0, 2.0), b=(10, 0, 2.0))
    assert (payoff["unit"], payoff["mean"]) == ("revenue", pytest.approx([0.2, 0.2], rel=0.01))


@pytest.mark.parametrize("impressions", [1000, 0])
def test_a_fitted_prior_is_brought_to_the_streams_unit_and_a_new_fit_replaces_it(impressions):
    slot = Slot(model_of(impressions, a=500, b=1000))
    assert slot.run(a=(100, 0, 0.0))[1]["ad_id"] == "b"
    payoff, _ = slot.run(a=(1000, 10, 0.0))
    assert (payoff["unit"], payoff["mean"]) == ("clicks", pytest.approx([0.01, 0.02], rel=0.05))
    slot.fitted = model_of(a=0.001, z=0.002)
    assert slot.run(a=(1000, 1, 1.0))[0]["mean"] == pytest.approx([0.001, 0.002], rel=0.05)


def test_a_stray_revenue_does_not_take_over_a_slot_that_is_set_to_clicks():
    payoff, choice = Slot(payoff="clicks").run(a=(1000, 10, 0.01), b=(1000, 50, 0.0))
    assert (payoff["unit"], choice["ad_id"]) == ("clicks", "b")


def test_a_slot_that_has_gone_quiet_leaves_nothing_behind(replayed):
    slot = Slot(window_periods=2, retire_periods=2)
    slot.step([Count("dead", HOUR, "a", 0, 5, 0)], 2 * HOUR)
    slot.step([Count("dead", HOUR, "a", 0, 5, 1)])
    for _ in range(4):
        slot.run(a=(1, 0, 0.0))
    assert not [key for store in slot.stores.values() for key, _ in store.items() if b"dead" in key]
    log = [impression(0, slot="dead"), impression(9 * DAY), view(10 * DAY, slot="dead")]
    assert "ad_id" not in replayed(log)[TIMING][-1]


def test_the_busiest_slot_is_not_just_the_latest(replayed):
    log = [impression(0, "x", n, slot="large") for n in range(9)] + [impression(HOUR, slot="small")]
    assert replayed([*log, view(3 * HOUR, user="v")])[TIMING][-1]["slot"] == "large"


def test_a_slot_keeps_its_thousand_busiest_ads_in_records_that_fit_a_message():
    slot = Slot(retire_periods=1)
    payoff, _ = slot.run(**{f"ad{n}": (n + 1, 0, 1.0) for n in range(1010)})
    assert (len(payoff["ads"]), "ad9" in payoff["ads"], "covariance" in payoff) == (
        1000,
        False,
        False,
    )
    assert slot.run(other=(1, 0, 1.0))[0]["ads"] == ["other"]
    assert len(slot.stores["markets"]) == 1


def test_a_show_names_an_ad_by_its_slots_propensities(replayed):
    log = [impression(0, ad, ad, slot="top", id=ad) for ad in "ab"] + [
        impression(0, "x", slot="side")
    ]
    log += [click(-1, "b", impression_id="b", revenue=3)]
    log += [view(2 * HOUR, user=n) for n in range(1000)]
    log += [view(3 * HOUR, slot="side", user="v"), view(3 * HOUR, slot="new", user="w")]
    log += [offer(DAY, 0, "y", slot="side"), offer(DAY, 0, "z", slot="side", ad_id="own")]
    out = replayed(log, {"selection.exploration": 0.2})
    assert [(c["slot"], c["ad_id"]) for c in out[SELECTIONS]] == [("side", "x"), ("top", "b")]
    assert out[SELECTIONS][0]["period_start"] == T0 - T0 % HOUR + HOUR
    named = Counter(
        (d["slot"], d["ad_id"], round(d["ad_propensity"], 6)) for d in out[TIMING][3:-4]
    )
    assert named == pytest.approx({("top", "b", 0.9): 900, ("top", "a", 0.1): 100}, abs=30)
    assert [d.get("ad_id") for d in out[TIMING][-4:]] == ["x", None, "x", "own"]


@pytest.mark.parametrize(
    ("mode", "field"), [("live", "ad_id"), ("shadow", "shadow_ad_id"), ("open", None)]
)
def test_a_frozen_model_names_ads_as_the_mode_says(replayed, tmp_path, mode, field):
    save_selection(model_of(a=1, b=2), tmp_path)
    settings = {"selection.mode": mode, "selection.exploration": 0}
    out = replayed([view(), impression(1), impression(2)], settings, models=tmp_path, frozen=True)
    shown, *_, held = out[TIMING]
    assert {name: value for name, value in shown.items() if "ad_id" in name} == (
        {field: "b"} if field else {}
    )
    assert (held["action"], "slot" in held, out[SELECTIONS]) == ("hold", False, [])
    assert column(out[BELIEFS], "kind") == ["excitation"] * 2
