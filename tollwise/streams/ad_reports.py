"""What each partition tells the ad beliefs, on the private `ad-reports` topic."""

from msgspec import Struct, msgpack

from tollwise.streams.versioned import body_of, versioned


class Count(Struct, tag=0, array_like=True, frozen=True):
    """One ad's totals in one partition and period. Cumulative, so a repeat is harmless."""

    slot: str
    period_start: int
    ad_id: str
    partition: int
    impressions: int
    clicks: int
    revenue: float = 0.0
    # The part of it that clicks earned.
    click_revenue: float = 0.0


class Progress(Struct, tag=1, array_like=True, frozen=True):
    """The partition has reported every period that ends by `through`, late events aside."""

    partition: int
    through: int


Report = Count | Progress

_FORMAT = 1
_DECODER: msgpack.Decoder[Report] = msgpack.Decoder(Report)


def encode(report: Report) -> bytes:
    return versioned(_FORMAT, msgpack.encode(report))


def decode(raw: bytes) -> Report:
    return _DECODER.decode(body_of(raw, _FORMAT, "an ad report"))
