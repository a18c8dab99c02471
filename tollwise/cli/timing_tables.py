"""Prints what `fit`, `plan` and `evaluate` found of ad timing."""

from math import log
from typing import Any

from tollwise.cli.tables import show, with_interval
from tollwise.errors import quoted
from tollwise.studies.timing.fit import VERDICTS

_Result = dict[str, Any]
_PARTS = {
    "fitted": "All, as fitted",
    "other_readers": "Held out: half of the readers",
    "later": "Held out: the last quarter",
}
_SWEEPS = {
    "opportunities_per_hour": "opportunities an hour",
    "offers_a_lifetime": "buffer size: the offers that arrive in one offer's lifetime",
    "believed_over_true_decay": "the believed decay over the true one",
}


def print_fit(report: _Result) -> None:
    _print_estimates(report, "")
    show(
        "Clicks for each reader and hour",
        ("Impressions", "Predicted", "Actual", "Error", "Chance alone"),
        (
            (
                _PARTS[name],
                f"{p['predicted']:.4g}",
                f"{p['actual']:.4g}",
                f"{p['error']:+.1%}",
                f"±{p['noise']:.1%}",
            )
            for name, p in report["click_intensity"].items()
        ),
    )
    for name, segment in report["segments"].items():
        _print_estimates(segment, f"\nSegment {quoted(name)}: ")


def _print_estimates(report: _Result, heading: str) -> None:
    print(
        f"{heading}{report['impressions']:,} impressions, "
        f"{report['clicks']:,} clicks, {report['readers']:,} readers."
    )
    print(VERDICTS[report["verdict"]])
    print(
        f"Within readers, the evidence is {report['evidence']:.1f} standard errors; 3 are needed."
    )
    if report["verdict"] == "evident":
        decay = report["parameters"]["decay_per_hour"]["value"]
        print(f"Excitation halves in {log(2) / decay:.3g} hours.")
    if (report["impression_value"], report["click_value"]) != (0, 1):
        values = f"{report['impression_value']:.3g} and a click {report['click_value']:.3g}"
        print(f"By the log's revenue, an impression is worth {values}, and thresholds follow that.")
    show(
        f"The likeliest response is {report['response']}, with {report['weights']} weights",
        ("Parameter", "Estimate (95% interval)"),
        ((name, with_interval(figure, "{:.3g}")) for name, figure in report["parameters"].items()),
    )


def print_plan(plan: _Result) -> None:
    if plan["threshold"] is None:
        print("Show every ad: holding one never pays.")
    elif not plan["threshold"]:
        print("Show no ad: each costs more than it earns.")
    elif plan["delivery"] == "any_time":
        print(f"Show an ad whenever the excitation has fallen to {plan['threshold']:.4g}.")
    else:
        print(f"Take an opportunity when the excitation is at most {plan['threshold']:.4g}.")
    rows = {"This plan": plan}
    if plan["delivery"] == "real_time":
        if plan["threshold"] and (estimated := plan["threshold_for_estimates"]):
            print(f"Where the excitation is only estimated, as in a worker, use {estimated}.")
        print(
            f"By Bellman's equation, the best of all policies is worth {plan['bellman_value']:.4g}."
        )
        rows |= {
            f"Keeping {plan['keep_probability']:.1%} at random": plan["thinning"],
            "Every ad": plan["untimed"],
        }
        rows |= {"If ads could wait": plan["any_time"]} if plan["any_time"] else {}
    show(
        "In a unit of time",
        ("Strategy", "Clicks", "Ads", "Value"),
        (
            (name, *(f"{own[key]:.4g}" for key in ("cti", "ads_per_unit_time", "value")))
            for name, own in rows.items()
        ),
    )


def print_evaluation(result: _Result) -> None:
    print("A score is the value for each reader and hour: by default, clicks. Intervals are 95%.")
    simulated = result
    if result["basis"] == "predicted":
        print(
            "The log is replayed under a model that was fitted to its other readers. The intervals "
            "leave out that model's own error,\n"
            "and an ad can only be dropped or delayed, never added."
        )
        _print_policies("A MODEL'S PREDICTION for the log's own impressions", result["policies"])
        simulated = result.get("simulated", {})
    if simulated:
        rate = simulated["opportunities_per_hour"]
        _print_policies(
            f"SIMULATED, with {rate:.3g} opportunities an hour at random", simulated["policies"]
        )
        for key, points in simulated["sweeps"].items():
            show(
                f"SIMULATED score, by {_SWEEPS[key]}",
                ("Strategy", *(f"{point['at']:.3g}" for point in points)),
                (
                    (name, *(f"{point['scores'][name]:.4g}" for point in points))
                    for name in points[0]["scores"]
                ),
            )


def _print_policies(title: str, policies: _Result) -> None:
    rivals = [name for name in ("thinning", "frequency-cap", "your-cap") if name in policies]
    show(
        title,
        ("Strategy", "Score", "Click rate", "Ads an hour", *(f"Over {name}" for name in rivals)),
        (
            (
                name + _settings(own["settings"]),
                f"{own['score']:.4g}",
                f"{own['click_rate']:.2%}",
                f"{own['ads_per_hour']:.3g}",
                *(
                    with_interval(own["gain_over"][rival], "{:+.1%}") * (rival != name)
                    for rival in rivals
                ),
            )
            for name, own in policies.items()
        ),
    )


def _settings(own: _Result) -> str:
    if "ads" in own:
        return f" ({own['ads']} in {own['hours']:g} h)"
    if "wait_hours" in own:
        return f" (waits {own['wait_hours']:.2g} h)"
    return "".join(f" ({'none' if value is None else f'{value:.3g}'})" for value in own.values())
