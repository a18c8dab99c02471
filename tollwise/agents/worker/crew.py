"""The shards that one consumer feeds."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable

from tollwise.agents.worker.fetch import Poll
from tollwise.agents.worker.shard import Shard
from tollwise.agents.worker.task import Offsets

_log = logging.getLogger(__name__)
_LAST_COMMIT_SECONDS = 5

# Which shard asked for which partitions. A poll goes to those who asked, and a shard that a
# rebalance has stopped meanwhile ignores it, so nothing fetched across a rebalance is trusted.
Asked = list[tuple[Shard, Offsets]]


class Crew:
    def __init__(self, supervised: Callable[[Awaitable[None]], asyncio.Task[None]]) -> None:
        self._supervised = supervised
        self.shards: dict[str, Shard] = {}
        self._runs: list[asyncio.Task[None]] = []

    def start(self, shards: Iterable[Shard]) -> None:
        self.shards = {shard.plan.name: shard for shard in shards}
        self._runs = [self._supervised(shard.run()) for shard in self.shards.values()]

    async def stop(self) -> None:
        """Commits what is handled. If the broker won't take it in time, it is handled again."""
        shards, runs = list(self.shards.values()), self._runs
        self.shards = {}
        for shard, run in zip(shards, runs, strict=False):
            shard.stop()
            if shard.task is None:
                run.cancel()
        if runs:
            _, late = await asyncio.wait(runs, timeout=_LAST_COMMIT_SECONDS)
            for run in late:
                run.cancel()
            if late:
                _log.warning("%d shards could not commit; their last events will repeat", len(late))
                await asyncio.wait(late)

    def ask(self) -> tuple[Asked, Offsets]:
        asked = [(shard, shard.wanted()) for shard in self.shards.values()]
        return asked, {where: offset for _, wanted in asked for where, offset in wanted.items()}

    async def hand_out(self, asked: Asked, poll: Poll) -> None:
        for shard, wanted in asked:
            own = {where: poll[where] for where in wanted if where in poll}
            shard.take(own)
            if any(run.records for run in own.values()):
                # Lets this shard's outputs leave while the next one works.
                await asyncio.sleep(0)
