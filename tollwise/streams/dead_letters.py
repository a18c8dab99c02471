"""A rejected input, and its message on `dead-letters`."""

import base64
from contextlib import suppress
from dataclasses import dataclass

import orjson

from tollwise.streams.limits import MAX_ID_BYTES
from tollwise.streams.outputs import Message, stable_id

# A dead letter must itself fit a broker's default limit of 1 MiB, or it would stop the worker.
_MAX_BYTES = 1_000_000
_KEPT_OF_OVERSIZED = 65_536


@dataclass(frozen=True, slots=True)
class Rejected:
    # File and line, or topic, partition and offset.
    source: dict[str, str | int]
    error: str
    original: bytes | None
    key: bytes | None = None
    # Set where the reader has already dropped the end of an oversized line.
    truncated: bool = False

    def __str__(self) -> str:
        place = " ".join(f"{name} {value}" for name, value in self.source.items())
        return f"{place.removeprefix('file ')}: {self.error}"

    def message(self) -> Message:
        key = self.key if self.key and len(self.key) <= MAX_ID_BYTES else None
        value = self._encoded(key, self.original, self.truncated)
        if self.original is not None and len(value) > _MAX_BYTES:
            value = self._encoded(key, self.original[:_KEPT_OF_OVERSIZED], truncated=True)
        return key, value

    def _encoded(self, key: bytes | None, kept: bytes | None, truncated: bool) -> bytes:
        original, encoding = _as_text(kept), "utf-8"
        if kept is not None and original is None:
            original, encoding = base64.b64encode(kept).decode(), "base64"
        return orjson.dumps(
            {
                "id": stable_id(self.source, original),
                "event_id": None,
                "user_id": _as_text(key),
                "time": None,
                "source": self.source,
                "error": self.error,
                "original": original,
                "original_encoding": encoding,
                "truncated": truncated,
            }
        )


def _as_text(raw: bytes | None) -> str | None:
    with suppress(UnicodeDecodeError):
        return None if raw is None else raw.decode()
    return None
