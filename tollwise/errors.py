"""Faults that a user can mend, and the helpers that word them."""

import difflib
import json
from collections.abc import Iterable


class TollwiseError(Exception):
    """A fault whose message is one line for the person who must fix it."""


class UsageError(TollwiseError):
    """A wrong call: a bad flag, argument or setting. Commands exit with 2."""


class InputError(TollwiseError):
    """An unusable input: a file, a model, a topic or a broker. Commands exit with 1."""


def printable(text: str) -> str:
    """`text` with the bytes that were not UTF-8 written as escapes."""
    return text.encode("utf-8", "backslashreplace").decode()


def quoted(value: object) -> str:
    """A user's value as it appears in a message: on one line, short, and plainly a quotation."""
    text = printable(json.dumps(value, ensure_ascii=False, default=str))
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """The closest of `choices`, or all of them where none is close."""
    names = list(choices)
    close = difflib.get_close_matches(wrong, names, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(names)}"
