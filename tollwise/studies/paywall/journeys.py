"""A log's page views as sessions, in arrays: what the handlers work out a view at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollwise.agents.paywall.counter import MOST_SESSION_VIEWS
from tollwise.settings import Settings
from tollwise.streams.events import Login, PageView, Subscription
from tollwise.streams.logs.columns import Arrays, Wanted
from tollwise.streams.times import MINUTE_MS
from tollwise.studies.sequences import Columns, Mask, changes, consenting, latest, repeats, select

VIEWS = Wanted(
    PageView,
    (
        *("time", "user_id", "id", "session_id", "subscriber", "crawler", "consent"),
        *("utility", "cost", "dwell_seconds"),
    ),
    named=("article_id", "section"),
    others=(Login, Subscription),
)
# Rows among the views have these for their article: a subscription, and any other word on consent.
_SUBSCRIPTION, _CONSENT = -1, -2


@dataclass(frozen=True, slots=True)
class Journeys:
    """The views that may be learned from, each reader's together and in time order."""

    articles: list[str]
    sections: dict[str, str]
    # `reader`, `time` and `article` are numbers. `opens`, `subscriber` and `acquired` are masks.
    # `dwell`, and `utility` and `cost` if any view has them, are NaN where missing.
    columns: Columns

    def __len__(self) -> int:
        return len(self.columns["article"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    @property
    def session(self) -> NDArray[np.int64]:
        """Each view's session, numbered from 0."""
        return np.cumsum(self["opens"], dtype=np.int64) - 1

    def of_sessions(self, kept: Mask) -> "Journeys":
        rows = kept[self.session]
        return replace(self, columns={name: of[rows] for name, of in self.columns.items()})


def journeys_of(views: Arrays, settings: Settings) -> Journeys:
    """Uses up `views`, so that a large log is not held twice."""
    columns = views.columns
    columns["article"] = columns.pop("article_id")
    sections = _sections(columns, views.names)
    if len(columns["article"]):
        _add_other_events(columns, views)
        _number_readers(columns, views)
        select(columns, np.lexsort((columns["time"], columns["reader"])))
        select(columns, _may_train(columns, settings))
    if len(columns["article"]):
        _mark_sessions(columns, settings.paywall.session_gap_minutes * MINUTE_MS)
        _mark_subscribers(columns)
        _add_dwell(columns)
        opens = columns["opens"]
        place = np.arange(len(opens), dtype=np.int32) - latest(opens, opens)
        if len(place) and place.max() >= MOST_SESSION_VIEWS:
            select(columns, place < MOST_SESSION_VIEWS)
    return Journeys(views.names["article_id"], sections, columns)


def _sections(columns: Columns, names: dict[str, list[str]]) -> dict[str, str]:
    """Each article's: the last that a view named."""
    if (section := columns.pop("section", None)) is None:
        return {}
    last = np.full(len(names["article_id"]), -1)
    last[columns["article"][section >= 0]] = section[section >= 0]
    numbered = zip(names["article_id"], last.tolist(), strict=True)
    return {article: names["section"][n] for article, n in numbered if n >= 0}


def _add_other_events(columns: Columns, views: Arrays) -> None:
    """They go first, so that at a tie in time they precede the views, as in the stream."""
    added = [e for e in views.others if isinstance(e, Subscription) or e.consent is not None]
    if not added:
        return
    given = {
        "time": [event.time for event in added],
        "user_id": [hash(event.user_id) for event in added],
        "article": [_SUBSCRIPTION if isinstance(e, Subscription) else _CONSENT for e in added],
        "consent": [-1 if event.consent is None else event.consent for event in added],
    }
    columns.setdefault("consent", np.full(len(columns["time"]), -1, np.int8))
    for name, column in columns.items():
        missing = {"f": np.nan}.get(column.dtype.kind, 0 if column.itemsize == 8 else -1)
        values = given.get(name, [missing] * len(added))
        columns[name] = np.append(np.array(values, column.dtype), column)


def _number_readers(columns: Columns, views: Arrays) -> None:
    """An anonymous reader is the account that they first logged in to."""
    ids, first, reader = np.unique(columns.pop("user_id"), return_index=True, return_inverse=True)
    # By their first row, since hashes differ from run to run and the order of sums must not.
    number = first.astype(np.int32)
    if logins := [event for event in views.others if isinstance(event, Login)]:
        latest_first = sorted(logins, key=lambda login: -login.time)
        account = {hash(login.anonymous_id): hash(login.user_id) for login in latest_first}
        accounts = np.array([account.get(own, own) for own in ids.tolist()])
        _, same = np.unique(accounts, return_inverse=True)
        earliest = np.full(len(ids), len(reader), np.int32)
        np.minimum.at(earliest, same, number)
        number = earliest[same]
        # A session follows its reader through a login, whatever id the site gives it.
        if "session_id" in columns:
            columns["session_id"][(accounts != ids)[reader]] = 0
    columns["reader"] = number[reader]


def _may_train(columns: Columns, settings: Settings) -> Mask:
    """Not a repeated event, a crawler's, or that of a reader with no consent."""
    kept = consenting(columns, settings) & ~repeats(columns, settings)
    kept &= (columns.pop("crawler", 0) != 1) & (columns["article"] != _CONSENT)
    for name in ("id", "consent"):
        columns.pop(name, None)
    return kept


def _mark_sessions(columns: Columns, gap_ms: float) -> None:
    opens = changes(columns["reader"])
    opens[1:] |= np.diff(columns["time"]) > gap_ms
    if (named := columns.pop("session_id", None)) is not None:
        # After a purchase, the next id that comes is the session's own.
        named = named[latest(named != 0, opens | (columns["article"] == _SUBSCRIPTION))]
        opens[1:] |= (named[1:] != named[:-1]) & (named[1:] != 0) & (named[:-1] != 0)
    columns["opens"] = opens


def _mark_subscribers(columns: Columns) -> None:
    """Notes what each subscription says of the views around it, and drops its row."""
    bought = columns["article"] == _SUBSCRIPTION
    said = columns.get("subscriber", np.full(len(bought), -1, np.int8))
    columns["subscriber"], columns["acquired"] = said == 1, np.zeros(len(bought), bool)
    if not bought.any():
        return
    session = np.cumsum(columns["opens"], dtype=np.int32)
    just_bought = bought[latest(bought, columns["opens"])]
    lapses = (said == 0) & ~just_bought
    subscribed = bought[latest(bought | lapses, changes(columns["reader"]))]
    columns["subscriber"] |= subscribed
    # A renewal wins nobody.
    new = bought & ~(np.roll(subscribed, 1) & ~changes(columns["reader"]))
    columns["acquired"] = np.isin(session, session[new]) & ~just_bought
    columns["form_follows"] = np.roll(bought, -1)
    select(columns, ~bought)
    columns["opens"] = changes(session[~bought])


def _add_dwell(columns: Columns) -> None:
    """`dwell_seconds`, or else the time to the session's next view."""
    dwell = np.diff(columns["time"], append=0) / 1000
    dwell[np.roll(columns["opens"], -1) | columns.pop("form_follows", False)] = np.nan
    if (stated := columns.pop("dwell_seconds", None)) is not None:
        np.copyto(dwell, stated, where=~np.isnan(stated))
    columns["dwell"] = dwell
