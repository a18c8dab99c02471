"""The index beside the sampled lookahead, a fit of ten million views, and learning's memory."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.figure import Figure
from devkafka.site import TOLLWISE, environment
from tollwise.agents.paywall.stopping import Articles, rule_for
from tollwise.settings import Settings
from tollwise.studies.paywall.fit import fit_events
from tollwise.studies.simulate import simulated_events
from tollwise.studies.site import START

VIEWS, READERS, ARTICLES = 10_000_000, 2_000_000, 1_000_000
ROUNDS = 5
_BLOCK = 500_000
_JSON = '{"id":"v%d","user_id":"reader-%d","time":%d,"article_id":"/news/%d","section":"s%d"}\n'
_CSV = "v%d,reader-%d,%sZ,/news/%d,s%d\n"
# A child of this process would inherit its peak, so a small one starts the command.
_PEAK = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measure(broker: str, folder: Path) -> Iterator[Figure]:
    yield from _decisions()
    for name in ("jsonl", "csv"):
        log = _write_views(folder / f"views.{name}")
        seconds, mebibytes = _run("fit", "paywall", log, "--models", folder / "large")
        log.unlink()
        yield Figure(f"fit of {VIEWS:,} views, {name}", seconds, "s", under=120)
        yield Figure("  its peak memory", mebibytes, "MiB", under=2048)
    peaks = []
    for articles in (ARTICLES // 4, ARTICLES):
        log = _write_new_articles(folder / "new.jsonl", articles)
        peaks.append(_run("replay", log, "--out", folder / "learned")[1])
        yield Figure(f"replay that learns of {articles:,} articles", peaks[-1], "MiB")
    yield Figure("  the larger over the smaller", peaks[1] / peaks[0], "times", under=1.25)


def _decisions() -> Iterator[Figure]:
    settings = Settings.model_construct()
    model = fit_events(simulated_events(40_000, 1), settings)
    asked = [e.article_id for e in simulated_events(10_000, 2) if e.TYPE == "page_view"]
    known, taken = Articles(model), {"index": [], "lookahead": []}
    for _ in range(ROUNDS):
        for policy, times in taken.items():
            walls = rule_for(settings.changed({"paywall.policy": policy}).paywall, model)
            began = time.perf_counter()
            for article in asked:
                _, prospect, own = known.look_up(article)
                walls((150.0, 2.0), article, prospect, own, article)
            times.append(1e6 * (time.perf_counter() - began) / len(asked))
    index, lookahead = map(median, taken.values())
    yield Figure("a decision by the index", index, "µs")
    yield Figure("a decision by the sampled lookahead", lookahead, "µs")
    yield Figure("the lookahead's time over the index's", lookahead / index, "times", at_least=20)


def _write_views(path: Path) -> Path:
    """Sessions of five views. Half of the views go to a few articles, and half to any."""
    rng = np.random.default_rng(0)
    with path.open("w") as sink:
        if path.suffix == ".csv":
            sink.write("id,user_id,time,article_id,section\n")
        for start in range(0, VIEWS, _BLOCK):
            number = np.arange(start, start + _BLOCK)
            reader = np.tile(rng.integers(0, READERS, (_BLOCK // 1000, 200)), 5).ravel()
            popular = rng.zipf(1.2, _BLOCK) % ARTICLES
            article = np.where(rng.random(_BLOCK) < 0.5, popular, rng.integers(0, ARTICLES, _BLOCK))
            at, form = START + 250 * number + rng.integers(0, 250, _BLOCK), _JSON
            if path.suffix == ".csv":
                at, form = np.datetime_as_string(at.astype("datetime64[ms]")), _CSV
            columns = (number, reader, at, article, article % 20)
            sink.writelines(form % row for row in zip(*(c.tolist() for c in columns), strict=True))
    return path


def _write_new_articles(path: Path, articles: int) -> Path:
    """The same few readers, and a new article at every view."""
    with path.open("w") as sink:
        for n in range(articles):
            # An hour's rest now and then, since only the start of a session is learned from.
            at = START + 50 * n + 3_600_000 * (n // 100_000)
            sink.write(_JSON % (n, n % 1000, at, n, n % 20))
    return path


def _run(*arguments: object) -> tuple[float, float]:
    command = [sys.executable, "-c", _PEAK, *TOLLWISE, *map(str, arguments)]
    began = time.monotonic()
    done = subprocess.run(command, env=environment({}), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.monotonic() - began, int(done.stdout) / 1024
