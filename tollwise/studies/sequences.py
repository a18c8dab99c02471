"""Work on columns that hold each reader's events together, in time order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollwise.settings import Settings

Mask = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]


def select(columns: Columns, rows: NDArray[Any]) -> None:
    """In place and a column at a time, so that a large log is not held twice."""
    for name in columns:
        columns[name] = columns[name][rows]


def changes(values: NDArray[Any]) -> Mask:
    found = np.ones(len(values), bool)
    found[1:] = values[1:] != values[:-1]
    return found


def latest(marked: Mask, starts: Mask) -> NDArray[np.int32]:
    """For each row, the latest one that is marked, or else the start of its run."""
    return np.maximum.accumulate(np.arange(len(marked), dtype=np.int32) * (marked | starts))


def repeats(columns: Columns, settings: Settings) -> Mask:
    """The rows whose id is among their reader's latest."""
    reader = columns["reader"]
    found = np.zeros(len(reader), bool)
    if "id" in columns:
        order = np.lexsort((columns["id"], reader))
        near, ids = np.diff(order) <= settings.stream.dedupe_ids, columns["id"][order]
        same = (ids[1:] == ids[:-1]) & (ids[1:] != 0) & ~changes(reader[order])[1:]
        found[order[1:][near & same]] = True
    return found


def consenting(columns: Columns, settings: Settings) -> Mask:
    """By each reader's latest word on it."""
    said = columns.get("consent", np.full(len(columns["reader"]), -1, np.int8))
    said = said[latest(said >= 0, changes(columns["reader"]))]
    allowed: Mask = said == 1 if settings.stream.require_consent else said != 0
    return allowed
