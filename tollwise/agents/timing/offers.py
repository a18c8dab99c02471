"""Ads that wait in a reader's buffer, and the timers that release them.

What happens to a buffer, and when, follows from its reader's own events. A driver's `fire` only
brings the news forward: their next event would have fired the same timers first.
"""

import heapq
from bisect import insort
from collections.abc import Callable
from operator import attrgetter

from tollwise.agents.tally import Tally
from tollwise.agents.timing.handler import ACTION_BY_REASON, HARD, Timing
from tollwise.policies.timing.buffer import Step, next_step
from tollwise.policies.timing.model import NEVER
from tollwise.streams.events import AdOffer, Event, Impression
from tollwise.streams.outputs import Outbox
from tollwise.streams.times import DAY_MS, MINUTE_MS
from tollwise.streams.topics import TIMING_DECISIONS
from tollwise.tables.records import Buffer, Exposure, Released, Waiting
from tollwise.tables.table import Table

POLICY = "buffer"
MOST_WAITING = 64
_MOST_RELEASED = 100
# How long before and after a release its impression may be dated. Where the offer named nothing,
# any impression would do, so it must follow closely.
_EARLIEST_MS, _LATEST_MS, _LATEST_UNNAMED_MS = MINUTE_MS, DAY_MS, 10 * MINUTE_MS

# A reader's handler and record, as of a time.
Recall = Callable[[bytes, int], tuple[Timing, Exposure]]


