"""How a reader responds to ads (Vassio et al., section 3.2), and what an ad is worth.

Excitation U fades exponentially. A shown ad adds a random weight L, and is then clicked with
probability `response(U + L)`. These are also the fields of a plan's file and of a fitted model.
"""

from itertools import pairwise
from math import e, exp
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

# A threshold that holds no ad.
NEVER = 1e9

Positive = Annotated[float, Meta(ge=1e-6, le=1e6)]
_Chance = Annotated[float, Meta(ge=0, le=1)]
_Value = Annotated[float, Meta(ge=-1e15, le=1e15)]


class Moments(NamedTuple):
    """A distribution's mass, mean and two central moments."""

    mass: float
    mean: float
    variance: float
    third: float


class _Kind(Struct, frozen=True, tag_field="kind", forbid_unknown_fields=True):
    pass


class Constant(_Kind, frozen=True, tag="constant"):
    value: Positive = 1.0


class Exponential(_Kind, frozen=True, tag="exponential"):
    mean: Positive = 1.0


class Hyperexponential(_Kind, frozen=True, tag="hyperexponential"):
    probabilities: tuple[_Chance, ...]
    means: tuple[Positive, ...]

    def __post_init__(self) -> None:
        if len(self.probabilities) != len(self.means) or abs(sum(self.probabilities) - 1) > 1e-6:
            raise ValueError("each mean needs a probability, and they must add up to 1")


Weights = Constant | Exponential | Hyperexponential


def mixture(weights: Exponential | Hyperexponential) -> list[tuple[float, float]]:
    """Each exponential's probability and mean."""
    if isinstance(weights, Exponential):
        return [(1.0, weights.mean)]
    return list(zip(weights.probabilities, weights.means, strict=True))


def moments(weights: Weights, tilt: float = 0.0) -> Moments:
    """Of the weights' density times `exp(-tilt * L)`.

    >>> moments(Exponential(1), tilt=1)
    Moments(mass=0.5, mean=0.5, variance=0.25, third=0.25)
    """
    if isinstance(weights, Constant):
        return Moments(exp(-tilt * weights.value), weights.value, 0.0, 0.0)
    parts = [(p / (1 + tilt * mean), mean / (1 + tilt * mean)) for p, mean in mixture(weights)]
    mass = sum(p for p, _ in parts)
    first, second, third = (sum(p * mean**n for p, mean in parts) / mass for n in (1, 2, 3))
    return Moments(mass, first, 2 * second - first**2, 6 * (third - first * second) + 2 * first**3)


class Falling(_Kind, frozen=True, tag="exponential"):
    """`scale * exp(-rate * u)`"""

    scale: Annotated[float, Meta(gt=0, le=1)]
    rate: Positive


class InverseU(_Kind, frozen=True, tag="inverse_u"):
    """`scale * u * exp(-rate * u)`"""

    scale: Annotated[float, Meta(gt=0)]
    rate: Positive

    def __post_init__(self) -> None:
        if self.scale > e * self.rate:
            raise ValueError("the response peaks at scale / (e * rate), which is over 1")


class Tabled(_Kind, frozen=True, tag="table"):
    """Straight lines between the points, and level beyond the first and the last."""

    excitations: tuple[Annotated[float, Meta(ge=0, le=1e6)], ...]
    probabilities: tuple[_Chance, ...]

    def __post_init__(self) -> None:
        rising = all(low < high for low, high in pairwise(self.excitations))
        if not (rising and 2 <= len(self.excitations) == len(self.probabilities)):
            raise ValueError(
                "a table needs two or more rising excitations, each with a probability"
            )


Response = Falling | InverseU | Tabled


class Model(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    decay_rate: Positive
    increment: Weights
    response: Response
    # What an ad earns is `impression_value`, and `click_value` more if it is clicked.
    click_value: Annotated[float, Meta(ge=0, le=1e15)] = 1.0
    impression_value: _Value = 0.0

    @property
    def weight(self) -> float:
        return moments(self.increment).mean

    @property
    def reach(self) -> float:
        """The excitation over which the response changes."""
        if isinstance(self.response, Tabled):
            return self.response.excitations[-1] / 4
        return 1 / self.response.rate
