"""A worker with no disk restores a million readers, beside a bare consumer of that changelog."""

import asyncio
import json
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from statistics import median

import psutil
from aiokafka import AIOKafkaConsumer, TopicPartition

from benchmarks.figure import Figure
from benchmarks.traffic import fill
from devkafka.site import Site, wait_for
from tollwise.streams import times
from tollwise.streams.events import PageView

READERS = 1_000_000
ROUNDS = 3
CHANGELOG = "tollwise-sessions-changelog"


def measure(broker: str, folder: Path) -> Iterator[Figure]:
    with Site(broker, folder, {"worker.log_format": "json"}) as site:
        now = times.now()
        fill(site, (PageView(0, "v", f"reader-{n}", now, "a") for n in range(READERS)))
        writer = site.worker("--frozen")
        site.drain(seconds=900)
        writer.stop()

        rates: dict[str, list[float]] = {"bare": [], "memory": [], "rocksdb": []}
        resident = {}
        for _ in range(ROUNDS):
            rates["bare"].append(READERS / asyncio.run(_read(broker, site.ends(CHANGELOG))))
            for store in ("memory", "rocksdb"):
                seconds, resident[store] = _restore(site, store)
                rates[store].append(READERS / seconds)
    bare = median(rates["bare"])
    yield Figure("bare aiokafka consumer", bare, "readers/s")
    for store in ("memory", "rocksdb"):
        rate = median(rates[store])
        yield Figure(f"worker, {store}", rate, "readers/s")
        yield Figure(f"worker, {store}, over the bare consumer", rate / bare, "times", 1 / 3)
        yield Figure(f"worker, {store}, resident once restored", resident[store] / 2**20, "MiB")


async def _read(broker: str, ends: dict[TopicPartition, int]) -> float:
    """The seconds that it takes to fetch every record, and do nothing with it."""
    async with AIOKafkaConsumer(bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        began, count = time.perf_counter(), 0
        consumer.assign([TopicPartition(*where) for where in ends])
        while count < READERS:
            count += sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))
        return time.perf_counter() - began


def _restore(site: Site, store: str) -> tuple[float, int]:
    """The seconds from the first partition's start to the last one's end, and the memory then."""
    disk = site.folder / f"disk-{len(site.workers)}"
    worker = site.worker("--frozen", "--state-dir", disk, settings={"worker.store": store})
    wait_for(lambda: "ready, with" in worker.log, "the restore", 300)
    lines = [json.loads(line) for line in worker.log.splitlines()]
    began, ended = (
        next(datetime.fromisoformat(line["time"]) for line in lines if words in line["message"])
        for words in ("is restoring", "ready, with")
    )
    resident = psutil.Process(worker.process.pid).memory_info().rss
    if worker.metric("tollwise_restored_records_total") != READERS:
        raise RuntimeError("the worker did not restore every reader")
    worker.stop()
    return (ended - began).total_seconds(), resident
