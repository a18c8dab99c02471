"""Learned models on their way to every worker, on the private, compacted `snapshots` topic."""

from msgspec import Struct, msgpack

from tollwise.streams.models import PaywallModel
from tollwise.streams.outputs import Message
from tollwise.streams.versioned import body_of, versioned

_FORMAT = 1
KEY_PREFIX = b"paywall/"
_PART_BYTES = 400_000


class _Part(Struct, array_like=True):
    # Names the fitted model that the snapshot was learned from.
    origin: str
    version: str
    number: int
    parts: int
    body: bytes


def encode(model: PaywallModel, origin: str) -> list[Message]:
    """Each snapshot's parts take the keys of the last one's, so compaction keeps just one."""
    whole = msgpack.encode(model)
    bodies = [whole[start : start + _PART_BYTES] for start in range(0, len(whole), _PART_BYTES)]
    parts = [_Part(origin, model.version, n, len(bodies), body) for n, body in enumerate(bodies)]
    return [(KEY_PREFIX + b"%d" % p.number, versioned(_FORMAT, msgpack.encode(p))) for p in parts]


class Assembler:
    """Puts together the snapshots that were learned from `origin`, and passes over the rest."""

    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._parts: list[_Part] = []
        self._latest: bytes | None = None

    def add(self, raw: bytes) -> None:
        part = msgpack.decode(body_of(raw, _FORMAT, "a snapshot"), type=_Part)
        if part.number == 0:
            self._parts = []
        follows = part.number == len(self._parts) and all(
            part.version == earlier.version for earlier in self._parts
        )
        if follows and part.origin == self._origin:
            self._parts.append(part)
            if len(self._parts) == part.parts:
                self._latest, self._parts = b"".join(p.body for p in self._parts), []

    def take(self) -> PaywallModel | None:
        """The latest whole snapshot, once."""
        latest, self._latest = self._latest, None
        return None if latest is None else msgpack.decode(latest, type=PaywallModel)
