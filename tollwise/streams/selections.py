"""A slot's choice of ads on its way to every worker, on the private `snapshots` topic."""

from msgspec import Struct, msgpack

from tollwise.streams.outputs import Message
from tollwise.streams.versioned import body_of, versioned

_FORMAT = 1
KEY_PREFIX = b"selection/"


class Selection(Struct, array_like=True, frozen=True):
    slot: str
    # Of the period that it is for, and the slot's impressions in the one before.
    period_start: int
    impressions: float
    # The likeliest first. With none, the slot has expired.
    ads: list[str]
    propensities: list[float]


def encode(selection: Selection) -> Message:
    key = KEY_PREFIX + selection.slot.encode()
    return key, versioned(_FORMAT, msgpack.encode(selection)) if selection.ads else None


def decode(key: bytes, raw: bytes | None) -> Selection:
    if raw is None:
        return Selection(key.removeprefix(KEY_PREFIX).decode(), 0, 0, [], [])
    return msgpack.decode(body_of(raw, _FORMAT, "a selection"), type=Selection)
