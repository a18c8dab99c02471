"""A large slot's speed, a million updates, and real reports beside MABWiser's policies."""

import csv
import os
import time
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.figure import Figure
from tollwise.agents.selection.markets import select
from tollwise.agents.selection.selector import Selector
from tollwise.policies.selection.market import Market, Payoff
from tollwise.settings import SelectionSettings
from tollwise.streams.reports import Report, read_report
from tollwise.studies.selection.evaluate import chunks_in
from tollwise.studies.selection.players import PLAYERS, totals
from tollwise.tables.records import AdCount, Part
from tollwise.tables.store import MemoryStore
from tollwise.tables.table import Table

ADS, UPDATES = 1000, 1_000_000
SEEDS = 3
_ADVERTISER = {"time": "date", "revenue": "cost", "impressions": "displays"}
_PUBLISHER = {"time": "date", "revenue": "total_revenue", "impressions": "total_impressions"}
# Whose report, and its columns.
REPORTS = {
    "advertiser, banners": _ADVERTISER | {"ad_id": "banner"},
    "advertiser, placements": _ADVERTISER | {"ad_id": "placement"},
    "advertiser, banners by placement": _ADVERTISER | {"ad_id": "banner", "slot": "placement"},
    "advertiser, placements by banner": _ADVERTISER | {"ad_id": "placement", "slot": "banner"},
    "advertiser, lines": _ADVERTISER | {"ad_id": "line"},
    "advertiser, banners, own revenue": _ADVERTISER | {"ad_id": "banner", "revenue": "revenue"},
    "publisher, advertisers": _PUBLISHER | {"ad_id": "advertiser_id"},
    "publisher, advertisers by site": _PUBLISHER | {"ad_id": "advertiser_id", "slot": "site_id"},
    "publisher, ad units": _PUBLISHER | {"ad_id": "ad_unit_id"},
}


def measure(broker: str, folder: Path) -> Iterator[Figure]:
    yield from _large_slot()
    if data := os.environ.get("TOLLWISE_DATA"):
        for name in REPORTS:
            yield from _on_a_report(name, real_report(name, Path(data), folder))
    else:
        print("  the real reports are skipped: set TOLLWISE_DATA")
    yield from _long_run()


def real_report(name: str, data: Path, folder: Path) -> Report:
    if name.startswith("publisher"):
        path = data / "publisher-ad-revenue" / "ad_revenue_june_2019.csv.gz"
        return read_report([path], REPORTS[name])
    source = data / "online-ads-daily" / "online_advertising_performance_data.csv"
    with source.open(newline="") as lines, (folder / "dated.csv").open("w", newline="") as sink:
        rows, writer = csv.reader(lines), csv.writer(sink)
        writer.writerow(["date", "line", *next(rows)])
        for row in rows:
            day = datetime.strptime(f"2020 {row[0]} {row[1]}", "%Y %B %d").date()
            # A line is a campaign, an audience, a banner and a placement.
            writer.writerow([day, " ".join(row[2:6]), *row])
    return read_report([folder / "dated.csv"], REPORTS[name])


def _large_slot() -> Iterator[Figure]:
    rng, market, settings = np.random.default_rng(0), Market(), SelectionSettings()
    levels = {f"ad-{n}": level for n, level in enumerate(rng.lognormal(0, 0.3, ADS))}

    def period(ads: list[str]) -> float:
        payoffs = {ad: Payoff(levels[ad] * rng.lognormal(0, 0.1), 1000) for ad in ads}
        began = time.perf_counter()
        market.update(payoffs)
        select(market, settings, "slot", 0, 0)
        return 1000 * (time.perf_counter() - began)

    whole = median(period(list(levels)) for _ in range(5))
    one = median(period([f"ad-{n // 2}"]) for n in range(50))
    yield Figure(f"an update and a choice among {ADS:,} ads", one, "ms", under=20)
    yield Figure("  if every one of them ran in the period", whole, "ms", under=20)
    selector, taken = Selector(settings, None, Table("", Part, MemoryStore())), []
    for number in range(1, 21):
        ran = levels if number == 1 else ["ad-0"]
        began = time.perf_counter()
        selector.close("slot", number * 3_600_000, {ad: AdCount(9, 0, levels[ad]) for ad in ran})
        taken.append(1000 * (time.perf_counter() - began))
    yield Figure("  one ran, with loading and storing the state", median(taken), "ms")


def _long_run() -> Iterator[Figure]:
    rng, market = np.random.default_rng(0), Market()
    market.update({ad: Payoff(1.0) for ad in "abcde"})
    # Two of the ads are identical.
    for ran, payoff in zip(
        rng.integers(0, 4, UPDATES), rng.lognormal(0, 0.2, UPDATES), strict=True
    ):
        market.update({ad: Payoff(payoff) for ad in ("ab", "c", "d", "e")[ran]})
    covariance = market.belief.covariance
    uneven = np.count_nonzero(covariance != covariance.T)
    yield Figure(f"asymmetric entries after {UPDATES:,} updates", uneven, "", under=1)
    values = np.linalg.eigvalsh(covariance)
    yield Figure("  the least eigenvalue over the largest", values[0] / values[-1], "", at_least=0)


class _Rival:
    """One of MABWiser's policies. Payoffs are scaled by the prior's highest, to about 0 to 1."""

    def __init__(self, policy, seed, chunk) -> None:
        from mabwiser.mab import MAB

        self._bandit = MAB(list(range(len(chunk.series.ads))), policy, seed=seed)
        self._unit = np.nanmax(chunk.prior) or 1.0
        days, ads = np.nonzero(~np.isnan(chunk.prior))
        self._bandit.fit(ads.tolist(), (chunk.prior[days, ads] / self._unit).tolist())

    def pick(self, able, row):
        return max(able.tolist(), key=self._bandit.predict_expectations().get)

    def learn(self, place, payoff, row):
        self._bandit.partial_fit([place], [payoff.value / self._unit])


def _on_a_report(name: str, report: Report) -> Iterator[Figure]:
    from mabwiser.mab import LearningPolicy as Policy

    chunks, _ = chunks_in(report)
    best = sum(chunk.best for chunk in chunks)
    score = {n: totals(chunks, PLAYERS[n]).sum() / best for n in PLAYERS if "cor" not in n}
    ours = score[SelectionSettings().policy]
    # Each is tuned on the very chunks that it is scored on, which favours it.
    rivals = {
        **{f"UCB1 {a}": (Policy.UCB1(a), 1) for a in (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)},
        **{f"softmax {t}": (Policy.Softmax(t), SEEDS) for t in (0.01, 0.03, 0.1)},
        **{f"epsilon-greedy {e}": (Policy.EpsilonGreedy(e), SEEDS) for e in (0.02, 0.1)},
    }
    found = {
        label: np.mean([totals(chunks, partial(_Rival, policy, s)).sum() for s in range(seeds)])
        for label, (policy, seeds) in rivals.items()
    }
    rival = max(found, key=found.get)
    others = ", ".join(
        f"{n} {100 * score[n]:.1f}" for n in ("thompson", "greedy", "myopic", "ucb1")
    )
    yield Figure(name, 100 * ours, f"% of hindsight; {others}")
    least = 10 if name.startswith("advertiser") else -2
    yield Figure("  over myopic", 100 * (ours / score["myopic"] - 1), "%", at_least=least)
    yield Figure("  over UCB1", 100 * (ours / score["ucb1"] - 1), "%", at_least=0)
    yield Figure(
        f"  over MABWiser's {rival}", 100 * (ours * best / found[rival] - 1), "%", at_least=0
    )
