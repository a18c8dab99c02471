"""Hears every partition's ad counts, and publishes a period once all of them have passed it."""

from tollwise.agents.selection.beliefs import AdBeliefs
from tollwise.agents.worker.context import Context
from tollwise.agents.worker.fetch import Poll
from tollwise.agents.worker.task import Offsets, Opening, Plan
from tollwise.streams import ad_reports, selections, topics
from tollwise.streams.outputs import Outbox
from tollwise.tables import catalogue


def plan(context: Context) -> Plan:
    source = context.where(topics.AD_REPORTS, 0)
    return Plan("ads", 0, [source], catalogue.OF_ADS, lambda opening: BeliefTask(context, opening))


class BeliefTask:
    def __init__(self, context: Context, opening: Opening) -> None:
        self._frozen = context.rules.frozen
        self._beliefs = AdBeliefs(
            context.settings.selection, opening.stores, context.rules.models.selection
        )
        self.tables = self._beliefs.tables
        self._source = context.where(topics.AD_REPORTS, 0)
        self._read_to, self._end = opening.starts[self._source], opening.ends[self._source]
        self._progress = [0] * context.deployment.reader_partitions
        self._patience_ms = 4 * max(1000, context.settings.worker.commit_interval_ms or 0)
        self._wait_until = 0

    def wanted(self) -> Offsets:
        return {self._source: self._read_to}

    def lag(self) -> Offsets:
        return {self._source: max(0, self._end - self._read_to)}

    def take(self, poll: Poll, now: int, outbox: Outbox) -> tuple[()]:
        run = poll[self._source]
        self._read_to, self._end = run.end, max(self._end, run.known_end)
        for record in run.records:
            report = ad_reports.decode(record.value or b"")
            if isinstance(report, ad_reports.Count):
                self._beliefs.add([report])
            else:
                if report.through < self._progress[report.partition]:
                    # Old events have reached an idle partition. The other idle ones may have some
                    # too, which they will report with their next commit.
                    self._wait_until = now + self._patience_ms
                self._progress[report.partition] = report.through
        return ()

    def conclude(self, now: int, outbox: Outbox) -> Offsets:
        if not self._frozen and now >= self._wait_until and self._read_to >= self._end:
            chosen = self._beliefs.close(min(self._progress), outbox)
            outbox[topics.SNAPSHOTS] += map(selections.encode, chosen)
        return self.wanted()
