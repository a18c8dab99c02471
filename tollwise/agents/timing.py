"""The ad-timing handler: decisions to show or hold, and updates of the belief behind them."""

from tollwise.agents.exposure import Tracker
from tollwise.agents.rollout import Rollout
from tollwise.agents.tally import Tally
from tollwise.policies.timing.excitation import Belief, Responder
from tollwise.settings import TimingSettings
from tollwise.streams.decisions import ExcitationUpdate, TimingDecision, encode
from tollwise.streams.events import Event
from tollwise.streams.outputs import stable_id
from tollwise.streams.times import MINUTE_MS
from tollwise.tables.records import Exposure

POLICY = "real-time-threshold"
SHOW = ("show", "under_threshold")
HOLD = ("hold", "over_threshold")


def _computed_threshold(settings: TimingSettings) -> float:
    # Imported here because scipy is a third of a worker's start, and nothing else there needs it.
    from tollwise.policies.timing.threshold import best_threshold

    return best_threshold(
        settings.opportunities_per_hour, settings.decay_per_hour, settings.response_rate
    )


class Timing:
    def __init__(self, settings: TimingSettings, rollout: Rollout) -> None:
        self.rollout = rollout
        decay, rate = settings.decay_per_hour, settings.response_rate
        responder = Responder(decay, settings.response_scale, rate, settings.estimator == "bayes")
        self.window_ms = round(settings.click_window_minutes * MINUTE_MS)
        self.tracker = Tracker(responder, self.window_ms)
        self.threshold = settings.threshold or _computed_threshold(settings)
        # The model is its parameters.
        digest = stable_id(decay, settings.response_scale, rate, self.window_ms, self.threshold)
        self.version = f"{settings.estimator}-{digest[:8]}"

    def next_at(self, exposure: Exposure, belief: Belief) -> int:
        if belief.mean <= self.threshold:
            return belief.as_of
        return self.tracker.rested_at(exposure, belief, self.threshold)

    def decide(
        self, event: Event, exposure: Exposure, belief: Belief, output_id: str, tally: Tally
    ) -> bytes:
        verdict = SHOW if belief.mean <= self.threshold else HOLD
        # An ad server that caches `next_at` would otherwise hold the ad that a mode lets show.
        live = self.rollout.mode == "live"
        return self.rollout.publish(
            TimingDecision(
                id=output_id,
                event_id=event.id,
                user_id=event.user_id,
                time=event.time,
                action=verdict[0],
                reason=verdict[1],
                policy=POLICY,
                model=self.version,
                propensity=1.0,
                excitation=belief.mean,
                threshold=self.threshold,
                next_at=self.next_at(exposure, belief) if live else belief.as_of,
            ),
            tally.timing,
        )

    def update(self, event: Event, belief: Belief, evidence: str, output_id: str) -> bytes:
        return encode(
            ExcitationUpdate(
                id=output_id,
                event_id=event.id,
                user_id=event.user_id,
                time=event.time,
                kind="excitation",
                mean=belief.mean,
                variance=belief.variance,
                evidence=evidence,
                model=self.version,
            )
        )
