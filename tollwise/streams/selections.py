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
    # The likeliest first.
    ads: list[str]
    propensities: list[float]


def encode(selection: Selection) -> Message:
    return KEY_PREFIX + selection.slot.encode(), versioned(_FORMAT, msgpack.encode(selection))


def decode(raw: bytes) -> Selection:
    return msgpack.decode(body_of(raw, _FORMAT, "a selection"), type=Selection)
