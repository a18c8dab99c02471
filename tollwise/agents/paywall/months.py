"""Calendar months in the publisher's time zone."""

from datetime import datetime
from zoneinfo import ZoneInfo


class Months:
    def __init__(self, timezone: str) -> None:
        self._zone = ZoneInfo(timezone)

    def at(self, time: int) -> int:
        """Months since the year 0."""
        moment = datetime.fromtimestamp(time // 1000, self._zone)
        return 12 * moment.year + moment.month - 1
