"""The stored records. Fields are stored by position: add new ones at the end, with a default."""

from msgspec import Struct

from tollwise.policies.timing.excitation import CALM, Belief


class Record(Struct, array_like=True, gc=False):
    """What a table holds under one key."""


class Reader(Record):
    # The time of the reader's latest event in this table.
    latest: int = 0
    # The fingerprints of their latest ids, end to end, oldest first.
    seen: bytes = b""


class Session(Reader):
    """A reader's present session. Only page views write it."""

    session_id: str | None = None
    utility: float = 0.0
    cost: float = 0.0
    served: int = 0
    walled: bool = False
    # How many of their answers have been kept, ever.
    answers: int = 0


class Shown(Record):
    """An impression that a click may yet name."""

    time: int
    fingerprint: bytes
    ad_id: str
    slot: str
    clicked: bool
    # The belief just after it, if no more clicks come.
    after: Belief


class WaitingClick(Record):
    """A click whose impression has not come."""

    time: int
    # The impression's, where the click named one.
    fingerprint: bytes | None
    ad_id: str | None


class Exposure(Reader):
    """A reader's excitation. Only impressions and clicks write it."""

    # The belief from every impression that has left `recent`.
    earlier: Belief = CALM
    # In time order.
    recent: list[Shown] = []
    waiting: list[WaitingClick] = []


class Answer(Record):
    """The decisions on one page view, for a caller who asks again."""

    fingerprint: bytes = b""
    paywall: bytes = b""
    timing: bytes = b""


class AdCount(Record):
    impressions: int = 0
    clicks: int = 0


class SlotClosed(Record):
    # The start of the slot's latest period whose belief is published.
    period_start: int = 0
