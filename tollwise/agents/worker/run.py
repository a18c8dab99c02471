"""Starts and stops a worker process."""

import asyncio
import fcntl
import gc
import logging
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AsyncExitStack, ExitStack, contextmanager
from pathlib import Path

import uvloop
from aiokafka.errors import KafkaError

from tollwise.agents.deployment import prepare
from tollwise.agents.rules import Rules
from tollwise.agents.web.address import Address
from tollwise.agents.web.server import serving
from tollwise.agents.worker.context import Context
from tollwise.agents.worker.node import Node
from tollwise.errors import InputError, UsageError
from tollwise.streams import topics
from tollwise.streams.times import Span

_log = logging.getLogger(__name__)


def run_worker(rules: Rules, span: Span, http: str | None, state_dir: Path | None) -> None:
    """Returns after SIGTERM or SIGINT, with all that was handled committed."""
    settings = rules.settings
    address = None if http is None else Address.of(http, settings.http)
    if settings.worker.store == "rocksdb" and state_dir is None:
        raise UsageError("worker.store = rocksdb needs --state-dir")
    with _own_folder(state_dir, topics.group(settings)) as folder:
        context = Context(rules, prepare(settings, for_worker=True), span)
        rules.warm()
        # Batches make many short-lived objects and few cycles.
        gc.freeze()
        gc.set_threshold(50_000, 20, 20)
        # Faust fetches in a thread, and by default each hand-over between threads can take 5 ms.
        sys.setswitchinterval(0.001)
        try:
            # Not asyncio.run, which would wait for every client to close, broker or no broker.
            uvloop.new_event_loop().run_until_complete(_work(context, folder, address))
        except KafkaError as error:
            raise InputError(f"the broker at {settings.kafka.broker} failed: {error}") from None
    tally = context.tally
    counts = (tally.processed, tally.duplicates, tally.rejected)
    _log.info("stopped: %d processed, %d duplicates, %d rejected", *counts)


async def _work(context: Context, folder: Path, address: Address | None) -> None:
    node = Node(context, folder, address.url if address else None)
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, node.stopping.set)
    async with AsyncExitStack() as stack:
        if address is not None:
            await stack.enter_async_context(serving(node, address))
        await node.run()


@contextmanager
def _own_folder(state_dir: Path | None, group: str) -> Iterator[Path]:
    with ExitStack() as stack:
        if state_dir is None:
            state_dir = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tollwise-")))
        folder = state_dir / group
        try:
            folder.mkdir(parents=True, exist_ok=True)
            fcntl.flock(
                stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB
            )
        except BlockingIOError:
            raise UsageError(
                f"another worker uses {folder}; give each its own --state-dir"
            ) from None
        except OSError as error:
            raise InputError(f"cannot use {state_dir} as --state-dir: {error.strerror}") from None
        yield folder
