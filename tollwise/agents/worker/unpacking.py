"""Mends two faults in how aiokafka unpacks what it has fetched. It leans on private names."""

from contextlib import suppress
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaError

from tollwise.errors import InputError


class _Records(fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, next_batch: Any) -> bool:
        """Compaction empties old transaction markers, which would stop every later restore."""
        with suppress(KafkaError):
            return bool(super()._contains_abort_marker(next_batch))
        return False

    def _unpack_records(self) -> Any:
        try:
            yield from super()._unpack_records()
        except UnicodeDecodeError:
            raise InputError(
                f"{self._tp.topic} partition {self._tp.partition} offset {self.next_fetch_offset}: "
                "a header's name is not UTF-8, so the client can't read its batch; "
                "mend the producer, and move the group's offset past that batch"
            ) from None


def install() -> None:
    fetcher.PartitionRecords = _Records
