"""Faults inside the Kafka client that would leave a worker idle, or stop it needlessly."""

import asyncio
from dataclasses import replace

import pytest
import uvloop
from aiokafka import TopicPartition
from aiokafka.conn import create_conn
from aiokafka.errors import KafkaConnectionError, ProducerFenced
from aiokafka.protocol.metadata import MetadataRequest

from tollwise.agents.worker import aiokafka_mends
from tollwise.agents.worker.commit import Checkpoint, commit
from tollwise.agents.worker.fetch import fetch, new_consumer
from tollwise.agents.worker.sending import new_producer
from tollwise.settings import load


def test_fetching_goes_on_after_a_fault_that_the_client_does_not_expect(site, caplog):
    site.create({"clicks": 1})
    kafka, where = load(flags=site.settings).kafka, TopicPartition(site.prefix + "clicks", 0)

    async def read():
        async with new_producer(kafka) as producer:
            await producer.send_and_wait(where.topic, b"kept")
        async with new_consumer(kafka) as consumer, asyncio.timeout(15):

            async def fail_once(*request):
                del consumer._fetcher._proc_fetch_request
                raise KeyError("unforeseen")

            consumer._fetcher._proc_fetch_request = fail_once
            consumer.assign([where])
            while not (records := (await fetch(consumer, {where: 0}))[where].records):
                pass
            return [record.value for record in records]

    assert asyncio.run(read()) == [b"kept"]
    assert "KeyError('unforeseen')" in caplog.text


@pytest.mark.parametrize("turns", range(4))
def test_a_write_to_a_connection_that_has_just_broken_is_a_connection_error(site, turns):
    async def write():
        aiokafka_mends.install()
        host, _, port = site.broker.partition(":")
        connection = await create_conn(host, int(port))
        connection._writer.transport.abort()
        for _ in range(turns):
            await asyncio.sleep(0)
        with pytest.raises(KafkaConnectionError):
            await connection.send(MetadataRequest([]))
        assert not connection.connected()

    uvloop.run(write())


@pytest.mark.parametrize(
    "call", ["begin_transaction", "send_batch", "send_offsets_to_transaction", "commit_transaction"]
)
def test_a_producer_that_is_fenced_between_two_calls_of_a_commit_says_so(site, call):
    site.create({"clicks": 1})
    kafka, where = load(flags=site.settings).kafka, TopicPartition(site.prefix + "clicks", 0)

    async def run():
        async with new_producer(kafka, site.prefix) as old, asyncio.timeout(60):
            original = getattr(old, call)

            async def late(*arguments, **options):
                # What the client's sender does when the broker tells it of a newer owner.
                old._txn_manager.fatal_error(ProducerFenced())
                return await original(*arguments, **options)

            checkpoint = Checkpoint(asyncio.sleep(0), {}, {where: [(b"k", b"v")]}, {where: 1})
            await commit(checkpoint, old, site.prefix)
            setattr(old, call, late)
            with pytest.raises(ProducerFenced):
                await commit(replace(checkpoint, early_outputs=asyncio.sleep(0)), old, site.prefix)

    asyncio.run(run())
