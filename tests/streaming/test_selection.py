"""Slots' beliefs on a real broker."""

import signal

import numpy as np
import pytest

from devkafka.site import wait_for
from tests.kit import BELIEFS, SELECTIONS, simulated, write_log


def beliefs(messages):
    return {m["id"]: m["payoff"] for m in messages if m["kind"] == "ad"}


@pytest.mark.parametrize("size", [1, 3])
def test_each_periods_update_is_the_replays_across_a_kill(site, replayed, tmp_path, size):
    site.settings |= {"worker.session_timeout_seconds": 6, "http.deadline_ms": 20_000}
    events = [e | {"revenue": 0.001 * int(e["ad_id"][-1])} for e in simulated(3000) if "ad_id" in e]
    expected = replayed(write_log(tmp_path / "ads.jsonl", events))
    site.run("publish", tmp_path / "ads.jsonl")
    workers = [site.worker() for _ in range(size)]
    wait_for(lambda: any(site.ends(SELECTIONS).values()), "a selection")
    workers[0].stop(signal.SIGKILL)
    asked = workers[-1] if size > 1 else site.worker()

    def published():
        found = {m["id"]: m for m in site.read(SELECTIONS)}
        return len(found) == len(expected[SELECTIONS]) > 50 and found

    assert wait_for(published, "every period", slowest=2) == {
        m["id"]: m for m in expected[SELECTIONS]
    }
    wanted = beliefs(expected[BELIEFS])
    for message in (m for m in site.read(BELIEFS) if m["kind"] == "ad"):
        for key in ("mean", "covariance"):
            assert np.allclose(message["payoff"][key], wanted[message["id"]][key], 1e-6, 1e-15)

    names = iter(range(999))

    def named():
        body = {"id": "v", "user_id": next(names), "article_id": "a", "slot": "top"}
        return asked.call("/v1/decide", body)[1]["timing"].get("ad_id")

    assert wait_for(named, "a decision that names an ad").startswith("ad-")
