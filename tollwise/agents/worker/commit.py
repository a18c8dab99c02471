"""The commit protocol."""

from collections.abc import Awaitable
from dataclasses import dataclass

from aiokafka import AIOKafkaProducer, TopicPartition

from tollwise.agents.worker.aiokafka_mends import true_cause
from tollwise.agents.worker.sending import Addressed, send


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """All that came of one shard's input since the last checkpoint, cut at one instant."""

    # Done when the outputs that were sent at once are confirmed.
    early_outputs: Awaitable[None]
    # Private messages, and under `worker.exactly_once` the outputs too.
    held_outputs: Addressed
    changelogs: Addressed
    offsets: dict[TopicPartition, int]


async def commit(
    checkpoint: Checkpoint, producer: AIOKafkaProducer, group: str
) -> dict[TopicPartition, int]:
    """Makes the checkpoint durable, whole or not at all. Returns each changelog's new end.

    After a crash at any step before 5, the next owner aborts the transaction and starts from the
    previous checkpoint's state and offsets, so each event is in the state once.
    """
    # 1. No offset may pass an event whose outputs could still be lost.
    await checkpoint.early_outputs
    with true_cause(producer):
        await producer.begin_transaction()
        # 2. Outputs that must be seen once.
        await send(producer, checkpoint.held_outputs)
        # 3. The state.
        ends = await send(producer, checkpoint.changelogs)
        # 4. The offsets that the state stands for.
        await producer.send_offsets_to_transaction(checkpoint.offsets, group)
        # 5. The broker refuses this if a newer owner has opened the shard.
        await producer.commit_transaction()
    return ends
