"""A report's slots as daily series, and the paper's chunks of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tollwise.errors import InputError
from tollwise.policies.selection.gaussian import Array
from tollwise.policies.selection.market import MOST_ADS, Market, Payoff
from tollwise.streams.reports import Cells, Report

_CHUNKS, _SHORTEST, _PRIOR_SHARE = 8, 20, 0.2


@dataclass(frozen=True, slots=True)
class Series:
    """A row for each day on which the slot ran, and a column for each ad. NaN is a gap."""

    ads: list[str]
    days: list[int]
    payoffs: Array
    impressions: Array

    def paid_on(self, row: int) -> dict[str, Payoff]:
        ran = np.flatnonzero(~np.isnan(self.payoffs[row])).tolist()
        return {self.ads[n]: Payoff(self.payoffs[row, n], self.impressions[row, n]) for n in ran}

    def days_before(self, row: int) -> int:
        return self.days[row] - self.days[row - 1] if row else 1

    def learned(self, rows: int) -> Market:
        """The belief after the first `rows` days, by the same updates as in the stream."""
        market = Market()
        for row in range(rows):
            market.update(self.paid_on(row), self.days_before(row))
        return market


@dataclass(frozen=True, slots=True)
class Chunk:
    series: Series
    # The days before this row give the prior, and the rest are played.
    start: int

    @property
    def prior(self) -> Array:
        return self.series.payoffs[: self.start]

    @property
    def best(self) -> float:
        return float(np.nanmax(self.series.payoffs[self.start :], axis=1).sum())


def series_of(report: Report) -> dict[str, Series]:
    """By slot, the one of most revenue first. With impressions, a payoff is revenue for each."""
    slots = sorted(report.slots.items(), key=lambda s: (-sum(c[0] for c in s[1].values()), s[0]))
    found = {name: _series(cells, report.has_impressions) for name, cells in slots}
    if not any(series.ads for series in found.values()):
        raise InputError("no row of the report has any impressions")
    return {name: series for name, series in found.items() if series.ads}


def _series(cells: Cells, per_impression: bool) -> Series:
    paid = {
        cell: (revenue / impressions, impressions) if per_impression else (revenue, 1.0)
        for cell, (revenue, impressions) in cells.items()
        if impressions >= 1 or not per_impression
    }
    earned: dict[str, float] = {}
    for day, ad in paid:
        earned[ad] = earned.get(ad, 0.0) + cells[day, ad][0]
    ads = sorted(sorted(earned, key=lambda ad: (-earned[ad], ad))[:MOST_ADS])
    column = {ad: n for n, ad in enumerate(ads)}
    days = sorted({day for day, ad in paid if ad in column})
    row, table = {day: n for n, day in enumerate(days)}, np.full((2, len(days), len(ads)), np.nan)
    for (day, ad), figures in paid.items():
        if ad in column:
            table[:, row[day], column[ad]] = figures
    return Series(ads, days, table[0], table[1])


def chunks_of(series: Series) -> Iterator[Chunk]:
    """Up to eight that overlap, each of half the days or of 20. One with no choice is left out."""
    size = min(len(series.days), max(_SHORTEST, len(series.days) // 2))
    start = max(2, round(_PRIOR_SHARE * size))
    for first in np.unique(np.linspace(0, len(series.days) - size, _CHUNKS).round()).astype(int):
        rows = slice(first, first + size)
        ran = np.flatnonzero(~np.isnan(series.payoffs[rows]).all(axis=0))
        if size > start and len(ran) > 1:
            ads = [series.ads[n] for n in ran.tolist()]
            tables = series.payoffs[rows, ran], series.impressions[rows, ran]
            yield Chunk(Series(ads, series.days[rows], *tables), start)
