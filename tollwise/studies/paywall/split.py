"""Splits a log's sessions into those to fit to and those to be scored on."""

from dataclasses import dataclass

import numpy as np

from tollwise.errors import InputError
from tollwise.settings import PaywallSettings
from tollwise.studies.paywall.journeys import Journeys
from tollwise.studies.paywall.visits import metered_rows

# The paper's: in a session this long, a policy can stop anywhere up to its cap.
USUAL_ARTICLES = 10
# With fewer than this of those, shorter sessions are taken too.
_ENOUGH_SESSIONS = 5


@dataclass(frozen=True, slots=True)
class Split:
    training: Journeys
    test: Journeys
    test_articles: int
    notices: list[str]


def split(journeys: Journeys, settings: PaywallSettings, test_articles: int | None) -> Split:
    session, notices = journeys.session, []
    sizes = np.bincount(session)
    lengths = np.bincount(session[metered_rows(journeys, settings)], minlength=len(sizes))
    if test_articles is None:
        test_articles = int(np.clip(np.sort(lengths)[-_ENOUGH_SESSIONS:][0], 2, USUAL_ARTICLES))
        if test_articles < USUAL_ARTICLES:
            notices.append(
                f"under {_ENOUGH_SESSIONS} sessions have {USUAL_ARTICLES} articles, "
                f"so those of {test_articles} or more are the test"
            )
    long = np.flatnonzero(lengths >= test_articles)
    if not len(long) or len(sizes) < 2:
        raise InputError(
            f"the log needs a session of {test_articles} different articles to test on, and "
            f"another to fit to; it has {len(sizes):,}, the longest of {lengths.max()}"
        )
    latest_first = long[np.argsort(-journeys["time"][journeys["opens"]][long], kind="stable")]
    room = max(1, int(np.searchsorted(np.cumsum(sizes[latest_first]), len(journeys) / 2, "right")))
    if room < len(long):
        notices.append(
            f"long sessions hold most of the views, so the {len(long) - room:,} earliest "
            "are fitted to, and not tested"
        )
    held_out = np.zeros(len(sizes), bool)
    held_out[latest_first[:room]] = True
    training, test = journeys.of_sessions(~held_out), journeys.of_sessions(held_out)
    return Split(training, test, test_articles, notices)
