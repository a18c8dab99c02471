"""`make chaos`. Exits with 1 if anything was lost, changed or counted twice."""

import argparse
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from chaos.scenario import Dose, Scenario
from devkafka import java

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--kills", type=int, default=100)
parser.add_argument("--broker-faults", type=int, default=10)
parser.add_argument("--outage-seconds", type=int, default=60)
parser.add_argument("--backlog", type=int, default=100_000, help="events sent before any worker")
parser.add_argument("--exactly-once", action="store_true")
parser.add_argument("--learn", dest="frozen", action="store_false", help="leave out --frozen")
dose = Dose(**vars(parser.parse_args()))

signal.signal(signal.SIGTERM, signal.default_int_handler)
folder = Path(tempfile.mkdtemp(prefix="tollwise-chaos-"))
print(f"{dose}\nIf the run fails, the workers' logs stay in {folder}", flush=True)
with java.cluster([java.free_port() for _ in range(3)]) as brokers:
    scenario = Scenario(brokers, folder, dose)
    verdict = scenario.run()
print(f"{len(scenario.events):,} synthetic events; {dict(scenario.faults)}\n{verdict}")
if not verdict.sound or (dose.exactly_once and verdict.repeated):
    sys.exit("FAILED")
shutil.rmtree(folder)
