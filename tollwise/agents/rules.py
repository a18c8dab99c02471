"""What every partition's handlers share: settings and models, ready to decide."""

import logging
from dataclasses import dataclass
from pathlib import Path

from tollwise.agents.paywall import Paywall
from tollwise.agents.timing import Timing
from tollwise.settings import Settings
from tollwise.streams.models import load_paywall

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Rules:
    settings: Settings
    paywall: Paywall
    timing: Timing
    # Learn no shared model.
    frozen: bool

    @classmethod
    def load(cls, settings: Settings, models: Path | None, frozen: bool) -> "Rules":
        paywall = Paywall(settings.paywall, load_paywall(models))
        return cls(settings, paywall, Timing(settings.timing), frozen)

    def note_fallback(self) -> None:
        if self.paywall.falls_back:
            _log.warning(
                "no paywall model, so the fixed meter decides; "
                "`tollwise fit paywall` learns one for --models"
            )
