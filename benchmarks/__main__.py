"""`make bench`. Exits with 1 if a target is missed. All traffic is synthetic."""

import argparse
import logging
import os
import platform
import signal
import sys
import tempfile
from pathlib import Path

from benchmarks import backlog, crawler, decide, paywall, restore, selection, timing
from devkafka import choice

BENCHMARKS = {
    "backlog": backlog,
    "restore": restore,
    "decide": decide,
    "crawler": crawler,
    "paywall": paywall,
    "timing": timing,
    "selection": selection,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all if none")
names = parser.parse_args().names or list(BENCHMARKS)
if unknown := set(names) - BENCHMARKS.keys():
    parser.error(f"no such benchmark: {', '.join(unknown)}")

signal.signal(signal.SIGTERM, signal.default_int_handler)
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
# It warns of each retry while a new topic finds its leader.
logging.getLogger("aiokafka").setLevel(logging.ERROR)
missed = 0
with choice.broker() as broker, tempfile.TemporaryDirectory(prefix="tollwise-bench-") as folder:
    for name in names:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        for figure in BENCHMARKS[name].measure(broker, Path(folder)):
            print(f"  {figure}", flush=True)
            missed += not figure.met
sys.exit(f"targets missed: {missed}" if missed else 0)
