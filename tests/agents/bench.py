"""The handlers fed in the order given, as a worker that is not behind feeds them."""

import json
from collections import defaultdict

from tests.kit import DAY, T0
from tollwise.agents.engine import Engine
from tollwise.agents.rules import Rules
from tollwise.agents.tally import Tally
from tollwise.settings import load
from tollwise.streams.events import make_event
from tollwise.streams.outputs import new_outbox
from tollwise.tables.store import MemoryStore


class Bench:
    def __init__(self, settings=None):
        self.stores, self.tally = defaultdict(MemoryStore), Tally()
        self.rules = Rules.load(load(flags=settings), None, frozen=False)
        self.engine = Engine(self.rules, self.stores, self.tally)
        self._fed = 0

    def feed(self, *events):
        outbox, made = new_outbox(), []
        for fields in events:
            self._fed += 1
            made.append(make_event({"id": f"auto{self._fed}", **fields}, None, T0 + 4000 * DAY))
        self.engine.handle(made, outbox)
        decoded = {t: [v and json.loads(v) for _, v in messages] for t, messages in outbox.items()}
        return defaultdict(list, decoded)

    def restart(self, now=0):
        """Commits, and goes on from the stored bytes alone."""
        counts = self.engine.ad_counter.report()
        for table in self.engine.tables:
            table.cut(now)
            table.settle(0)
        self.engine = Engine(self.rules, self.stores, self.tally)
        return counts
