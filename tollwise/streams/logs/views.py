"""A log's page views as arrays, for studies that read millions of them.

Checking a column at a time is several times faster than making an event of each row. It accepts
only what `make_event` would, and leaves any block that it doubts to that.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, count, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollwise.streams import events
from tollwise.streams.events import Event, Kind, Login, PageView, Subscription
from tollwise.streams.limits import MAX_FIGURE, MAX_ID_BYTES, BadEventError
from tollwise.streams.logs.blocks import Columns
from tollwise.streams.logs.reader import Log
from tollwise.streams.times import event_time

_HASHED = ("user_id", "id", "session_id")
_TEXTS = (*_HASHED, "article_id", "section")
_FLAGS = ("subscriber", "crawler", "consent")
_FIGURES = ("utility", "cost", "dwell_seconds")
_KEPT = ("time", *_TEXTS, *_FLAGS, *_FIGURES)
# Each column's type, and what stands for a missing value.
_STORAGE: dict[str, tuple[str, Any]] = {
    "time": ("q", 0),
    "article": ("i", 0),
    **dict.fromkeys(_HASHED, ("q", 0)),
    **dict.fromkeys(_FLAGS, ("b", -1)),
    **dict.fromkeys(_FIGURES, ("d", np.nan)),
}
_CODE_OF_FLAG = {None: -1, False: 0, True: 1}

# Checked columns of page views, and the other events among them.
_Part = tuple[Columns, list[Event]]


@dataclass(slots=True)
class Views:
    """Columns in the log's order. One that no view has is left out.

    `article` indexes `articles`. Ids are hashes that hold within this process, and 0 if missing.
    Flags are 1, 0 or -1 for missing, and a missing figure is NaN.
    """

    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    articles: list[str] = field(default_factory=list)
    # By article: the last one that a view named.
    sections: dict[str, str] = field(default_factory=dict)
    logins: list[Login] = field(default_factory=list)
    subscriptions: list[Subscription] = field(default_factory=list)


def read_views(log: Log) -> Views:
    views = _gathered(log.in_bulk(_checked, _of_events))
    log.require_usable()
    return views


def views_of(made: Iterable[Event]) -> Views:
    return _gathered([_of_events(list(made))])


def _gathered(parts: Iterable[_Part]) -> Views:
    views, size = Views(), 0
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    stored = {name: array(code) for name, (code, _) in _STORAGE.items()}
    for columns, others in parts:
        views.logins += [event for event in others if isinstance(event, Login)]
        views.subscriptions += [event for event in others if isinstance(event, Subscription)]
        articles = columns.get("article_id", ())
        stored["article"].extend(map(numbers.__getitem__, articles))
        for name, values in columns.items():
            if name == "section":
                views.sections.update(compress(zip(articles, values, strict=True), values))
            elif name in stored and values.count(None) < len(values):
                _pad(stored[name], name, size)
                stored[name].extend(_as_numbers(name, values))
        size += len(articles)
    for name, column in stored.items():
        if column or name in ("time", "article", "user_id"):
            _pad(column, name, size)
            views.columns[name] = np.frombuffer(column, column.typecode)
    views.articles = list(numbers)
    return views


def _pad(column: "array[Any]", name: str, size: int) -> None:
    column.extend(repeat(_STORAGE[name][1], size - len(column)))


def _as_numbers(name: str, values: Sequence[Any]) -> Sequence[Any]:
    if name in _HASHED:
        return [hash(value) if value else 0 for value in values]
    if name in _FLAGS:
        return [_CODE_OF_FLAG[value] for value in values]
    return values if name == "time" else [np.nan if value is None else value for value in values]


def _of_events(made: list[Event]) -> _Part:
    views = [event for event in made if isinstance(event, PageView)]
    columns = {name: [getattr(view, name) for view in views] for name in _KEPT}
    columns["id"] = [view.id or None for view in views]
    return columns, made


def _checked(columns: Columns, expected: Kind | None, arrival: int) -> _Part | None:
    try:
        raw, others = _by_kind(columns, expected, arrival)
        if not raw["time"]:
            return {}, others
        checked: dict[str, Sequence[Any]] = {"time": _times(raw["time"], arrival)}
        for name, values in raw.items():
            if name in _TEXTS:
                checked[name] = _texts(values)
            elif name in _FIGURES:
                checked[name] = _figures(values, least=-MAX_FIGURE if name == "utility" else 0)
            elif name in (*_FLAGS, "registered", "keep_answer"):
                flags = {value: events.flag_in({name: value}, name) for value in set(values)}
                checked[name] = [flags[value] for value in values]
        return (checked, others) if all(checked["user_id"]) and all(checked["article_id"]) else None
    except (BadEventError, KeyError, OverflowError, TypeError, ValueError):
        return None


def _by_kind(columns: Columns, expected: Kind | None, arrival: int) -> _Part:
    """The page views' columns, and the logins and subscriptions. Ad events are passed over."""
    stated = columns.get("type") or [None] * len(columns["time"])
    kinds = {name: events.kind_in({**columns, "type": name}, expected) for name in set(stated)}
    if set(kinds.values()) == {PageView}:
        return columns, []
    others = [
        events.make_event({name: values[n] for name, values in columns.items()}, expected, arrival)
        for n, name in enumerate(stated)
        if kinds[name] in (Login, Subscription)
    ]
    viewed = [kinds[name] is PageView for name in stated]
    return {name: list(compress(values, viewed)) for name, values in columns.items()}, others


def _times(values: Sequence[Any], arrival: int) -> list[int]:
    # A busy log repeats each second many times.
    millis = {value: event_time(value, arrival) for value in set(values)}
    return [millis[value] for value in values]


def _texts(values: Sequence[Any]) -> Sequence[str | None]:
    if set(map(type, values)) == {str} and all(values):
        joined = "".join(values)
        if joined.isascii() and max(map(len, values)) <= MAX_ID_BYTES:
            return values
    return [events.text_in({"": value}, "") if value is not None else None for value in values]


def _figures(values: Sequence[Any], least: float) -> list[float | None]:
    figures = [None if value is None or value == "" else float(value) for value in values]
    if bool in set(map(type, values)) or not all(
        least <= figure <= MAX_FIGURE for figure in figures if figure is not None
    ):
        raise ValueError
    return figures
