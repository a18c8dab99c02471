"""A slot's belief as it is stored, and the selection that follows from it."""

from collections.abc import Collection

import numpy as np

from tollwise.policies.selection.choice import CHOICES
from tollwise.policies.selection.market import Market
from tollwise.settings import SelectionSettings
from tollwise.streams.models import StoredMarket
from tollwise.streams.selections import Selection


def packed(market: Market) -> StoredMarket:
    return StoredMarket(list(market.ads), market.figures().astype("<f8", copy=False).tobytes())


def unpacked(stored: StoredMarket) -> Market:
    return Market.of(stored.ads, np.frombuffer(stored.figures, "<f8"))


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
