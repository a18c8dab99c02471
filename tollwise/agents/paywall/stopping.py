"""The adaptive policies over a model. The handler and `evaluate` both decide through these."""

from collections.abc import Callable, Mapping
from random import Random

from tollwise.policies.paywall.counts import UNLISTED, Listing
from tollwise.policies.paywall.lookahead import Figures, Lookahead, Search
from tollwise.policies.paywall.prospect import Prospect, outgrown, under_threshold
from tollwise.settings import PaywallSettings
from tollwise.streams.models import PaywallModel

THRESHOLDS = ("average-threshold", "tuned-threshold")
ADAPTIVE = ("index", "lookahead", *THRESHOLDS)
# With no model, nothing is known of an article's worth.
_UNKNOWN = Prospect(utility=0.0, cost=1.0, onward_utility=0.0, onward_cost=0.0)

# Whether to wall, given the session's totals, the requested article with its prospect and its
# figures, and a text that is unique to the request.
Rule = Callable[[Figures, str, Prospect, Figures, str], bool]


class Articles:
    """What is known of each article: the catalogue, then the model, then its section's prior."""

    def __init__(self, model: PaywallModel | None) -> None:
        self._listings: Mapping[str, Listing] = model.catalogue if model else {}
        self._prospects = model.articles if model else {}
        self._sections = model.sections if model else {}
        self._unseen = model.unseen_article if model else _UNKNOWN

    def look_up(
        self,
        article: str,
        section: str | None = None,
        utility: float | None = None,
        cost: float | None = None,
    ) -> tuple[str | None, Prospect, Figures]:
        """The section, prospect and figures. What a page view says wins."""
        listing = self._listings.get(article, UNLISTED)
        section = section or listing.section
        prospect = self._prospects.get(article) or self._sections.get(section or "", self._unseen)
        if utility is None:
            utility = prospect.utility if listing.utility is None else listing.utility
        if cost is None:
            cost = prospect.cost if listing.cost is None else listing.cost
        return section, prospect, (utility, cost)


def rule_for(settings: PaywallSettings, model: PaywallModel | None) -> Rule | None:
    """None for a meter, and for a policy that the model has nothing for."""
    if model is None:
        return None
    if settings.policy == "index":
        return _by_index
    if settings.policy == "lookahead":
        return _by_lookahead(settings, model)
    if settings.policy in THRESHOLDS and settings.policy in model.thresholds:
        return _by_threshold(model.thresholds[settings.policy])
    return None


def _by_index(served: Figures, article: str, prospect: Prospect, own: Figures, seed: str) -> bool:
    return outgrown(served[0], served[1], prospect.index(own[0], own[1]))


def _by_threshold(threshold: float) -> Rule:
    def walls(served: Figures, article: str, prospect: Prospect, own: Figures, seed: str) -> bool:
        return under_threshold(served[0] + own[0], served[1] + own[1], threshold)

    return walls


def _by_lookahead(settings: PaywallSettings, model: PaywallModel) -> Rule:
    counts, articles = model.counts, Articles(model)
    lookahead = Lookahead(
        Search(settings.horizon, settings.samples, settings.discount, settings.entropy_cut),
        lambda article: counts[article].moves if article in counts else {},
        lambda article: articles.look_up(article)[2],
    )

    def walls(served: Figures, article: str, prospect: Prospect, own: Figures, seed: str) -> bool:
        return lookahead.walls(served, article, own, Random(seed).random)

    return walls
