"""plan, fit and evaluate, for ad timing."""

import json
import re
from xml.etree import ElementTree

import msgspec
import numpy as np
import pytest

from tests.kit import (
    CASES,
    HOUR,
    MINUTE,
    ROOT,
    T0,
    TIMING,
    cli,
    click,
    column,
    expected,
    impression,
    simulated,
    view,
    write_log,
)
from tollwise.cli import timing_tables
from tollwise.errors import InputError
from tollwise.policies.timing.model import Exponential, Falling, Model
from tollwise.policies.timing.planning import best_any_time
from tollwise.policies.timing.simulation import Trace
from tollwise.settings import load
from tollwise.streams.events import make_event
from tollwise.streams.logs.layout import Layout
from tollwise.streams.logs.reader import Log
from tollwise.streams.models import save_timing
from tollwise.studies.plots import plot_sweeps
from tollwise.studies.timing import evaluate
from tollwise.studies.timing.contest import Contest
from tollwise.studies.timing.fit import fit_timing
from tollwise.studies.timing.history import IMPRESSIONS, History, history_of
from tollwise.studies.timing.plan import plan_timing

PLANS = [
    n for n in CASES if n.startswith(("timing.any_time", "timing.real_time", "timing.thinning"))
]
PAPER = CASES["timing.any_time.falling"]["inputs"]


def planned(folder, problem):
    (folder / "plan.json").write_text(json.dumps(problem))
    return json.loads(json.dumps(plan_timing(folder / "plan.json"), allow_nan=False))


@pytest.mark.parametrize("case", PLANS)
def test_a_plan_matches_the_reference(tmp_path, case):
    plan = planned(tmp_path, CASES[case]["inputs"])
    for key in CASES[case]["expected"]:
        assert (plan["thinning"] if "thinning" in case else plan)[key] == expected(case, key)
    if "real_time" in case:
        assert plan["bellman_value"] == pytest.approx(plan["cti"], rel=1e-3)


def test_the_docs_plan_runs(tmp_path):
    page = (ROOT / "docs" / "timing.md").read_text()
    (tmp_path / "p.toml").write_text(re.search(r"```toml\n(decay_rate.*?)```", page, re.DOTALL)[1])
    printed = cli("plan", "timing", tmp_path / "p.toml").stdout
    assert printed.splitlines()[0] == "Take an opportunity when the excitation is at most 0.6771."


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"decay": 1}, "did you mean decay_rate"),
        ({"decay_rate": 0}, "at `decay_rate`"),
        ({"increment": {"kind": "gamma"}}, "increment.kind"),
        (
            {"increment": {"kind": "hyperexponential", "probabilities": [0.5], "means": [1]}},
            "add up",
        ),
        ({"response": {"kind": "table", "excitations": [1, 0], "probabilities": [0, 0]}}, "rising"),
        ({"impression_value": 0.01}, "give opportunity_rate"),
    ],
)
def test_a_bad_plan_names_the_field_and_the_cause(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        planned(tmp_path, PAPER | changes)


@pytest.mark.parametrize(("value", "advice"), [(0.01, "Show every ad"), (-1, "Show no ad")])
def test_a_plan_says_when_no_threshold_is_wanted(tmp_path, capsys, value, advice):
    timing_tables.print_plan(
        planned(tmp_path, PAPER | {"opportunity_rate": 1, "impression_value": value})
    )
    assert capsys.readouterr().out.startswith(advice)


def history(readers=1000, ads=60, decay=0.3, rate=1.0, varied=False, campaigns=0.0, seed=0):
    """Synthetic, with a click chance of 0.5 at no excitation."""
    rng = np.random.default_rng(seed)
    gaps, campaign = rng.exponential(2, (ads, readers)), rng.integers(1, 4, (ads, readers))
    level, own, clicked = np.zeros(readers), np.zeros((4, readers)), []
    for gap, shown in zip(gaps, campaign, strict=True):
        level, own = level * np.exp(-decay * gap), own * np.exp(-decay * gap)
        level += rng.exponential(1, readers) if varied else 1
        total = level + campaigns * own[shown, np.arange(readers)]
        clicked.append(rng.random(readers) < 0.5 * np.exp(-rate * total))
        own[shown, np.arange(readers)] += 1
    columns = {"hours": gaps.cumsum(axis=0), "clicked": np.array(clicked), "campaign_id": campaign}
    columns = {name: of.T.ravel() for name, of in columns.items()}
    columns |= {"reader": np.repeat(np.arange(readers), ads), "time": T0 + HOUR * columns["hours"]}
    return History(columns, [], None)


def joined(*parts):
    """The parts' readers together, each part a segment."""
    for n, part in enumerate(parts):
        part.columns["reader"] += sum(len(earlier) for earlier in parts[:n])
        part.columns["segment"] = np.full(len(part), n)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].columns}
    return History(columns, [f"s{n}" for n in range(len(parts))], None)


