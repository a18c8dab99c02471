"""Tables and figures, as the studies print them."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table


def with_interval(figure: dict[str, Any], form: str) -> str:
    if figure["value"] is None:
        return "none"
    bounds = ", ".join(map(form.format, figure["interval"] or ()))
    return str(form.format(figure["value"])) + (f" ({bounds})" if bounds else "")


def show(title: str, headings: Sequence[str], rows: Iterable[Sequence[RenderableType]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    print(f"\n{title}\n")
    Console(width=160, highlight=False, markup=False, emoji=False).print(table)
