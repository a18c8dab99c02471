"""A reader's latest ids, by which a repeated event counts once."""

from tollwise.tables.records import Reader

# How much of an id's fingerprint is stored. Two ids of one reader match by chance once in 10^16.
MARK_BYTES = 8


def first_sight(reader: Reader, mark: bytes, remembered: int) -> bool:
    """Whether `mark` is new among the reader's latest `remembered`. If so, it joins them."""
    if mark in reader.seen:
        return False
    reader.seen = (reader.seen + mark)[-MARK_BYTES * remembered :] if remembered else b""
    return True
