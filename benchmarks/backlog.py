"""One worker on a backlog, beside the same job in tutorial-style Faust."""

import json
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.figure import Figure
from benchmarks.traffic import PARTITIONS, fill
from devkafka.site import TOLLWISE, Site
from tollwise.settings import Settings
from tollwise.streams.events import Click, Event
from tollwise.streams.models import save_paywall
from tollwise.streams.topics import OUTPUTS, PAYWALL_DECISIONS, TIMING_DECISIONS
from tollwise.studies.paywall.fit import fit_events
from tollwise.studies.simulate import simulated_events

EVENTS = 200_000
# The tutorial's job gets the start of the same backlog, to keep the run short.
TUTORIAL_EVENTS = 10_000
ROUNDS = 3
TUTORIAL = "tutorial-style Faust"
VARIANTS = {
    "worker": {},
    "worker, exactly once": {"worker.exactly_once": True},
    "worker, RocksDB": {"worker.store": "rocksdb"},
}


def measure(broker: str, folder: Path) -> Iterator[Figure]:
    events, settings = list(simulated_events(EVENTS, 1)), Settings.model_construct()
    save_paywall(fit_events(events, settings), folder)
    rates: dict[str, list[float]] = {name: [] for name in (TUTORIAL, *VARIANTS)}
    tutorial = (sys.executable, "-m", "benchmarks.tutorial")
    for _ in range(ROUNDS):
        with Site(broker, folder) as site:
            rate, expected = _drain(site, events[:TUTORIAL_EVENTS], tutorial)
            rates[TUTORIAL].append(rate)
        for name, changes in VARIANTS.items():
            with Site(broker, folder, changes) as site:
                rate, decisions = _drain(site, events, TOLLWISE)
                rates[name].append(rate)
            # Ad timing would differ, since the tutorial's job does not merge its topics by time.
            if not expected <= decisions:
                raise RuntimeError(f"{name} and {TUTORIAL} made different paywall decisions")
    for name, found in rates.items():
        yield Figure(name, median(found), f"events/s, from {min(found):,.0f} to {max(found):,.0f}")
    worker = median(rates["worker"])
    yield Figure("worker over the tutorial", worker / median(rates[TUTORIAL]), "times", at_least=10)
    yield Figure(
        "exactly once over the default", median(rates["worker, exactly once"]) / worker, "times"
    )


def _drain(site: Site, events: list[Event], program: tuple[str, ...]) -> tuple[float, set[bytes]]:
    """The rate after the first tenth, which leaves out start-up, and the paywall decisions."""
    fill(site, events)
    site.create(dict.fromkeys(OUTPUTS, PARTITIONS), **{"message.timestamp.type": "LogAppendTime"})
    flags = ("--frozen", "--models", site.folder, "--state-dir", site.folder / site.prefix)
    worker = site.worker(*flags, program=program)
    due = sum(not isinstance(event, Click) for event in events)
    deadline = time.monotonic() + 600
    while site.lag() or sum(site.ends(TIMING_DECISIONS).values()) < due:
        if not worker.alive or time.monotonic() > deadline:
            raise RuntimeError(f"the backlog was not finished:\n{worker.log}")
        time.sleep(1)
    worker.stop(signal.SIGTERM)
    records = site.records(TIMING_DECISIONS)
    if len({json.loads(record.value)["id"] for record in records}) != due:
        raise RuntimeError(f"{len(records):,} ad-timing decisions, where {due:,} were due")
    stamps = sorted(record.timestamp for record in records)
    rate = 0.9 * len(events) / (stamps[-1] - stamps[len(stamps) // 10]) * 1000
    return rate, {record.value for record in site.records(PAYWALL_DECISIONS)}
