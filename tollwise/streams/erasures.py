"""The order to forget a reader, on the private `erasures` topic."""

from msgspec import Struct, msgpack

from tollwise.streams.versioned import body_of, versioned

_FORMAT = 1


class Erasure(Struct, array_like=True, frozen=True):
    user_id: str
    # Each input topic's end offset in this partition at the time of the order. The order waits
    # for them, or a backlog would bring the reader back.
    after: dict[str, int]


def encode(erasure: Erasure) -> bytes:
    return versioned(_FORMAT, msgpack.encode(erasure))


def decode(raw: bytes) -> Erasure:
    return msgpack.decode(body_of(raw, _FORMAT, "an erasure"), type=Erasure)
