"""An operator's word on a job's mode, on the private, compacted `switches` topic."""

from msgspec import Struct, msgpack

from tollwise.settings import Mode
from tollwise.streams.versioned import body_of, versioned

_FORMAT = 1


class Switch(Struct, array_like=True, frozen=True):
    job: str
    # None hands the job back to its settings.
    mode: Mode | None


def encode(switch: Switch) -> bytes:
    return versioned(_FORMAT, msgpack.encode(switch))


def decode(raw: bytes) -> Switch:
    return msgpack.decode(body_of(raw, _FORMAT, "a switch"), type=Switch)
