"""One worker on a real broker."""

import json
import subprocess

import pytest
from kafka import KafkaProducer

from devkafka.site import TOLLWISE, as_record, environment
from tests.kit import (
    BELIEFS,
    DAY,
    DEAD,
    HOUR,
    SECOND,
    T0,
    TIMING,
    WALL,
    assert_one_line,
    assert_same_outputs,
    click,
    column,
    impression,
    outputs_in,
    simulated,
    view,
    write_log,
)
from tests.streams.bad_events import BAD


def test_a_running_worker_decides_a_published_log_as_replay_does(site, replayed, tmp_path):
    log = write_log(tmp_path / "day.jsonl", simulated(15_000))
    site.worker("--frozen").ready()
    site.run("publish", log)
    site.drain()
    assert_same_outputs(site.read, replayed(log, frozen=True))
    assert all(r.key.decode() == json.loads(r.value)["user_id"] for r in site.records(WALL))


def test_a_backlog_is_merged_by_event_time_whichever_topic_was_written_first(site, replayed):
    events = simulated(15_000)
    site.create({"page-views": 1, "impressions": 1, "clicks": 1})
    site.send(sorted(events, key=lambda event: event["type"]))
    site.worker("--frozen")
    site.drain()
    assert_same_outputs(site.read, replayed(events, frozen=True))


def test_each_bad_record_is_one_dead_letter_and_stops_nothing(site):
    site.create({"page-views": 1}, **{"max.message.bytes": str(8 << 20)})
    bad = [*BAD.values(), (None, "tombstone"), (b"", "not valid JSON")]
    records = []
    for number, (raw, _) in enumerate(bad):
        records += [{"topic": "page-views", "key": b"u", "value": raw}]
        records += [as_record(view(number * SECOND, id=f"good-{number}"))]
    # The last offset must be committed even when it is a bad one.
    records.append({"topic": "page-views", "key": b"\xff", "value": b"{"})
    site.produce(records, max_request_size=8 << 20)
    worker = site.worker()
    site.drain()

    assert column(site.read(WALL), "event_id") == [f"good-{n}" for n in range(len(bad))]
    *letters, last = site.read(DEAD)
    assert len(letters) == len(bad)
    for number, (letter, (_, cause)) in enumerate(zip(letters, bad, strict=True)):
        place = {"topic": site.prefix + "page-views", "partition": 0, "offset": 2 * number}
        assert letter["source"] == place
        assert cause in letter["error"]
    assert last["original"] == "{"
    assert worker.metric("tollwise_dead_letters_total") == len(bad) + 1


def test_publishing_a_log_with_no_usable_row_fails_and_keeps_its_rows(site, tmp_path):
    done = site.run("publish", write_log(tmp_path / "bad.jsonl", [view(article=None)]), check=False)
    assert_one_line(done, 1, "no usable row among 1", "bad.jsonl line 1")
    assert column(site.read(DEAD), "error") == ["article_id is missing"]


def test_arrival_is_kafkas_timestamp_or_else_the_present(site):
    # Retention would delete records with these old timestamps, whenever it next ran.
    site.create({"page-views": 1}, **{"retention.ms": "-1"})
    stamps = {"none": -1, "timely": T0, "a day early": T0 - 2 * DAY}
    site.produce({**as_record(view(id=name)), "timestamp_ms": at} for name, at in stamps.items())
    assert [record.timestamp for record in site.records("page-views")] == list(stamps.values())
    site.worker()
    site.drain()
    assert column(site.read(WALL), "event_id") == ["none", "timely"]
    [letter] = site.read(DEAD)
    assert "more than a day ahead of its arrival" in letter["error"]


def test_quiet_topics_delay_nothing_and_a_late_event_counts(site):
    site.worker(settings={"timing.estimator": "fixed"}).ready()
    for event in (click(HOUR, impression_id="i"), impression(HOUR, id="i"), impression(0)):
        site.send([event])
        site.drain()
    assert column(site.read(BELIEFS), "evidence")[:3] == [
        "click_waiting",
        "clicked_impression",
        "impression",
    ]
    assert column(site.read(TIMING), "excitation") == [1, pytest.approx(1.740818)]


def test_an_id_counts_once_and_an_event_with_none_is_named_by_its_place(site):
    site.create({"page-views": 1})
    site.send([view(id="a"), view(id="a"), view(), view()])
    site.worker()
    site.drain()
    assert column(site.read(WALL), "event_id") == ["a", "page-views:0:2", "page-views:0:3"]


