"""From JSON bytes to an event, within the limits."""

import json
import re
from collections.abc import Callable
from typing import Any, TypeVar

import orjson

from tollwise.streams.limits import MAX_EVENT_BYTES, MAX_NESTING, TOO_LARGE, BadEventError

_T = TypeVar("_T")
_TOO_DEEP = f"the event is over the limit of {MAX_NESTING} levels of nesting"
_NAMES = {list: "an array", str: "a string", bool: "true or false", type(None): "null"}
_LONG_INTEGER = re.compile(rb"\d{19}")


def from_json(raw: bytes | None, make: Callable[[dict[str, Any]], _T]) -> _T:
    """What `make` finds in the JSON object in `raw`."""
    if raw is None:
        raise BadEventError("the record is a tombstone: it has no value")
    record = _parse_object(raw)
    try:
        return make(record)
    except BadEventError:
        if not _LONG_INTEGER.search(raw):
            raise
    # orjson rounds an integer past 64 bits to a float, which is no id. This parser keeps it whole.
    try:
        return make(json.loads(raw))
    except RecursionError:
        # A repeated key can hide its first value's depth from the check.
        raise BadEventError(_TOO_DEEP) from None


def _parse_object(raw: bytes) -> dict[str, Any]:
    if len(raw) > MAX_EVENT_BYTES:
        raise BadEventError(TOO_LARGE)
    try:
        record = orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        raise BadEventError(_cause(raw, error)) from None
    if type(record) is not dict:
        found = _NAMES.get(type(record), "a number")
        raise BadEventError(f"the record is {found}, not a JSON object")
    if raw.count(b"{") + raw.count(b"[") > MAX_NESTING and _too_deep(record):
        raise BadEventError(_TOO_DEEP)
    return record


def _too_deep(record: object) -> bool:
    level: list[Any] = [record]
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
    return bool(level)


def _cause(raw: bytes, error: orjson.JSONDecodeError) -> str:
    try:
        text = raw.decode()
    except UnicodeDecodeError as fault:
        return f"not valid UTF-8 at byte {fault.start + 1}"
    if "depth" in error.msg or "recursion" in error.msg:
        return _TOO_DEEP
    if word := re.match(r"NaN|-?Infinity", text[error.pos : error.pos + 9]):
        return f"not valid JSON at column {error.pos + 1}: {word[0]} is not a finite number"
    return f"not valid JSON at column {error.pos + 1}: {error.msg}"
