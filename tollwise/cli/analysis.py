"""The commands that learn from a log, judge policies, or solve a stated problem."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from tollwise.cli import options
from tollwise.errors import UsageError

if TYPE_CHECKING:
    from tollwise.policies.paywall.counts import Listing
    from tollwise.settings import Settings
    from tollwise.streams.logs.reader import Log

_log = logging.getLogger(__name__)
CALIBRATION_FILE = "timing-calibration.svg"

_Job = Annotated[
    Literal["paywall", "timing", "selection"],
    typer.Argument(metavar="JOB", help="paywall, timing or selection"),
]
_Json = Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")]
_Catalogue = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Articles' section, utility, and cost or length."),
]
_Result = dict[str, Any]


def fit(
    job: _Job,
    logs: options.Logs,
    models: Annotated[Path, typer.Option(metavar="DIR", help="Where the model goes.")],
    as_json: _Json = False,
    catalogue: _Catalogue = None,
    event_type: options.Type = None,
    pairs: options.Map = None,
    config: options.Config = None,
) -> None:
    """Learn a job's model from logs."""
    settings = options.settings_from(config)
    if job == "selection":
        _refuse(job, catalogue=catalogue, type=event_type)
        _fit_selection(logs, pairs, models, as_json)
        return
    log = options.log_from(logs, event_type, pairs)
    if job == "paywall":
        _fit_paywall(log, settings, _listings(catalogue), models, as_json)
    else:
        _refuse("timing", catalogue=catalogue)
        _fit_timing(log, settings, models, as_json)


def _fit_paywall(
    log: "Log", settings: "Settings", listings: "dict[str, Listing]", models: Path, as_json: bool
) -> None:
    from tollwise.streams.models import save_paywall
    from tollwise.studies.paywall.fit import fit_paywall
    from tollwise.studies.paywall.journeys import VIEWS, journeys_of

    fitted = fit_paywall(journeys_of(VIEWS.read(log), settings), settings, listings)
    path = save_paywall(fitted.model, models)
    report = {"version": fitted.model.version, "articles": len(fitted.model.articles)}
    report |= {"page_views": fitted.views, "sessions": fitted.sessions, "notices": fitted.notices}
    line = "version {version}, {articles:,} articles, from {page_views:,} page views"
    line += " in {sessions:,} sessions"
    _report(report, log, as_json, lambda found: print(f"{path}: {line.format(**found)}"))


def _fit_timing(log: "Log", settings: "Settings", models: Path, as_json: bool) -> None:
    from tollwise.cli.timing_tables import print_fit
    from tollwise.streams.models import save_timing
    from tollwise.studies.plots import plot_calibration
    from tollwise.studies.timing.fit import fit_timing
    from tollwise.studies.timing.history import IMPRESSIONS, history_of

    fitted = fit_timing(history_of(IMPRESSIONS.read(log), settings), settings.timing)
    path = save_timing(fitted.model, models)
    plot_calibration(fitted.report, models / CALIBRATION_FILE)
    _log.info("wrote %s and %s", path, models / CALIBRATION_FILE)
    _report(fitted.report, log, as_json, print_fit)


def _fit_selection(paths: list[Path], pairs: list[str] | None, models: Path, as_json: bool) -> None:
    from tollwise.cli.selection_tables import print_fit
    from tollwise.streams.models import save_selection
    from tollwise.streams.reports import read_report
    from tollwise.studies.selection.fit import fit_selection

    model, report = fit_selection(read_report(paths, options.columns_from(pairs)))
    _log.info("wrote %s", save_selection(model, models))
    _report(report, None, as_json, print_fit)


