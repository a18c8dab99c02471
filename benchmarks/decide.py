"""`POST /v1/decide` on one worker, at 500 requests a second."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.calls import call
from benchmarks.figure import Figure
from devkafka.site import Site

RATE = 500
WARMING_SECONDS = 20
SECONDS = 40
READERS = [f"reader-{n}" for n in range(5000)]


def measure(broker: str, folder: Path) -> Iterator[Figure]:
    for name, exactly_once in (("default", False), ("exactly once", True)):
        with Site(broker, folder, {"worker.exactly_once": exactly_once}) as site:
            port = site.worker().ready().port
            call(port, READERS, RATE, lambda seconds: seconds >= WARMING_SECONDS)
            calls = call(port, READERS, RATE, lambda seconds: seconds >= SECONDS)
        target = {} if exactly_once else {"under": 25}
        yield Figure(f"{name}, median", calls.milliseconds(50), "ms")
        yield Figure(f"{name}, p99", calls.milliseconds(99), "ms", **target)
        yield Figure(f"{name}, fallbacks", calls.fallbacks, f"of {len(calls.seconds):,}")
