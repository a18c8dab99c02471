"""The commands that learn from a log, or judge policies on one."""

import json
import logging
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tollwise.cli import options
from tollwise.errors import UsageError

if TYPE_CHECKING:
    from tollwise.streams.logs.reader import Log

_log = logging.getLogger(__name__)


class Job(StrEnum):
    paywall = "paywall"


_Job = Annotated[Job, typer.Argument(metavar="JOB", help="paywall")]
_Catalogue = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Articles' section, utility, and cost or length."),
]


def fit(
    job: _Job,
    logs: options.Logs,
    models: Annotated[Path, typer.Option(metavar="DIR", help="Where the model goes.")],
    catalogue: _Catalogue = None,
    event_type: options.Type = None,
    pairs: options.Map = None,
    config: options.Config = None,
) -> None:
    """Learn a job's model from logs."""
    from tollwise.streams.catalogue import read_catalogue
    from tollwise.streams.logs.views import read_views
    from tollwise.streams.models import save_paywall
    from tollwise.studies.paywall.fit import fit_paywall
    from tollwise.studies.paywall.journeys import journeys_of

    settings = options.settings_from(config)
    log = options.log_from(logs, event_type, pairs)
    listings = read_catalogue(catalogue) if catalogue else {}
    fitted = fit_paywall(journeys_of(read_views(log), settings), settings, listings)
    _warn(log, fitted.notices)
    print(
        f"{save_paywall(fitted.model, models)}: version {fitted.model.version}, "
        f"{len(fitted.model.articles):,} articles, from {fitted.views:,} page views "
        f"in {fitted.sessions:,} sessions"
    )


def evaluate(
    job: _Job,
    logs: options.Logs,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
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
    """Compare a job's policies on held-out sessions, or an experiment's groups."""
    from tollwise.cli.evaluation_tables import print_evaluation, print_experiment
    from tollwise.streams.catalogue import read_catalogue
    from tollwise.streams.logs.views import read_views
    from tollwise.studies.experiment import read_experiment
    from tollwise.studies.paywall.evaluate import evaluate_paywall
    from tollwise.studies.paywall.journeys import journeys_of

    settings = options.settings_from(config)
    log = options.log_from(logs, event_type, pairs)
    if decisions is None:
        listings = read_catalogue(catalogue) if catalogue else {}
        journeys = journeys_of(read_views(log), settings)
        result = evaluate_paywall(journeys, settings, listings, test_articles)
    elif catalogue or test_articles:
        raise UsageError("--catalogue and --test-articles don't go with --decisions")
    else:
        events = log.events(on_reject=lambda reject: None)
        result = read_experiment(events, decisions, settings.experiment.name)
        log.require_usable()
    _warn(log, result.get("notices", []))
    if as_json:
        print(json.dumps(result, indent=2, allow_nan=False))
    else:
        (print_experiment if decisions else print_evaluation)(result)


def _warn(log: "Log", notices: list[str]) -> None:
    if log.rejected:
        _log.warning(
            "left out %d rows that replay would reject; %s", log.rejected, log.first_rejected
        )
    for notice in notices:
        _log.warning("%s", notice)
