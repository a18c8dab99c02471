"""Asks the broker where a shard's partitions start and end."""

import logging
from collections.abc import Sequence

from aiokafka import AIOKafkaConsumer, TopicPartition

from tollwise.agents.worker.task import Offsets
from tollwise.settings import Settings
from tollwise.streams import topics
from tollwise.streams.broker import connection

_log = logging.getLogger(__name__)


class Positions:
    def __init__(self, settings: Settings, since: int) -> None:
        # It subscribes to nothing, so it never joins the group whose offsets it reads.
        self.client = AIOKafkaConsumer(
            **connection(settings.kafka), group_id=topics.group(settings), enable_auto_commit=False
        )
        self._since = since

    async def ends(self, partitions: Sequence[TopicPartition]) -> Offsets:
        return dict(await self.client.end_offsets(partitions)) if partitions else {}

    async def starts(self, sources: Sequence[TopicPartition]) -> tuple[Offsets, Offsets]:
        """Where to go on from, and the present ends. The shard must be fenced first."""
        committed = {where: await self.client.committed(where) for where in sources}
        first: Offsets = await self.client.beginning_offsets(sources)
        ends = await self.ends(sources)
        starts = dict(first)
        new = [where for where in sources if committed[where] is None]
        if new and self._since:
            found = await self.client.offsets_for_times(dict.fromkeys(new, self._since))
            starts |= {w: ends[w] if at is None else at.offset for w, at in found.items()}
        for where, offset in committed.items():
            if offset is None:
                continue
            if first[where] <= offset <= ends[where]:
                starts[where] = offset
            else:
                _log.error(
                    "%s partition %d was handled up to offset %d, but now holds %d to %d: "
                    "retention or a deletion took records away. Going on from its first record",
                    *(*where, offset, first[where], ends[where]),
                )
        return starts, ends
