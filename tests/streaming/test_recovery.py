"""Stops, kills, lost disks and expiry."""

import shutil
import signal
import sys
import time

import pytest
from kafka import TopicPartition

from devkafka.site import wait_for
from tests.kit import DAY, T0, WALL, assert_same_outputs, column, simulated, view, write_log
from tollwise.streams import times
from tollwise.tables import encoding

ROCKS = {"worker.store": "rocksdb"}
QUICK = {"worker.session_timeout_seconds": 6}
# For a changelog that a test wrote, which has no offsets to go with it.
SEEDED = ("--from", "2020-01-01")
INPUTS = {"page-views": 3, "impressions": 3, "clicks": 3}


def doomed(site, name, step, *arguments):
    """A worker that sends itself this signal at this step of its first commit."""
    order = site.folder / f"{name}.order"
    order.write_text(f"{name} {step}")
    program = ("env", f"CHAOS_ORDER={order}", sys.executable, "-m", "chaos.doomed")
    return site.worker(*arguments, program=program)


@pytest.mark.parametrize("store", ["memory", "rocksdb"])
def test_a_worker_that_lost_its_disk_goes_on_from_the_changelogs(site, replayed, tmp_path, store):
    events, disk = simulated(3000), tmp_path / "disk"
    site.create(INPUTS)
    # The second part starts with events that were already counted.
    for part in (events[:1500], events[1490:]):
        site.send(part)
        worker = site.worker("--frozen", "--state-dir", disk, settings={"worker.store": store})
        site.drain()
        assert worker.stop() == 0
        shutil.rmtree(disk)
    assert_same_outputs(site.read, replayed(events, frozen=True))


def test_a_restart_with_its_disk_reads_only_the_changelogs_tail(site, replayed, tmp_path):
    events = simulated(3000)
    site.create(INPUTS)
    restored = []
    for part, disk in ((events[:2000], "a"), (events[2000:2030], "b"), (events[2030:], "a")):
        site.send(part)
        worker = site.worker("--frozen", "--state-dir", tmp_path / disk, settings=ROCKS)
        site.drain()
        restored.append(worker.metric("tollwise_restored_records_total"))
        assert worker.stop() == 0
    first, whole, tail = restored
    assert first == 0 < tail < whole
    assert_same_outputs(site.read, replayed(events, frozen=True))


def test_sigterm_amid_a_backlog_commits_so_that_nothing_repeats(site):
    # Padded, so that the backlog takes many fetches.
    events = [view(n, n, id=str(n), subscriber=True, padding="x" * 5000) for n in range(4000)]
    site.create({"page-views": 1})
    site.send(events, batch_size=1 << 18)
    worker = site.worker("--frozen")
    wait_for(lambda: worker.metric("tollwise_events_total"), "the first batch", slowest=0.02)
    began = time.monotonic()
    assert worker.stop() == 0
    # The promise to a supervisor, not a measure of speed.
    assert time.monotonic() - began < 10
    assert 0 < site.lag() == len(events) - len(site.records(WALL))
    site.worker("--frozen")
    site.drain()
    assert column(site.read(WALL), "articles_served") == list(range(1, len(events) + 1))


def test_decisions_resume_after_kill_9_with_default_settings(site):
    site.settings.pop("kafka.partitions")
    worker = site.worker().ready()
    site.send([view(0, id="before")])
    site.drain()
    worker.stop(signal.SIGKILL)
    site.worker()
    site.send([view(1, "b", id="after")])
    site.drain(seconds=45)
    assert [decision["articles_served"] for decision in site.read(WALL)] == [1, 2]


