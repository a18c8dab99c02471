"""A log's impressions in arrays, each with its outcome."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollwise.errors import InputError
from tollwise.settings import Settings
from tollwise.streams.events import Click, Impression
from tollwise.streams.logs.columns import Arrays, Wanted
from tollwise.streams.times import HOUR_MS, MINUTE_MS
from tollwise.studies.sequences import Columns, Mask, changes, consenting, latest, repeats, select

IMPRESSIONS = Wanted(
    Impression,
    ("time", "user_id", "id", "ad_id", "campaign_id", "revenue", "clicked", "consent"),
    named=("segment",),
    others=(Click,),
)
# As in the stream: a click that names only an ad may precede its impression by this much.
_CLOCK_SKEW_MS = MINUTE_MS


@dataclass(frozen=True, slots=True)
class History:
    """Each reader's impressions together, in time order."""

    # `reader` counts from 0, `hours` are since the log's start, and `clicked` is a mask.
    # `campaign_id`, `segment` and `revenue` are there if the log has them.
    columns: Columns
    segments: list[str]
    # The mean revenue of the clicks that state one.
    click_revenue: float | None

    def __len__(self) -> int:
        return len(self.columns["reader"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    @property
    def firsts(self) -> Mask:
        return changes(self["reader"])

    @property
    def reader_hours(self) -> float:
        """What a click intensity is shared over: every reader, for the log's whole span."""
        return float(self.firsts.sum() * max(np.ptp(self["hours"]), 1 / 60))

    def where(self, rows: Mask) -> "History":
        return replace(self, columns={name: of[rows] for name, of in self.columns.items()})


def history_of(found: Arrays, settings: Settings) -> History:
    columns = found.columns
    if not len(columns["time"]):
        raise InputError(
            "the log has no impression; for a log of them alone, give --type impression"
        )
    _, first, reader = np.unique(columns["user_id"], return_index=True, return_inverse=True)
    # By their first row, since hashes differ from run to run and results must not.
    columns["reader"] = np.argsort(np.argsort(first))[reader]
    select(columns, np.lexsort((columns["time"], columns["reader"])))
    refused = [hash(event.user_id) for event in found.others if event.consent is False]
    kept = consenting(columns, settings) & ~np.isin(columns["user_id"], refused)
    select(columns, kept & ~repeats(columns, settings))
    if not len(columns["time"]):
        raise InputError("no impression is left once readers with no consent are left out")

    clicks = sorted((e for e in found.others if isinstance(e, Click)), key=lambda e: e.time)
    columns["clicked"] = columns.get("clicked", np.zeros(len(columns["time"]))) == 1
    _match(columns, clicks, settings.timing.click_window_minutes * MINUTE_MS)
    if "segment" in columns:
        segment = columns["segment"]
        columns["segment"] = segment[latest(segment >= 0, changes(columns["reader"]))]
    columns["hours"] = (columns["time"] - columns["time"].min()) / HOUR_MS
    paid = [click.revenue for click in clicks if click.revenue is not None]
    return History(columns, found.names["segment"], float(np.mean(paid)) if paid else None)


def _match(columns: Columns, clicks: list[Click], window_ms: float) -> None:
    """Gives each click to the latest unclicked impression that it names, within the window."""
    starts = np.flatnonzero(changes(columns["reader"])).tolist()
    spans = zip(starts, [*starts[1:], len(columns["time"])], strict=True)
    span_of = dict(zip(columns["user_id"][starts].tolist(), spans, strict=True))
    time, clicked = columns["time"], columns["clicked"]
    for click in clicks:
        field, name = ("id", click.impression_id) if click.impression_id else ("ad_id", click.ad_id)
        start, end = span_of.get(hash(click.user_id), (0, 0))
        ahead = window_ms if click.impression_id else _CLOCK_SKEW_MS
        bounds = [click.time - window_ms, click.time + 1, click.time + ahead + 1]
        low, now, high = (start + np.searchsorted(time[start:end], bounds)).tolist()
        for row in (*range(now - 1, low - 1, -1), *range(now, high)) if field in columns else ():
            if columns[field][row] == hash(name) and not clicked[row]:
                clicked[row] = True
                break
