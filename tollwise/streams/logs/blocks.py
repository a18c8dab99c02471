"""A file's rows in blocks, each of which can be read row by row, or faster by the column."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import orjson

from tollwise.errors import InputError
from tollwise.streams.events import FIELDS, Event, make_event
from tollwise.streams.json_record import from_json
from tollwise.streams.limits import MAX_EVENT_BYTES, MAX_NESTING, BadEventError
from tollwise.streams.logs.delimited import Rows
from tollwise.streams.logs.layout import Layout
from tollwise.streams.logs.lines import Line

# Few enough that a log with the odd bad row still has most of its blocks whole.
_LINES = 200

# Unchecked values by field. A field that no row has is left out.
Columns = Mapping[str, Sequence[Any]]
_Found = Iterator[tuple[Line, Event | BadEventError]]


@dataclass(frozen=True, slots=True)
class Block:
    """Use it before asking for the next."""

    size: int
    # None unless every line is one well-formed row.
    columns: Callable[[], Columns | None]
    rows: Callable[[], _Found]


@dataclass(frozen=True, slots=True)
class Reading:
    layout: Layout
    arrival: int
    # Those that `--map` names and no file has had so far.
    unseen_columns: set[str]


def json_blocks(lines: Iterator[Line], reading: Reading) -> Iterator[Block]:
    layout, unseen = reading.layout, reading.unseen_columns

    def make(record: dict[str, Any]) -> Event:
        if unseen:
            unseen.difference_update(record)
        return make_event(layout.renamed(record), layout.kind, reading.arrival)

    def rows(some: list[Line]) -> _Found:
        for line in some:
            if line.text and not line.text.isspace():
                try:
                    yield line, from_json(line.raw, make)
                except BadEventError as error:
                    yield line, error

    def columns(some: list[Line]) -> Columns | None:
        records = _plain_objects([line.text for line in some])
        if records is None:
            return None
        if layout.columns:
            unseen.difference_update(*records if unseen else ())
            records = list(map(layout.renamed, records))
        names = set().union(*records).intersection(FIELDS)
        return {name: list(map(dict.get, records, repeat(name))) for name in names}

    while some := list(islice(lines, _LINES)):
        yield Block(len(some), partial(columns, some), partial(rows, some))


def _plain_objects(texts: list[str]) -> list[Any] | None:
    """The parsed lines, if all are objects that are well within the limits."""
    if max(map(len, texts)) > MAX_EVENT_BYTES // 4:
        return None
    joined = "".join(texts)
    inner = joined.count("{") + joined.count("[") - len(texts)
    if inner >= MAX_NESTING and any(t.count("{") + t.count("[") > MAX_NESTING for t in texts):
        return None
    try:
        records = list(map(orjson.loads, texts))
    except orjson.JSONDecodeError:
        return None
    return records if set(map(type, records)) == {dict} else None


def table_blocks(
    path: Path, header: Line, lines: Iterator[Line], reading: Reading
) -> Iterator[Block]:
    table, layout = Rows(header, lines), reading.layout
    try:
        positions = layout.positions(table.columns).items()
    except ValueError as error:
        raise InputError(f"{path} line {header.number}: {error}") from None
    reading.unseen_columns.intersection_update(layout.absent_from(table.columns))

    def rows(some: list[Line]) -> _Found:
        for line, cells in table.one_by_one(some):
            if isinstance(cells, BadEventError):
                yield line, cells
                continue
            fields = {name: cells[n] if n < len(cells) else "" for name, n in positions}
            try:
                yield line, make_event(fields, layout.kind, reading.arrival)
            except BadEventError as error:
                yield line, error

    def columns(some: list[Line]) -> Columns | None:
        found = table.whole(some)
        if found is None:
            return None
        return {name: list(map(str.strip, found[n])) for name, n in positions}

    while some := table.take(_LINES):
        yield Block(len(some), partial(columns, some), partial(rows, some))
