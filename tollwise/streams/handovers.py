"""What a login sends from one partition to another, on the private `handovers` topic."""

from collections.abc import Iterable
from typing import ClassVar

from msgspec import Struct, msgpack

from tollwise.streams.events import Login
from tollwise.streams.records import Record
from tollwise.streams.versioned import body_of, versioned

_FORMAT = 1


class Handover(Struct, array_like=True, gc=False):
    """It joins its partition's merge by time, like an event."""

    RANK: ClassVar[int] = Login.RANK

    offset: int
    # The reader whose partition it goes to.
    user_id: str
    time: int
    login: Login
    # The anonymous reader's stored session. With none, this is the login itself on its way to
    # their partition, because a producer put it on another.
    session: bytes | None = None
    guest: bool = False


def encode(handover: Handover) -> bytes:
    return versioned(_FORMAT, msgpack.encode(handover))


def decode(raw: bytes) -> Handover:
    return msgpack.decode(body_of(raw, _FORMAT, "a hand-over"), type=Handover)


def read_handovers(records: Iterable[Record]) -> list[Handover]:
    found = []
    for record in records:
        found.append(decode(record.value or b""))
        found[-1].offset = record.offset
    return found
