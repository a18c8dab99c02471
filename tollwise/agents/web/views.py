"""The bodies that the routes compose themselves."""

import orjson

from tollwise.agents.paywall.handler import NO_MODEL
from tollwise.agents.timing.handler import Timing
from tollwise.streams.events import Event
from tollwise.tables.records import Exposure, Session


def fallback(view: Event, action: str) -> bytes:
    """What a page does when no decision came in time. It is never published."""
    shared = {
        "event_id": view.id,
        "user_id": view.user_id,
        "time": view.time,
        "reason": "fallback",
        "policy": "fallback",
        "model": NO_MODEL,
        "propensity": 1.0,
    }
    paywall = {**shared, "action": action}
    return orjson.dumps(
        {"fallback": True, "paywall": paywall, "timing": {**shared, "action": "show"}}
    )


def reader_state(
    user_id: str, session: Session | None, exposure: Exposure | None, timing: Timing
) -> bytes:
    state: dict[str, object] = {"user_id": user_id, "session": None, "excitation": None}
    if session is not None:
        state["session"] = {
            "last_view": session.latest,
            "session_id": session.session_id,
            "session_utility": session.utility,
            "session_cost": session.cost,
            "articles_served": session.served,
            "walled": session.walled,
            "page_views": session.views,
            "registered": session.registered,
            "subscribed": session.subscribed,
        }
    if exposure is not None:
        belief = timing.profile(exposure.segment).tracker.belief_at(exposure, exposure.latest)
        threshold = timing.threshold(exposure)
        state["excitation"] = {
            "as_of": belief.as_of,
            "mean": belief.mean,
            "variance": belief.variance,
            "threshold": threshold,
            "next_at": timing.verdict(exposure, belief, threshold)[1],
        }
    return orjson.dumps(state)
