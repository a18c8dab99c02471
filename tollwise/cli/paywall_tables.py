"""Prints what `evaluate` found of the paywall, or of an experiment."""

from typing import Any

from rich.bar import Bar

from tollwise.cli.tables import show, with_interval
from tollwise.errors import quoted
from tollwise.studies.experiment import MEASURES

_UNITS = {
    "dwell_seconds": "seconds of reading",
    "acquisition": "the chance of a subscription",
    "stated": "your own figure",
}
_MOST_STEPS_SHOWN = 10
_Result = dict[str, Any]


def print_evaluation(result: _Result) -> None:
    training, test, policies = result["training"], result["test"], result["policies"]
    print(
        f"Fitted to {training['sessions']:,} sessions. Replayed on {test['sessions']:,} others, "
        f"of {test['least_articles']} or more articles, from {test['readers']:,} readers.\n"
        f"A score is a session's utility per cost, where utility is {_UNITS[result['utility']]}.\n"
        "Intervals are 95%. A replay can't show how readers would react to a wall."
    )
    show(
        "Policies",
        ("Policy", "Score", "Gain over fixed", "Of hindsight's gain", "Articles", "µs a decision"),
        (
            (
                f"{name} ({p['free_articles']})" if "free_articles" in p else name,
                with_interval({"value": p["score"], "interval": p["interval"]}, "{:.4g}"),
                with_interval(p["gain_over_fixed"], "{:+.0%}"),
                with_interval(p["share_of_hindsight_gain"], "{:.0%}"),
                f"{p['articles_served']:.1f}",
                f"{p['microseconds_a_decision']:.1f}" if "microseconds_a_decision" in p else "",
            )
            for name, p in policies.items()
        ),
    )
    if result["utility"] != "stated":
        show(
            "Scored by what the test's readers did, and not by the model's utilities",
            ("Policy", "Score", "Gain over fixed"),
            (
                (
                    name,
                    f"{p['observed_score']:.4g}",
                    with_interval(p["observed_gain_over_fixed"], "{:+.0%}"),
                )
                for name, p in policies.items()
                if name != "hindsight"
            ),
        )
    for title, key, form in (
        ("Score, by request", "score", "{:.4g}"),
        ("Share of the session's articles delivered, by request", "delivered_share", "{:.0%}"),
        ("Sessions not yet walled, by request", "active_share", "{:.0%}"),
    ):
        steps = {name: p["steps"][:_MOST_STEPS_SHOWN] for name, p in policies.items()}
        show(
            title,
            ("Policy", *(str(step["step"]) for step in steps["fixed"])),
            ((name, *(form.format(step[key]) for step in own)) for name, own in steps.items()),
        )
    show(
        "Score, by paywall.horizon",
        ("Policy", *(str(row["horizon"]) for row in result["horizons"])),
        (
            (name, *(f"{row[name]['score']:.4g}" for row in result["horizons"]))
            for name in ("lookahead", "index")
        ),
    )
    top = max(max(row["score"] for row in result["dial"]), 0.0) or 1.0
    show(
        f"The dial: {result['default']}, by paywall.min_articles",
        ("Minimum", "Articles", "Walled", "A meter of that", "Score", ""),
        (
            (
                str(row["min_articles"]),
                f"{row['articles_served']:.1f}",
                f"{row['walled_share']:.0%}",
                f"{row['meter_score']:.4g}",
                f"{row['score']:.4g}",
                Bar(top, 0, max(0.0, row["score"]), width=40),
            )
            for row in result["dial"]
        ),
    )


def print_experiment(result: _Result) -> None:
    print(
        f"Experiment {quoted(result['experiment'])}, less those who were subscribers or crawlers.\n"
        f"Readers who met two groups, and count in the first: {result['crossed']:,}.\n"
        "Figures are means over readers, with 95% intervals."
    )
    for name, group in result["policies"].items():
        rows = []
        for measure in MEASURES:
            unit = ".2%" if measure in ("subscribed", "logged_in") else ".2f"
            row = [measure.replace("_", " "), with_interval(group[measure], f"{{:{unit}}}")]
            if "over_control" in group[measure]:
                row.append(with_interval(group[measure]["over_control"], f"{{:+{unit}}}"))
            rows.append(row)
        headings = ("Measure", "Mean", "Over control")[: len(rows[0])]
        show(f"Group {quoted(name)}, of {group['readers']:,} readers", headings, rows)
