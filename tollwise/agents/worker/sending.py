"""Sends messages in whole batches, and returns only when the broker has confirmed every one."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from aiokafka import AIOKafkaProducer, TopicPartition

from tollwise.agents.deployment import Deployment
from tollwise.settings import KafkaSettings
from tollwise.streams import times
from tollwise.streams.broker import connection
from tollwise.streams.outputs import Message, Outbox
from tollwise.streams.partitioning import partition_for

Addressed = dict[TopicPartition, list[Message]]


def new_producer(kafka: KafkaSettings, transactional_id: str | None = None) -> AIOKafkaProducer:
    return AIOKafkaProducer(
        **connection(kafka),
        enable_idempotence=True,
        transactional_id=transactional_id,
        # Half of a broker's default limit on a batch.
        max_batch_size=512 << 10,
        max_request_size=2 << 20,
        retry_backoff_ms=20,
    )


def address(outbox: Outbox, deployment: Deployment, home: int | None) -> Addressed:
    """Each message by its partition. `home` is that of every key, where the caller knows it."""
    addressed: Addressed = defaultdict(list)
    for topic, messages in outbox.items():
        name, count = deployment.name(topic), deployment.partitions[topic]
        if home is not None and count == deployment.reader_partitions:
            addressed[TopicPartition(name, home)] += messages
            continue
        for message in messages:
            addressed[TopicPartition(name, partition_for(message[0] or b"", count))].append(message)
    return addressed


async def send(
    producer: AIOKafkaProducer, addressed: Mapping[TopicPartition, Sequence[Message]]
) -> dict[TopicPartition, int]:
    """The offset that follows each partition's last message."""
    runs = {where: messages for where, messages in addressed.items() if messages}
    ends = await asyncio.gather(*(_send_run(producer, *run) for run in runs.items()))
    return dict(zip(runs, ends, strict=True))


async def _send_run(
    producer: AIOKafkaProducer, where: TopicPartition, messages: Iterable[Message]
) -> int:
    now = times.now()
    batch = producer.create_batch()
    for key, value in messages:
        if batch.append(timestamp=now, key=key, value=value) is None:
            await (await producer.send_batch(batch, where.topic, partition=where.partition))
            batch = producer.create_batch()
            batch.append(timestamp=now, key=key, value=value)
    last = await (await producer.send_batch(batch, where.topic, partition=where.partition))
    return int(last.offset + batch.record_count())
