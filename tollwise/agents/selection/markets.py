"""A slot's belief as it is stored, and the selection that follows from it."""

from collections.abc import Collection

import numpy as np

from tollwise.policies.selection.choice import CHOICES
from tollwise.policies.selection.gaussian import Gaussian
from tollwise.policies.selection.market import TRAITS, Market
from tollwise.settings import SelectionSettings
from tollwise.streams.models import StoredMarket
from tollwise.streams.selections import Selection


def packed(market: Market) -> StoredMarket:
    parts = (
        market.belief.mean,
        market.belief.covariance,
        market.traits,
        market.together,
        market.sums,
    )
    return StoredMarket(list(market.ads), b"".join(part.astype("<f8").tobytes() for part in parts))


def unpacked(stored: StoredMarket) -> Market:
    """Raises ValueError if the figures cannot be those of its ads."""
    size, figures = len(stored.ads), np.frombuffer(stored.figures, "<f8").astype(float)
    ends = np.cumsum([size, size * size, size * len(TRAITS), size * size, 4])
    if ends[-1] != len(figures) or not np.isfinite(figures).all() or len(set(stored.ads)) < size:
        raise ValueError("its figures do not fit its ads")
    mean, covariance, traits, together, sums = np.split(figures, ends[:-1])
    belief = Gaussian(mean, covariance.reshape(size, size))
    traits = traits.reshape(size, len(TRAITS))
    return Market(list(stored.ads), belief, traits, together.reshape(size, size), sums)


def select(
    market: Market,
    settings: SelectionSettings,
    slot: str,
    period_start: int,
    impressions: float,
    absent: Collection[str] = (),
) -> Selection:
    """An `absent` ad gets only its share of the exploration."""
    able = np.array(
        [n for n, ad in enumerate(market.ads) if ad not in absent] or range(len(market.ads))
    )
    chances = CHOICES[settings.policy](market.belief, market.noise(), able, period_start)
    chances = (1 - settings.exploration) * chances + settings.exploration / len(chances)
    order = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]
    ads = [market.ads[n] for n in order.tolist()]
    return Selection(slot, period_start, impressions, ads, chances[order].tolist())
