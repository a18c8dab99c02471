"""The `tollwise` command."""

import io
import sys

import typer

from tollwise.cli import analysis, logs, offline, online, upkeep
from tollwise.errors import TollwiseError, UsageError, printable

app = typer.Typer(
    help="Paywall and ad decisions for online publishers, on Kafka or on a log file.",
    no_args_is_help=True,
    add_completion=False,
    # Typer's tracebacks can print local variables, and with them secrets.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    offline.demo,
    offline.simulate,
    analysis.fit,
    analysis.evaluate,
    analysis.plan,
    offline.replay,
    online.worker,
    online.publish,
    online.tail,
    upkeep.switch,
    upkeep.doctor,
    upkeep.resend,
    upkeep.forget,
):
    app.command()(command)


def main() -> None:
    logs.for_command()
    # A terminal that is not UTF-8 must not cost the result of a long study.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tollwise")
    except (TollwiseError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
