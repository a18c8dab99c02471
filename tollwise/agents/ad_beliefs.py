"""Joins the partitions' counts by slot, and publishes each closed period's click-rate beliefs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from msgspec import Raw, json

from tollwise.policies.selection.click_rate import click_rate
from tollwise.settings import SelectionSettings
from tollwise.streams.ad_reports import Count
from tollwise.streams.outputs import Outbox, stable_id
from tollwise.streams.times import MINUTE_MS
from tollwise.streams.topics import BELIEF_UPDATES
from tollwise.tables import catalogue
from tollwise.tables.records import AdCount, SlotClosed
from tollwise.tables.store import Store
from tollwise.tables.table import Table

# Keeps a message within a broker's default limit, however many ads a slot has.
_MOST_BYTES_OF_ADS = 900_000

# Counts by ad and partition.
_Period = dict[tuple[str, int], AdCount]


@dataclass(slots=True)
class _Slot:
    # The start of the latest period that is published.
    closed: int = 0
    open_periods: dict[int, _Period] = field(default_factory=dict)
    window_periods: dict[int, _Period] = field(default_factory=dict)
    # The sums of `window_periods`, by ad.
    window: dict[str, AdCount] = field(default_factory=dict)

    def shift(self, ad_id: str, impressions: int, clicks: int) -> None:
        total = self.window.setdefault(ad_id, AdCount())
        total.impressions += impressions
        total.clicks += clicks
        if not total.impressions:
            del self.window[ad_id]


class AdBeliefs:
    def __init__(self, settings: SelectionSettings, stores: Mapping[str, Store]) -> None:
        self._period_ms = settings.period_minutes * MINUTE_MS
        self._window_ms = settings.window_periods * self._period_ms
        self._totals = Table(catalogue.AD_TOTALS, AdCount, stores[catalogue.AD_TOTALS])
        self._closed = Table(catalogue.SLOTS, SlotClosed, stores[catalogue.SLOTS])
        self.tables = (self._totals, self._closed)
        self._slots: defaultdict[str, _Slot] = defaultdict(_Slot)
        for key, closed in self._closed.committed():
            self._slots[key.decode()].closed = closed.period_start
        for key, total in self._totals.committed():
            slot, start, ad_id, partition = json.decode(key)
            self._absorb(Count(slot, start, ad_id, partition, total.impressions, total.clicks))

    def add(self, counts: Iterable[Count]) -> None:
        """A count for a period that is already published shows in the slot's next belief."""
        for count in counts:
            if count.period_start > self._slots[count.slot].closed - self._window_ms:
                key = _key(count.slot, count.period_start, count.ad_id, count.partition)
                self._totals.put(key, self._absorb(count))

    def close(self, through: int, outbox: Outbox) -> None:
        """Publishes every open period that ends by `through`."""
        due = [
            (start, name)
            for name, slot in self._slots.items()
            for start in slot.open_periods
            if start + self._period_ms <= through
        ]
        for start, name in sorted(due):
            self._roll(name, start)
            outbox[BELIEF_UPDATES].append((name.encode(), self._belief(name, start)))

    def _absorb(self, count: Count) -> AdCount:
        slot = self._slots[count.slot]
        late = count.period_start <= slot.closed
        periods = slot.window_periods if late else slot.open_periods
        period = periods.setdefault(count.period_start, {})
        known = period.setdefault((count.ad_id, count.partition), AdCount())
        impressions = max(0, count.impressions - known.impressions)
        clicks = max(0, count.clicks - known.clicks)
        known.impressions += impressions
        known.clicks += clicks
        if late:
            slot.shift(count.ad_id, impressions, clicks)
        return known

    def _roll(self, name: str, start: int) -> None:
        slot = self._slots[name]
        slot.closed = start
        self._closed.put(name.encode(), SlotClosed(start))
        entering = slot.window_periods[start] = slot.open_periods.pop(start)
        for (ad_id, _), count in entering.items():
            slot.shift(ad_id, count.impressions, count.clicks)
        for old in [s for s in slot.window_periods if s <= start - self._window_ms]:
            for (ad_id, partition), count in slot.window_periods.pop(old).items():
                slot.shift(ad_id, -count.impressions, -count.clicks)
                self._totals.delete(_key(name, old, ad_id, partition))

    def _belief(self, name: str, start: int) -> bytes:
        window = self._slots[name].window
        ads, room = [], _MOST_BYTES_OF_ADS
        for ad_id in sorted(window, key=lambda ad_id: (-window[ad_id].impressions, ad_id)):
            entry = json.encode({"ad_id": ad_id, **_figures([window[ad_id]])})
            room -= len(entry) + 1
            if room < 0:
                break
            ads.append(Raw(entry))
        return json.encode(
            {
                "id": stable_id("ad", name, start),
                "time": start + self._period_ms,
                "kind": "ad",
                "slot": name,
                "period_start": start,
                **_figures(list(window.values())),
                "ads": ads,
            }
        )


def _key(slot: str, period_start: int, ad_id: str, partition: int) -> bytes:
    return json.encode((slot, period_start, ad_id, partition))


def _figures(counts: list[AdCount]) -> dict[str, float]:
    impressions, clicks = sum(c.impressions for c in counts), sum(c.clicks for c in counts)
    mean, variance = click_rate(impressions, clicks)
    return {"mean": mean, "variance": variance, "impressions": impressions, "clicks": clicks}
