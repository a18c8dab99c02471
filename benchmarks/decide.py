"""`POST /v1/decide` on one worker, beside a bare route that only appends to Kafka."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.calls import call
from benchmarks.figure import Figure
from benchmarks.traffic import fill
from devkafka.site import TOLLWISE, Site

WARMING_SECONDS = 15
SECONDS = 30
READERS = [f"reader-{n}" for n in range(5000)]
TARGET, BARE = ("worker", 500), ("bare route", 500)
SERVERS = {
    "bare route": ((sys.executable, "-m", "benchmarks.bare_route"), {}, [500]),
    "worker": (TOLLWISE, {}, [500, 100]),
    "worker, exactly once": (TOLLWISE, {"worker.exactly_once": True}, [100]),
}


def measure(broker: str, folder: Path) -> Iterator[Figure]:
    tails = {}
    for name, (program, changes, rates) in SERVERS.items():
        with Site(broker, folder, changes) as site:
            fill(site, ())
            port = site.worker(program=program).ready().port
            call(port, READERS, rates[0], lambda seconds: seconds >= WARMING_SECONDS)
            for rate in rates:
                calls = call(port, READERS, rate, lambda seconds: seconds >= SECONDS)
                label, tails[name, rate] = f"{name}, {rate} a second", calls.milliseconds(99)
                target = {"under": 25} if (name, rate) == TARGET else {}
                yield Figure(f"{label}, median", calls.milliseconds(50), "ms")
                yield Figure(f"{label}, p99", tails[name, rate], "ms", **target)
                yield Figure(f"{label}, fallbacks", calls.fallbacks, f"of {len(calls.seconds):,}")
    yield Figure("the worker's p99 over the bare route's", tails[TARGET] / tails[BARE], "times")
