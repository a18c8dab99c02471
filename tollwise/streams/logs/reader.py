"""The one way from log files to events, for `replay`, `publish`, `fit` and `evaluate`."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from tollwise.errors import InputError, UsageError, printable, quoted
from tollwise.streams.dead_letters import Rejected
from tollwise.streams.events import Event, Kind
from tollwise.streams.limits import BadEventError
from tollwise.streams.logs.blocks import Block, Columns, Reading, json_blocks, table_blocks
from tollwise.streams.logs.layout import Layout
from tollwise.streams.logs.lines import Line, first_filled, read_lines
from tollwise.streams.logs.ordering import in_time_order, with_clicks, with_ids

_T = TypeVar("_T")
_JSON_SUFFIXES = {".jsonl", ".ndjson", ".json"}
_TABLE_SUFFIXES = {".csv", ".tsv"}
_LINES_TO_TELL_THE_FORMAT = 20
_OBJECT = re.compile(r'\s*\{\s*"')


class Log:
    """Log files as one sequence of events. `arrival` is the present time."""

    def __init__(self, paths: Sequence[Path], layout: Layout, arrival: int) -> None:
        if not paths:
            raise UsageError("no log was given")
        for path in paths:
            if path.is_dir():
                raise InputError(f"{path}: this is a folder; name the files in it")
            if not path.exists():
                raise InputError(f"{path}: no such file")
        self._paths, self._layout, self._arrival = paths, layout, arrival
        self.usable = 0
        self.rejected = 0
        self.first_rejected: Rejected | None = None

    def events(self, on_reject: Callable[[Rejected], object]) -> Iterator[Event]:
        """Every usable row in time order. All rejects are reported before the first event."""
        return with_clicks(with_ids(in_time_order(self._as_written(on_reject))))

    def require_usable(self) -> None:
        if self.usable:
            return
        if self.first_rejected is None:
            raise InputError(f"{', '.join(map(str, self._paths))}: no usable row: the log is empty")
        raise InputError(f"no usable row among {self.rejected}; {self.first_rejected}")

    def in_bulk(
        self,
        whole: Callable[[Columns, Kind | None, int], _T | None],
        one_by_one: Callable[[list[Event]], _T],
    ) -> Iterator[_T]:
        """The log as written, a block at a time. Rejects are only counted.

        `whole` gets a block's raw columns, the log's kind and the arrival. Where it declines, or
        the block has a broken row, `one_by_one` gets the block's events.
        """
        for path, block in self._blocks():
            columns = block.columns()
            made = None if columns is None else whole(columns, self._layout.kind, self._arrival)
            if made is None:
                made = one_by_one(list(self._usable(path, block, lambda reject: None)))
            else:
                self.usable += block.size
            yield made

    def _as_written(self, on_reject: Callable[[Rejected], object]) -> Iterator[Event]:
        for path, block in self._blocks():
            yield from self._usable(path, block, on_reject)

    def _usable(
        self, path: Path, block: Block, on_reject: Callable[[Rejected], object]
    ) -> Iterator[Event]:
        for line, found in block.rows():
            if isinstance(found, BadEventError):
                source: dict[str, str | int] = {"file": printable(str(path)), "line": line.number}
                reject = Rejected(source, str(found), line.raw, truncated=line.cut)
                self.rejected += 1
                self.first_rejected = self.first_rejected or reject
                on_reject(reject)
            else:
                self.usable += 1
                yield found

    def _blocks(self) -> Iterator[tuple[Path, Block]]:
        reading = Reading(self._layout, self._arrival, set(self._layout.columns.values()))
        for path in self._paths:
            lines = read_lines(path)
            if (first := first_filled(lines)) is None:
                continue
            head = list(islice(lines, _LINES_TO_TELL_THE_FORMAT))
            if _is_json(path, [first, *head]):
                blocks = json_blocks(chain([first], head, lines), reading)
            else:
                blocks = table_blocks(path, first, chain(head, lines), reading)
            yield from ((path, block) for block in blocks)
        if self.usable and reading.unseen_columns:
            # A misspelt `--map subscriber=...` would otherwise wall every subscriber in silence.
            raise InputError(f"--map names {quoted(min(reading.unseen_columns))}, which no log has")


def _is_json(path: Path, head: list[Line]) -> bool:
    if head[0].text.lstrip().startswith("{"):
        return True
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if suffixes & _TABLE_SUFFIXES:
        return False
    # The first line of a JSON Lines file may be the broken one.
    return any(_OBJECT.match(line.text) for line in head) or bool(suffixes & _JSON_SUFFIXES)
