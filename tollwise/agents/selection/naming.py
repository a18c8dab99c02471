"""Names an ad in each decision to show one, by its slot's latest selection."""

from bisect import bisect
from hashlib import blake2b
from itertools import accumulate

from tollwise.streams.decisions import TimingDecision
from tollwise.streams.selections import Selection


class Selections:
    def __init__(self) -> None:
        self.by_slot: dict[str, tuple[Selection, list[float]]] = {}
        self._busiest: Selection | None = None

    def adopt(self, selection: Selection) -> None:
        self.by_slot[selection.slot] = selection, list(accumulate(selection.propensities))
        rivals = (selection, self._busiest or selection)
        self._busiest = max(rivals, key=lambda own: (own.period_start, own.impressions))

    def name(self, decision: TimingDecision, slot: str | None, mode: str) -> None:
        """An event that names no slot gets the busiest one's ad."""
        found = self.by_slot.get(slot or (self._busiest.slot if self._busiest else ""))
        if found is None or mode == "open" or decision.ad_id is not None:
            return
        selection, bounds = found
        digest = blake2b(decision.id.encode(), digest_size=6, person=b"selection").digest()
        place = bisect(bounds, int.from_bytes(digest) / 2**48, hi=len(bounds) - 1)
        decision.slot, decision.ad_propensity = selection.slot, selection.propensities[place]
        if mode == "live":
            decision.ad_id = selection.ads[place]
        else:
            decision.shadow_ad_id = selection.ads[place]
