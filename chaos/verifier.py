"""Counts what a run lost or got wrong, from its inputs and topics alone.

It imports nothing of Tollwise. It knows the wire format, and the settings below, under which an
event counted twice or not at all stays visible in the state for good.
"""

import json
import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from msgspec import msgpack

DECAY_PER_HOUR = 0.001
FREE_ARTICLES = 40
SETTINGS = {
    "timing.estimator": "fixed",
    "timing.threshold": 1,
    "timing.decay_per_hour": DECAY_PER_HOUR,
    "paywall.policy": "fixed",
    "paywall.free_articles": FREE_ARTICLES,
    "paywall.max_articles": FREE_ARTICLES,
    "paywall.session_gap_minutes": 1_000_000,
    # Remembered ids would hide an event that was handled twice.
    "stream.dedupe_ids": 0,
}
OUTPUTS = ("paywall-decisions", "ad-timing-decisions", "belief-updates")
CHANGELOGS = ("sessions", "excitation", "ad-counts")


@dataclass
class Verdict:
    expected: int = 0
    missing: int = 0
    # The same id with other content.
    changed: int = 0
    repeated: int = 0
    # Outputs that no input calls for, or whose figures are not the recomputed ones.
    wrong_outputs: int = 0
    wrong_states: int = 0

    @property
    def sound(self):
        return not (self.missing or self.changed or self.wrong_outputs or self.wrong_states)


def _close(found, expected):
    return math.isclose(found, expected, rel_tol=1e-9, abs_tol=1e-9)


def _recompute(events):
    """Each output's figures by topic and event, and each reader's last state."""
    outputs, sessions, levels = {}, defaultdict(lambda: (0.0, 0.0, 0, 0)), {}
    read = defaultdict(list)
    for event in events:
        user, time, kind = event["user_id"], event["time"], event["type"]
        level, as_of = levels.get(user, (0.0, time))
        level *= math.exp(-DECAY_PER_HOUR * (time - as_of) / 3_600_000)
        if kind == "page_view":
            utility, cost, served, views = sessions[user]
            again = event["article_id"] in read[user][-FREE_ARTICLES:]
            if not again and (event["subscriber"] or served < FREE_ARTICLES):
                utility, cost, served = utility + event["utility"], cost + event["cost"], served + 1
                read[user].append(event["article_id"])
            sessions[user] = (utility, cost, served, views + 1)
            names = ("session_utility", "session_cost", "articles_served")
            outputs[OUTPUTS[0], event["id"]] = dict(zip(names, sessions[user], strict=False))
        else:
            level += kind == "impression"
            levels[user] = (level, time)
            outputs[OUTPUTS[2], event["id"]] = {"mean": level}
        if kind != "click":
            outputs[OUTPUTS[1], event["id"]] = {"excitation": level}
    return outputs, sessions, levels


def _own(message):
    """Less the ad that it names, which goes by whichever selection had arrived."""
    return {k: v for k, v in message.items() if k not in ("slot", "ad_id", "ad_propensity")}


def _latest(records):
    """A changelog's last value for each key, less its version byte and time of writing."""
    last = {(record.partition, record.key): record.value for record in records}
    return [(key.decode(), msgpack.decode(raw[5:])) for (_, key), raw in last.items() if raw]


def _wrong_states(changelogs, events, sessions, levels, frozen):
    wrong = 0
    stored = _latest(changelogs["sessions"])
    wrong += abs(len(stored) - len(sessions))
    for user, fields in stored:
        totals = (*fields[3:6], fields[8])
        wrong += user not in sessions or not all(map(_close, totals, sessions[user]))
    stored = _latest(changelogs["excitation"])
    wrong += abs(len(stored) - len(levels))
    for user, (latest, _, earlier, recent, *_) in stored:
        mean, _, _, as_of, *_ = recent[-1][-1] if recent else earlier
        level = mean * math.exp(-DECAY_PER_HOUR * (latest - as_of) / 3_600_000)
        wrong += (
            user not in levels or latest != levels[user][1] or not _close(level, levels[user][0])
        )
    counted, happened = Counter(), Counter()
    for key, (impressions, clicks, *_) in _latest(changelogs["ad-counts"]):
        ad_id = json.loads(key)[2]
        counted.update({(ad_id, "impression"): impressions, (ad_id, "click"): clicks})
    if not frozen:
        happened.update((event["ad_id"], event["type"]) for event in events if "ad_id" in event)
    return wrong + sum(counted[cell] != happened[cell] for cell in {*counted, *happened})


def verify(events, outputs, changelogs, frozen):
    """`events` come in time order. `outputs` and `changelogs` hold each topic's records."""
    expected, sessions, levels = _recompute(events)
    verdict = Verdict(expected=len(expected))
    first_seen, answered = {}, {}
    for topic, records in outputs.items():
        for record in records:
            message = json.loads(record.value)
            if message["id"] in first_seen:
                verdict.repeated += 1
                # An ad belief that is made again may have heard of more late counts.
                comparable = message.get("kind") != "ad"
                verdict.changed += comparable and first_seen[message["id"]] != _own(message)
                continue
            first_seen[message["id"]] = _own(message)
            if message.get("kind") == "ad":
                continue
            cause = (topic, message["event_id"])
            figures = expected.get(cause)
            right = figures and all(_close(message[name], value) for name, value in figures.items())
            verdict.wrong_outputs += not right or cause in answered
            answered[cause] = True
    verdict.missing = len(expected.keys() - answered.keys())
    verdict.wrong_states = _wrong_states(changelogs, events, sessions, levels, frozen)
    return verdict
