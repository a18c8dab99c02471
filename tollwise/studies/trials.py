"""Plays policies against the synthetic site, through the real handlers, and scores each reader."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Protocol

import numpy as np
import orjson
from numpy.typing import NDArray
from scipy.stats import bootstrap

from tollwise.agents.engine import Engine
from tollwise.agents.replay import decide
from tollwise.agents.rules import Rules
from tollwise.agents.tally import Tally
from tollwise.streams.events import Click, Impression, PageView
from tollwise.streams.outputs import new_outbox
from tollwise.streams.topics import PAYWALL_DECISIONS, TIMING_DECISIONS
from tollwise.studies.site import Audience
from tollwise.tables.store import MemoryStore


@dataclass(frozen=True, slots=True)
class Trial:
    """Sums for each reader, in the order of their first view."""

    score: NDArray[np.float64]
    delivered: NDArray[np.float64]
    # Sessions or page views: what the two sums are shared over.
    occasions: NDArray[np.float64]

    @classmethod
    def of(cls, by_reader: dict[str, list[float]]) -> "Trial":
        return cls(*np.array(list(by_reader.values())).T)

    @property
    def mean_score(self) -> float:
        return float(self.score.sum() / self.occasions.sum())

    @property
    def mean_delivered(self) -> float:
        return float(self.delivered.sum() / self.occasions.sum())

    def gain_over(self, baseline: "Trial") -> tuple[float, float, float]:
        """The relative gain and its 95% interval, from resampling readers."""
        interval = bootstrap(
            (self.score, baseline.score),
            lambda ours, theirs, axis: ours.sum(axis) / theirs.sum(axis) - 1,
            paired=True,
            n_resamples=1000,
            method="percentile",
            rng=np.random.default_rng(0),
        ).confidence_interval
        return self.mean_score / baseline.mean_score - 1, interval.low, interval.high


def paywall_trial(views: Sequence[PageView], rules: Rules) -> Trial:
    """Scores a session by the seconds really read, not the model's guess, over the cost served."""
    metered = [view for view in views if not view.subscriber]
    decisions = (
        orjson.loads(value or b"")
        for outbox in decide(metered, rules, Tally())
        for _, value in outbox[PAYWALL_DECISIONS]
    )
    sessions: defaultdict[str, list[list[float]]] = defaultdict(list)
    for view, decision in zip(metered, decisions, strict=True):
        if decision["action"] == "serve" and decision["reason"] != "reread":
            if decision["articles_served"] == 1:
                sessions[view.user_id].append([0.0, 0.0, 0.0])
            session = sessions[view.user_id][-1]
            session[0] += view.dwell_seconds or 0.0
            session[1:] = decision["session_cost"], decision["articles_served"]
    return Trial.of(
        {
            reader: [sum(s / c for s, c, _ in own), sum(n for _, _, n in own), len(own)]
            for reader, own in sessions.items()
        }
    )


class AdPolicy(Protocol):
    def shows(self, view: PageView) -> bool: ...

    def shown(self, view: PageView, clicked: bool) -> None: ...


def ad_trial(views: Sequence[PageView], policy: AdPolicy) -> Trial:
    """Scores expected clicks. Every policy meets the same weights and the same luck."""
    rng, audience = Random("ad trial"), Audience()
    by_reader: defaultdict[str, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
    for view in views:
        weight, luck = rng.expovariate(1), rng.random()
        sums = by_reader[view.user_id]
        sums[2] += 1
        if policy.shows(view):
            chance = audience.show(view.user_id, view.time, weight)
            policy.shown(view, clicked=luck < chance)
            sums[0] += chance
            sums[1] += 1
    return Trial.of(by_reader)


class Spaced:
    """A frequency cap: at most `ads` in any `period_ms`. With a period of 0, ads are untimed."""

    def __init__(self, ads: int, period_ms: int) -> None:
        self._ads, self._period_ms = ads, period_ms
        self._times: defaultdict[str, list[int]] = defaultdict(list)

    def shows(self, view: PageView) -> bool:
        times = self._times[view.user_id]
        return len(times) < self._ads or view.time - times[-self._ads] >= self._period_ms

    def shown(self, view: PageView, clicked: bool) -> None:
        self._times[view.user_id].append(view.time)


class Timed:
    """Asks the handlers, and tells them of each impression and click, as an ad server would."""

    def __init__(self, rules: Rules) -> None:
        self._engine = Engine(rules, defaultdict(MemoryStore), Tally())

    def shows(self, view: PageView) -> bool:
        outbox = new_outbox()
        self._engine.handle([view], outbox)
        return bool(orjson.loads(outbox[TIMING_DECISIONS][0][1] or b"")["action"] == "show")

    def shown(self, view: PageView, clicked: bool) -> None:
        impression = Impression(0, view.id, view.user_id, view.time, "ad")
        click = Click(0, view.id, view.user_id, view.time, impression_id=view.id)
        self._engine.handle([impression, click] if clicked else [impression], new_outbox())
