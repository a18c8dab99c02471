"""Where one partition of one table keeps its committed records."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Protocol

from tollwise.tables.encoding import written_at

# A value of None deletes its key.
Changes = Mapping[bytes, bytes | None]


class Store(Protocol):
    # The changelog offset up to which the store is whole.
    position: int

    def __len__(self) -> int: ...

    def get(self, key: bytes) -> bytes | None: ...

    def items(self) -> Iterator[tuple[bytes, bytes]]: ...

    def apply(self, changes: Changes, position: int) -> None:
        """Takes `changes` and the new position together, or neither."""

    def stale(self, before: int, effort: int) -> list[bytes]:
        """Some keys last written before `before`, found by looking at `effort` records at most."""

    def close(self) -> None: ...


class MemoryStore:
    def __init__(self) -> None:
        self.position = 0
        # In the order of writing, so that the stale ones come first.
        self._records: dict[bytes, bytes] = {}

    def __len__(self) -> int:
        return len(self._records)

    def get(self, key: bytes) -> bytes | None:
        return self._records.get(key)

    def items(self) -> Iterator[tuple[bytes, bytes]]:
        return iter(self._records.items())

    def apply(self, changes: Changes, position: int) -> None:
        records = self._records
        for key, value in changes.items():
            records.pop(key, None)
            if value is not None:
                records[key] = value
        self.position = position

    def stale(self, before: int, effort: int) -> list[bytes]:
        return [key for key, raw in islice(self.items(), effort) if written_at(raw) < before]

    def close(self) -> None:
        self._records.clear()
