"""A log file's lines, whatever its compression, byte-order mark and line ends."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

from tollwise.errors import InputError
from tollwise.streams.limits import MAX_EVENT_BYTES

_MARKS = {
    b"\xff\xfe\x00\x00": "utf-32",
    b"\x00\x00\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"PAR1": "Parquet",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh9": "compressed with bzip2",
}
# Room for the line end, and one more to tell a line at the limit from one past it.
_LONGEST = MAX_EVENT_BYTES + 3


class Line(NamedTuple):
    number: int
    # With its line end. Bytes that are not UTF-8 are kept as lone surrogates.
    text: str
    # Whether it was far past the limit, and its end was dropped unread.
    cut: bool = False

    @property
    def raw(self) -> bytes:
        return self.text.rstrip("\r\n").encode("utf-8", "surrogateescape")


def read_lines(path: Path) -> Iterator[Line]:
    number = 0
    try:
        with ExitStack() as stack:
            source = _open_text(path, stack)
            while text := source.readline(_LONGEST):
                number += 1
                # The usual line, made without the named tuple's slow constructor.
                if len(text) < _LONGEST and text[0] != "\ufeff":
                    yield tuple.__new__(Line, (number, text, False))
                    continue
                rest, cut = text, False
                while len(rest) == _LONGEST and rest[-1] not in "\r\n":
                    rest, cut = source.readline(_LONGEST), True
                # Files that were joined end to end have a byte-order mark at each seam.
                yield Line(number, text.removeprefix("\ufeff"), cut)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged after line {number}: {error}") from None
    except UnicodeError as error:
        raise InputError(f"{path}: unreadable after line {number}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def first_filled(lines: Iterator[Line]) -> Line | None:
    # An empty row of a spreadsheet is all delimiters.
    return next((line for line in lines if line.text.strip(" \t\r\n,;")), None)


def _open_text(path: Path, stack: ExitStack) -> IO[str]:
    # Peeking, not seeking, lets a pipe be read too.
    source: io.BufferedReader | gzip.GzipFile = stack.enter_context(path.open("rb"))
    if source.peek(2).startswith(b"\x1f\x8b"):
        source = stack.enter_context(gzip.GzipFile(fileobj=source))
    start = source.peek(8)[:8]
    for magic, name in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{path}: this is {name}; save it as JSON Lines, CSV or TSV")
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if encoding is None and start.count(0) == 4 and 0 in start[:2] and 0 in start[6:]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    errors = "strict" if encoding else "surrogateescape"
    return stack.enter_context(io.TextIOWrapper(source, encoding or "utf-8", errors, newline=""))
