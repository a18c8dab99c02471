"""Erases a reader from every table and changelog."""

import time

from kafka import TopicPartition

from tollwise.agents.deployment import Deployment
from tollwise.agents.upkeep.group import committed_offsets, worker_count
from tollwise.errors import InputError, UsageError, printable
from tollwise.settings import Settings
from tollwise.streams import broker, erasures, topics
from tollwise.streams.limits import MAX_ID_BYTES
from tollwise.streams.partitioning import partition_for
from tollwise.tables import catalogue

_WAIT_SECONDS = 120


def forget(user_id: str, settings: Settings) -> bool:
    """Whether workers have carried it out. If none runs, they finish it when they next start."""
    if printable(user_id) != user_id or not 0 < len(user_id.encode()) <= MAX_ID_BYTES:
        raise UsageError(f"a reader's id is 1 to {MAX_ID_BYTES} bytes of UTF-8")
    with broker.admin(settings.kafka) as admin:
        deployment = Deployment.find(admin, settings)
        if topics.ERASURES not in deployment.partitions:
            raise InputError(f"no worker of {topics.group(settings)} has run on this broker")
        orders = _send(user_id, deployment)
        deadline = time.monotonic() + _WAIT_SECONDS
        while worker_count(admin, settings):
            committed = committed_offsets(admin, settings)
            if all(committed.get(where, 0) > offset for where, offset in orders.items()):
                return True
            if time.monotonic() > deadline:
                raise InputError(
                    f"the workers have not confirmed in {_WAIT_SECONDS} s; the order stands, "
                    "and they will reach it after their present backlog"
                )
            time.sleep(0.2)
    return False


def _send(user_id: str, deployment: Deployment) -> dict[TopicPartition, int]:
    kafka, count = deployment.settings.kafka, deployment.reader_partitions
    key = user_id.encode()
    sources = (*topics.by_reader(deployment.settings), topics.HANDOVERS)
    inputs = {deployment.name(topic): count for topic in sources}
    with broker.consumer(kafka) as consumer:
        ends = broker.end_offsets(consumer, broker.partitions_of(inputs))
    with broker.producer(kafka) as producer:
        # Straight to the changelogs first, so that the erasure holds with no worker running.
        deletions = [
            producer.send(
                deployment.name(topics.changelog(table)),
                key=stored,
                partition=partition_for(key, count),
            )
            for table, keys in catalogue.keys_of(user_id).items()
            for stored in keys
        ]
        for deletion in deletions:
            deletion.get(timeout=60)
        # To every partition, since a producer may have put this reader on the wrong one.
        orders = {}
        for partition in range(count):
            after = {at.topic: end for at, end in ends.items() if at.partition == partition}
            order = erasures.encode(erasures.Erasure(user_id, after))
            where = TopicPartition(deployment.name(topics.ERASURES), partition)
            orders[where] = producer.send(where.topic, order, key, partition=partition)
        return {where: sent.get(timeout=60).offset for where, sent in orders.items()}
