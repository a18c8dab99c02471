"""Follows topics, one JSON line a message."""

import logging
import time
from collections.abc import Iterator, Sequence

import orjson
from kafka import TopicPartition

from tollwise.settings import Settings
from tollwise.streams import broker, topics

_log = logging.getLogger(__name__)
_LOOK_SECONDS = 1.0


def tail(
    names: Sequence[str], settings: Settings, from_start: bool, idle_seconds: float | None
) -> Iterator[bytes]:
    """Blocks of lines, as they come. The documented names mean this deployment's topics."""
    public = (*topics.INPUTS, *topics.OUTPUTS)
    wanted = [topics.on_broker(name, settings) if name in public else name for name in names]
    with broker.admin(settings.kafka) as admin, broker.consumer(settings.kafka) as consumer:
        counts = broker.partition_counts(admin, wanted)
        if absent := [name for name in wanted if name not in counts]:
            _log.warning("waiting for %s to be created", ", ".join(absent))
        present = broker.partitions_of(counts)
        next_offsets = broker.end_offsets(consumer, present) if present and not from_start else {}
        assigned: set[TopicPartition] = set()
        heard = looked = time.monotonic()
        while True:
            if set(present) - assigned:
                assigned.update(present)
                consumer.assign(list(assigned))
                # A partition that appears later is new, so it is read from its start.
                for where, offset in next_offsets.items():
                    consumer.seek(where, offset)
            if not assigned:
                time.sleep(0.1)
            fetched = consumer.poll(timeout_ms=100) if assigned else {}
            for where, records in fetched.items():
                next_offsets[where] = records[-1].offset + 1
                yield b"".join(_line(record.value) for record in records)
                heard = time.monotonic()
            if time.monotonic() - looked > _LOOK_SECONDS:
                present = broker.partitions_of(broker.partition_counts(admin, wanted))
                looked = time.monotonic()
            elif idle_seconds is not None and time.monotonic() - heard > idle_seconds:
                return


def _line(value: bytes | None) -> bytes:
    """The value itself if it is JSON, and a JSON string of it if not."""
    if value is None:
        return b"null\n"
    try:
        orjson.loads(value)
    except orjson.JSONDecodeError:
        return orjson.dumps(value.decode("utf-8", "backslashreplace")) + b"\n"
    # In valid JSON, a line break can only be spacing.
    return value.replace(b"\r", b" ").replace(b"\n", b" ") + b"\n"
