"""The worker's job as Faust's tutorial would have it: records, agents, tables, a send at a time.

It calls Tollwise's own handlers and encodings, so only the plumbing differs. It is spared the
merge by event time, the dead letters and the transactions.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path

import faust

from tollwise.agents.engine import Engine
from tollwise.agents.rules import Rules
from tollwise.agents.tally import Tally
from tollwise.settings import load
from tollwise.streams import times, topics
from tollwise.streams.events import KINDS, Kind, make_event
from tollwise.streams.outputs import new_outbox
from tollwise.tables import catalogue


class Record(faust.Record, serializer="json"):
    id: str
    user_id: str
    time: int
    article_id: str | None = None
    subscriber: bool = False
    cost: float | None = None
    dwell_seconds: float | None = None
    ad_id: str | None = None
    slot: str | None = None
    impression_id: str | None = None


class TableStore:
    def __init__(self, table: faust.Table) -> None:
        self._table = table

    def get(self, key: bytes) -> bytes | None:
        return self._table.get(key)

    def items(self) -> tuple[()]:
        """Only the engine's start asks, and that is before Faust has any state."""
        return ()

    def apply(self, changes: Mapping[bytes, bytes], position: int) -> None:
        for key, value in changes.items():
            self._table[key] = value


def build(models: Path, folder: Path) -> faust.App:
    settings = load()
    app = faust.App(
        topics.group(settings),
        broker=f"kafka://{settings.kafka.broker}",
        topic_partitions=settings.kafka.partitions,
        datadir=folder,
        web_enabled=False,
    )
    stores = {
        name: TableStore(app.Table(name, key_type=bytes, value_type=bytes))
        for name in catalogue.BY_READER
    }
    engine = Engine(Rules.load(settings, models, frozen=True), stores, Tally())
    outputs = {
        topic: app.topic(topics.on_broker(topic, settings), key_type=bytes, value_type=bytes)
        for topic in topics.OUTPUTS
    }

    def add_agent(kind: Kind) -> None:
        source = app.topic(
            topics.on_broker(kind.TOPIC, settings), key_type=bytes, value_type=Record
        )

        @app.agent(source, name=kind.TOPIC)
        async def decide(records: faust.Stream) -> None:
            async for record in records:
                now, outbox = times.now(), new_outbox()
                engine.handle([make_event(vars(record), kind, now)], outbox)
                for table in engine.tables:
                    table.cut(now)
                    table.settle(0)
                for topic, messages in outbox.items():
                    for key, value in messages:
                        await outputs[topic].send(key=key, value=value)

    for kind in KINDS:
        add_agent(kind)
    return app


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--models", type=Path)
    parser.add_argument("--state-dir", type=Path)
    flags, _ = parser.parse_known_args()
    app = build(flags.models, flags.state_dir)
    app.finalize()
    faust.Worker(app, loglevel="warning", quiet=True).execute_from_commandline()
