"""Joins the partitions' counts by slot, and publishes each closed period's belief and choice."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from msgspec import Raw, json, structs

from tollwise.policies.selection.click_rate import click_rate
from tollwise.settings import SelectionSettings
from tollwise.streams.ad_reports import Count
from tollwise.streams.models import SelectionModel
from tollwise.streams.outputs import Outbox, stable_id
from tollwise.streams.selections import Selection
from tollwise.streams.times import MINUTE_MS
from tollwise.streams.topics import BELIEF_UPDATES, SELECTION_DECISIONS
from tollwise.tables import catalogue
from tollwise.tables.records import AdCount, Part, SlotClosed
from tollwise.tables.store import Store
from tollwise.tables.table import Table

if TYPE_CHECKING:
    from tollwise.agents.selection.selector import Selector

# In a key, for the period and the partition of late counts.
_LATE = -1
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
    # Counts that came after their period was published, by ad. They join its next period.
    late: dict[str, AdCount] = field(default_factory=dict)

    def shift(self, ad_id: str, count: AdCount, times: int = 1) -> None:
        total = self.window.setdefault(ad_id, AdCount())
        total.add(count, times)
        if not total.impressions:
            del self.window[ad_id]


class AdBeliefs:
    def __init__(
        self,
        settings: SelectionSettings,
        stores: Mapping[str, Store],
        fitted: SelectionModel | None = None,
    ) -> None:
        self._settings, self._fitted = settings, fitted
        self._period_ms = settings.period_minutes * MINUTE_MS
        self._window_ms = settings.window_periods * self._period_ms
        self._totals = Table(catalogue.AD_TOTALS, AdCount, stores[catalogue.AD_TOTALS])
        self._closed = Table(catalogue.SLOTS, SlotClosed, stores[catalogue.SLOTS])
        self._markets = Table(catalogue.MARKETS, Part, stores[catalogue.MARKETS])
        self.tables = (self._totals, self._closed, self._markets)
        self._slots: defaultdict[str, _Slot] = defaultdict(_Slot)
        for key, closed in self._closed.committed():
            self._slots[key.decode()].closed = closed.period_start
        for key, total in self._totals.committed():
            slot, start, ad_id, partition = json.decode(key)
            if start == _LATE:
                self._slots[slot].late[ad_id] = total
            else:
                self._absorb(Count(slot, start, ad_id, partition, *structs.astuple(total)))

    def add(self, counts: Iterable[Count]) -> None:
        """A count for a period that is already published shows in the slot's next belief."""
        for count in counts:
            slot = self._slots[count.slot]
            if count.period_start > slot.closed - self._window_ms:
                known, news = self._absorb(count)
                self._totals.put(
                    _key(count.slot, count.period_start, count.ad_id, count.partition), known
                )
                if count.period_start <= slot.closed and news is not None:
                    late = slot.late.setdefault(count.ad_id, AdCount())
                    late.add(news)
                    self._totals.put(_key(count.slot, _LATE, count.ad_id, _LATE), late)

    def close(self, through: int, outbox: Outbox) -> list[Selection]:
        """Publishes every open period that ends by `through`. Returns those slots' selections."""
        due = [
            (start, name)
            for name, slot in self._slots.items()
            for start in slot.open_periods
            if start + self._period_ms <= through
        ]
        latest = {}
        for start, name in sorted(due):
            closed = self._selector.close(name, start, self._ran(name, start))
            self._roll(name, start)
            latest[name] = closed.selection
            outbox[BELIEF_UPDATES].append((name.encode(), self._belief(name, start, closed.payoff)))
            outbox[SELECTION_DECISIONS].append((name.encode(), self._decision(closed.selection)))
        if due:
            latest |= self._expire(max(due)[0])
        return list(latest.values())

    def _expire(self, newest: int) -> dict[str, Selection]:
        """Drops the slots that have had no ad for longer than any ad or count is kept."""
        oldest = newest - max(self._window_ms, self._settings.retire_periods * self._period_ms)
        dead = [
            n for n, slot in self._slots.items() if slot.closed < oldest and not slot.open_periods
        ]
        for name in dead:
            slot = self._slots.pop(name)
            for start, period in slot.window_periods.items():
                for ad_id, partition in period:
                    self._totals.delete(_key(name, start, ad_id, partition))
            for ad_id in slot.late:
                self._totals.delete(_key(name, _LATE, ad_id, _LATE))
            self._closed.delete(name.encode())
            self._selector.drop(name)
        return {name: Selection(name, newest, 0, [], []) for name in dead}

    @cached_property
    def _selector(self) -> "Selector":
        # Imported here so that a site with no ads never loads numpy.
        from tollwise.agents.selection.selector import Selector

        return Selector(self._settings, self._fitted, self._markets)

    def _absorb(self, count: Count) -> tuple[AdCount, AdCount | None]:
        """Its total, and what it adds to that. One that was sent before adds nothing."""
        slot = self._slots[count.slot]
        late = count.period_start <= slot.closed
        periods = slot.window_periods if late else slot.open_periods
        period = periods.setdefault(count.period_start, {})
        known = period.setdefault((count.ad_id, count.partition), AdCount())
        if count.impressions + count.clicks <= known.impressions + known.clicks:
            return known, None
        total = AdCount(count.impressions, count.clicks, count.revenue, count.click_revenue)
        period[count.ad_id, count.partition], news = total, structs.replace(total)
        news.add(known, -1)
        if late:
            slot.shift(count.ad_id, news)
        return total, news

    def _ran(self, name: str, start: int) -> dict[str, AdCount]:
        """The period's totals by ad. A late click waits until its ad has impressions again."""
        slot, totals = self._slots[name], defaultdict[str, AdCount](AdCount)
        for (ad_id, _), count in sorted(slot.open_periods[start].items()):
            totals[ad_id].add(count)
        for ad_id, late in list(slot.late.items()):
            if late.impressions or ad_id in totals:
                totals[ad_id].add(late)
            elif ad_id in slot.window:
                continue
            del slot.late[ad_id]
            self._totals.delete(_key(name, _LATE, ad_id, _LATE))
        return {ad_id: total for ad_id, total in totals.items() if total.impressions}

    def _roll(self, name: str, start: int) -> None:
        slot = self._slots[name]
        slot.closed = start
        self._closed.put(name.encode(), SlotClosed(start))
        entering = slot.window_periods[start] = slot.open_periods.pop(start)
        for (ad_id, _), count in entering.items():
            slot.shift(ad_id, count)
        for old in [s for s in slot.window_periods if s <= start - self._window_ms]:
            for (ad_id, partition), count in slot.window_periods.pop(old).items():
                slot.shift(ad_id, count, -1)
                self._totals.delete(_key(name, old, ad_id, partition))

    def _decision(self, selection: Selection) -> bytes:
        pairs = zip(selection.ads, selection.propensities, strict=True)
        return json.encode(
            {
                "id": stable_id("selection", selection.slot, selection.period_start),
                "time": selection.period_start,
                "action": "show",
                "reason": "best_prospect",
                "policy": self._settings.policy,
                "model": self._fitted.version if self._fitted else "none",
                "propensity": selection.propensities[0],
                "slot": selection.slot,
                "period_start": selection.period_start,
                "ad_id": selection.ads[0],
                "ads": [{"ad_id": ad_id, "propensity": share} for ad_id, share in pairs],
            }
        )

    def _belief(self, name: str, start: int, payoff: dict[str, Any]) -> bytes:
        window, joint = self._slots[name].window, json.encode(payoff)
        ads, room = [], _MOST_BYTES_OF_ADS - len(joint)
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
                "payoff": Raw(joint),
            }
        )


def _key(slot: str, period_start: int, ad_id: str, partition: int) -> bytes:
    return json.encode((slot, period_start, ad_id, partition))


def _figures(counts: list[AdCount]) -> dict[str, float]:
    impressions, clicks = sum(c.impressions for c in counts), sum(c.clicks for c in counts)
    mean, variance = click_rate(impressions, clicks)
    return {"mean": mean, "variance": variance, "impressions": impressions, "clicks": clicks}