def test_every_compression_is_read(site, tmp_path):
    codecs = ["gzip", "snappy", "lz4", "zstd"]
    site.create({"page-views": 1})
    for codec in codecs:
        site.send([view(user=codec, padding="x" * 5000)], compression_type=codec)
    site.worker()
    site.drain()
    assert column(site.read(WALL), "user_id") == codecs
    site.run("replay", "--topics", "--out", tmp_path)
    assert column(outputs_in(tmp_path)[WALL], "user_id") == codecs


def test_input_from_transactions_is_read_only_once_committed(site):
    site.create({"page-views": 1})
    producer = KafkaProducer(bootstrap_servers=site.broker, transactional_id=site.prefix)
    producer.init_transactions()
    for name, end in (
        ("aborted", producer.abort_transaction),
        ("kept", producer.commit_transaction),
    ):
        producer.begin_transaction()
        producer.send(site.prefix + "page-views", as_record(view(id=name))["value"]).get()
        end()
    producer.close()
    site.worker()
    site.drain()
    assert column(site.read(WALL), "event_id") == ["kept"]


def test_an_open_transaction_on_one_topic_holds_back_no_other(site):
    site.create({"page-views": 1, "clicks": 1})
    producer = KafkaProducer(bootstrap_servers=site.broker, transactional_id=site.prefix)
    producer.init_transactions()
    producer.begin_transaction()
    producer.send(site.prefix + "clicks", as_record(click(ad_id="a"))["value"]).get()
    site.send([view()])
    site.worker()
    site.drain("page-views", seconds=40)
    assert len(site.read(WALL)) == 1
    producer.commit_transaction()
    producer.close()


def test_history_is_reprocessed_beside_production(site, replayed):
    events = simulated(3000)
    start = events[1500]["time"]
    site.settings["topics.page_views"] = "web.views"
    site.create({"web.views": 3, "impressions": 3, "clicks": 3})
    site.produce(
        {**r, "topic": r["topic"].replace("page-views", "web.views")}
        for r in map(as_record, events)
    )
    trial = {"kafka.app_id": "trial", "topics.output_prefix": "trial."}
    site.worker("--frozen")
    site.worker("--frozen", "--from", start, settings={**trial, "paywall.free_articles": 1})
    for app_id in ("tollwise", "trial"):
        site.drain("web.views", "impressions", "clicks", app_id=app_id)

    assert_same_outputs(site.read, replayed(events, frozen=True))
    again = replayed(events, {"paywall.free_articles": 1}, frozen=True, start=str(start))
    assert_same_outputs(lambda topic: site.read(f"trial.{topic}"), again)
    assert site.records("trial-sessions-changelog")


def test_replay_of_topics_keeps_to_its_span_and_writes_nothing(site, tmp_path):
    site.create({"page-views": 2})
    site.send(view(hour * HOUR, id=hour) for hour in range(5))
    span = ("--from", T0 + HOUR, "--until", T0 + 3 * HOUR)
    site.run("replay", "--topics", *span, "--out", tmp_path)
    assert column(outputs_in(tmp_path)[WALL], "event_id") == ["1", "2"]
    assert [t for t in site.admin.list_topics() if site.prefix in t] == [site.prefix + "page-views"]
    assert not [g for g in site.admin.list_groups() if site.prefix in g["group_id"]]


def test_tail_waits_for_a_topic_and_prints_each_line_as_it_comes(site):
    command, env = [*TOLLWISE, "tail", "page-views", "--idle", "60"], environment(site.settings)
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as tail:
        try:
            assert b"waiting for" in tail.stderr.readline()
            site.create({"page-views": 1})
            site.produce({"topic": "page-views", "value": v} for v in (b'{"a":\n1}', b"\x1b[2J"))
            assert [json.loads(tail.stdout.readline()) for _ in range(2)] == [{"a": 1}, "\x1b[2J"]
            assert tail.poll() is None
        finally:
            tail.kill()


def test_a_crawler_grows_no_record_past_its_bound(site):
    kinds = (view, impression, lambda at, **more: click(at, impression_id=f"no-{at}", **more))
    site.create({"page-views": 1, "impressions": 1, "clicks": 1})
    site.send(kinds[n % 3](n, user="crawler", id=n) for n in range(6000))
    site.worker()
    site.drain()
    for table in ("sessions", "excitation"):
        records = site.records(f"tollwise-{table}-changelog")
        assert {record.key for record in records} == {b"crawler"}
        assert max(len(record.value) for record in records) < 3000
