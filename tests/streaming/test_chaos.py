"""The short form of `make chaos`."""

from chaos.scenario import Dose, Scenario
from devkafka import java


def test_kills_at_each_step_and_broker_faults_lose_nothing(own_brokers, tmp_path):
    dose = Dose(
        seed=1,
        kills=9,
        broker_faults=2,
        outage_seconds=10,
        backlog=10_000,
        exactly_once=False,
        frozen=False,
    )
    with java.cluster([java.free_port() for _ in range(3)]) as brokers:
        scenario = Scenario(brokers, tmp_path, dose)
        verdict = scenario.run()
    assert verdict.sound, verdict
    assert verdict.repeated > 0
    assert not scenario.faults["unplanned exits"]
