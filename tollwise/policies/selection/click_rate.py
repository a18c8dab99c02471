"""A beta belief about a click rate, each ad by itself.

>>> mean, variance = click_rate(impressions=99, clicks=4)
>>> mean, round(variance**0.5, 3)
(0.045, 0.021)
"""

# Jeffreys' prior: it weighs as one impression, so it says little about rates that are small.
_PRIOR = 0.5


def click_rate(impressions: int, clicks: int) -> tuple[float, float]:
    """The belief's mean and variance."""
    hits = _PRIOR + clicks
    total = hits + _PRIOR + max(0, impressions - clicks)
    mean = hits / total
    return mean, mean * (1.0 - mean) / (total + 1.0)
