"""Sessions as a paywall meets them: a row for each, and a column for each metered request."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollwise.agents.paywall.handler import listed_as
from tollwise.agents.paywall.stopping import Articles
from tollwise.policies.paywall.thresholds import Ratios, running_ratios
from tollwise.settings import PaywallSettings
from tollwise.streams.models import PaywallModel
from tollwise.studies.paywall.journeys import Journeys

# Sessions are followed this far at most, whatever `paywall.max_articles` is.
_MOST_STEPS = 100


def metered_rows(journeys: Journeys, settings: PaywallSettings) -> NDArray[np.int64]:
    """Each session's first view of each article that is neither always free nor always locked."""
    article, sections = journeys["article"], journeys.sections
    _, rows = np.unique(journeys.session * len(journeys.articles) + article, return_index=True)
    metered = np.array([not listed_as(settings, a, sections.get(a)) for a in journeys.articles])
    return np.sort(rows[metered[article[rows]]])


@dataclass(frozen=True, slots=True)
class Visits:
    readers: NDArray[np.int32]
    # How many articles each asked for, which may be more than it has columns.
    lengths: NDArray[np.int64]
    # Each article, with its section.
    requests: list[list[tuple[str, str | None]]]
    # These are NaN past a session's end. The last is also NaN where the log has no figure.
    utility: Ratios
    cost: Ratios
    ratios: Ratios
    observed_utility: Ratios

    @classmethod
    def of(
        cls, journeys: Journeys, model: PaywallModel, settings: PaywallSettings, most: int
    ) -> "Visits | None":
        """At most `most` sessions, evenly spread. None if no article is metered."""
        sessions = int(journeys["opens"].sum())
        if sessions > most:
            kept = np.zeros(sessions, bool)
            kept[np.linspace(0, sessions - 1, most).astype(int)] = True
            journeys = journeys.of_sessions(kept)
        rows = metered_rows(journeys, settings)
        if not len(rows):
            return None
        _, starts, visit, lengths = np.unique(
            journeys.session[rows], return_index=True, return_inverse=True, return_counts=True
        )
        readers, step = journeys["reader"][rows[starts]], np.arange(len(rows)) - starts[visit]
        width = max(1, min(settings.max_articles, _MOST_STEPS, lengths.max()))
        rows, visit, step = (of[step < width] for of in (rows, visit, step))

        def laid_out(values: NDArray[Any]) -> Ratios:
            table = np.full((len(lengths), width), np.nan)
            table[visit, step] = values
            return table

        known = Articles(model)
        names = [journeys.articles[n] for n in journeys["article"][rows].tolist()]
        asked = [(name, journeys.sections.get(name)) for name in names]
        figures = np.array([known.look_up(*request)[2] for request in asked]).T
        for name, learned in zip(("utility", "cost"), figures, strict=True):
            if (own := journeys.columns.get(name)) is not None:
                np.copyto(learned, own[rows], where=~np.isnan(own[rows]))
        observed = {"dwell_seconds": "dwell", "acquisition": "acquired"}.get(model.utility)
        utility, cost = map(laid_out, figures)
        ends = np.cumsum(np.minimum(lengths, width)).tolist()
        return cls(
            readers,
            lengths,
            [asked[start:end] for start, end in zip([0, *ends], ends, strict=False)],
            utility,
            cost,
            running_ratios(utility, cost),
            laid_out(journeys[observed][rows]) if observed else utility,
        )
