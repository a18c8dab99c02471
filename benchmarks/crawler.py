"""One reader's million events arrive at once, while other readers ask for decisions."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from benchmarks.calls import call
from benchmarks.figure import Figure
from benchmarks.traffic import PARTITIONS, fill
from devkafka.site import Site, Worker
from tollwise.streams import times
from tollwise.streams.events import Click, Event, Impression, PageView
from tollwise.streams.partitioning import partition_for

EVENTS = 1_000_000
CRAWLER = "crawler"
RATE = 20


def measure(broker: str, folder: Path) -> Iterator[Figure]:
    home = partition_for(CRAWLER.encode(), PARTITIONS)
    # Those on its partition wait for what was written before them, as Kafka's order demands.
    others = [r for r in map(str, range(500)) if partition_for(r.encode(), PARTITIONS) != home]
    with Site(broker, folder) as site, ThreadPoolExecutor(1) as pool:
        fill(site, _crawl())
        worker = site.worker().ready()
        watching = pool.submit(_watch, worker)
        calls = call(worker.port, others, RATE, lambda seconds: watching.done())
        marks = watching.result()
        site.drain()
        largest = max(
            len(record.value)
            for table in ("sessions", "excitation")
            for record in site.records(f"tollwise-{table}-changelog")
        )
    (t0, _), (t1, early), *_, (t2, _), (t3, late) = marks
    yield Figure("the crawler's events", 0.8 * EVENTS / (t3 - t0), "events/s")
    yield Figure("their rate at the end over that at the start", (t1 - t0) / (t3 - t2), "times")
    yield Figure("resident memory, likewise", late / early, "times", under=1.25)
    yield Figure("largest state record", largest, "bytes", under=3000)
    yield Figure("others' decide, median", calls.milliseconds(50), "ms")
    yield Figure("others' decide, p99", calls.milliseconds(99), "ms", under=250)
    yield Figure("others' fallbacks", calls.fallbacks, f"of {len(calls.seconds):,}")


def _crawl() -> Iterator[Event]:
    """Every kind of record fills up: one session, open click windows, clicks with no impression."""
    start = times.now() - 10 * EVENTS
    for n in range(EVENTS):
        shared = (0, str(n), CRAWLER, start + 10 * n)
        if n % 10 == 9:
            yield Click(*shared, impression_id=f"unseen-{n}")
        else:
            yield Impression(*shared, "ad") if n % 2 else PageView(*shared, f"article-{n}")


def _watch(worker: Worker) -> list[tuple[float, int]]:
    """The time and the resident memory at each fifth of the backlog."""
    marks = []
    while len(marks) < 5:
        if not worker.alive:
            raise RuntimeError(worker.log)
        if worker.metric("tollwise_events_total") >= (len(marks) + 1) * EVENTS // 5:
            resident = psutil.Process(worker.process.pid).memory_info().rss
            marks.append((time.perf_counter(), resident))
        time.sleep(0.25)
    return marks