class Offers:
    def __init__(self, table: Table[Buffer], recall: Recall, tally: Tally) -> None:
        self._table, self._recall, self._tally = table, recall, tally
        # Every buffer's next step, or 0 if nothing waits in it.
        self.due = {key: buffer.due for key, buffer in table.committed()}
        self._timers = sorted((due, key) for key, due in self.due.items() if due)

    def add(self, offer: AdOffer, stem: str, outbox: Outbox) -> None:
        key = offer.user_id.encode()
        buffer = self._table.get(key) or Buffer()
        timing, exposure = self._recall(key, offer.time)
        buffer.pace.add(offer.time, timing.profile(exposure.segment).model.decay_rate)
        buffer.clock = max(buffer.clock, exposure.latest)
        waiting = Waiting(offer, stem)
        insort(buffer.waiting, waiting, key=attrgetter("offer.deadline"))
        if len(buffer.waiting) > MOST_WAITING:
            self._say(key, buffer, buffer.waiting.pop(0), "buffer_full", outbox)
        self._run(key, buffer, buffer.clock, outbox)
        if any(other is waiting for other in buffer.waiting):
            self._say(key, buffer, waiting, "buffered", outbox)

    def holds(self, key: bytes, offer: AdOffer) -> bool:
        """A buffer can hold more offers than its reader remembers ids."""
        buffer = self._buffer(key) if key in self.due else None
        return buffer is not None and any(w.offer.id == offer.id for w in buffer.waiting)

    def heard(self, key: bytes, event: Event, outbox: Outbox) -> None:
        """The reader's excitation has changed."""
        if (buffer := self._buffer(key)) is None:
            return
        if isinstance(event, Impression):
            for ad in buffer.released:
                if _confirms(event, ad):
                    buffer.released.remove(ad)
                    break
        buffer.clock = max(buffer.clock, event.time)
        self._run(key, buffer, buffer.clock, outbox)

    def catch_up(self, key: bytes, time: int, outbox: Outbox) -> None:
        if 0 < self.due.get(key, 0) <= time and (buffer := self._buffer(key)) is not None:
            self._run(key, buffer, time, outbox)

    def fire(self, time: int, outbox: Outbox) -> None:
        while self._timers and self._timers[0][0] <= time:
            due, key = heapq.heappop(self._timers)
            self.catch_up(key, due, outbox)

    def sweep(self, before: int, effort: int) -> None:
        for key in self._table.store.stale(before, effort):
            if not self.due.get(key) and self._table.is_settled(key):
                self._table.delete(key)
                self.due.pop(key, None)

    def _buffer(self, key: bytes) -> Buffer | None:
        buffer = self._table.get(key)
        if buffer is None:
            # They were forgotten.
            self.due.pop(key, None)
        return buffer

    def _run(self, key: bytes, buffer: Buffer, until: int, outbox: Outbox) -> None:
        buffer.due = 0
        while buffer.waiting:
            time, place, step = self._next_step(key, buffer)
            if time > until:
                buffer.due = time
                break
            buffer.clock = max(buffer.clock, time)
            waiting = buffer.waiting.pop(place)
            reason = self._reason(key, buffer, waiting, step)
            if ACTION_BY_REASON[reason] == "show":
                ad = Released(buffer.clock, waiting.offer.campaign_id, waiting.offer.ad_id)
                buffer.released = [*buffer.released[1 - _MOST_RELEASED :], ad]
            self._say(key, buffer, waiting, reason, outbox)
        if buffer.due and buffer.due != self.due.get(key):
            heapq.heappush(self._timers, (buffer.due, key))
        self.due[key] = buffer.due
        self._table.put(key, buffer)
        if len(self._timers) > 2 * len(self.due) + 100:
            self._timers = sorted((due, key) for key, due in self.due.items() if due)

    def _next_step(self, key: bytes, buffer: Buffer) -> tuple[int, int, Step]:
        timing, exposure = self._recall(key, buffer.clock)
        profile, offers = timing.profile(exposure.segment), [w.offer for w in buffer.waiting]
        belief = profile.tracker.belief_at(exposure, buffer.clock)
        holds = profile.holds and timing.rollout.mode == "live"
        threshold = profile.any_time_threshold(profile.level(buffer.pace)) if holds else NEVER
        ready = {
            campaign: timing.verdict(exposure, belief, threshold, campaign, buffer.released)[1]
            for campaign in {offer.campaign_id for offer in offers}
        }
        deadlines = [offer.deadline for offer in offers]
        eager = timing.eager or not holds
        return next_step(deadlines, [ready[offer.campaign_id] for offer in offers], eager)

    def _reason(self, key: bytes, buffer: Buffer, waiting: Waiting, step: Step) -> str:
        # An offer that came late may be past its deadline already.
        if buffer.clock > waiting.offer.deadline:
            return "expired"
        if step is Step.RELEASE:
            return "released"
        timing, exposure = self._recall(key, buffer.clock)
        profile, campaign = timing.profile(exposure.segment), waiting.offer.campaign_id
        belief = profile.tracker.belief_at(exposure, buffer.clock)
        threshold = profile.threshold(profile.level(buffer.pace))
        reason, _ = timing.verdict(exposure, belief, threshold, campaign, buffer.released)
        if reason in HARD:
            return reason
        shows = step is Step.LAST_CHANCE and ACTION_BY_REASON[reason] == "show"
        return "last_chance" if shows else "expired"

    def _say(
        self, key: bytes, buffer: Buffer, waiting: Waiting, reason: str, outbox: Outbox
    ) -> None:
        timing, exposure = self._recall(key, buffer.clock)
        profile, first = timing.profile(exposure.segment), reason == "buffered"
        belief = profile.tracker.belief_at(exposure, buffer.clock)
        level = profile.level(buffer.pace)
        alone = reason in ("last_chance", *HARD)
        decision = timing.decide(waiting.offer, exposure, belief, waiting.stem + "rt"[first])
        decision.action, decision.reason = ACTION_BY_REASON[reason], reason
        decision.policy, decision.propensity = POLICY, 1.0
        decision.time = waiting.offer.time if first else buffer.clock
        decision.threshold = (profile.threshold if alone else profile.any_time_threshold)(level)
        campaign = waiting.offer.campaign_id
        _, decision.next_at = timing.verdict(
            exposure, belief, decision.threshold, campaign, buffer.released
        )
        if decision.action == "show":
            timing.name_ad(decision, waiting.offer.slot)
        # An offer is buffered only in live mode, and a later switch must not show one that lapsed.
        published = timing.rollout.publish(decision, self._tally.timing, firm=True)
        outbox[TIMING_DECISIONS].append((key, published))


def _confirms(impression: Impression, ad: Released) -> bool:
    if ad.ad_id is not None:
        same, latest = impression.ad_id == ad.ad_id, _LATEST_MS
    elif ad.campaign_id is not None:
        same, latest = impression.campaign_id == ad.campaign_id, _LATEST_MS
    else:
        same, latest = True, _LATEST_UNNAMED_MS
    return same and -_EARLIEST_MS <= impression.time - ad.time <= latest
