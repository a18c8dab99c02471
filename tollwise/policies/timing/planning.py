"""The best way to show ads to a reader whose excitation is known (Vassio et al., 3.5 to 4.2).

>>> from tollwise.policies.timing.model import Exponential
>>> paper = Model(decay_rate=0.1, increment=Exponential(1), response=Falling(0.1, 1))
>>> round(best_any_time(paper).setting, 3), round(best_real_time(paper, 1).setting, 3)
(0.61, 0.677)
"""

from collections.abc import Callable
from itertools import pairwise
from math import exp, log, log1p, sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import exp1

from tollwise.policies.timing.curves import Array, after_ad, expected_chance, onto_nodes
from tollwise.policies.timing.model import (
    NEVER,
    Constant,
    Falling,
    Model,
    Tabled,
    mixture,
    moments,
)


class Outcome(NamedTuple):
    """Long-run rates, in a unit of time, under a threshold or a keep probability."""

    setting: float
    clicks: float
    ads: float

    def value(self, model: Model) -> float:
        return model.click_value * self.clicks + model.impression_value * self.ads


_NO_ADS = Outcome(0.0, 0.0, 0.0)


def any_time(model: Model, threshold: float) -> Outcome:
    """An ad is shown whenever the excitation has fallen to `threshold` (theorem 4.3)."""
    at = np.array([threshold])
    ads = 1 / float(_rest(model, at, threshold)[0])
    return Outcome(threshold, ads * float(expected_chance(model, at)[0]), ads)


def best_any_time(model: Model, ceiling: float = NEVER) -> Outcome:
    """The threshold is `NEVER` where, with no `ceiling`, more ads always earn more."""
    tried = _thresholds(model)
    if ceiling < NEVER:
        tried = np.geomspace(min(tried[0], ceiling / 10), ceiling, len(tried))
    elif model.impression_value + model.click_value * _last_chance(model) > 0:
        return Outcome(NEVER, np.inf, np.inf)
    return _best(lambda threshold: any_time(model, threshold), tried, model)


def real_time(model: Model, rate: float, threshold: float) -> Outcome:
    """Opportunities come at random at `rate`, and one is taken iff the excitation <= `threshold`.

    The paper's theorem 4.4 lacks a floor and an integral. This solves the chain of excitations
    at which ads are shown: add a weight, fade to the threshold, and fade until an opportunity.
    """
    nodes = _nodes(model, rate, threshold)
    step = after_ad(model.increment, nodes, nodes) @ _fading(nodes, rate / model.decay_rate)
    balance = step.T - np.eye(len(nodes))
    balance[0] = 1.0
    shown_at = np.linalg.solve(balance, np.eye(len(nodes))[0])
    ads = 1 / float(shown_at @ _rest(model, nodes, threshold) + 1 / rate)
    return Outcome(threshold, ads * float(shown_at @ expected_chance(model, nodes)), ads)


def best_real_time(model: Model, rate: float) -> Outcome:
    """The optimum is flat, so it is found by its condition, which is sharp.

    An ad at the threshold must earn just what the rest that it forces would have earned. That is,
    the any-time value there equals the real-time value.
    """

    def margin(threshold: float) -> float:
        at_once = any_time(model, threshold).value(model)
        return at_once - real_time(model, rate, threshold).value(model)

    margins = [(threshold, margin(threshold)) for threshold in _thresholds(model).tolist()]
    found = [
        real_time(model, rate, brentq(margin, low, high, rtol=1e-7))
        for (low, before), (high, after) in pairwise(margins)
        if before > 0 >= after
    ]
    if margins[-1][1] > 0:
        found.append(thinned(model, rate, 1.0)._replace(setting=NEVER))
    return max([*found, _NO_ADS], key=lambda outcome: outcome.value(model))


def bellman_value(model: Model, rate: float, near: float) -> float:
    """The most that any policy earns, by policy iteration on a grid that is fine around `near`."""
    near = min(near, _highest(model, rate)) or model.weight
    nodes = _nodes(model, rate, 1.3 * near)
    top = nodes[-1] + 30 * sqrt(moments(model.increment).variance) + 3 * model.weight
    nodes = np.append(nodes, np.geomspace(nodes[-1], max(top, 2 * nodes[-1]), 200)[1:])
    held = _fading(nodes, rate / model.decay_rate)
    shown = after_ad(model.increment, nodes, nodes) @ held
    earned = model.impression_value + model.click_value * expected_chance(model, nodes)
    shows = nodes <= near
    for _ in range(100):
        # The first unknown is the average reward, and the others each state's worth over state 0's.
        system = np.eye(len(nodes)) - np.where(shows[:, None], shown, held)
        system[:, 0] = 1.0
        worth = np.linalg.solve(system, earned * shows)
        average, worth[0] = float(worth[0]), 0.0
        advantage = earned + (shown - held) @ worth
        better = np.where(np.abs(advantage) > 1e-12 * np.abs(earned).max(), advantage > 0, shows)
        if (better == shows).all():
            break
        shows = better
    return rate * average


