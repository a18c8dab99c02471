"""What became of the inputs."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass(slots=True)
class Tally:
    processed: int = 0
    duplicates: int = 0
    rejected: int = 0
    # Processed, but found on another partition than their reader's.
    misplaced: int = 0
    # How often a shard went back to its last commit, after which its events count here again.
    restarts: int = 0
    # Changelog records read back into the stores.
    restored: int = 0
    # Decisions by action and reason.
    paywall: Counter[tuple[str, str]] = field(default_factory=Counter)
    timing: Counter[tuple[str, str]] = field(default_factory=Counter)
