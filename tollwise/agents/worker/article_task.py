"""Hears every partition's article counts, and publishes snapshots of the paywall's model."""

import logging
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from tollwise.agents.paywall.learner import Learner, Refresh, origin_of
from tollwise.agents.worker.context import Context
from tollwise.agents.worker.fetch import Poll
from tollwise.agents.worker.task import Offsets, Opening, Plan
from tollwise.streams import article_reports, snapshots, topics
from tollwise.streams.outputs import Outbox
from tollwise.tables import catalogue

_log = logging.getLogger(__name__)
# A refresh takes up to seconds, during which this worker's readers must still be answered.
_REFRESHER = ThreadPoolExecutor(1, "refresh")
# Each commit rewrites every article that has had a view, so this shard commits less often.
_COMMITS_APART = 3


def plan(context: Context) -> Plan:
    return Plan(
        "articles",
        0,
        [context.where(topics.ARTICLE_REPORTS, 0)],
        catalogue.OF_ARTICLES,
        lambda opening: ArticleTask(context, opening),
        commits_apart=_COMMITS_APART,
    )


class ArticleTask:
    def __init__(self, context: Context, opening: Opening) -> None:
        self._origin = origin_of(context.rules)
        self._learner = Learner(context.rules, opening.stores)
        self.tables = self._learner.tables
        self._source = context.where(topics.ARTICLE_REPORTS, 0)
        self._read_to, self._end = opening.starts[self._source], opening.ends[self._source]
        self._refreshing: Future[Refresh] | None = None

    def wanted(self) -> Offsets:
        return {} if self._refreshing and self._learner.full else {self._source: self._read_to}

    def lag(self) -> Offsets:
        return {self._source: max(0, self._end - self._read_to)}

    def take(self, poll: Poll, now: int, outbox: Outbox) -> Iterator[None]:
        run = poll[self._source]
        self._read_to, self._end = run.end, max(self._end, run.known_end)
        for record in run.records:
            self._learner.add(article_reports.decode(record.value or b""))
            yield
        if self._refreshing is None and self._learner.due:
            self._refreshing = _REFRESHER.submit(self._learner.begin())

    def conclude(self, now: int, outbox: Outbox) -> Offsets:
        if self._refreshing is not None and self._refreshing.done():
            model = self._learner.finish(self._refreshing.result())
            self._refreshing = None
            if model is not None:
                outbox[topics.SNAPSHOTS] += snapshots.encode(model, self._origin)
                _log.info(
                    "learned paywall model %s, of %d articles", model.version, len(model.articles)
                )
        return {self._source: self._read_to}
