"""doctor, resend and forget."""

import json

from tests.kit import DEAD, WALL, assert_one_line, column, impression, view, write_log


def test_doctor_passes_a_sound_deployment_and_counts_its_lag(site):
    worker = site.worker().ready()
    site.send([view(user=n) for n in range(10)])
    site.drain()
    findings = [line.split()[:2] for line in site.run("doctor").stdout.splitlines()]
    assert {level for level, _ in findings} == {"ok"}
    assert {subject for _, subject in findings} == {
        "broker",
        "topics",
        "partitions",
        "compaction",
        "keys",
        "lag",
    }
    worker.stop()
    site.send([view(user=n) for n in range(7)])
    assert "warn lag        7 offsets" in site.run("doctor").stdout


def test_doctor_names_each_fault_and_changes_nothing(site):
    site.create({"page-views": 3, "clicks": 2, "tollwise-sessions-changelog": 3})
    site.produce(
        {"topic": "page-views", "value": json.dumps(view()).encode(), "partition": n}
        for n in range(3)
    )
    done = site.run("doctor", check=False)
    assert done.returncode == 1
    for words in (
        "clicks has 2 partitions",
        "cleanup.policy to compact",
        "they have no key",
        "missing",
    ):
        assert words in done.stdout
    assert len([topic for topic in site.admin.list_topics() if site.prefix in topic]) == 3


def test_dead_letters_are_sent_again_once_mended_and_count_once(site, tmp_path):
    site.worker().ready()
    site.send([view(0, None, url="/a"), view(1, "b", utility="lots")])
    site.drain()
    assert site.run("resend", check=False).stdout == "0 sent again, 2 still bad\n"
    for _ in range(2):
        assert site.run("resend", "--map", "article_id=url").stdout == "1 sent again, 1 still bad\n"

    letter = site.read(DEAD)[1]
    letter["original"] = letter["original"].replace('"lots"', "3")
    site.run("resend", write_log(tmp_path / "mended.jsonl", [letter]))
    site.drain()
    assert column(site.read(WALL), "article_id") == ["/a", "b"]


def kept_keys(site):
    keys = set()
    for table in ("sessions", "excitation", "answers"):
        last = {record.key: record.value for record in site.records(f"tollwise-{table}-changelog")}
        keys |= {key.decode().partition("#")[0] for key, value in last.items() if value}
    return keys


def test_forget_erases_one_reader_whether_or_not_a_worker_runs(site, tmp_path):
    def start():
        return site.worker("--state-dir", tmp_path, settings={"worker.store": "rocksdb"}).ready()

    worker, readers = start(), ["gone", "-gone too", "stays"]
    site.send(e for r in readers for e in (view(user=r, keep_answer=True), impression(user=r)))
    site.drain()
    assert kept_keys(site) == set(readers)

    assert "erased from every table" in site.run("forget", "gone").stdout
    assert worker.call("/v1/readers/gone")[0] == 404
    worker.stop()
    # Sent before the order, so it must not bring the reader back.
    site.send([view(1, user="-gone too")])
    assert "workers finish it" in site.run("forget", "--", "-gone too").stdout
    assert kept_keys(site) == {"stays"}

    worker = start()
    site.drain("page-views", "tollwise-erasures")
    assert [worker.call(f"/v1/readers/{r}")[0] for r in ("-gone%20too", "stays")] == [404, 200]
    assert kept_keys(site) == {"stays"}


def test_forget_refuses_a_broker_where_no_worker_has_run(site):
    assert_one_line(site.run("forget", "u", check=False), 1, "no worker")
