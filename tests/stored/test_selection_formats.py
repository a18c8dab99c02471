"""Samples of what selection stores. Never rewrite one: a new version gets a folder of its own."""

import json
from pathlib import Path

import pytest

from tests.agents.test_selection import Slot
from tests.kit import HOUR, TIMING, view
from tollwise.streams import selections
from tollwise.streams.models import Models

# In the model, a pays 0.001 and b 0.002. Then a and c ran, and a click on c came late.
FOLDER = Path(__file__).with_name("v1") / "selection-state"
SAMPLE = json.loads((FOLDER / "records.json").read_text())


def test_a_model_names_its_best_ad(replayed):
    assert (
        replayed([view()], {"selection.exploration": 0}, models=FOLDER)[TIMING][0]["ad_id"] == "b"
    )


def test_a_belief_and_a_late_payoff_go_on():
    slot = Slot(Models.load(FOLDER).selection)
    for table, records in SAMPLE["tables"].items():
        slot.stores[table].apply({k.encode(): bytes.fromhex(v) for k, v in records.items()}, 0)
    slot.period = 1
    payoff, _ = slot.run(c=(1000, 0, 1.5))
    assert (payoff["ads"], payoff["mean"][:2]) == (
        list("abc"),
        pytest.approx([1e-3, 2e-3], rel=0.2),
    )
    assert payoff["mean"][2] > 0.0015


def test_a_selection_opens():
    key, raw = SAMPLE["selection"]
    found = selections.decode(key.encode(), bytes.fromhex(raw))
    assert found == selections.Selection("s", HOUR, 9, ["b", "a"], [0.9, 0.1])
