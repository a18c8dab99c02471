"""A seeded series of faults, each thrown while the workers have events in hand."""

import json
import shutil
import signal
import sys
import time
from collections import Counter
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from random import Random

from kafka.admin import ConfigResource

from chaos import verifier
from chaos.doomed import STEPS
from chaos.traffic import traffic
from devkafka.site import Site, Worker, wait_for
from tollwise.agents.publish import publish
from tollwise.settings import load
from tollwise.streams.logs.layout import Layout
from tollwise.streams.logs.reader import Log

SESSION_SECONDS = 6


@dataclass(frozen=True)
class Dose:
    seed: int
    kills: int
    broker_faults: int
    outage_seconds: int
    backlog: int
    exactly_once: bool
    frozen: bool


class Scenario:
    def __init__(self, brokers, folder: Path, dose: Dose):
        self._brokers, self._dose, self._rng = brokers, dose, Random(dose.seed)
        self._traffic = traffic(Random(dose.seed))
        self.events, self.faults = [], Counter()
        self._seats: dict[int, Worker] = {}
        self.site = Site(
            ",".join(broker.address for broker in brokers),
            folder,
            {
                **verifier.SETTINGS,
                "kafka.partitions": 6,
                "kafka.connect_timeout_seconds": dose.outage_seconds + 120,
                "worker.session_timeout_seconds": SESSION_SECONDS,
                "worker.exactly_once": dose.exactly_once,
            },
        )

    def run(self) -> verifier.Verdict:
        with self.site:
            self._feed(self._dose.backlog)
            self._seat(0)
            self._seat(1)
            for fault, *details in self._schedule():
                self._revive()
                print(f"{len(self.events):>9,} events: {fault.__name__}", *details, flush=True)
                fault(*details)
                self.faults[fault.__name__] += 1
            self._feed(500)
            wait_for(lambda: self._revive() or not self.site.lag(), "the workers to finish", 300)
            for worker in self._seats.values():
                worker.stop()
            outputs = {topic: self.site.records(topic) for topic in verifier.OUTPUTS}
            tables = {t: self.site.records(f"tollwise-{t}-changelog") for t in verifier.CHANGELOGS}
        return verifier.verify(self.events, outputs, tables, self._dose.frozen)

    def _schedule(self):
        dose, steps = self._dose, list(STEPS)
        self._rng.shuffle(steps)
        at_steps = [(self.kill_at_step, step) for step in steps]
        kills = [*at_steps[:2], (self.lose_disk,), (self.kill,), *at_steps[2:], (self.kill,)]
        faults = list(islice(cycle(kills), dose.kills))
        outages = [(self.kill_broker,), (self.all_brokers_away,), *[(self.kill_broker,)] * 3]
        faults += islice(cycle(outages), dose.broker_faults)
        for step in islice(
            cycle(("amid-changelogs", "before-commit", "before-outputs")), max(1, dose.kills // 16)
        ):
            faults += [(self.freeze, step), (self.join_or_leave,)]
        refusing = cycle(("paywall-decisions", "tollwise-excitation-changelog"))
        faults += [(self.refuse_sends, t) for t in islice(refusing, max(1, dose.kills // 25))]
        self._rng.shuffle(faults)
        return faults

    def kill(self):
        seat = self._pick()
        self._feed()
        time.sleep(self._rng.random())
        self._seats[seat].stop(signal.SIGKILL)
        return seat

    def lose_disk(self):
        shutil.rmtree(self._disk(self.kill()), ignore_errors=True)

    def kill_at_step(self, step):
        self._order(self._pick(), "SIGKILL", step).process.wait(10)

    def freeze(self, step):
        frozen = self._order(self._pick(), "SIGSTOP", step)
        wait_for(lambda: frozen.frozen, "the freeze")
        self._feed()
        # Until the others have taken its partitions and gone past where it stands.
        wait_for(lambda: self._revive() or not self.site.lag(), "the others to take over", 180)
        frozen.process.send_signal(signal.SIGCONT)
        self._feed()

    def join_or_leave(self):
        self._feed()
        if 2 in self._seats:
            self._seats.pop(2).stop()
        else:
            self._seat(2)

    def kill_broker(self):
        broker = self._rng.choice(self._brokers)
        self._feed()
        broker.kill()
        time.sleep(12)
        self._feed()
        self._restart([broker])

    def all_brokers_away(self):
        self._feed()
        for broker in self._brokers:
            broker.kill()
        time.sleep(self._dose.outage_seconds)
        self._restart(self._brokers)

    def refuse_sends(self, topic):
        def limit(size):
            resource = ConfigResource(
                "TOPIC", self.site.prefix + topic, {"max.message.bytes": size}
            )
            self.site.admin.alter_configs([resource])

        limit("80")
        self._feed_until(lambda: not all(w.alive for w in self._seats.values()), "a refusal")
        limit("1048588")
        self.faults["exits on a refusal"] += sum(
            w.process.poll() == 1 for w in self._seats.values()
        )

    def _restart(self, brokers):
        for broker in brokers:
            broker.start()
        for broker in brokers:
            broker.wait_until_up()

        def in_sync():
            topics = self.site.admin.describe_topics()
            return all(len(p["isr_nodes"]) == 3 for topic in topics for p in topic["partitions"])

        wait_for(in_sync, "every replica to be in sync", 240)

    def _order(self, seat, name, step):
        """Has the seat's worker signal itself at `step`, and feeds it until it has."""
        order = self._disk(seat).with_suffix(".order")
        draft = order.with_suffix(".draft")
        draft.write_text(f"{name} {step}")
        draft.rename(order)

        def obeyed():
            if not order.exists():
                return True
            self._revive()
            return False

        self._feed_until(obeyed, f"a worker to reach {step}")
        return self._seats[seat]

    def _feed_until(self, condition, what):
        for _ in range(60):
            self._feed(600)
            for _ in range(30):
                if condition():
                    return
                time.sleep(0.1)
        raise TimeoutError(f"waited in vain for {what}")

    def _feed(self, events=2000):
        batch = list(islice(self._traffic, events))
        path = self.site.folder / "slice.jsonl"
        path.write_text("".join(json.dumps(event) + "\n" for event in batch))
        publish(Log([path], Layout(), batch[-1]["time"]), load(flags=self.site.settings))
        self.events += batch

    def _pick(self):
        """A seat whose worker is at work. Half the time the others may still be rebalancing."""
        seat = self._rng.choice(sorted(self._seats))
        waited_for = [seat] if self._rng.random() < 0.5 else list(self._seats)

        def ready():
            self._revive()
            return all(self._seats[s].call("/readyz")[0] == 200 for s in waited_for)

        wait_for(ready, "a worker to be ready", 240)
        return seat

    def _disk(self, seat):
        return self.site.folder / f"disk-{seat}"

    def _seat(self, seat):
        order = f"CHAOS_ORDER={self._disk(seat).with_suffix('.order')}"
        self._seats[seat] = self.site.worker(
            *("--state-dir", self._disk(seat), *["--frozen"] * self._dose.frozen),
            settings={"worker.store": "memory" if seat == 1 else "rocksdb"},
            program=("env", order, sys.executable, "-m", "chaos.doomed"),
        )

    def _revive(self):
        """What a supervisor does."""
        for seat, worker in self._seats.items():
            if not worker.alive:
                if worker.process.returncode > 0 and "the broker refused" not in worker.log:
                    self.faults["unplanned exits"] += 1
                    print(f"unplanned exit:\n{worker.log[-2000:]}", flush=True)
                self._seat(seat)
