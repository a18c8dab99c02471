"""How a belief picks an ad. Each gives every ad's chance of being picked."""

from collections.abc import Callable

import numpy as np

from tollwise.policies.selection.gaussian import Array, Gaussian, Places, expected_best

# Only so many of the most promising ads are weighed, which keeps a large slot's choice quick.
_CONTENDERS = 20
# For how many periods what is learned now is taken to pay, before drift has undone it.
_PAYBACK = 2.0
_DRAWS = 500

# From a belief, each ad's noise, the ads that can run, and a seed.
Choice = Callable[[Gaussian, Array, Places, int], Array]


def myopic(belief: Gaussian, noise: Array, able: Places, seed: int) -> Array:
    return _certain(belief, able[belief.mean[able].argmax()])


def knowledge_gradient(belief: Gaussian, noise: Array, able: Places, seed: int) -> Array:
    """The ad's own payoff, plus what its result is expected to add to the best mean."""
    places = _contenders(belief, able)
    few = belief.of(places)
    learned = [expected_best(few.mean, few.slopes(n, own)) for n, own in enumerate(noise[places])]
    return _certain(belief, places[(few.mean + _PAYBACK * np.array(learned)).argmax()])


def thompson(belief: Gaussian, noise: Array, able: Places, seed: int) -> Array:
    """Each ad's chance of being the best, by correlated draws."""
    places = _contenders(belief, able)
    few = belief.of(places)
    root = np.linalg.cholesky(few.covariance + np.diag(1e-9 * np.diag(few.covariance) + 1e-200))
    draws = few.mean + np.random.default_rng(seed).normal(size=(_DRAWS, len(places))) @ root.T
    found: Array = np.bincount(places[draws.argmax(axis=1)], minlength=len(belief.mean)) / _DRAWS
    return found


CHOICES: dict[str, Choice] = {
    "knowledge-gradient": knowledge_gradient,
    "thompson": thompson,
    "greedy": myopic,
}


def _contenders(belief: Gaussian, able: Places) -> Places:
    """Those of the highest means, and those that could be highest."""
    mean = belief.mean[able]
    hopeful = mean + 2 * np.sqrt(np.maximum(belief.covariance[able, able], 0))
    tops = [np.argsort(-of, kind="stable")[: _CONTENDERS // 2] for of in (mean, hopeful)]
    found: Places = able[np.union1d(*tops)]
    return found


def _certain(belief: Gaussian, place: int) -> Array:
    chances = np.zeros(len(belief.mean))
    chances[place] = 1.0
    return chances
