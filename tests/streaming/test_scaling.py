"""Several workers, and topics that are not as Tollwise would make them."""

import zlib

import pytest

from devkafka.site import as_record, wait_for
from tests.kit import BELIEFS, DEAD, assert_same_outputs, simulated, write_log


def crew(site, size, *arguments):
    """Workers that have shared out the partitions."""
    workers = [site.worker(*arguments) for _ in range(size)]
    site.settled(size)
    return workers


@pytest.mark.parametrize("size", [1, 2, 3])
def test_any_number_of_workers_gives_each_reader_the_same_decisions(site, replayed, size):
    events = simulated(6000)
    site.create({"page-views": 6, "impressions": 6, "clicks": 6})
    site.send(events)
    for _ in range(size):
        site.worker("--frozen")
    site.drain()
    assert_same_outputs(site.read, replayed(events, frozen=True))


def test_spare_workers_stand_by_and_take_over(site, replayed, tmp_path):
    events = simulated(4000)
    site.settings["kafka.partitions"] = 1
    workers = crew(site, 3, "--frozen")
    site.run("publish", write_log(tmp_path / "first.jsonl", events[:2000]))
    site.drain()
    [busy] = [worker for worker in workers if worker.metric("tollwise_events_total")]
    assert all(w.call(f"/v1/readers/{events[0]['user_id']}")[0] == 200 for w in workers)
    assert busy.stop() == 0
    site.run("publish", write_log(tmp_path / "second.jsonl", events[2000:]))
    site.drain()
    assert_same_outputs(site.read, replayed(events, frozen=True))


def test_ad_beliefs_hold_the_counts_of_every_worker(site, replayed, tmp_path):
    """What a global table would be used for, and can be incomplete at."""
    log = write_log(tmp_path / "log.jsonl", simulated(4000))
    expected = {m["id"]: m for m in replayed(log)[BELIEFS] if m["kind"] == "ad"}
    crew(site, 2)
    wait_for(lambda: len(site.records("tollwise-ad-reports")) >= 3, "idle partitions' reports")
    site.run("publish", log)

    def published():
        found = {m["id"]: m for m in site.read(BELIEFS) if m["kind"] == "ad"}
        return len(found) >= len(expected) > 50 and found

    found = wait_for(published, "every period to close")
    last_of_slot = {belief["slot"]: belief["id"] for belief in expected.values()}
    assert found.keys() == expected.keys()
    assert all(found[last]["ads"] == expected[last]["ads"] for last in last_of_slot.values())


@pytest.mark.parametrize(
    ("topic", "count", "words"),
    [
        ("tollwise-sessions-changelog", 2, ["has 2 partitions", "has 3", "another kafka.app_id"]),
        ("clicks", 1, ["has 1 partitions", "topics.repartition = true"]),
        ("tollwise-excitation-changelog", 3, ["set its cleanup.policy to compact"]),
    ],
)
def test_a_worker_refuses_topics_that_would_split_or_lose_state(site, topic, count, words):
    site.create({"page-views": 3, topic: count})
    worker = site.worker()
    assert worker.process.wait(60) == 1
    [line] = worker.log.splitlines()
    assert all(word in line for word in (topic, *words))


def test_a_worker_stops_when_an_input_gains_partitions(site):
    worker = site.worker().ready()
    site.admin.create_partitions({site.prefix + "clicks": 4})
    assert worker.process.wait(60) == 1
    assert "clicks has grown past the 3 partitions" in worker.log


def as_librdkafka_places(events, counts):
    for record in map(as_record, events):
        yield {**record, "partition": zlib.crc32(record["key"]) % counts[record["topic"]]}


def test_another_partitioner_is_reported(site):
    counts = {"page-views": 3, "impressions": 3, "clicks": 3}
    site.create(counts)
    site.produce(as_librdkafka_places(simulated(1000), counts))
    worker = site.worker()
    site.drain()
    assert worker.metric("tollwise_misplaced_events_total") > 0
    assert "set topics.repartition = true" in worker.log
    doctor = site.run("doctor", check=False)
    assert doctor.returncode == 1
    assert "partitioner=murmur2_random" in doctor.stdout


def test_repartitioning_routes_any_keys_and_counts_by_reader(site, replayed):
    events = simulated(5000)
    counts = {"page-views": 4, "impressions": 2, "clicks": 1}
    site.create(counts)
    records = list(as_librdkafka_places(events, counts))
    for number, record in enumerate(records):
        if record["topic"] == "page-views":
            record |= {"key": None, "partition": number % 4}
    site.produce([*records, {"topic": "clicks", "value": b"{"}])
    site.settings["topics.repartition"] = True
    workers = crew(site, 2, "--frozen")
    site.drain()
    site.drain("tollwise-routed-events")
    assert_same_outputs(site.read, replayed(events, frozen=True))
    assert len(site.read(DEAD)) == 1
    assert not any(worker.metric("tollwise_misplaced_events_total") for worker in workers)
    assert "FAIL" not in site.run("doctor").stdout
