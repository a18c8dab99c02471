"""Samples of what ad timing stores. Never rewrite one: a new version gets a folder of its own."""

import json
from pathlib import Path

import pytest

from tests.agents.bench import Bench
from tests.kit import DAY, HOUR, MINUTE, TIMING, click, column, impression, offer, view

FOLDER = Path(__file__).with_name("v1") / "timing-state"
SETTINGS = {"timing.threshold": 3, "timing.any_time_threshold": 2, "timing.campaign_cap_ads": 2}
# What the tables in the sample were made from.
BEFORE = [
    view(-HOUR),
    view(0, user="v", segment="app"),
    impression(0, id="i", campaign_id="c"),
    *(offer(n, HOUR, id=n, ad_id=n, campaign_id="c") for n in range(3)),
]
AFTER = [
    click(MINUTE, id="k", impression_id="i"),
    impression(MINUTE, id="j", user="v"),
    view(2 * HOUR, id="w", user="v"),
    view(DAY, id="w"),
]


def test_a_model_a_grid_belief_campaigns_and_a_buffer_go_on_as_if_never_stored():
    stored, live = Bench(SETTINGS, FOLDER), Bench(SETTINGS, FOLDER)
    for table, records in json.loads((FOLDER / "records.json").read_text()).items():
        stored.stores[table].apply({k.encode(): bytes.fromhex(v) for k, v in records.items()}, 0)
    stored.restart()
    live.feed(*BEFORE)
    found, expected = (bench.feed(*AFTER)[TIMING] for bench in (stored, live))
    assert column(found, "reason")[2:] == ["campaign_cap", "campaign_cap", "under_threshold"]
    assert column(found, "id") == column(expected, "id")
    assert column(found, "excitation") == pytest.approx(column(expected, "excitation"))
    assert found[1]["excitation"] == pytest.approx(0.0189, abs=1e-4)
