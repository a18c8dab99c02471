"""All that is learned of an article, as sums that can be added together and faded."""

from heapq import nlargest
from operator import itemgetter

from msgspec import Struct

# Moves to rarer successors still count in `moved`, and are taken to go by popularity.
MOST_SUCCESSORS = 24


class Counts(Struct, array_like=True, gc=False):
    """Stored by position: add new fields at the end, with a default."""

    section: str | None = None
    views: float = 0.0
    # Each of these totals is followed by the number of views that gave a figure.
    dwell: float = 0.0
    dwells: float = 0.0
    utility: float = 0.0
    utilities: float = 0.0
    cost: float = 0.0
    costs: float = 0.0
    # Views that a subscription followed within their session.
    acquired: float = 0.0
    # The navigational graph (Davoudi et al., definition 3.3): the views that belong to it, how
    # many of them another article followed, and which.
    walked: float = 0.0
    moved: float = 0.0
    moves: dict[str, float] = {}

    def add(self, other: "Counts", to_graph: bool) -> None:
        self.section = other.section or self.section
        for name in _FIGURES + _GRAPH * to_graph:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        if to_graph:
            for article, moves in other.moves.items():
                self.moves[article] = self.moves.get(article, 0.0) + moves
            # With room to spare, so that a new successor has time to overtake an old one.
            if len(self.moves) > 2 * MOST_SUCCESSORS:
                self.prune()

    def fade(self, share: float) -> None:
        for name in _FIGURES + _GRAPH:
            setattr(self, name, share * getattr(self, name))
        self.moves = {article: share * moves for article, moves in self.moves.items()}

    def prune(self) -> None:
        if len(self.moves) > MOST_SUCCESSORS:
            self.moves = dict(nlargest(MOST_SUCCESSORS, self.moves.items(), key=itemgetter(1)))


_FIGURES = ("views", "dwell", "dwells", "utility", "utilities", "cost", "costs", "acquired")
_GRAPH = ("walked", "moved")


class Listing(Struct, frozen=True, array_like=True, gc=False):
    """What the publisher's catalogue says of an article. It wins over what is learned."""

    section: str | None = None
    utility: float | None = None
    cost: float | None = None


UNLISTED = Listing()
