"""The short form of `make chaos`."""

import asyncio

from aiokafka import TopicPartition

from chaos.scenario import Dose, Scenario
from devkafka import java
from tollwise.agents.worker.positions import Positions
from tollwise.settings import load


async def resumes_asking(site, node):
    positions = Positions(load(flags=site.settings), 0)
    await positions.connect()
    positions._sources._coordinator.coordinator_id = node
    *_, resumed = await positions.starts([TopicPartition(site.prefix + "page-views", 0)])
    await asyncio.gather(positions._sources.stop(), positions._changelogs.stop())
    return resumed


def test_kills_at_each_step_and_broker_faults_lose_nothing(own_brokers, tmp_path):
    dose = Dose(
        seed=1,
        kills=9,
        broker_faults=2,
        outage_seconds=8,
        backlog=5000,
        exactly_once=False,
        frozen=False,
    )
    with java.cluster([java.free_port() for _ in range(3)]) as brokers:
        scenario = Scenario(brokers, tmp_path, dose)
        verdict = scenario.run()
        # A coordinator that has moved must not pass for a group with no offsets.
        assert [asyncio.run(resumes_asking(scenario.site, n)) for n in range(3)] == [True] * 3
    assert verdict.sound, verdict
    assert verdict.repeated > 0
    assert not scenario.faults["unplanned exits"]
