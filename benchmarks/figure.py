"""One line of a benchmark's result."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    unit: str
    at_least: float = -inf
    under: float = inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value < self.under

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        line = f"{self.label:<52}{value:>10} {self.unit}"
        if (self.at_least, self.under) == (-inf, inf):
            return line
        target = f"at least {self.at_least:.3g}" if self.under == inf else f"under {self.under:g}"
        return f"{line} ({target}: {'met' if self.met else 'MISSED'})"