def test_exactly_once_shows_each_output_once_despite_a_kill_and_a_freeze(site, replayed, tmp_path):
    events = simulated(4000)
    site.settings |= {**QUICK, "worker.exactly_once": True}
    site.create(INPUTS)
    site.send(events[:3000])
    doomed(site, "SIGKILL", "amid-outputs", "--frozen").process.wait(60)
    frozen = doomed(site, "SIGSTOP", "before-commit", "--frozen")
    wait_for(lambda: frozen.frozen, "the freeze")
    site.worker("--frozen")
    site.drain()
    frozen.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "ProducerFenced" in frozen.log, "the old worker to be fenced")
    site.run("publish", write_log(tmp_path / "rest.jsonl", events[3000:]))
    site.drain()
    replay = replayed(events, frozen=True)
    assert_same_outputs(site.read, replay)
    assert len(site.records(WALL, "read_uncommitted")) > len(replay[WALL])


def test_state_without_its_offsets_is_refused_until_a_start_is_given(site):
    worker = site.worker().ready()
    site.send([view(0)])
    site.drain()
    worker.stop()
    site.admin.delete_groups([site.prefix + "tollwise"])
    site.send([view(2, "b")])
    worker = site.worker()
    assert worker.process.wait(60) == 1
    assert "give --from" in worker.log
    site.worker("--from", T0 + 1)
    site.drain()
    assert column(site.read(WALL), "articles_served") == [1, 2]


def test_records_deleted_ahead_of_a_running_worker_are_reported(site):
    site.create({"page-views": 1})
    worker = site.worker().ready()
    worker.process.send_signal(signal.SIGSTOP)
    # The first may reach it by a fetch that was in flight.
    for first in (0, 10):
        site.send(view(n) for n in range(first, first + 10))
    site.admin.delete_records({TopicPartition(site.prefix + "page-views", 0): 15})
    worker.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "goes on from 15: retention or a deletion" in worker.log, "the report")
    site.drain()
    assert column(site.read(WALL), "time")[-5:] == [T0 + n for n in range(15, 20)]


def test_a_refused_send_ends_the_worker_and_commits_nothing(site):
    site.create({"page-views": 1})
    site.create({WALL: 1}, **{"max.message.bytes": "100"})
    site.send([view()])
    worker = site.worker()
    assert worker.process.wait(60) == 1
    assert "the broker refused" in worker.log
    assert "Traceback" not in worker.log
    assert site.lag() == 1
    assert not site.records("tollwise-sessions-changelog")


@pytest.mark.parametrize("way", ["topic", "decide"])
def test_state_of_an_unknown_format_ends_the_worker_and_loses_no_event(site, way):
    site.create({"page-views": 1})
    site.create({"tollwise-sessions-changelog": 1}, **{"cleanup.policy": "compact"})
    site.produce([{"topic": "tollwise-sessions-changelog", "key": b"u", "value": b"\x09future"}])
    worker = site.worker(*SEEDED).ready()
    site.send([view()]) if way == "topic" else worker.call("/v1/decide", view(id="v"))
    assert worker.process.wait(60) == 1
    assert "table sessions has format 9" in worker.log
    assert site.lag() == 1


@pytest.mark.parametrize("store", ["memory", "rocksdb"])
def test_idle_readers_expire_after_a_recovery_in_the_changelog_too(site, tmp_path, store):
    changelog = "tollwise-sessions-changelog"
    site.create({"page-views": 1})
    site.create({changelog: 1}, **{"cleanup.policy": "compact"})
    fields = encoding.encode_fields([0])
    site.produce(
        {
            "topic": changelog,
            "key": key,
            "value": encoding.header(times.now() - days * DAY) + fields,
        }
        for key, days in ((b"idle", 48), (b"recent", 44))
    )
    worker = site.worker(*SEEDED, "--state-dir", tmp_path, settings={"worker.store": store}).ready()
    wait_for(lambda: worker.call("/v1/readers/idle")[0] == 404, "the sweep")
    wait_for(lambda: len(site.records(changelog)) == 3, "its commit")
    assert [(r.key, r.value) for r in site.records(changelog)[2:]] == [(b"idle", None)]
    assert worker.call("/v1/readers/recent")[0] == 200
