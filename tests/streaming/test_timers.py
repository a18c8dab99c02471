"""Buffered ads on a real broker."""

import signal
import time

from devkafka.site import wait_for
from tests.kit import HOUR, T0, TIMING, by_reader, column, impression, offer, write_log

RULE = {
    "timing.threshold": 0.7,
    "timing.any_time_threshold": 0.6,
    "worker.session_timeout_seconds": 6,
}


def test_timers_fire_as_in_a_replay_and_on_an_idle_partition_after_a_kill(site, replayed, tmp_path):
    site.settings |= RULE
    log = [offer(n * HOUR // 2, 3 * HOUR, f"r{n % 5}", id=n) for n in range(60)]
    log += [impression(n * 2 * HOUR + 1, user=f"r{n % 5}", id=n) for n in range(15)]
    site.run("publish", write_log(tmp_path / "offers.jsonl", log))
    first = site.worker("--frozen")
    site.drain()

    now = round(1000 * time.time()) - T0
    site.send([offer(now, 8000, "live", id="live")])
    site.drain()
    first.stop(signal.SIGKILL)
    assert column(by_reader(site.read(TIMING))["live"], "reason") == ["buffered"]
    site.worker("--frozen")

    expected = by_reader(
        replayed([*log, offer(now, 8000, "live", id="live")], RULE, frozen=True)[TIMING]
    )
    assert [(d["action"], d["time"] - T0 - now) for d in expected["live"]] == [
        ("hold", 0),
        ("show", 8000),
    ]
    wait_for(lambda: by_reader(site.read(TIMING)) == expected, "the timers", slowest=2)
    [released] = [r for r in site.records(TIMING) if r.key == b"live" and b'"show"' in r.value]
    assert released.timestamp >= T0 + now + 8000
