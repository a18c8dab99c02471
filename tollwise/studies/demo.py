"""Simulates a site, fits to one set of readers, and judges the policies on another."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from tollwise.agents.replay import replay
from tollwise.agents.rules import Rules
from tollwise.settings import Settings
from tollwise.streams import times
from tollwise.streams.events import Event, PageView
from tollwise.streams.logs.layout import Layout
from tollwise.streams.logs.reader import Log
from tollwise.streams.models import save_paywall, save_timing
from tollwise.studies.paywall.fit import fit_events
from tollwise.studies.simulate import simulate, simulated_events
from tollwise.studies.timing.fit import fit_timing
from tollwise.studies.timing.history import IMPRESSIONS, history_of
from tollwise.studies.trials import Spaced, Timed, Trial, ad_trial, paywall_trial

_EVENTS = 40_000
_FITTING_SEED, _JUDGING_SEED = 1, 2
_CAPS = tuple(product((1, 2, 3, 4, 6, 8), (0.25, 0.5, 1, 2, 4, 8, 24)))


@dataclass(frozen=True, slots=True)
class Demo:
    summary: dict[str, Any]
    # By the policy's label: what a publisher has today, then it tuned, then the adaptive one.
    paywall: dict[str, Trial]
    ads: dict[str, Trial]


def demo(out: Path) -> Demo:
    # The defaults, whatever the environment says, so that it prints what the README shows.
    settings = Settings.model_construct()
    past = list(simulated_events(_EVENTS, _FITTING_SEED))
    fitting, judging = _views(past), _views(simulated_events(_EVENTS, _JUDGING_SEED))
    models = out / "models"
    save_paywall(fit_events(fitting, settings), models)
    impressions = history_of(IMPRESSIONS.of(past), settings)
    save_timing(fit_timing(impressions, settings.timing).model, models)

    def rules(**changes: object) -> Rules:
        keyed = {key.replace("__", "."): value for key, value in changes.items()}
        return Rules.load(settings.changed(keyed), models, frozen=True)

    def meter(free: int) -> Rules:
        return rules(paywall__policy="fixed", paywall__free_articles=free)

    def cap(ads: int, hours: float) -> Spaced:
        return Spaced(ads, round(hours * times.HOUR_MS))

    sizes = range(1, settings.paywall.max_articles + 1)
    free = max(sizes, key=lambda n: paywall_trial(fitting, meter(n)).mean_score)
    ads, hours = max(_CAPS, key=lambda c: ad_trial(fitting, cap(*c)).mean_score)

    log = out / "events.jsonl"
    simulate(log, _EVENTS, _JUDGING_SEED)
    source = Log([log], Layout(), times.now()).events
    learning = Rules.load(settings, models, frozen=False)
    usual = settings.paywall.free_articles
    return Demo(
        replay(source, learning, out, times.Span()),
        {
            f"fixed meter of {usual}": paywall_trial(judging, meter(usual)),
            f"tuned meter of {free}": paywall_trial(judging, meter(free)),
            "adaptive index": paywall_trial(judging, rules()),
        },
        {
            "untimed": ad_trial(judging, cap(1, 0)),
            f"tuned cap, {ads} in {hours:g} h": ad_trial(judging, cap(ads, hours)),
            "adaptive threshold": ad_trial(judging, Timed(rules())),
        },
    )


def _views(events: Iterable[Event]) -> list[PageView]:
    return [event for event in events if isinstance(event, PageView)]
