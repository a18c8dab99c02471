"""A belief about how stirred a reader is by recent ads (Vassio et al., eqs. 1, 6 and 7).

Each impression adds a weight L to the excitation U, which fades exponentially. The impression is
clicked with probability `scale * exp(-rate * (U + L))`, so its outcome says something about U.

>>> reader = Responder(decay_per_hour=0.3, scale=0.1, rate=1.0, learns=True)
>>> reader.after_impression(CALM, 0, clicked=None)
Belief(mean=1.0, variance=1.0, as_of=0)
>>> reader.after_impression(CALM, 0, clicked=True)
Belief(mean=0.5, variance=0.25, as_of=0)
"""

from dataclasses import dataclass
from math import ceil, exp, log, log1p

from msgspec import Struct

_HOUR_MS = 3_600_000


class Belief(Struct, frozen=True, array_like=True, gc=False):
    """A gamma distribution over the excitation at `as_of` (epoch milliseconds)."""

    mean: float
    variance: float
    as_of: int


CALM = Belief(0.0, 0.0, 0)


@dataclass(frozen=True, slots=True)
class Responder:
    """How a reader tires of ads and recovers.

    Where it `learns`, weights are exponential with mean 1 and outcomes revise the belief.
    Otherwise every weight is exactly 1, and outcomes have nothing to tell.
    """

    decay_per_hour: float
    scale: float
    rate: float
    learns: bool

    def faded(self, belief: Belief, time: int) -> Belief:
        """The belief once it has faded until `time`, which is not before `belief.as_of`."""
        kept = exp(self.decay_per_hour * (belief.as_of - time) / _HOUR_MS)
        return Belief(belief.mean * kept, belief.variance * kept * kept, time)

    def after_impression(self, belief: Belief, time: int, clicked: bool | None) -> Belief:
        """The belief after an impression at `time`; `clicked` is None until that is known."""
        kept = exp(-self.decay_per_hour * abs(time - belief.as_of) / _HOUR_MS)
        spread = 1.0 if self.learns else 0.0
        if time < belief.as_of:
            # Too late to be put in order: what is left of its weight counts, its outcome can't.
            return Belief(belief.mean + kept, belief.variance + spread * kept * kept, belief.as_of)
        mean, variance = belief.mean * kept, belief.variance * kept * kept
        if clicked is None or not self.learns:
            return Belief(mean + 1.0, variance + spread, time)
        return Belief(*self._given_outcome(mean, variance, clicked), time)

    def _given_outcome(self, mean: float, variance: float, clicked: bool) -> tuple[float, float]:
        # A gamma times exp(-rate * u) is a gamma with its scale shrunk. That holds for U and for
        # L apart, so these are the exact moments of U + L given a gamma U.
        tilt = self.rate * variance / mean if mean > 0.0 else 0.0
        old, new = 1.0 / (1.0 + tilt), 1.0 / (1.0 + self.rate)
        click_mean = mean * old + new
        click_variance = variance * old * old + new * new
        if clicked:
            return click_mean, click_variance
        # No click is the prior less its clicked share.
        exponent = self.rate * mean * (log1p(tilt) / tilt if tilt > 0.0 else 1.0)
        chance = self.scale * new * exp(-exponent)
        odds = chance / (1.0 - chance)
        shift = mean + 1.0 - click_mean
        widened = (variance + 1.0 - chance * click_variance - odds * shift * shift) / (1.0 - chance)
        return mean + 1.0 + odds * shift, widened

    def falls_to(self, belief: Belief, level: float) -> int:
        """The first millisecond at which the mean has faded to `level`."""
        if belief.mean <= level:
            return belief.as_of
        return belief.as_of + ceil(_HOUR_MS * log(belief.mean / level) / self.decay_per_hour)
