"""The one way from log files to events, for `replay`, `publish` and `fit`."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from tollwise.errors import InputError, UsageError, printable, quoted
from tollwise.streams.dead_letters import Rejected
from tollwise.streams.events import Event, make_event
from tollwise.streams.json_record import event_from_json
from tollwise.streams.limits import BadEventError
from tollwise.streams.logs.delimited import Rows
from tollwise.streams.logs.layout import Layout
from tollwise.streams.logs.lines import Line, read_lines
from tollwise.streams.logs.ordering import in_time_order, with_ids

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
        self._unseen_columns = set(layout.columns.values())
        self.usable = 0
        self.rejected = 0
        self.first_rejected: Rejected | None = None

    def events(self, on_reject: Callable[[Rejected], object]) -> Iterator[Event]:
        """Every usable row in time order. All rejects are reported before the first event."""
        return with_ids(in_time_order(self._as_written(on_reject)))

    def require_usable(self) -> None:
        if self.usable:
            return
        if self.first_rejected is None:
            raise InputError(f"{', '.join(map(str, self._paths))}: no usable row: the log is empty")
        raise InputError(f"no usable row among {self.rejected}; {self.first_rejected}")

    def _as_written(self, on_reject: Callable[[Rejected], object]) -> Iterator[Event]:
        for path in self._paths:
            for line, found in self._read(path):
                if isinstance(found, BadEventError):
                    source: dict[str, str | int] = {"file": printable(str(path))}
                    source["line"] = line.number
                    reject = Rejected(source, str(found), line.raw, truncated=line.cut)
                    self.rejected += 1
                    self.first_rejected = self.first_rejected or reject
                    on_reject(reject)
                else:
                    self.usable += 1
                    yield found
        if self.usable and self._unseen_columns:
            # A misspelt `--map subscriber=...` would otherwise wall every subscriber in silence.
            raise InputError(f"--map names {quoted(min(self._unseen_columns))}, which no log has")

    def _read(self, path: Path) -> Iterator[tuple[Line, Event | BadEventError]]:
        lines = read_lines(path)
        # An empty row of a spreadsheet is all delimiters.
        first = next((line for line in lines if line.text.strip(" \t\r\n,;")), None)
        if first is None:
            return iter(())
        head = list(islice(lines, _LINES_TO_TELL_THE_FORMAT))
        if _is_json(path, [first, *head]):
            return self._read_json(chain([first], head, lines))
        return self._read_table(path, first, chain(head, lines))

    def _read_json(self, lines: Iterator[Line]) -> Iterator[tuple[Line, Event | BadEventError]]:
        def make(record: dict[str, Any]) -> Event:
            if self._unseen_columns:
                self._unseen_columns.difference_update(record)
            return make_event(self._layout.renamed(record), self._layout.kind, self._arrival)

        for line in lines:
            if line.text and not line.text.isspace():
                try:
                    yield line, event_from_json(line.raw, make)
                except BadEventError as error:
                    yield line, error

    def _read_table(
        self, path: Path, header: Line, lines: Iterator[Line]
    ) -> Iterator[tuple[Line, Event | BadEventError]]:
        rows = Rows(header, lines)
        try:
            positions = self._layout.positions(rows.columns).items()
        except ValueError as error:
            raise InputError(f"{path} line {header.number}: {error}") from None
        self._unseen_columns &= self._layout.absent_from(rows.columns)
        for line, cells in rows:
            if isinstance(cells, BadEventError):
                yield line, cells
                continue
            fields = {name: cells[n] if n < len(cells) else "" for name, n in positions}
            try:
                yield line, make_event(fields, self._layout.kind, self._arrival)
            except BadEventError as error:
                yield line, error


def _is_json(path: Path, head: list[Line]) -> bool:
    if head[0].text.lstrip().startswith("{"):
        return True
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if suffixes & _TABLE_SUFFIXES:
        return False
    # The first line of a JSON Lines file may be the broken one.
    return any(_OBJECT.match(line.text) for line in head) or bool(suffixes & _JSON_SUFFIXES)
