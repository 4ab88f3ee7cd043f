"""Tables and the progress bar. All text goes in as `Text`, so that no name is ever read as markup."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from GammaPlanLib.cli.status import printable
from GammaPlanLib.support.progress import Progress, silent

PIPED_WIDTH = 200  # a log file has no edge at which to fold a table


def say(line: str = "", style: str = "") -> None:
    _console().print(Text(printable(line), style), soft_wrap=True)


def show_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> None:
    """A header that starts with "<" makes a column of words; the others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        words = header.startswith("<")
        table.add_column(Text(header.lstrip("<")), justify="left" if words else "right", overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(printable(cell)) for cell in row))
    say(title, "bold")
    _console().print(table)
    say()


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """On standard error, and only on a terminal."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import progress as bars

    step = bars.TextColumn("{task.description}", markup=False)
    columns = (bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn(), step)
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda share, step: bar.update(task, completed=share, description=printable(step))


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else PIPED_WIDTH, highlight=False, emoji=False)
