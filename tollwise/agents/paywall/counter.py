"""One partition's share of what readers teach about articles."""

from tollwise.policies.paywall.counts import Counts
from tollwise.streams.article_reports import Entry
from tollwise.streams.events import PageView
from tollwise.tables.records import Session

# How many of a session's latest views a subscription is credited to.
_CREDITED_VIEWS = 32
# A longer session is no person's, and an undeclared crawler must not crowd out the readers.
MOST_SESSION_VIEWS = 500


class ArticleCounter:
    def __init__(self, for_acquisition: bool) -> None:
        self._trail_length = _CREDITED_VIEWS if for_acquisition else 1
        self._new: dict[tuple[str, bool], Counts] = {}

    def add_view(self, view: PageView, session: Session, elapsed_ms: int, served: bool) -> None:
        """A walled view shows where the reader wanted to go, but not how long they would read."""
        article, subscriber = view.article_id, bool(view.subscriber or session.subscribed)
        counts = self._counts(article, subscriber)
        counts.section = view.section or counts.section
        counts.views += 1
        counts.walked += 1
        if served and view.dwell_seconds is not None:
            counts.dwell += view.dwell_seconds
            counts.dwells += 1
        if view.utility is not None:
            counts.utility += view.utility
            counts.utilities += 1
        if view.cost is not None:
            counts.cost += view.cost
            counts.costs += 1
        # A late view did not follow the last one.
        if elapsed_ms < 0:
            return
        if session.trail:
            last = self._counts(session.trail[-1], subscriber)
            if session.dwelling:
                last.dwell += elapsed_ms / 1000
                last.dwells += 1
            # A reload is no move.
            if session.trail[-1] != article:
                last.moved += 1
                last.moves[article] = last.moves.get(article, 0.0) + 1
        session.trail = [*session.trail, article][-self._trail_length :]
        session.dwelling = served and view.dwell_seconds is None

    def add_subscription(self, session: Session) -> None:
        if self._trail_length > 1 and not session.subscribed:
            for article in session.trail:
                self._counts(article, False).acquired += 1

    def report(self) -> list[Entry]:
        """What is new since the last report."""
        new, self._new = self._new, {}
        for counts in new.values():
            counts.prune()
        return [Entry(article, subscribers, c) for (article, subscribers), c in new.items()]

    def _counts(self, article: str, subscriber: bool) -> Counts:
        counts = self._new.get((article, subscriber))
        if counts is None:
            counts = self._new[article, subscriber] = Counts()
        return counts
