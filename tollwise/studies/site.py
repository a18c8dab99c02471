"""A synthetic news site: articles that link to each other, and readers who tire of ads."""

import heapq
import math
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, count
from random import Random

from tollwise.streams.events import PageView
from tollwise.streams.times import DAY_MS, HOUR_MS

# Monday 6 January 2025, 00:00 UTC.
START = 1_736_121_600_000
ADS = {f"ad-{n}": 0.6 + 0.1 * n for n in range(9)}

_ARTICLES = 300
_SECTIONS = ("news", "sport", "business", "culture", "opinion")
_LINKS = 5
_FOLLOWS_A_LINK = 0.8
_READS_ANOTHER = 0.8
_MEDIAN_VISITS_A_DAY = 1.5
_SUBSCRIBERS = 0.1
_DECAY_PER_HOUR = 0.3
_RESPONSE_SCALE = 0.1


@dataclass(frozen=True, slots=True)
class _Article:
    name: str
    section: str
    mean_dwell_seconds: float
    cost: float
    links: list[int]


def _articles() -> list[_Article]:
    # The same site under every seed, so that a model fitted to one log suits another.
    rng = Random(0)
    return [
        _Article(
            f"article-{n}",
            _SECTIONS[n % len(_SECTIONS)],
            60 * rng.lognormvariate(0, 0.6),
            round(rng.lognormvariate(0, 0.4), 2),
            rng.sample(range(n % len(_SECTIONS), _ARTICLES, len(_SECTIONS)), _LINKS),
        )
        for n in range(_ARTICLES)
    ]


def page_views(readers: int, seed: int) -> Iterator[PageView]:
    """The readers' page views in time order, without end. A few readers make most of them."""
    rng = Random(f"views {seed}")
    articles = _articles()
    popularity = list(accumulate(1 / (rank + 10) for rank in range(_ARTICLES)))
    visits_a_day = [_MEDIAN_VISITS_A_DAY * rng.lognormvariate(0, 1.2) for _ in range(readers)]
    subscriber = [rng.random() < _SUBSCRIBERS for _ in range(readers)]

    def popular() -> int:
        return bisect(popularity, rng.random() * popularity[-1])

    def away(reader: int) -> int:
        return round(DAY_MS * rng.expovariate(visits_a_day[reader]))

    upcoming = [(START + away(reader), reader, popular()) for reader in range(readers)]
    heapq.heapify(upcoming)
    for number in count():
        time, reader, chosen = upcoming[0]
        article = articles[chosen]
        dwell = round(1 + rng.gammavariate(2, article.mean_dwell_seconds / 2), 1)
        yield PageView(
            offset=0,
            id=f"view-{seed}-{number}",
            user_id=f"reader-{seed}-{reader}",
            time=time,
            article_id=article.name,
            subscriber=subscriber[reader],
            section=article.section,
            cost=article.cost,
            dwell_seconds=dwell,
        )
        stays = rng.random() < _READS_ANOTHER
        follows = stays and rng.random() < _FOLLOWS_A_LINK
        time += round(dwell * 1000) + (0 if stays else away(reader))
        heapq.heapreplace(
            upcoming, (time, reader, rng.choice(article.links) if follows else popular())
        )


class Audience:
    """Each reader's true excitation, which no policy sees (Vassio et al., section 3.2)."""

    def __init__(self) -> None:
        self._excitation: dict[str, tuple[float, int]] = {}

    def show(self, user_id: str, time: int, weight: float) -> float:
        """Shows an ad of this weight, and returns the chance that an average ad is clicked."""
        level, as_of = self._excitation.get(user_id, (0.0, time))
        level = level * math.exp(-_DECAY_PER_HOUR * (time - as_of) / HOUR_MS) + weight
        self._excitation[user_id] = (level, time)
        return _RESPONSE_SCALE * math.exp(-level)
