"""What an event may not exceed, and the fault that names a breach."""

MAX_EVENT_BYTES = 1 << 20
MAX_NESTING = 32
MAX_ID_BYTES = 512
# Far beyond any real figure, and small enough that no sum of them overflows.
MAX_FIGURE = 1e15

TOO_LARGE = "the event is over the limit of 1 MiB"


class BadEventError(Exception):
    """Why one record is no event. It becomes that record's dead letter."""