def fitted(past, **changes):
    fit = fit_timing(past, load(flags=changes).timing)
    json.dumps(fit.report, allow_nan=False)
    return fit


@pytest.mark.parametrize("varied", [False, True])
def test_a_fit_recovers_the_decay_the_response_and_the_kind_of_weights(varied):
    report = fitted(history(2000, varied=varied)).report
    assert (report["verdict"], report["response"]) == ("evident", "exponential")
    assert report["weights"] == ("exponential" if varied else "constant")
    truth = {"decay_per_hour": 0.3, "response_rate": 1, "response_scale": 0.5}
    assert {n: p["value"] for n, p in report["parameters"].items()} == pytest.approx(truth, rel=0.1)
    low, high = report["parameters"]["decay_per_hour"]["interval"]
    assert 0.25 < low < 0.3 < high < 0.35
    assert all(abs(part["error"]) < 0.05 for part in report["click_intensity"].values())


def test_a_fit_finds_a_campaigns_own_fatigue():
    assert fitted(history(campaigns=1)).model.overall.campaign_weight == pytest.approx(1, rel=0.2)


def test_each_segment_gets_its_own_decay_and_the_stream_uses_it(replayed, tmp_path):
    model = fitted(joined(history(600, decay=0.2), history(600, decay=1.5, seed=1))).model
    decays = [segment.model.decay_rate for _, segment in sorted(model.segments.items())]
    assert decays == pytest.approx([0.2, 1.5], rel=0.2)
    save_timing(model, tmp_path)
    log, fixed = [impression(0, segment="s1"), view(HOUR)], {"timing.estimator": "fixed"}
    for settings, decay in ((fixed, decays[1]), (fixed | {"timing.decay_per_hour": 2}, 2)):
        later = replayed(log, settings, models=tmp_path)[TIMING][-1]
        assert later["excitation"] == pytest.approx(np.exp(-decay))


def test_heavy_readers_who_click_less_are_not_taken_for_fatigue(replayed, tmp_path):
    heavy, light = history(300, rate=0), history(3000, 3, rate=0, seed=1)
    heavy.columns["clicked"] &= np.random.default_rng(2).random(len(heavy)) < 0.3
    fit = fitted(joined(heavy, light))
    assert fit.report["verdict"] == "no_fatigue"
    save_timing(fit.model, tmp_path)
    out = replayed([impression(n) for n in range(9)], models=tmp_path)[TIMING]
    assert {(d["action"], d["reason"]) for d in out} == {("show", "no_fatigue")}


def test_a_decay_far_slower_than_the_log_is_not_identified():
    assert fitted(history(ads=10, decay=1e-5, rate=0.2)).report["verdict"] == "unidentified"


def test_an_empirical_table_can_be_fitted_and_served(replayed, tmp_path):
    model = fitted(history(), **{"timing.response": "table"}).model
    table = model.overall.model.response
    truth = 0.5 * np.exp(-np.array(table.excitations[1:-1]))
    assert table.probabilities[1:-1] == pytest.approx(truth, abs=0.02)
    save_timing(model, tmp_path)
    assert (
        replayed([impression(n) for n in range(9)], models=tmp_path)[TIMING][-1]["action"] == "hold"
    )


def history_from(log):
    return history_of(IMPRESSIONS.of(make_event(event, None, 2 * T0) for event in log), load())


def test_clicks_go_to_the_impressions_that_the_stream_would_give_them():
    log = [
        impression(0, id="a"),
        impression(0, id="a"),
        impression(1, id="b"),
        impression(2, "other"),
    ]
    log += [impression(HOUR, id="late"), impression(0, user="shy", consent=False)]
    log += [
        click(5, ad_id="ad"),
        click(HOUR + 11 * MINUTE, impression_id="late"),
        click(0, "v", ad_id="ad"),
    ]
    assert history_from(log)["clicked"].tolist() == [False, True, False, False]


@pytest.mark.parametrize("size", [1, 2, 30])
def test_a_tiny_log_advises_no_holding_and_one_with_no_click_is_refused(size):
    log = [impression(n * HOUR, clicked=n % 3 == 0, revenue=0.002) for n in range(size)]
    fit = fitted(history_from(log))
    assert (fit.model.overall.evident, fit.report["verdict"]) == (False, "too_few")
    with pytest.raises(InputError, match="--map clicked=COLUMN"):
        fitted(history_from([impression()]))


