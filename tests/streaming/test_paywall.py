"""What the paywall needs of several workers: hand-overs, snapshots, the switch and erasure."""

from devkafka.site import wait_for
from tests.kit import (
    DAY,
    HOUR,
    MINUTE,
    WALL,
    by_reader,
    column,
    login,
    simulated,
    subscription,
    view,
    write_log,
)

METERS = {"paywall.policy": "fixed", "paywall.free_articles": 2, "paywall.monthly_articles": 3}


def test_meters_follow_logins_across_partitions_as_in_a_replay(site, replayed, tmp_path):
    readers = range(24)
    before = [view(at, f"a{at}", f"anon{n}", id=at) for n in readers for at in (-DAY, 0)]
    logins = [login(MINUTE, f"anon{n}", f"user{n}", id="in") for n in readers]
    after = [view(2 * MINUTE + at, f"a{at}", f"user{n}", id=at) for n in readers for at in range(3)]
    after += [subscription(3 * MINUTE, "user0"), view(4 * MINUTE, "z", "user0", id="z")]

    site.settings |= METERS
    site.run("publish", write_log(tmp_path / "before.jsonl", before + logins[:12]))
    # Keyed by the account, and twice.
    site.send(logins[12:] * 2)
    first = site.worker()
    site.drain()
    # A login that was passed on makes a second hop.
    for _ in range(2):
        site.drain("tollwise-handovers")
    assert len(site.records("tollwise-handovers")) > 12
    assert first.metric("tollwise_misplaced_events_total") == 0
    first.stop()

    site.send(after)
    site.worker()
    site.drain()
    expected = by_reader(replayed(before + logins + after, METERS)[WALL])
    assert by_reader(site.read(WALL)) == expected
    assert column(expected["user0"], "reason") == [
        *("reread", "within_meter", "monthly_meter_spent", "subscriber")
    ]


def test_every_worker_gets_snapshots_and_the_switch_and_keeps_them_over_a_restart(site):
    site.settings |= {
        "worker.commit_interval_ms": 300,
    }
    site.settings |= {"paywall.always_locked_articles": "locked", "http.deadline_ms": 10_000}
    workers = [site.worker(), site.worker()]
    views = [event for event in simulated(5000) if event["type"] == "page_view"]
    site.settled(2)
    site.send(views[:2000])
    site.drain()
    site.send({**event, "time": event["time"] + HOUR} for event in views[2000:])

    def model(worker):
        return [line for line in worker.call("/metrics")[1].split() if "_model{" in line]

    def ask(worker, name):
        body = {"id": name, "user_id": name, "article_id": "locked"}
        return worker.call("/v1/decide", body)[1]["paywall"]

    site.drain()
    site.drain("tollwise-article-reports")
    wait_for(
        lambda: "none" not in str(model(workers[0])) and model(workers[0]) == model(workers[1]),
        "a snapshot",
    )
    assert (ask(workers[0], "a")["policy"], ask(workers[1], "b")["action"]) == ("index", "wall")

    assert "workers running: 2" in site.run("switch", "paywall", "open").stdout
    for worker in workers:
        wait_for(
            lambda w=worker: w.metric('tollwise_mode{job="paywall",mode="open"}'), "the switch"
        )
    assert {ask(workers[0], f"r{n}")["reason"] for n in range(8)} == {"open"}

    for worker in workers:
        worker.stop()
    late = site.worker().ready()
    assert (ask(late, "c")["reason"], ask(late, "d")["policy"]) == ("open", "index")
    site.run("switch", "paywall", "reset")
    wait_for(lambda: late.metric('tollwise_mode{job="paywall",mode="live"}'), "the reset")
    assert ask(late, "e")["reason"] == "always_locked"


def test_a_guest_survives_a_restart_and_retention_takes_their_changelog(site):
    site.settings |= METERS | {"kafka.partitions": 1}
    worker = site.worker().ready()
    for n, article in enumerate("abc"):
        site.send([view(n, article, consent=False)])
        site.drain()
        worker.stop()
        if article == "b":
            # What retention does once the session's length has passed.
            site.admin.delete_records(site.ends("tollwise-guests-changelog"))
        worker = site.worker() if article != "c" else None
    assert column(site.read(WALL), "articles_served") == [1, 2, 1]
    assert site.records("tollwise-sessions-changelog") == []
