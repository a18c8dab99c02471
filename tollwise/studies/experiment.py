"""Reads an experiment's result from its decisions and the events that followed them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest
from scipy.stats import t as student

from tollwise.errors import InputError, quoted, suggestion
from tollwise.settings import CONTROL
from tollwise.streams.events import AdOffer, Event, Login, PageView, Subscription
from tollwise.streams.logs.lines import read_lines
from tollwise.streams.outputs import fingerprint

# Each is a mean over a group's readers.
MEASURES = (
    "subscribed",
    "logged_in",
    "page_views",
    "articles_served",
    "walls",
    "impressions",
    "clicks",
)
_YES_OR_NO = MEASURES[:2]
_NOT_READERS = ("subscriber", "crawler_served", "crawler_walled")


class _Decision(msgspec.Struct, gc=False):
    id: str
    user_id: str
    time: int
    action: str
    reason: str
    article_id: str
    experiment: str | None = None
    group: str | None = None
    shadow_reason: str | None = None


def read_experiment(events: Iterable[Event], decisions: Path, name: str | None) -> dict[str, Any]:
    """`name` picks the experiment, if the decisions are of several."""
    name, decided = _of_one_experiment(decisions, name)
    others: dict[bytes, Event] = {}
    crawlers: set[str] = set()
    for event in events:
        if isinstance(event, PageView):
            crawlers.update([event.user_id] if event.crawler else ())
        elif not isinstance(event, AdOffer):
            others[fingerprint(event.TYPE, event.user_id, event.id)] = event
    logins = [event for event in others.values() if isinstance(event, Login)]
    account = {login.anonymous_id: login.user_id for login in reversed(logins)}

    # A reader stays in the group that they met first, since what they do next is an outcome.
    entered: dict[str, _Decision] = {}
    totals: defaultdict[str, Counter[str]] = defaultdict(Counter)
    crossed = set()
    for decision in decided:
        reader = account.get(decision.user_id, decision.user_id)
        if entered.setdefault(reader, decision).group != decision.group:
            crossed.add(reader)
        outcome = "articles_served" if decision.action == "serve" else "walls"
        totals[reader].update(("page_views", outcome))
    for event in others.values():
        reader = account.get(event.user_id, event.user_id)
        if reader in entered and event.time >= entered[reader].time:
            if isinstance(event, Login | Subscription):
                totals[reader]["logged_in" if isinstance(event, Login) else "subscribed"] = 1
            else:
                totals[reader][f"{event.TYPE}s"] += 1

    rows = defaultdict(list)
    for reader, first in entered.items():
        if (first.shadow_reason or first.reason) not in _NOT_READERS and reader not in crawlers:
            rows[first.group or ""].append([totals[reader][measure] for measure in MEASURES])
    if CONTROL not in rows:
        raise InputError(f"{decisions}: experiment {quoted(name)} has no reader in {CONTROL}")
    control = np.array(rows[CONTROL], float)
    groups = {
        group: _group(np.array(rows[group], float), None if group == CONTROL else control)
        for group in sorted(rows, key=lambda group: (group != CONTROL, group))
    }
    return {"default": CONTROL, "policies": groups, "experiment": name, "crossed": len(crossed)}


def _of_one_experiment(path: Path, name: str | None) -> tuple[str, list[_Decision]]:
    found: defaultdict[str, dict[str, _Decision]] = defaultdict(dict)
    for decision in _decisions(path):
        if decision.experiment is not None:
            # After a crash a decision may come twice, and the later one stands.
            found[decision.experiment][decision.id] = decision
    if not found:
        raise InputError(f"{path}: no decision is of an experiment")
    if name is None and len(found) == 1:
        [name] = found
    if name is None or name not in found:
        hint = suggestion(name or "", found)
        raise InputError(f"{path}: set experiment.name to one of its experiments; {hint}")
    return name, sorted(found[name].values(), key=lambda decision: decision.time)


def _decisions(path: Path) -> Iterator[_Decision]:
    decoder = msgspec.json.Decoder(_Decision)
    for line in read_lines(path):
        if line.text.strip():
            try:
                yield decoder.decode(line.raw)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
                place = f"{path} line {line.number}"
                raise InputError(f"{place}: not a paywall decision: {error}") from None


def _group(own: NDArray[np.float64], control: NDArray[np.float64] | None) -> dict[str, Any]:
    group: dict[str, Any] = {"score": float(own[:, 0].mean()), "readers": len(own)}
    for n, measure in enumerate(MEASURES):
        mean, interval = _estimate(own[:, n], measure)
        group[measure] = {"value": mean, "interval": interval}
        if control is not None:
            group[measure]["over_control"] = _difference(mean, interval, control[:, n], measure)
    return group


def _estimate(values: NDArray[np.float64], measure: str) -> tuple[float, list[float] | None]:
    """The mean and its 95% interval: Wilson's for a share, which holds for rare outcomes."""
    mean, size = float(values.mean()), len(values)
    if measure in _YES_OR_NO:
        return mean, list(
            map(float, binomtest(int(values.sum()), size).proportion_ci(method="wilson"))
        )
    if size < 2:
        return mean, None
    margin = float(student.ppf(0.975, size - 1) * values.std(ddof=1) / size**0.5)
    return mean, [mean - margin, mean + margin]


def _difference(
    mean: float, interval: list[float] | None, control: NDArray[np.float64], measure: str
) -> dict[str, Any]:
    """Newcombe's interval, which adds the two groups' margins in quadrature."""
    base, bounds = _estimate(control, measure)
    if interval is None or bounds is None:
        return {"value": mean - base, "interval": None}
    below = float(np.hypot(mean - interval[0], bounds[1] - base))
    above = float(np.hypot(interval[1] - mean, base - bounds[0]))
    return {"value": mean - base, "interval": [mean - base - below, mean - base + above]}
