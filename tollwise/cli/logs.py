"""Where log lines go: standard error, as text or as JSON."""

import json
import logging
from datetime import UTC, datetime

# Their faults reach the user as ours, in one line.
_LIBRARIES = ("aiohttp", "aiokafka", "asyncio", "faust", "kafka", "matplotlib", "mode")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def for_command() -> None:
    logging.basicConfig(level=logging.INFO, format="%(message)s", force=True)
    for name in _LIBRARIES:
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(logging.NullHandler())


def for_worker(log_format: str) -> None:
    """A worker runs unattended, so it gives times, and its libraries' errors too."""
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s")
    handler.setFormatter(_Json() if log_format == "json" else text)
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("aiohttp", "aiokafka", "faust", "mode"):
        logging.getLogger(name).propagate = True
        logging.getLogger(name).setLevel(logging.ERROR)
    # Faust's services log under the module of the class that extends them.
    logging.getLogger("tollwise.agents.worker.faust_adapter").setLevel(logging.ERROR)
    # It reports each of the many retries while a broker is away, and when a group is new.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
