"""The paper's Algorithm 1: at each request, sample where the reader may go, and compare."""

import math
from bisect import bisect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

# Equation 7 adds this to every cost. It assumes that an article costs about 1.
COST_OFFSET = 0.05

# Utility and cost.
Figures = tuple[float, float]
Draw = Callable[[], float]


def entropy(counts: Collection[float]) -> float:
    """To the base of the number of successors, so from 0 to 1.

    >>> entropy([5, 5]), entropy([7])
    (1.0, 0.0)
    """
    total = sum(counts)
    shares = [count / total for count in counts if count > 0]
    if len(shares) < 2:
        return 0.0
    return -sum(share * math.log(share) for share in shares) / math.log(len(shares))


def value(utility: float, cost: float) -> float:
    return utility / (cost + COST_OFFSET)


@dataclass(frozen=True, slots=True)
class Search:
    horizon: int = 4
    samples: int = 10
    discount: float = 1.0
    entropy_cut: float | None = None


class Lookahead:
    def __init__(
        self,
        search: Search,
        moves_from: Callable[[str], Mapping[str, float]],
        figures_of: Callable[[str], Figures],
    ) -> None:
        self._search, self._moves_from, self._figures_of = search, moves_from, figures_of
        self._successors: dict[str, tuple[list[str], list[float]]] = {}

    def walls(self, served: Figures, article: str, requested: Figures, draw: Draw) -> bool:
        going_on = self.continue_value(served, article, requested, draw)
        # As printed, an article whose path is empty is worth 0 however good it is. That is what
        # the cut is for; without one, serving a dead end and then stopping is an option.
        if self._search.entropy_cut is None and not self._next(article)[0]:
            going_on = self._best_stop(served, requested, [])
        return value(*served) > going_on

    def continue_value(
        self, served: Figures, article: str, requested: Figures, draw: Draw
    ) -> float:
        """The mean score of the paths. It is exact if they are no more than the samples."""
        paths = self._every_path(article)
        if paths is None:
            samples = self._search.samples
            paths = [(self._sampled(article, draw), 1 / samples) for _ in range(samples)]
        # A wall comes at a request, so the last article of a path is never served.
        return sum(
            chance * self._best_stop(served, requested, path[1:-1])
            for path, chance in paths
            if len(path) > 1
        )

    def _next(self, article: str) -> tuple[list[str], list[float]]:
        """The successors that a path may take, and their cumulative chances."""
        if article not in self._successors:
            moves = {b: n for b, n in self._moves_from(article).items() if n > 0}
            cut, total = self._search.entropy_cut, sum(moves.values())
            if not moves or (cut is not None and entropy(moves.values()) > cut):
                return [], []
            self._successors[article] = list(moves), [n / total for n in accumulate(moves.values())]
        return self._successors[article]

    def _every_path(self, article: str) -> list[tuple[list[str], float]] | None:
        paths = [([article], 1.0)]
        for _ in range(self._search.horizon):
            longer: list[tuple[list[str], float]] = []
            for path, chance in paths:
                names, up_to = self._next(path[-1])
                if len(longer) + max(1, len(names)) > self._search.samples:
                    return None
                steps = zip(names, [0.0, *up_to], up_to, strict=False)
                longer += [([*path, b], chance * (high - low)) for b, low, high in steps] or [
                    (path, chance)
                ]
            paths = longer
        return paths

    def _sampled(self, article: str, draw: Draw) -> list[str]:
        path = [article]
        for _ in range(self._search.horizon):
            names, up_to = self._next(path[-1])
            if not names:
                break
            path.append(names[bisect(up_to, draw(), hi=len(names) - 1)])
        return path

    def _best_stop(self, served: Figures, requested: Figures, later: Sequence[str]) -> float:
        utility, cost = served
        best, weight = -math.inf, 1.0
        for gained, spent in (requested, *map(self._figures_of, later)):
            utility, cost, weight = utility + gained, cost + spent, weight * self._search.discount
            best = max(best, weight * value(utility, cost))
        return best
