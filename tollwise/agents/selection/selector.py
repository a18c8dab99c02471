"""Updates a slot's joint belief with a closed period, and chooses its ads for the next."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from msgspec import json, msgpack

from tollwise.agents.selection.markets import packed, select, unpacked
from tollwise.errors import quoted
from tollwise.policies.selection.market import MOST_ADS, Market, Payoff
from tollwise.settings import SelectionSettings
from tollwise.streams.models import SelectionModel
from tollwise.streams.selections import Selection
from tollwise.streams.times import MINUTE_MS
from tollwise.tables.records import AdCount, Part, SlotBelief
from tollwise.tables.table import Table

_log = logging.getLogger(__name__)
# A thousand ads take 16 MB, which no one message can hold.
_PART_BYTES = 400_000
_MOST_ADS_WITH_COVARIANCE = 50


@dataclass(frozen=True, slots=True)
class Closed:
    selection: Selection
    # The belief, as its message has it.
    payoff: dict[str, Any]


class Selector:
    def __init__(
        self, settings: SelectionSettings, fitted: SelectionModel | None, table: Table[Part]
    ) -> None:
        self._settings, self._fitted, self._table = settings, fitted, table
        self._period_ms = settings.period_minutes * MINUTE_MS

    def close(self, slot: str, start: int, totals: Mapping[str, AdCount]) -> Closed:
        """`totals` has the ads that ran."""
        state = self._load(slot)
        market = unpacked(state.market)
        busiest = sorted(totals, key=lambda ad: (-totals[ad].impressions, ad))[:MOST_ADS]
        unit = self._settings.payoff
        if unit == "auto":
            earns = state.unit == "revenue" or any(own.revenue for own in totals.values())
            unit = "revenue" if earns else "clicks"
        payoffs = {ad: _payoff(totals[ad], unit) for ad in busiest}
        if clicks := sum(own.clicks for own in totals.values()):
            state.click_revenue = abs(sum(own.click_revenue for own in totals.values())) / clicks
        self._retire(market, payoffs)
        if _bring_to_unit(state, market, payoffs, unit):
            periods = (
                max(1, (start - state.period_start) // self._period_ms) if state.period_start else 1
            )
            market.update(payoffs, periods, 1.0 if unit == "clicks" else state.click_revenue)
        if not (
            np.isfinite(market.belief.mean).all() and np.isfinite(market.belief.covariance).all()
        ):
            # Stored, it would stop every slot's updates for good.
            _log.error("the belief about slot %s has overflowed, and starts again", quoted(slot))
            market, state.unit = Market(), unit
            market.update(payoffs)
        # An ad that was chosen and then did not run has probably ended.
        state.absent = sorted(
            {*state.absent, *state.chosen}.intersection(market.ads) - totals.keys()
        )
        impressions = sum(own.impressions for own in totals.values())
        selection = select(
            market, self._settings, slot, start + self._period_ms, impressions, set(state.absent)
        )
        state.market, state.period_start, state.chosen = packed(market), start, selection.ads[:1]
        self._save(slot, state)
        belief = market.belief
        payoff = {"unit": state.unit, "ads": market.ads, "mean": belief.mean.tolist()}
        payoff["variance"] = np.maximum(np.diag(belief.covariance), 0).tolist()
        if len(market.ads) <= _MOST_ADS_WITH_COVARIANCE:
            payoff["covariance"] = belief.covariance.tolist()
        return Closed(selection, payoff)

    def _retire(self, market: Market, payoffs: Mapping[str, Payoff]) -> None:
        """Drops the ads that have long been idle, and the idlest if new ones need their room."""
        idle = np.where([ad in payoffs for ad in market.ads], -1, market.idle + 1)
        room = MOST_ADS - len(payoffs.keys() - set(market.ads))
        kept = np.argsort(idle, kind="stable")[:room]
        kept = np.sort(kept[idle[kept] < self._settings.retire_periods])
        if len(kept) < len(market.ads):
            market.keep(kept)

    def _load(self, slot: str) -> SlotBelief:
        """A slot starts from the fitted model, and starts again at each new one."""
        parts: list[bytes] = []
        while (part := self._table.get(json.encode((slot, len(parts))))) is not None:
            parts.append(part.body)
        state = (
            msgpack.decode(b"".join(parts), type=SlotBelief)
            if parts
            else SlotBelief(packed(Market()))
        )
        fitted = self._fitted
        if fitted is not None and slot in fitted.slots and state.origin != fitted.version:
            return SlotBelief(fitted.slots[slot], fitted.version, fitted.unit)
        return state

    def _save(self, slot: str, state: SlotBelief) -> None:
        whole, number = msgpack.encode(state), 0
        for number, start in enumerate(range(0, len(whole), _PART_BYTES)):
            self._table.put(json.encode((slot, number)), Part(whole[start : start + _PART_BYTES]))
        self.drop(slot, from_part=number + 1)

    def drop(self, slot: str, from_part: int = 0) -> None:
        for key in (json.encode((slot, number)) for number in count(from_part)):
            if self._table.get(key) is None:
                return
            self._table.delete(key)


def _payoff(own: AdCount, unit: str) -> Payoff:
    earned = own.revenue if unit == "revenue" else own.clicks
    return Payoff(earned / own.impressions, own.impressions)


def _bring_to_unit(
    state: SlotBelief, market: Market, payoffs: Mapping[str, Payoff], unit: str
) -> bool:
    """Scales a belief in another unit to the level that is paid now. False if nothing is paid."""
    if state.unit not in (unit, f"reported_{unit}") and market.belief.mean.any():
        believed = dict(zip(market.ads, market.belief.mean.tolist(), strict=True))
        shared = sorted(payoffs.keys() & believed.keys())
        paid = np.abs([payoffs[ad].value for ad in shared or payoffs]).mean()
        level = np.abs([believed[ad] for ad in shared]).mean() if shared else 0.0
        if not paid:
            return False
        market.rescale(float(paid / (level or np.abs(market.belief.mean).mean())))
    state.unit = unit
    return True
