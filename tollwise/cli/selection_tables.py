"""Prints what `fit` and `evaluate` found of ad selection."""

from typing import Any

from tollwise.cli.tables import show, with_interval
from tollwise.errors import quoted

_Result = dict[str, Any]
_MOST_SLOTS_SHOWN = 20


def print_fit(report: _Result) -> None:
    print(f"Version {report['version']}. Slots: {len(report['slots']):,}.")
    show(
        "The slots of most revenue",
        ("Slot", "Days", "Ads", "Ended", "Best ad", "Its payoff"),
        (
            (
                quoted(name),
                str(slot["days"]),
                str(len(slot["ads"])),
                str(slot["ended"]),
                quoted(slot["ads"][0]["ad_id"]),
                "{mean:.4g} ± {deviation:.2g}".format(**slot["ads"][0]),
            )
            for name, slot in list(report["slots"].items())[:_MOST_SLOTS_SHOWN]
        ),
    )


def print_evaluation(result: _Result) -> None:
    policies, default = result["policies"], result["default"]
    print(
        f"Replayed on {len(policies[default]['chunks'])} chunks, one ad a day, "
        f"by {result['payoff']}.\n"
        "A score is the share of what the best ad of each day paid. Intervals are 95%.\n"
        "Chunks overlap, so the intervals and the p-values overstate how sure this is."
    )
    show(
        "Policies",
        ("Policy", "Score", "Gain over myopic", f"Wilcoxon p, against {default}"),
        (
            (
                name,
                with_interval({"value": own["score"], "interval": own["interval"]}, "{:.1%}"),
                with_interval(own["gain_over_myopic"], "{:+.1%}") * (name != "myopic"),
                "" if own["wilcoxon_p"] is None else f"{own['wilcoxon_p']:.2g}",
            )
            for name, own in policies.items()
        ),
    )
    points = result["noise_factors"]
    show(
        "The paper's belief, by its noise as a multiple of the ads' median variance",
        ("Policy", *(f"{point['at']:g}" for point in points)),
        (
            (name, *(f"{point['scores'][name]:.1%}" for point in points))
            for name in points[0]["scores"]
        ),
    )
