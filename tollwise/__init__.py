"""An open decision engine for online publishers.

These names are the whole Python API. Every module below this one is private.
"""

from tollwise.api import Replay, replay
from tollwise.errors import TollwiseError

__all__ = ["Replay", "TollwiseError", "replay"]
