"""Mends faults of aiokafka 0.14 that would stop a worker or corrupt state, by its private names."""

from contextlib import suppress
from typing import Any

from aiokafka.consumer import consumer, fetcher
from aiokafka.errors import KafkaError, NotCoordinatorForGroupError, for_code
from aiokafka.protocol.commit import OffsetFetchRequest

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


class _Coordinator(consumer.GroupCoordinator):  # type: ignore[misc]
    async def _send_req(self, request: Any) -> Any:
        """It takes the error of a coordinator that has moved or is loading for "no offsets"."""
        response = await super()._send_req(request)
        code = getattr(response, "error_code", 0)
        if code and isinstance(request, OffsetFetchRequest):
            error = for_code(code)
            if error is NotCoordinatorForGroupError:
                self.coordinator_dead()
            raise error(self.group_id)
        return response


def install() -> None:
    consumer.GroupCoordinator = _Coordinator
    fetcher.PartitionRecords = _Records
