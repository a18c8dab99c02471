"""A log's page views as sessions, in arrays: what the handlers work out a view at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollwise.settings import Settings
from tollwise.streams.logs.views import Views
from tollwise.streams.times import MINUTE_MS

Mask = NDArray[np.bool_]
_Columns = dict[str, NDArray[Any]]
# A subscription's row, among the views, has this for its article.
_NO_ARTICLE = -1


@dataclass(frozen=True, slots=True)
class Journeys:
    """The views that may be learned from, each reader's together and in time order."""

    articles: list[str]
    sections: dict[str, str]
    # `reader`, `time` and `article` are numbers. `opens`, `subscriber` and `acquired` are masks.
    # `dwell`, and `utility` and `cost` if any view has them, are NaN where missing.
    columns: _Columns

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


def journeys_of(views: Views, settings: Settings) -> Journeys:
    """Uses up `views`, so that a large log is not held twice."""
    columns = views.columns
    if len(columns["article"]):
        _add_subscriptions(columns, views)
        _number_readers(columns, views)
        _select(columns, np.lexsort((columns["time"], columns["reader"])))
        _select(columns, _may_train(columns, settings))
    if len(columns["article"]):
        _mark_sessions(columns, settings.paywall.session_gap_minutes * MINUTE_MS)
        _mark_subscribers(columns)
        _add_dwell(columns)
    return Journeys(views.articles, views.sections, columns)


def _select(columns: _Columns, rows: NDArray[Any]) -> None:
    for name in columns:
        columns[name] = columns[name][rows]


def _add_subscriptions(columns: _Columns, views: Views) -> None:
    given = {
        "time": [event.time for event in views.subscriptions],
        "user_id": [hash(event.user_id) for event in views.subscriptions],
    }
    for name, column in columns.items() if views.subscriptions else ():
        missing = {"f": np.nan}.get(column.dtype.kind, 0 if column.itemsize == 8 else _NO_ARTICLE)
        added = given.get(name, [missing] * len(views.subscriptions))
        columns[name] = np.append(column, np.array(added, column.dtype))


def _number_readers(columns: _Columns, views: Views) -> None:
    """An anonymous reader is the account that they first logged in to."""
    ids, first, reader = np.unique(columns.pop("user_id"), return_index=True, return_inverse=True)
    # By their first row, since hashes differ from run to run and the order of sums must not.
    number = first.astype(np.int32)
    if views.logins:
        latest_first = sorted(views.logins, key=lambda login: -login.time)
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


def _may_train(columns: _Columns, settings: Settings) -> Mask:
    """Not a repeated event, a crawler's, or that of a reader with no consent."""
    reader = columns["reader"]
    kept = np.ones(len(reader), bool)
    if (ids := columns.pop("id", None)) is not None:
        order = np.lexsort((ids, reader))
        near = np.diff(order) <= settings.stream.dedupe_ids
        ids = ids[order]
        repeats = (ids[1:] == ids[:-1]) & (ids[1:] != 0) & ~_changes(reader[order])[1:]
        kept[order[1:][near & repeats]] = False
    if (crawler := columns.pop("crawler", None)) is not None:
        kept &= crawler != 1
    consent = columns.pop("consent", np.full(len(reader), -1, np.int8))
    consent = consent[_latest(consent >= 0, _changes(reader))]
    least = 1 if settings.stream.require_consent else -1
    allowed: Mask = kept & (consent >= least) & (consent != 0)
    return allowed


def _mark_sessions(columns: _Columns, gap_ms: float) -> None:
    opens = _changes(columns["reader"])
    opens[1:] |= np.diff(columns["time"]) > gap_ms
    if (named := columns.pop("session_id", None)) is not None:
        named = named[_latest(named != 0, opens)]
        opens[1:] |= (named[1:] != named[:-1]) & (named[:-1] != 0)
    columns["opens"] = opens


def _mark_subscribers(columns: _Columns) -> None:
    """Notes what each subscription says of the views around it, and drops its row."""
    bought = columns["article"] == _NO_ARTICLE
    said = columns.get("subscriber", np.full(len(bought), -1, np.int8))
    columns["subscriber"], columns["acquired"] = said == 1, np.zeros(len(bought), bool)
    if not bought.any():
        return
    session = np.cumsum(columns["opens"], dtype=np.int32)
    just_bought = bought[_latest(bought, columns["opens"])]
    lapses = (said == 0) & ~just_bought
    subscribed = bought[_latest(bought | lapses, _changes(columns["reader"]))]
    columns["subscriber"] |= subscribed
    # A renewal wins nobody.
    new = bought & ~(np.roll(subscribed, 1) & ~_changes(columns["reader"]))
    columns["acquired"] = np.isin(session, session[new]) & ~just_bought
    columns["form_follows"] = np.roll(bought, -1)
    _select(columns, ~bought)
    columns["opens"] = _changes(session[~bought])


def _add_dwell(columns: _Columns) -> None:
    """`dwell_seconds`, or else the time to the session's next view."""
    dwell = np.diff(columns["time"], append=0) / 1000
    dwell[np.roll(columns["opens"], -1) | columns.pop("form_follows", False)] = np.nan
    if (stated := columns.pop("dwell_seconds", None)) is not None:
        np.copyto(dwell, stated, where=~np.isnan(stated))
    columns["dwell"] = dwell


def _changes(values: NDArray[Any]) -> Mask:
    changes = np.ones(len(values), bool)
    changes[1:] = values[1:] != values[:-1]
    return changes


def _latest(marked: Mask, starts: Mask) -> NDArray[np.int32]:
    """For each row, the latest one that is marked, or else the start of its run."""
    return np.maximum.accumulate(np.arange(len(marked), dtype=np.int32) * (marked | starts))
