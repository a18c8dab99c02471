"""Files whose rows are no events, such as a catalogue or a report: CSV, TSV or JSON Lines."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from tollwise.errors import InputError, quoted
from tollwise.streams.events import Fields
from tollwise.streams.json_record import from_json
from tollwise.streams.limits import BadEventError
from tollwise.streams.logs.delimited import Rows
from tollwise.streams.logs.layout import places_of
from tollwise.streams.logs.lines import Line, first_filled, read_lines

_T = TypeVar("_T")
_LINES_AT_ONCE = 200


def read_table(
    path: Path, columns: Mapping[str, str], required: Sequence[str], make: Callable[[Fields], _T]
) -> Iterator[tuple[int, _T | BadEventError]]:
    """Each row's line, and what `make` makes of its fields. `columns` is by field."""
    lines = read_lines(path)
    if (first := first_filled(lines)) is None:
        return
    if first.text.lstrip().startswith(("{", "[")):

        def renamed(record: dict[str, Any]) -> _T:
            return make({name: record.get(column) for name, column in columns.items()})

        for line in chain([first], lines):
            try:
                if line.text.strip():
                    yield line.number, from_json(line.raw, renamed)
            except BadEventError as error:
                yield line.number, error
        return
    table = Rows(first, lines)
    places = _places(path, first, table.columns, columns, required)
    while some := table.take(_LINES_AT_ONCE):
        for line, cells in table.one_by_one(some):
            try:
                if isinstance(cells, BadEventError):
                    raise cells
                yield line.number, make({name: cells[n] for name, n in places if n < len(cells)})
            except BadEventError as error:
                yield line.number, error


def _places(
    path: Path, line: Line, header: list[str], columns: Mapping[str, str], required: Sequence[str]
) -> list[tuple[str, int]]:
    found = {name: places_of(header, column) for name, column in columns.items()}
    for name, places in found.items():
        if len(places) > 1:
            raise InputError(
                f"{path} line {line.number}: {len(places)} columns are named {columns[name]}"
            )
        if not places and name in required:
            listed = ", ".join(map(quoted, header[:20]))
            raise InputError(f"{path} line {line.number}: no column {columns[name]} among {listed}")
    return [(name, places[0]) for name, places in found.items() if places]