@pytest.mark.parametrize(("by_view", "by_click"), [(0.002, 0), (None, 0.5), (0.002, 0.5)])
def test_a_logs_revenue_is_split_between_views_and_clicks(by_view, by_click):
    log = [impression(n * HOUR, revenue=by_view) for n in range(9)]
    log.append(impression(clicked=True, revenue=(by_view or 0) + by_click))
    model = fitted(history_from(log)).model.overall.model
    assert (model.impression_value, model.click_value) == pytest.approx((by_view or 0, by_click))


def test_the_cap_is_tuned_for_a_reader_who_tires_slowly_too():
    model = Model(decay_rate=0.3, increment=Exponential(), response=Falling(0.1, 0.03))
    contest, trace = Contest(model, load().timing, 30), Trace.at_random(model, 30, 40_000, 0)
    capped, _ = contest.caps(trace, trace, sizes=(1, 10))["frequency-cap"]
    timed, _ = contest.estimated(trace, contest.threshold, learns=False)
    assert capped.clicks.sum() == pytest.approx(timed.clicks.sum(), rel=0.02)


def test_the_command_fits_a_simulated_log_and_draws_its_calibration(tmp_path):
    done = cli("fit", "timing", write_log(tmp_path / "e", simulated(50_000)), "--models", tmp_path)
    assert "Readers tire of ads and recover" in done.stdout, done.stderr
    assert ElementTree.parse(tmp_path / "timing-calibration.svg").getroot().tag.endswith("svg")


def test_the_real_impression_log_is_as_the_docs_say(data):
    layout = Layout.of(
        "impression", {"time": "DateTime", "ad_id": "campaign_id", "clicked": "is_click"}
    )
    log = Log([data / "amexpert-ad-clicks" / "impressions.csv.gz"], layout, T0)
    report = fitted(history_of(IMPRESSIONS.read(log), load())).report
    assert (report["clicks"], report["verdict"]) == (4075, "unidentified")
    page = (ROOT / "docs" / "timing-studies.md").read_text().replace("\N{MINUS SIGN}", "-")
    for name in ("other_readers", "later"):
        assert f"{report['click_intensity'][name]['error']:+.1%}" in page


@pytest.fixture
def short_sweeps(monkeypatch):
    for name in ("_RATES", "_BUFFERS", "_MISJUDGED"):
        monkeypatch.setattr(evaluate, name, (1, 4))


def test_in_the_papers_setting_the_gains_reach_the_erratas(short_sweeps, tmp_path, capsys):
    result = evaluate.evaluate_model(load(flags={"timing.frequency_ads": 3}).timing)
    for name, gain in (("perfect-information", 0.246), (result["default"], 0.152)):
        low, high = result["policies"][name]["gain_over"]["thinning"]["interval"]
        assert gain - 0.02 < low < gain < high < gain + 0.02
    assert result["policies"][result["default"]]["gain_over"]["your-cap"]["interval"][0] > 0
    scores = {key: column(points, "scores") for key, points in result["sweeps"].items()}
    assert scores["offers_a_lifetime"][0]["buffer"] < scores["offers_a_lifetime"][1]["buffer"]
    right, wrong = scores["believed_over_true_decay"]
    assert right["bayes"] > 2 * wrong["bayes"]
    timing_tables.print_evaluation(result)
    assert "SIMULATED" in capsys.readouterr().out
    plot_sweeps(result, tmp_path / "sweeps.png")
    assert (tmp_path / "sweeps.png").read_bytes().startswith(b"\x89PNG")


def test_a_logs_own_ads_earn_its_clicks_and_the_rest_is_marked_as_predicted(monkeypatch, capsys):
    monkeypatch.setattr(evaluate, "_simulated", lambda contest: {})
    past = history_from(simulated(80_000))
    result = evaluate.evaluate_log(past, load().timing)
    untimed, default = (result["policies"][name] for name in ("untimed", result["default"]))
    assert untimed["click_rate"] == pytest.approx(
        past["clicked"][past["reader"] % 2 == 1].mean(), rel=0.1
    )
    assert default["gain_over"]["untimed"]["interval"][0] > 0.05
    best = best_any_time(msgspec.convert(result["model"], Model)).clicks
    assert default["score"] < result["policies"]["any-time-threshold"]["score"] < best
    timing_tables.print_evaluation(result)
    assert "A MODEL'S PREDICTION" in capsys.readouterr().out


def test_with_no_fatigue_the_default_holds_nothing():
    result = evaluate.evaluate_log(history(300, rate=0), load().timing)
    assert result["policies"][result["default"]]["score"] == result["policies"]["untimed"]["score"]
    assert "Hold no ads" in result["notices"][0]