def evaluate(
    job: _Job,
    logs: options.OptionalLogs = None,
    as_json: _Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the curves, as .svg or .png.")
    ] = None,
    catalogue: _Catalogue = None,
    test_articles: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=2, help="Test on sessions of this many articles; 10 if unset."
        ),
    ] = None,
    decisions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Read the experiment in these paywall decisions instead."
        ),
    ] = None,
    event_type: options.Type = None,
    pairs: options.Map = None,
    config: options.Config = None,
) -> None:
    """Compare a job's policies, or an experiment's groups. With no log, timing is simulated."""
    if plot is not None and plot.suffix.lower() not in (".svg", ".png"):
        raise UsageError("--plot takes a file that ends in .svg or .png")
    settings = options.settings_from(config)
    if job == "selection" and decisions is None:
        _refuse(job, catalogue=catalogue, test_articles=test_articles, plot=plot, type=event_type)
        _evaluate_selection(logs or [], pairs, settings, as_json)
        return
    if job == "timing" and decisions is None:
        _refuse("timing", catalogue=catalogue, test_articles=test_articles)
        _evaluate_timing(
            options.log_from(logs, event_type, pairs) if logs else None, settings, as_json, plot
        )
        return
    from tollwise.cli.paywall_tables import print_evaluation, print_experiment
    from tollwise.studies.experiment import read_experiment
    from tollwise.studies.paywall.evaluate import evaluate_paywall
    from tollwise.studies.paywall.journeys import VIEWS, journeys_of

    log = options.log_from(logs or [], event_type, pairs)
    if decisions is not None:
        _refuse("--decisions", catalogue=catalogue, test_articles=test_articles, plot=plot)
        result = read_experiment(
            log.events(lambda reject: None), decisions, settings.experiment.name
        )
        log.require_usable()
        _report(result, log, as_json, print_experiment)
        return
    listings = _listings(catalogue)
    result = evaluate_paywall(
        journeys_of(VIEWS.read(log), settings), settings, listings, test_articles
    )
    _report(result, log, as_json, print_evaluation)
    if plot is not None:
        from tollwise.studies.plots import plot_paywall

        plot_paywall(result, plot)


def _evaluate_timing(
    log: "Log | None", settings: "Settings", as_json: bool, plot: Path | None
) -> None:
    from tollwise.cli.timing_tables import print_evaluation
    from tollwise.studies.timing.evaluate import evaluate_log, evaluate_model
    from tollwise.studies.timing.history import IMPRESSIONS, history_of

    if log is None:
        result = evaluate_model(settings.timing)
    else:
        result = evaluate_log(history_of(IMPRESSIONS.read(log), settings), settings.timing)
    _report(result, log, as_json, print_evaluation)
    simulated = result.get("simulated", result)
    if plot is not None and "sweeps" not in simulated:
        _log.warning("with no fatigue there is nothing to sweep, so %s is not drawn", plot)
    elif plot is not None:
        from tollwise.studies.plots import plot_sweeps

        plot_sweeps(simulated, plot)


def _evaluate_selection(
    paths: list[Path], pairs: list[str] | None, settings: "Settings", as_json: bool
) -> None:
    from tollwise.cli.selection_tables import print_evaluation
    from tollwise.streams.reports import read_report
    from tollwise.studies.selection.evaluate import evaluate_selection

    report = read_report(paths, options.columns_from(pairs))
    _report(evaluate_selection(report, settings.selection.policy), None, as_json, print_evaluation)


def plan(
    job: Annotated[Literal["timing"], typer.Argument(metavar="JOB", help="timing")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The problem, as TOML or JSON.")],
    as_json: _Json = False,
) -> None:
    """Solve a stated problem."""
    from tollwise.cli.timing_tables import print_plan
    from tollwise.studies.timing.plan import plan_timing

    _report(plan_timing(file), None, as_json, print_plan)


def _listings(catalogue: Path | None) -> "dict[str, Listing]":
    from tollwise.streams.catalogue import read_catalogue

    return read_catalogue(catalogue) if catalogue else {}


def _refuse(other: str, **flags: object) -> None:
    for name, value in flags.items():
        if value is not None:
            raise UsageError(f"--{name.replace('_', '-')} does not go with {other}")


def _report(
    result: _Result, log: "Log | None", as_json: bool, show: Callable[[_Result], None]
) -> None:
    if log is not None and log.rejected:
        _log.warning(
            "left out %d rows that replay would reject; %s", log.rejected, log.first_rejected
        )
    for notice in result.get("notices", ()):
        _log.warning("%s", notice)
    if as_json:
        print(json.dumps(result, indent=2, allow_nan=False))
    else:
        show(result)
