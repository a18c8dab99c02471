"""The handlers of one partition, over its tables. Both drivers feed this, a batch at a time."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from tollwise.agents.ad_counts import AdCounter
from tollwise.agents.rules import Rules
from tollwise.agents.tally import Tally
from tollwise.policies.timing.excitation import CALM
from tollwise.streams.events import Click, Event, Impression, PageView
from tollwise.streams.outputs import ANSWERS, Outbox, fingerprint
from tollwise.streams.times import DAY_MS, MINUTE_MS
from tollwise.streams.topics import BELIEF_UPDATES, PAYWALL_DECISIONS, TIMING_DECISIONS
from tollwise.tables import catalogue
from tollwise.tables.records import AdCount, Answer, Exposure, Reader, Session, Shown, WaitingClick
from tollwise.tables.seen import MARK_BYTES, first_sight
from tollwise.tables.store import Store
from tollwise.tables.table import Table

DEFAULT_SLOT = "default"
# An event may be dated a day ahead of its arrival, and the next may arrive a day late.
_SWEEP_MARGIN_MS = 2 * DAY_MS
_NO_EXPOSURE = Exposure()

_R = TypeVar("_R", bound=Reader)


class Engine:
    def __init__(
        self, rules: Rules, stores: Mapping[str, Store], tally: Tally, partition: int = 0
    ) -> None:
        self._rules = rules
        self._tally = tally
        self._ttl_ms = round(rules.settings.stream.reader_ttl_days * DAY_MS)
        self._remembered = rules.settings.stream.dedupe_ids
        self._sessions = Table(catalogue.SESSIONS, Session, stores[catalogue.SESSIONS])
        self._exposures = Table(catalogue.EXCITATION, Exposure, stores[catalogue.EXCITATION])
        self._answers = Table(catalogue.ANSWERS, Answer, stores[catalogue.ANSWERS])
        self._counts = Table(catalogue.AD_COUNTS, AdCount, stores[catalogue.AD_COUNTS])
        self.tables: tuple[Table[Any], ...] = (
            self._sessions,
            self._exposures,
            self._answers,
            self._counts,
        )
        self._period_ms = rules.settings.selection.period_minutes * MINUTE_MS
        self.ad_counter = AdCounter(self._counts, partition, self._period_ms)

    def handle(self, events: Iterable[Event], outbox: Outbox) -> None:
        for event in events:
            key = event.user_id.encode()
            digest = fingerprint(event.TYPE, event.user_id, event.id)
            # With the time, since an id that has left the reader's memory is a new event.
            stem = f"{digest.hex()}-{event.time:x}-"
            if isinstance(event, PageView):
                self._page_view(event, key, digest[:MARK_BYTES], stem, outbox)
            else:
                self._ad_event(event, key, digest[:MARK_BYTES], stem, outbox)

    def _page_view(
        self, view: PageView, key: bytes, mark: bytes, stem: str, outbox: Outbox
    ) -> None:
        session = self._recall(self._sessions, key, view.time) or Session()
        if not self._counts_once(self._sessions, key, session, mark):
            if view.keep_answer:
                outbox[ANSWERS].append((mark, self._kept_answer(view.user_id, mark)))
            return
        timing = self._rules.timing
        exposure = self._recall(self._exposures, key, view.time) or _NO_EXPOSURE
        belief = timing.tracker.belief_at(exposure, view.time)
        wall = self._rules.paywall.decide(view, session, stem + "p", self._tally)
        ad = timing.decide(view, exposure, belief, stem + "t", self._tally)
        outbox[PAYWALL_DECISIONS].append((key, wall))
        outbox[TIMING_DECISIONS].append((key, ad))
        if view.keep_answer:
            answer = Answer(mark, wall, ad)
            self._answers.put(catalogue.answer_key(view.user_id, session.answers), answer)
            session.answers += 1
            outbox[ANSWERS].append((mark, _joined(answer)))

    def _ad_event(
        self, event: Impression | Click, key: bytes, mark: bytes, stem: str, outbox: Outbox
    ) -> None:
        exposure = self._recall(self._exposures, key, event.time) or Exposure()
        if not self._counts_once(self._exposures, key, exposure, mark):
            return
        timing = self._rules.timing
        shown: Shown | None
        if isinstance(event, Impression):
            shown = Shown(event.time, mark, event.ad_id, event.slot or DEFAULT_SLOT, False, CALM)
            timing.tracker.add_impression(exposure, shown)
            evidence = "clicked_impression" if shown.clicked else "impression"
        else:
            evidence, shown = timing.tracker.add_click(exposure, _as_waiting(event))
        belief = timing.tracker.belief_at(exposure, event.time)
        if isinstance(event, Impression):
            ad = timing.decide(event, exposure, belief, stem + "t", self._tally)
            outbox[TIMING_DECISIONS].append((key, ad))
        outbox[BELIEF_UPDATES].append((key, timing.update(event, belief, evidence, stem + "b")))
        if shown is not None and not self._rules.frozen:
            self.ad_counter.add(shown, isinstance(event, Impression), shown.clicked)

    def _recall(self, table: Table[_R], key: bytes, time: int) -> _R | None:
        """The reader's record, unless they had been quiet long enough by `time` to be forgotten."""
        record = table.get(key)
        return None if record is None or time - record.latest > self._ttl_ms else record

    def _counts_once(self, table: Table[_R], key: bytes, record: _R, mark: bytes) -> bool:
        if not first_sight(record, mark, self._remembered):
            self._tally.duplicates += 1
            return False
        self._tally.processed += 1
        table.put(key, record)
        return True

    def _kept_answer(self, user_id: str, mark: bytes) -> bytes | None:
        for key in catalogue.keys_of(user_id)[catalogue.ANSWERS]:
            answer = self._answers.get(key)
            if answer is not None and answer.fingerprint == mark:
                return _joined(answer)
        return None

    def state_of(self, user_id: str) -> tuple[Session | None, Exposure | None]:
        return self._sessions.get(user_id.encode()), self._exposures.get(user_id.encode())

    def forget(self, user_id: str) -> None:
        keys = catalogue.keys_of(user_id)
        for table in self.tables:
            for key in keys.get(table.name, ()):
                if table.get(key) is not None:
                    table.delete(key)

    def sweep(self, now: int, effort: int) -> None:
        """Drops records that the next event would ignore. For a driver that has no backlog."""
        window_ms = self._rules.settings.selection.window_periods * self._period_ms
        for table, kept_ms in (
            (self._sessions, self._ttl_ms),
            (self._exposures, self._ttl_ms),
            (self._answers, 0),
            (self._counts, window_ms + self._period_ms),
        ):
            table.sweep(now - kept_ms - _SWEEP_MARGIN_MS, effort)


def _as_waiting(click: Click) -> WaitingClick:
    if click.impression_id is None:
        return WaitingClick(click.time, None, click.ad_id)
    named = fingerprint(Impression.TYPE, click.user_id, click.impression_id)
    return WaitingClick(click.time, named[:MARK_BYTES], None)


def _joined(answer: Answer) -> bytes:
    return b'{"fallback":false,"paywall":%b,"timing":%b}' % (answer.paywall, answer.timing)