def thinned(model: Model, rate: float, keep: float) -> Outcome:
    """Each opportunity is taken with probability `keep`: the paper's stateless baseline."""
    ads, response = rate * keep, model.response
    if isinstance(response, Tabled):
        return real_time(model, ads, _highest(model, ads))._replace(setting=keep, ads=ads)
    # The Laplace transform of shot noise. The paper's equation 13 has its sign wrong.
    shots, tilted = ads / model.decay_rate, moments(model.increment, response.rate)
    if isinstance(model.increment, Constant):
        x = response.rate * model.increment.value
        lost = float(exp1(x)) + log(x) + np.euler_gamma
    else:
        lost = sum(share * log1p(response.rate * mean) for share, mean in mixture(model.increment))
    clicked = response.scale * tilted.mass * exp(-shots * lost)
    if not isinstance(response, Falling):
        clicked *= tilted.mean + shots * (1 - tilted.mass) / response.rate
    return Outcome(keep, ads * clicked, ads)


def best_thinned(model: Model, rate: float) -> Outcome:
    least = min(0.01, _thresholds(model)[0] * model.decay_rate / (model.weight * rate))
    return _best(lambda keep: thinned(model, rate, keep), np.geomspace(least, 1, 40), model)


def _best(outcome: Callable[[float], Outcome], tried: Array, model: Model) -> Outcome:
    """A table can have several peaks, so this scans before it refines."""
    at = int(np.argmax([outcome(setting).value(model) for setting in tried.tolist()]))
    refined = minimize_scalar(
        lambda x: -outcome(exp(x)).value(model),
        bounds=np.log(tried[[max(at - 1, 0), min(at + 1, len(tried) - 1)]]),
        method="bounded",
        options={"xatol": 1e-8},
    )
    found = [outcome(float(tried[at])), outcome(exp(refined.x)), _NO_ADS]
    return max(found, key=lambda outcome: outcome.value(model))


def _thresholds(model: Model) -> Array:
    return np.geomspace(1e-4 * min(model.weight, model.reach), 40 * model.reach, 48)


def _last_chance(model: Model) -> float:
    return model.response.probabilities[-1] if isinstance(model.response, Tabled) else 0.0


def _spread(model: Model, rate: float) -> tuple[float, float]:
    """The excitation's mean and standard deviation, if every opportunity is taken."""
    shots, own = rate / model.decay_rate, moments(model.increment)
    return shots * own.mean, sqrt(shots * (own.variance + own.mean**2) / 2)


def _highest(model: Model, rate: float) -> float:
    mean, deviation = _spread(model, rate)
    return mean + 8 * deviation + 10 * (model.weight + sqrt(moments(model.increment).variance))


def _nodes(model: Model, rate: float, top: float) -> Array:
    """From 0 to `top`, and close together wherever the excitation may gather."""
    mean, deviation = _spread(model, rate)
    shares = np.concatenate(
        [
            np.linspace(0, 1, 60),
            np.linspace(0, 1, 40) ** (model.decay_rate / rate),
            1 - np.linspace(0, 6, 30) * model.weight / top,
            np.linspace(0, 5, 30) * min(model.weight, model.reach) / top,
            (mean + np.linspace(-5, 5, 50) * deviation) / top,
        ]
    )
    nodes: Array = top * np.unique(np.clip(shares, 0, 1).round(6))
    return nodes


def _fading(nodes: Array, shots: float) -> Array:
    """From each node, the chances on the nodes at the next opportunity."""
    start = nodes[:, None]
    share = np.minimum(nodes / np.maximum(start, 1e-300), 1.0)
    return onto_nodes(start * ((shots + share ** (shots + 1)) / (shots + 1) - share), nodes)


def _rest(model: Model, before: Array, threshold: float) -> Array:
    """The mean time that an ad shown at `before` takes to fade to `threshold`."""
    if isinstance(model.increment, Constant):
        folds = np.log(np.maximum((before + model.increment.value) / threshold, 1.0))
    else:
        folds = np.zeros(len(before))
        for share, mean in mixture(model.increment):
            x = threshold / mean
            scaled = exp(x) * float(exp1(x)) if x < 500 else (1 - 1 / x + 2 / x**2) / x
            folds += share * scaled * np.exp((before - threshold) / mean)
    rest: Array = folds / model.decay_rate
    return rest
