"""The excitation under which an ad is worth showing now (Vassio et al., section 4.2).

Opportunities come as a Poisson process, weights are exponential with mean 1, and the response is
`scale * exp(-rate * u)`. In place of the paper's Theorem 4.4, which lacks a floor and an integral,
level crossing gives the excitation's density: with k opportunities in one decay time, it is
proportional to `u^(k-1) * exp(-u)` under the threshold and `threshold^k * exp(-u) / u` above.

>>> best_threshold(opportunity_rate=1, decay_rate=0.1, response_rate=1)
0.6771
"""

from math import exp, log

from scipy.optimize import minimize_scalar
from scipy.special import exp1, hyp1f1


def click_intensity(
    threshold: float, opportunity_rate: float, decay_rate: float, scale: float, response_rate: float
) -> float:
    """Long-run clicks in a unit of time, where an ad shows iff the excitation <= `threshold`."""
    k = opportunity_rate / decay_rate

    def below(x: float) -> float:
        # k / x^k times the lower incomplete gamma function, which alone overflows for a large k.
        return exp(-x) * float(hyp1f1(1.0, k + 1.0, x))

    clicked = below((1.0 + response_rate) * threshold) / (1.0 + response_rate)
    return opportunity_rate * scale * clicked / (below(threshold) + k * float(exp1(threshold)))


def best_threshold(opportunity_rate: float, decay_rate: float, response_rate: float) -> float:
    """The threshold of most clicks, to four figures so that every machine finds the same one."""
    found = minimize_scalar(
        lambda x: -log(click_intensity(exp(x), opportunity_rate, decay_rate, 1.0, response_rate)),
        bounds=(log(1e-3), log(200.0 / (1.0 + response_rate))),
        method="bounded",
        options={"xatol": 1e-7},
    )
    return float(f"{exp(found.x):.4g}")
