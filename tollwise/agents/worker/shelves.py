"""The stores that this worker holds, kept over a rebalance for the partitions that stay."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from tollwise.agents.deployment import Deployment
from tollwise.agents.worker.task import Plan
from tollwise.errors import InputError
from tollwise.streams import topics
from tollwise.tables import catalogue
from tollwise.tables.store import MemoryStore, Store

TABLES = (*catalogue.BY_READER, *catalogue.SHARED)


class Shelves:
    """`held` gives a table's stores by partition. With no `folder`, they are in memory."""

    def __init__(
        self, held: Callable[[str], dict[int, Store]], deployment: Deployment, folder: Path | None
    ) -> None:
        self._held, self._deployment, self._folder = held, deployment, folder

    def stores_for(self, plan: Plan) -> dict[str, Store]:
        for table in plan.tables:
            if plan.partition not in self._held(table):
                self._held(table)[plan.partition] = self._open(table, plan.partition)
        return {table: self._held(table)[plan.partition] for table in plan.tables}

    def keep_only(self, plans: Sequence[Plan]) -> None:
        """Deletes the others: no erasure would reach a copy that was left on this disk."""
        for table in TABLES:
            kept = {plan.partition for plan in plans if table in plan.tables}
            for partition in self._held(table).keys() - kept:
                self._held(table).pop(partition).close()
            for path in (self._folder / table).glob("[0-9]*") if self._folder else ():
                if path.name.isdigit() and int(path.name) not in kept:
                    shutil.rmtree(path)

    def sizes(self) -> dict[str, int]:
        return {table: sum(map(len, self._held(table).values())) for table in TABLES}

    def close(self) -> None:
        for table in TABLES:
            while self._held(table):
                self._held(table).popitem()[1].close()

    def _open(self, table: str, partition: int) -> Store:
        if self._folder is None:
            return MemoryStore()
        from tollwise.tables.rocks import RocksStore

        changelog_id = self._deployment.topic_ids[topics.changelog(table)]
        try:
            return RocksStore(self._folder / table / str(partition), changelog_id)
        except OSError as error:
            raise InputError(f"cannot open a store: {error}") from None
