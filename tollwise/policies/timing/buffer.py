"""Buffer-driven filtering (Vassio et al., section 4.3): which waiting ad goes next, and when.

The paper's pseudo-code stalls, since only an arrival refreshes its estimate. This rule keeps no
state: while two or more ads wait, show the earliest deadline as soon as the reader has rested to
the any-time threshold. An ad that expires alone gets the real-time threshold, and others drop.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import TypeVar

_Time = TypeVar("_Time", int, float)


class Step(Enum):
    RELEASE = auto()
    LAST_CHANCE = auto()
    EXPIRE = auto()


def next_step(
    deadlines: Sequence[_Time], ready: Sequence[_Time], eager: bool = False
) -> tuple[_Time, int, Step]:
    """Its time, its ad and its kind, unless an event comes first.

    `deadlines` are in order, and `ready` is when each ad could be released. An `eager` buffer
    releases a lone ad too, which is the paper's arbitrary delivery.

    >>> next_step([12, 13], [5, 5]), next_step([12], [5])
    ((5, 0, <Step.RELEASE: 1>), (12, 0, <Step.LAST_CHANCE: 2>))
    """
    if len(deadlines) == 1 and not eager:
        return deadlines[0], 0, Step.LAST_CHANCE
    soonest = min(ready)
    if soonest <= deadlines[0]:
        return soonest, ready.index(soonest), Step.RELEASE
    return deadlines[0], 0, Step.EXPIRE
