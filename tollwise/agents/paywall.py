"""The paywall's handler: a page view in, its session advanced, a decision out."""

from tollwise.agents.tally import Tally
from tollwise.policies.paywall.prospect import Prospect, outgrown
from tollwise.settings import PaywallSettings
from tollwise.streams.decisions import PaywallDecision, encode
from tollwise.streams.events import PageView
from tollwise.streams.models import PaywallModel
from tollwise.streams.times import MINUTE_MS
from tollwise.tables.records import Session

NO_MODEL = "none"
# With no model, nothing is known of an article's worth.
_UNKNOWN = Prospect(utility=0.0, cost=1.0, onward_utility=0.0, onward_cost=0.0)

ACTION_BY_REASON = {
    "subscriber": "serve",
    "first_article": "serve",
    "worth_continuing": "serve",
    "within_meter": "serve",
    "no_model_within_meter": "serve",
    "past_break_even": "wall",
    "already_walled": "wall",
    "max_articles": "wall",
    "meter_spent": "wall",
    "no_model_meter_spent": "wall",
}


def starts_session(
    view: PageView, last_view: int, last_session_id: str | None, gap_ms: float
) -> bool:
    """Whether `view` follows a long quiet or names another session. A late one does neither."""
    if view.time - last_view > gap_ms:
        return True
    named_twice = view.session_id is not None and last_session_id is not None
    return named_twice and view.session_id != last_session_id and view.time >= last_view


class Paywall:
    def __init__(self, settings: PaywallSettings, model: PaywallModel | None) -> None:
        self._settings = settings
        self._gap_ms = settings.session_gap_minutes * MINUTE_MS
        self.falls_back = settings.policy == "index" and model is None
        self.policy = "fixed" if self.falls_back else settings.policy
        self.version = model.version if model else NO_MODEL
        self._articles = model.articles if model else {}
        self._unseen = model.unseen_article if model else _UNKNOWN
        self._meter_prefix = "no_model_" if self.falls_back else ""

    def decide(self, view: PageView, session: Session, output_id: str, tally: Tally) -> bytes:
        if starts_session(view, session.latest, session.session_id, self._gap_ms):
            session.session_id, session.walled = None, False
            session.utility, session.cost, session.served = 0.0, 0.0, 0
        session.session_id = session.session_id or view.session_id
        session.latest = max(session.latest, view.time)

        prospect = self._articles.get(view.article_id, self._unseen)
        utility = prospect.utility if view.utility is None else view.utility
        cost = prospect.cost if view.cost is None else view.cost
        index = prospect.index(utility, cost) if self.policy == "index" else None
        reason = "subscriber" if view.subscriber else self._reason(session, index)
        action = ACTION_BY_REASON[reason]
        if action == "serve":
            session.utility += utility
            session.cost += cost
            session.served += 1
        else:
            session.walled = True

        tally.paywall[action, reason] += 1
        return encode(
            PaywallDecision(
                id=output_id,
                event_id=view.id,
                user_id=view.user_id,
                time=view.time,
                action=action,
                reason=reason,
                policy=self.policy,
                model=self.version,
                propensity=1.0,
                article_id=view.article_id,
                session_utility=session.utility,
                session_cost=session.cost,
                articles_served=session.served,
                index=index,
            )
        )

    def _reason(self, session: Session, index: float | None) -> str:
        if index is None and session.served >= self._settings.free_articles:
            return self._meter_prefix + "meter_spent"
        if session.served >= self._settings.max_articles:
            return "max_articles"
        if index is None:
            return self._meter_prefix + "within_meter"
        # In the paper a wall ends the session. A reader must not pass it by trying other articles.
        if session.walled:
            return "already_walled"
        if session.served == 0:
            return "first_article"
        if outgrown(session.utility, session.cost, index):
            return "past_break_even"
        return "worth_continuing"
