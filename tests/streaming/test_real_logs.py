"""The main job on public logs, through files and through Kafka."""

import csv
import gzip
import json
import math
import os
import zlib
from collections import defaultdict

from tests.kit import BELIEFS, TIMING, WALL, assert_same_outputs, cli, column, outputs_in

DESKDROP = ("user_id=personId", "time=timestamp", "article_id=contentId", "session_id=sessionId")


def sampled(reader):
    """A sixth of the readers keeps the suite short."""
    return "TOLLWISE_WHOLE_LOGS" in os.environ or zlib.crc32(reader.encode()) % 6 == 0


def rows(path):
    with gzip.open(path, "rt", newline="") as source:
        return list(csv.DictReader(source))


def write_rows(path, table):
    with path.open("w", newline="") as sink:
        writer = csv.DictWriter(sink, list(table[0]))
        writer.writeheader()
        writer.writerows(table)
    return path


def every_way(site, tmp_path, log, layout=(), models=()):
    """The replay's outputs, once a worker and `replay --topics` have given the same."""
    done = cli("replay", log, *layout, *models, "--frozen", "--out", tmp_path / "file")
    assert done.returncode == 0, done.stderr
    replay = outputs_in(tmp_path / "file")

    site.run("publish", log, *layout)
    site.worker("--frozen", *models)
    site.drain()
    tailed = defaultdict(list)
    for line in site.run("tail", WALL, TIMING, BELIEFS, "--from-start", "--idle", 2).stdout.split(
        "\n"
    )[:-1]:
        message = json.loads(line)
        tailed[BELIEFS if "kind" in message else TIMING if "next_at" in message else WALL].append(
            message
        )
    assert_same_outputs(tailed.__getitem__, replay)

    site.run("replay", "--topics", *models, "--frozen", "--out", tmp_path / "topics")
    assert_same_outputs(outputs_in(tmp_path / "topics").get, replay)
    return replay


def test_deskdrop_views(site, data, tmp_path):
    table = rows(data / "deskdrop" / "users_interactions.csv.gz")
    views = [row for row in table if row["eventType"] == "VIEW" and sampled(row["personId"])]
    log = write_rows(tmp_path / "views.csv", views)
    layout = ["--type", "page_view", *(f"--map={pair}" for pair in DESKDROP)]
    models = ["--models", tmp_path / "models"]
    assert cli("fit", "paywall", log, *layout, *models).returncode == 0

    decisions = every_way(site, tmp_path, log, layout, models)[WALL]
    assert len(decisions) == len(views) > 5000
    assert {(d["policy"], d["action"]) for d in decisions} == {
        ("index", "serve"),
        ("index", "wall"),
    }
    # These ids lose digits as floats.
    assert {d["user_id"] for d in decisions} <= {row["personId"] for row in table}


def test_amexpert_impressions_and_clicks(site, data, tmp_path):
    events = []
    for row in rows(data / "amexpert-ad-clicks" / "impressions.csv.gz"):
        if not sampled(row["user_id"]):
            continue
        shared = {"user_id": row["user_id"], "time": row["DateTime"], "ad_id": row["campaign_id"]}
        events.append({"type": "impression", "id": row["session_id"], **shared})
        if float(row["is_click"]):
            events.append({"type": "click", "id": "", **shared})
    replay = every_way(site, tmp_path, write_rows(tmp_path / "ads.csv", events))
    clicks = column(events, "type").count("click")
    assert (len(replay[TIMING]), len(replay[BELIEFS])) == (len(events) - clicks, len(events))
    assert column(replay[BELIEFS], "evidence").count("click") == clicks > 500


def test_excitation_on_a_real_log_is_the_sum_of_faded_impressions(replayed, data):
    decisions = replayed(
        data / "amexpert-ad-clicks" / "impressions.csv.gz",
        {"timing.estimator": "fixed"},
        type="impression",
        map={"time": "DateTime", "ad_id": "campaign_id"},
    )[TIMING]
    assert len(decisions) == 60_228
    seen = defaultdict(list)
    for decision in decisions:
        times = seen[decision["user_id"]]
        times.append(decision["time"])
        level = sum(math.exp(-0.3 * (times[-1] - time) / 3_600_000) for time in times)
        assert math.isclose(decision["excitation"], level, rel_tol=1e-12)
