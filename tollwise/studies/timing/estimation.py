"""Maximum likelihood for the decay and the response, on one set of readers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import e, exp, log

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import xlogy

from tollwise.policies.timing.curves import Array
from tollwise.policies.timing.likelihood import Likelihood, counted, gaps_of
from tollwise.policies.timing.model import Constant, Falling, InverseU, Model, Weights
from tollwise.studies.sequences import Mask, changes
from tollwise.studies.timing.history import History

# The first three are fitted as logarithms, within these bounds.
BOUNDS = {
    "decay_per_hour": (1e-4, 1e3),
    "response_rate": (0.01, 100.0),
    "response_scale": (1e-9, 0.999),
}
CAMPAIGN, ACTIVITY = "campaign_weight", "activity_exponent"
_STEP = 1e-4


@dataclass(frozen=True, slots=True)
class Shape:
    """Which model is fitted."""

    response: type[Falling] | type[InverseU]
    weights: Weights
    extras: tuple[str, ...] = ()

    def model(self, point: Sequence[float] | Array) -> Model:
        decay, rate, scale = (
            exp(min(max(x, log(low)), log(high)))
            for x, (low, high) in zip(point, BOUNDS.values(), strict=False)
        )
        if self.response is InverseU:
            scale = min(scale, 0.999 * e * rate)
        return Model(decay_rate=decay, increment=self.weights, response=self.response(scale, rate))


@dataclass(frozen=True, slots=True)
class Estimate:
    shape: Shape
    point: Array
    # Robust to readers who differ, since it sums the scores by reader.
    errors: Array
    log_likelihood: float
    chances: Array

    @property
    def model(self) -> Model:
        return self.shape.model(self.point)

    def extra(self, name: str) -> float:
        extras = self.shape.extras
        return float(self.point[3 + extras.index(name)]) if name in extras else 0.0


class Estimator:
    def __init__(self, history: History) -> None:
        self._reader, self.clicked = history["reader"], history["clicked"]
        self.gaps = gaps_of(history["hours"], history.firsts)
        self._likelihood = Likelihood(self.gaps, self.clicked)
        # Heavy readers often click less on any ad, which would otherwise pass for fatigue.
        activity = np.log(np.bincount(self._reader)[self._reader])
        self._activity = activity - activity.mean()
        self._campaigns: tuple[Array, np.ndarray] | None = None
        if (campaign := history.columns.get("campaign_id")) is not None:
            order = np.lexsort((campaign, self._reader))
            firsts = (
                changes(self._reader[order]) | changes(campaign[order]) | (campaign[order] == 0)
            )
            self._campaigns = gaps_of(history["hours"][order], firsts), np.argsort(order)

    @property
    def extras(self) -> list[str]:
        """What this log could tell of, beyond the paper's model."""
        found = [ACTIVITY] * bool(self._activity.std() > 1e-6)
        if self._campaigns is not None:
            own = np.isinf(self._campaigns[0]).sum()
            found += [CAMPAIGN] * bool(np.isinf(self.gaps).sum() < own < len(self.gaps))
        return found

    def start(self, response: type[Falling] | type[InverseU]) -> tuple[Array, float]:
        """A point near the best, from a scan over binned data, and its rough log-likelihood."""
        rows = slice(0, 300_000)
        tried = [
            _binned_fit(counted(self.gaps[rows], decay), self.clicked[rows], response, decay)
            for decay in np.geomspace(1e-3, 300, 19).tolist()
        ]
        return max(tried, key=lambda found: found[1])

    def fit(self, shape: Shape, start: Array, on: Mask | None = None) -> Estimate:
        """Newton's method with Fisher's information. Only the impressions in `on` are scored."""
        weight = np.ones(len(self.gaps)) if on is None else on.astype(float)
        size = 3 + len(shape.extras)
        known: dict[bytes, tuple[Array, Array]] = {}

        def at(point: Array) -> tuple[Array, Array]:
            if point.tobytes() not in known:
                known.clear()
                known[point.tobytes()] = self._with_slopes(shape, point)
            return known[point.tobytes()]

        def loss(point: Array) -> float:
            chances = at(point)[0]
            return -float(weight @ np.log(np.where(self.clicked, chances, 1 - chances)))

        def scores(point: Array) -> Array:
            chances, slopes = at(point)
            found: Array = slopes * (weight * (self.clicked - chances) / (1 - chances))
            return found

        def information(point: Array) -> Array:
            chances, slopes = at(point)
            found: Array = (slopes * (weight * chances / (1 - chances))) @ slopes.T
            return found + 1e-6 * np.eye(size)

        best = minimize(
            loss,
            np.append(start, np.zeros(size))[:size],
            method="trust-exact",
            jac=lambda point: -scores(point).sum(axis=1),
            hess=information,
            options={"gtol": 0.01 * max(1.0, self.clicked.sum()) ** 0.5, "maxiter": 12},
        )
        by_reader = np.array([np.bincount(self._reader, own) for own in scores(best.x)])
        inverse = np.linalg.inv(information(best.x))
        # With few readers the robust variance collapses, so the plain one is its floor.
        variance = np.maximum(((inverse @ by_reader) ** 2).sum(axis=1), np.diag(inverse))
        return Estimate(shape, best.x, np.sqrt(variance), -best.fun, at(best.x)[0])

    def worth_adding(self, estimate: Estimate, extra: str) -> bool:
        """A score test at the 0.1% level, which needs no second fit."""
        shape = replace(estimate.shape, extras=(*estimate.shape.extras, extra))
        chances, slopes = self._with_slopes(shape, np.append(estimate.point, 0.0))
        score = slopes @ ((self.clicked - chances) / (1 - chances))
        inverse = np.linalg.pinv((slopes * (chances / (1 - chances))) @ slopes.T)
        z = (inverse @ score)[-1] / max(inverse[-1, -1], 1e-300) ** 0.5
        return bool(z > 3.1 if extra == CAMPAIGN else abs(z) > 3.3)

    def within_readers(self, model: Model) -> float:
        """In standard errors, how much a reader's own clicks favour the ads that `model` would.

        Each reader's clicks are compared with a shuffle of them, so no difference between
        readers can raise it.
        """
        plain = Model(decay_rate=model.decay_rate, increment=Constant(), response=model.response)
        favour, reader = self._likelihood.chances(plain), self._reader
        ads, clicks = np.maximum(np.bincount(reader), 1), np.bincount(reader, self.clicked)
        favour = favour - (np.bincount(reader, favour) / ads)[reader]
        spread = np.bincount(reader, favour**2) / ads
        variance = (clicks * spread * (ads - clicks) / np.maximum(ads - 1, 1)).sum()
        return float(favour[self.clicked].sum() / variance**0.5) if variance > 1e-24 else 0.0

    def _with_slopes(self, shape: Shape, point: Array) -> tuple[Array, Array]:
        """Each impression's chance, and its logarithm's slope in each parameter."""

        def factors(point: Array) -> dict[str, Array]:
            model, found = shape.model(point), {ACTIVITY: self._activity}
            if self._campaigns is not None and CAMPAIGN in shape.extras:
                own = counted(self._campaigns[0], model.decay_rate)[self._campaigns[1]]
                found[CAMPAIGN] = -own / model.reach
            return {name: found[name] for name in shape.extras}

        def logarithm(point: Array, own: dict[str, Array]) -> Array:
            found = np.log(np.maximum(self._likelihood.chances(shape.model(point)), 1e-12))
            for value, factor in zip(point[3:], own.values(), strict=True):
                found += value * factor
            return found

        own = factors(point)
        here = logarithm(point, own)
        nudged = (point + _STEP * np.eye(len(point))[n] for n in range(3))
        slopes = [(logarithm(other, factors(other)) - here) / _STEP for other in nudged]
        return np.exp(np.clip(here, -30, -1e-4)), np.array([*slopes, *own.values()])


def _binned_fit(
    before: Array, clicked: Mask, response: type[Falling] | type[InverseU], decay: float
) -> tuple[Array, float]:
    bins = (16 * np.log1p(before)).astype(int)
    ads, clicks = np.bincount(bins), np.bincount(bins, clicked)
    after = 1 + np.bincount(bins, before) / np.maximum(ads, 1)

    def at(log_rate: float) -> tuple[Array, float]:
        curve = np.exp(-exp(log_rate) * (after - 1)) * (after if response is InverseU else 1)
        scale = max(clicks.sum(), 0.5) / (ads @ curve)
        point = [log(decay), log_rate, min(log(scale) + exp(log_rate), log(0.9))]
        return np.array(point), float(xlogy(clicks, scale * curve + 1e-300).sum())

    return at(minimize_scalar(lambda x: -at(x)[1], bounds=np.log([0.011, 5]), method="bounded").x)
