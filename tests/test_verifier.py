"""The chaos run's verifier passes a sound run, and counts each kind of damage."""

import json
from collections import defaultdict
from dataclasses import replace
from itertools import islice
from random import Random
from types import SimpleNamespace

import pytest

from chaos import verifier
from chaos.traffic import traffic
from tests.kit import ROOT, WALL
from tollwise.agents.engine import Engine
from tollwise.agents.rules import Rules
from tollwise.agents.tally import Tally
from tollwise.settings import load
from tollwise.streams.events import make_event
from tollwise.streams.outputs import new_outbox
from tollwise.tables.store import MemoryStore

EVENTS = list(islice(traffic(Random(1), readers=30), 400))


def run(events):
    """The outputs and changelogs that a worker would leave."""
    rules = Rules.load(load(flags=verifier.SETTINGS), None, frozen=False)
    engine, outbox = Engine(rules, defaultdict(MemoryStore), Tally()), new_outbox()
    engine.handle([make_event(event, None, event["time"]) for event in events], outbox)
    engine.ad_counter.report()

    def records(messages):
        return [SimpleNamespace(partition=0, key=key, value=value) for key, value in messages]

    outputs = {topic: records(outbox[topic]) for topic in verifier.OUTPUTS}
    return outputs, {table.name: records(table.cut(0).items()) for table in engine.tables}


def verdict(outputs, changelogs):
    return replace(verifier.verify(EVENTS, outputs, changelogs, frozen=False), expected=0)


def test_a_repeat_is_sound_and_a_loss_or_a_change_is_not():
    outputs, changelogs = run(EVENTS)
    first, *rest = outputs[WALL]
    other = SimpleNamespace(value=json.dumps({**json.loads(first.value), "session_cost": 99}))
    for records, counts in (
        ([first, *rest], {}),
        ([first, *rest, first], {"repeated": 1}),
        (rest, {"missing": 1}),
        ([first, *rest, other], {"repeated": 1, "changed": 1}),
        ([other, *rest], {"wrong_outputs": 1}),
    ):
        found = verdict({**outputs, WALL: records}, changelogs)
        assert found == verifier.Verdict(**counts)
        assert found.sound == (counts.keys() <= {"repeated"})


@pytest.mark.parametrize("kind", ["page_view", "impression"])
@pytest.mark.parametrize("times", [0, 2])
def test_an_event_that_is_not_counted_once_is_a_wrong_state(kind, times):
    at = next(n for n, event in enumerate(EVENTS) if event["type"] == kind)
    _, changelogs = run([*EVENTS[:at], *[EVENTS[at]] * times, *EVENTS[at + 1 :]])
    assert verdict(run(EVENTS)[0], changelogs).wrong_states > 0


def test_it_shares_no_code_with_the_handlers():
    assert "tollwise" not in (ROOT / "chaos" / "verifier.py").read_text()
