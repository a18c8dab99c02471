"""A fit of the decay to half a million impressions."""

import json
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from devkafka.site import TOLLWISE, environment
from tollwise.studies.simulate import simulate

# About half are impressions.
EVENTS = 1_005_000
# The simulated site's.
DECAY_PER_HOUR = 0.3


def measure(broker: str, folder: Path) -> Iterator[Figure]:
    simulate(folder / "ads.jsonl", EVENTS, seed=1)
    command = [
        *TOLLWISE,
        "fit",
        "timing",
        folder / "ads.jsonl",
        "--models",
        folder / "ads",
        "--json",
    ]
    began = time.monotonic()
    report = json.loads(
        subprocess.run(command, env=environment({}), capture_output=True, check=True).stdout
    )
    yield Figure(
        f"fit of {report['impressions']:,} impressions", time.monotonic() - began, "s", under=30
    )
    decay = report["parameters"]["decay_per_hour"]
    low, high = decay["interval"]
    yield Figure("the fitted decay", decay["value"], f"an hour, from {low:.3f} to {high:.3f}")
    yield Figure("its error", 100 * abs(decay["value"] / DECAY_PER_HOUR - 1), "%", under=10)
