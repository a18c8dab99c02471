"""Reads partitions up to where they ended at the start, as a member of no group."""

import time
from collections.abc import Iterator
from typing import Any

from kafka import TopicPartition

from tollwise.errors import InputError
from tollwise.streams import broker
from tollwise.streams.records import Record

_PATIENCE_SECONDS = 60


class Window:
    """From the first record that arrived at `since` or later, or else the `last` so many."""

    def __init__(
        self, consumer: Any, partitions: list[TopicPartition], since: int = 0, last: int = 0
    ) -> None:
        self._consumer = consumer
        consumer.assign(partitions)
        self.ends: dict[TopicPartition, int] = broker.end_offsets(consumer, partitions)
        self.read_to: dict[TopicPartition, int] = broker.beginning_offsets(consumer, partitions)
        if since:
            for where, first in consumer.offsets_for_times(
                dict.fromkeys(partitions, since)
            ).items():
                self.read_to[where] = self.ends[where] if first is None else first.offset
        for where in partitions:
            if last:
                self.read_to[where] = max(self.read_to[where], self.ends[where] - last)
            consumer.seek(where, self.read_to[where])
        self._heard = time.monotonic()

    def read(self, wanted: list[TopicPartition]) -> dict[TopicPartition, list[Record]]:
        """The next records of each wanted partition; perhaps none."""
        self._consumer.pause(*(self.ends.keys() - set(wanted)))
        self._consumer.resume(*wanted)
        asked = time.monotonic()
        fetched = self._consumer.poll(timeout_ms=200)
        runs = {}
        for where in wanted:
            runs[where] = [r for r in fetched.get(where, ()) if r.offset < self.ends[where]]
            position = self._consumer.position(where, timeout_ms=1000) or 0
            if position > self.read_to[where]:
                self.read_to[where], self._heard = position, time.monotonic()
        if asked - self._heard > _PATIENCE_SECONDS:
            raise InputError(f"the broker has sent nothing for {_PATIENCE_SECONDS} s")
        return runs

    def __iter__(self) -> Iterator[Record]:
        while wanted := [where for where, end in self.ends.items() if self.read_to[where] < end]:
            for records in self.read(wanted).values():
                yield from records
