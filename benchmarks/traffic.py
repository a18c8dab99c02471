"""Puts a backlog on the input topics, quickly, in batches of a producer's default size."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from itertools import islice

from aiokafka import AIOKafkaProducer, TopicPartition

from devkafka.site import INPUTS, Site
from tollwise.agents.worker.sending import send
from tollwise.streams.events import Event, to_json
from tollwise.streams.partitioning import partition_for

PARTITIONS = 12


def fill(site: Site, events: Iterable[Event]) -> None:
    if site.prefix + INPUTS[0] not in site.admin.list_topics():
        site.create(dict.fromkeys(INPUTS, PARTITIONS))
    asyncio.run(_fill(site, iter(events)))


async def _fill(site: Site, events: Iterable[Event]) -> None:
    async with AIOKafkaProducer(bootstrap_servers=site.broker, enable_idempotence=True) as producer:
        while some := list(islice(events, 50_000)):
            addressed = defaultdict(list)
            for event in some:
                key = event.user_id.encode()
                where = TopicPartition(site.prefix + event.TOPIC, partition_for(key, PARTITIONS))
                addressed[where].append((key, to_json(event)))
            await send(producer, addressed)
