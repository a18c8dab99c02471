"""Mends faults of aiokafka 0.14 that would stop a worker or corrupt state, by its private names."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaProducer, conn
from aiokafka.consumer import consumer, fetcher
from aiokafka.errors import IllegalOperation, KafkaError, NotCoordinatorForGroupError, for_code
from aiokafka.protocol.commit import OffsetFetchRequest

from tollwise.errors import InputError

_log = logging.getLogger(__name__)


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


class _Fetcher(fetcher.Fetcher):  # type: ignore[misc]
    async def _proc_offset_request(self, node_id: int, topic_data: Any) -> Any:
        """It would ask a former leader again and again, and fetch nothing from it meanwhile."""
        try:
            return await super()._proc_offset_request(node_id, topic_data)
        except KafkaError:
            self._client.force_metadata_update()
            raise

    async def _fetch_requests_routine(self) -> None:
        """Nothing watches this task, so after a fault every topic would only seem quiet."""
        while True:
            try:
                await super()._fetch_requests_routine()
                return
            except KafkaError as error:
                _log.warning("fetching starts again after %r", error.__cause__)
            for task in self._pending_tasks:
                task.cancel()
            self._pending_tasks.clear()
            await asyncio.sleep(1)


class _Connection(conn.AIOKafkaConnection):  # type: ignore[misc]
    def send(self, request: Any, expect_response: bool = True) -> Any:
        """uvloop tells of a connection that has just broken by a RuntimeError, not an OSError."""
        if self._writer is not None and self._writer.is_closing():
            self.close(reason=conn.CloseReason.CONNECTION_BROKEN)
        return super().send(request, expect_response)


@contextmanager
def true_cause(producer: AIOKafkaProducer) -> Iterator[None]:
    """A producer that is fenced or refused between two calls takes the next one for a misuse."""
    try:
        yield
    except (IllegalOperation, AssertionError):
        outcome = producer._txn_manager._transaction_waiter
        if outcome is not None and outcome.done() and (cause := outcome.exception()):
            raise cause from None
        raise


def install() -> None:
    conn.AIOKafkaConnection = _Connection
    consumer.Fetcher = _Fetcher
    consumer.GroupCoordinator = _Coordinator
    fetcher.PartitionRecords = _Records
