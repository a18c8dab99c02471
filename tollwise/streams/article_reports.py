"""What each partition tells the paywall's learner, on the private `article-reports` topic.

A report holds what is new since the last. It commits in one transaction with the offsets that it
stands for, so it is never heard twice, and no partition has to store totals for every article.
"""

from collections.abc import Iterator

from msgspec import Raw, Struct, msgpack

from tollwise.policies.paywall.counts import Counts
from tollwise.streams.versioned import body_of, versioned

_FORMAT = 1
_MOST_BYTES = 400_000


class Entry(Struct, array_like=True, gc=False):
    article_id: str
    # Whose views these are.
    subscribers: bool
    counts: Counts


class Report(Struct, array_like=True):
    # The event time that the partition has reached.
    time: int
    entries: list[Entry]


def encode(report: Report) -> Iterator[bytes]:
    """As many reports as it takes for each to fit a message."""
    entries: list[Raw] = []
    size = 0
    for number, entry in enumerate(report.entries, 1):
        entries.append(Raw(msgpack.encode(entry)))
        size += len(entries[-1])
        if size > _MOST_BYTES or number == len(report.entries):
            yield versioned(_FORMAT, msgpack.encode((report.time, entries)))
            entries, size = [], 0


def decode(raw: bytes) -> Report:
    return msgpack.decode(body_of(raw, _FORMAT, "an article report"), type=Report)
