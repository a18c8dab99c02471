"""Reads an article catalogue: a row for each article, with its section, utility and cost."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from tollwise.errors import InputError, quoted
from tollwise.policies.paywall.counts import Listing
from tollwise.streams.events import Fields, figure_in, text_in
from tollwise.streams.json_record import from_json
from tollwise.streams.limits import BadEventError
from tollwise.streams.logs.delimited import Rows
from tollwise.streams.logs.layout import places_of
from tollwise.streams.logs.lines import Line, first_filled, read_lines

_FIGURES = ("section", "utility", "cost", "length")

# An article, its listing, and its length.
_Row = tuple[str, Listing, float | None]


def read_catalogue(path: Path) -> dict[str, Listing]:
    """A bad row refuses the whole file: leaving it out would misprice an article in silence."""
    lines = read_lines(path)
    first = first_filled(lines)
    found: dict[str, _Row] = {}
    if first is not None:
        is_json = first.text.lstrip().startswith(("{", "["))
        for line, row in _of_json(chain([first], lines)) if is_json else _of_table(first, lines):
            if isinstance(row, BadEventError):
                raise InputError(f"{path} line {line.number}: {row}")
            if found.setdefault(row[0], row) != row:
                cause = f"{quoted(row[0])} is listed twice, with different figures"
                raise InputError(f"{path} line {line.number}: {cause}")
    # Costs and lengths are different units, so lengths stand in only if no row has a cost.
    priced = any(listing.cost is not None for _, listing, _ in found.values())
    for article, listing, length in found.values():
        if priced and listing.cost is None and length is not None:
            cause = f"{quoted(article)} has only a length, and other articles have a cost"
            raise InputError(f"{path}: {cause}; give them all the same")
    catalogue = {
        article: listing if priced else Listing(listing.section, listing.utility, length)
        for article, listing, length in found.values()
    }
    if all(listing == Listing() for listing in catalogue.values()):
        raise InputError(f"{path}: no row has any of {', '.join(_FIGURES)}")
    return catalogue


def _of_json(lines: Iterator[Line]) -> Iterator[tuple[Line, _Row | BadEventError]]:
    for line in lines:
        if line.text.strip():
            try:
                yield line, from_json(line.raw, _row)
            except BadEventError as error:
                yield line, error


def _of_table(header: Line, lines: Iterator[Line]) -> Iterator[tuple[Line, _Row | BadEventError]]:
    table = Rows(header, lines)
    places = {name: places_of(table.columns, name) for name in ("article_id", *_FIGURES)}
    if not places["article_id"]:
        listed = ", ".join(map(quoted, table.columns[:20]))
        yield header, BadEventError(f"no column article_id among {listed}")
    for name, found in places.items():
        if len(found) > 1:
            yield header, BadEventError(f"{len(found)} columns are named {name}")
    for line, cells in table:
        try:
            if isinstance(cells, BadEventError):
                raise cells
            fields = {name: cells[n[0]] for name, n in places.items() if n and n[0] < len(cells)}
            yield line, _row(fields)
        except BadEventError as error:
            yield line, error


def _row(fields: Fields) -> _Row:
    article = text_in(fields, "article_id")
    if article is None:
        raise BadEventError("article_id is missing")
    cost, length = (figure_in(fields, name, signed=False) for name in ("cost", "length"))
    return article, Listing(text_in(fields, "section"), figure_in(fields, "utility"), cost), length
