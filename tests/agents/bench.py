"""The handlers fed in the order given, as a worker that is not behind feeds them."""

import json
from collections import defaultdict

from tests.kit import DAY, T0, WALL
from tollwise.agents.engine import Engine
from tollwise.agents.rules import Rules
from tollwise.agents.tally import Tally
from tollwise.settings import load
from tollwise.streams.events import make_event
from tollwise.streams.outputs import new_outbox
from tollwise.tables.store import MemoryStore


class Bench:
    def __init__(self, settings=None, models=None):
        self.stores, self.tally = defaultdict(MemoryStore), Tally()
        self.rules = Rules.load(load(flags=settings), models, frozen=False)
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

    def reasons(self, *events):
        return [decision["reason"] for decision in self.feed(*events)[WALL]]

    def stored(self):
        """The keys that each table holds, once all is committed."""
        self.restart()
        held = {table: {key for key, _ in store.items()} for table, store in self.stores.items()}
        return {table: keys for table, keys in held.items() if keys}

    def restart(self, now=0):
        """Commits, and goes on from the stored bytes alone."""
        counts = self.engine.ad_counter.report()
        for table in self.engine.tables:
            table.cut(now)
            table.settle(0)
        self.engine = Engine(self.rules, self.stores, self.tally)
        return counts
