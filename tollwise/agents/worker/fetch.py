"""Fetching by stated offset.

Each fetch says where every partition must go on from, and seeks if the client is elsewhere. So
a fetch that is dropped on its way, as Faust drops them around a rebalance, is only made again.
"""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError

from tollwise.agents.worker import aiokafka_mends
from tollwise.settings import KafkaSettings
from tollwise.streams.broker import connection
from tollwise.streams.records import Record

_log = logging.getLogger(__name__)
_WAIT_MS = 100
# About half a second of work, which bounds how long a stop or a rebalance waits for a batch.
_MOST_RECORDS = 20_000


@dataclass(frozen=True, slots=True)
class Run:
    """A partition's records from offset `start` up to `end`, which gaps may put past the last."""

    start: int
    end: int
    known_end: int
    records: Sequence[Record]

    @property
    def jumps(self) -> bool:
        """Whether it begins with a gap that is more than one transaction's marker."""
        return (self.records[0].offset if self.records else self.end) > self.start + 1


Poll = dict[TopicPartition, Run]


def new_consumer(kafka: KafkaSettings, wait_ms: int = _WAIT_MS, **group: Any) -> AIOKafkaConsumer:
    aiokafka_mends.install()
    return AIOKafkaConsumer(
        **connection(kafka),
        **group,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        # A partition that is resumed waits for the fetch in flight, so that must be short.
        fetch_max_wait_ms=wait_ms,
        max_partition_fetch_bytes=256 << 10,
        # Bounds the wait after any fault that leaves the client with a former leader.
        metadata_max_age_ms=30_000,
    )


async def fetch(consumer: AIOKafkaConsumer, wanted: Mapping[TopicPartition, int]) -> Poll:
    try:
        consumer.pause(*(consumer.assignment() - wanted.keys()))
        if not wanted:
            await asyncio.sleep(0.02)
            return {}
        consumer.resume(*(consumer.paused() & wanted.keys()))
        for where, offset in wanted.items():
            if await consumer.position(where) != offset:
                consumer.seek(where, offset)
        fetched = await consumer.getmany(*wanted, timeout_ms=_WAIT_MS, max_records=_MOST_RECORDS)
        return {
            where: Run(
                offset,
                await consumer.position(where),
                consumer.last_stable_offset(where) or 0,
                fetched.get(where, ()),
            )
            for where, offset in wanted.items()
        }
    except KafkaError as error:
        # IllegalStateError is a rebalance that took the partitions away meanwhile.
        if not (error.retriable or isinstance(error, IllegalStateError)):
            raise
        _log.debug("fetch failed, and will be made again: %r", error)
        await asyncio.sleep(0.1)
        return {}
