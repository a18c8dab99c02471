"""Samples of each stored format. Never rewrite one: a new version gets a folder of its own."""

import json
from collections import defaultdict
from pathlib import Path

import pytest
from rocksdict import Options, Rdict

from tests.kit import BELIEFS, HOUR, MINUTE, T0, TIMING, WALL, click, impression, view
from tollwise.agents.engine import Engine
from tollwise.agents.rules import Rules
from tollwise.agents.selection.beliefs import AdBeliefs
from tollwise.agents.tally import Tally
from tollwise.settings import load
from tollwise.streams import ad_reports, erasures, times
from tollwise.streams.events import make_event
from tollwise.streams.outputs import ANSWERS, new_outbox
from tollwise.tables.rocks import RocksStore
from tollwise.tables.store import MemoryStore

V1 = Path(__file__).with_name("v1")
# What the tables in the sample were made from.
BEFORE = [
    impression(-5 * HOUR, id="old", slot="top"),
    view(0, "a", id="v1", session_id="s", keep_answer=True),
    impression(1, id="i1", slot="top"),
    click(2, id="c1", impression_id="i2"),
]
AFTER = [
    view(0, "a", id="v1", keep_answer=True),
    view(MINUTE, "b", id="v2", session_id="s"),
    impression(1, id="i1", slot="top"),
    impression(MINUTE, id="i2", slot="top"),
    click(2 * MINUTE, id="c2", impression_id="i1"),
]


def sample(name):
    return json.loads((V1 / "records.json").read_text())[name]


def handle(stores, events, through):
    rules = Rules.load(load(), V1, frozen=False)
    engine, outbox = Engine(rules, stores, Tally()), new_outbox()
    beliefs = AdBeliefs(rules.settings.selection, stores)
    engine.handle([make_event(event, None, T0) for event in events], outbox)
    beliefs.add(engine.ad_counter.report())
    beliefs.close(through, outbox)
    for table in (*engine.tables, *beliefs.tables):
        table.cut(T0)
        table.settle(0)
    return {topic: [json.loads(value) for _, value in sent] for topic, sent in outbox.items()}


def test_stored_tables_and_a_model_go_on_as_if_never_stored():
    stored, live = defaultdict(MemoryStore), defaultdict(MemoryStore)
    for table, records in sample("tables").items():
        stored[table].apply({key.encode(): bytes.fromhex(raw) for key, raw in records.items()}, 0)
    first = handle(live, BEFORE, T0)
    assert stored.keys() <= live.keys()

    found, expected = (handle(stores, AFTER, T0 + 2 * HOUR) for stores in (stored, live))
    assert found[ANSWERS][0]["paywall"]["id"] == first[WALL][0]["id"]
    assert (found[WALL][0]["policy"], found[WALL][0]["articles_served"]) == ("index", 2)
    assert (found[BELIEFS][-1]["impressions"], found[BELIEFS][-1]["clicks"]) == (3, 2)
    assert found[BELIEFS][-1]["ads"] == expected[BELIEFS][-1]["ads"]
    for topic in (WALL, TIMING):
        assert found[topic] == [pytest.approx(message) for message in expected[topic]]


def test_private_messages_open():
    assert [ad_reports.decode(bytes.fromhex(raw)) for raw in sample("ad-reports")] == [
        ad_reports.Count("top", T0, "ad", 3, 20, 1),
        ad_reports.Progress(3, T0),
    ]
    erasure = erasures.decode(bytes.fromhex(sample("erasure")))
    assert erasure == erasures.Erasure("u", {"clicks": 7})


def test_a_local_store_opens(tmp_path, monkeypatch):
    monkeypatch.setattr(times, "now", lambda: T0 + HOUR)
    database = Rdict(str(tmp_path), Options(raw_mode=True))
    database[b""], database[b"u"] = bytes.fromhex(sample("store label")), b"record"
    database.close()
    store = RocksStore(tmp_path, "changelog")
    assert (store.position, list(store.items())) == (42, [(b"u", b"record")])
    store.close()
