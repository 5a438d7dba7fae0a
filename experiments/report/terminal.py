"""Tables and progress bars. Whatever users typed is shown as plain text, never as markup."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import monotonic

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Column, Table
from rich.text import Text

_LOG_EVERY_S = 60


@contextmanager
def progress_bar(label: str, *, show: bool) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with the work done and the work in all."""
    if not show:
        yield lambda done, total: None
        return
    console = Console(stderr=True)
    left = TimeRemainingColumn(elapsed_when_finished=True)
    columns = (TextColumn(label), BarColumn(), TaskProgressColumn(), MofNCompleteColumn(), left)
    with Progress(*columns, console=console, redirect_stdout=False, speed_estimate_period=3600) as progress:
        task, logged_s = progress.add_task(label, total=None), monotonic()

        def update(done: int, total: int) -> None:
            nonlocal logged_s
            progress.update(task, completed=done, total=total)
            if not console.is_terminal and monotonic() - logged_s > _LOG_EVERY_S:  # a job's log cannot show a live bar
                console.print(progress.get_renderable())
                logged_s = monotonic()

        try:
            yield update
        except BaseException:
            progress.remove_task(task)
            raise


def _on_two_lines(header: str) -> str:
    return header if "\n" in header else "\n".join(header.rsplit(" ", 1))


def print_table(rows: Sequence[Mapping[str, str]], *, text_columns: int) -> None:
    """Print rows under their keys, text to the left and numbers to the right. No cell is ever shortened."""
    columns = [
        Column(Text(_on_two_lines(header)), justify="left" if number < text_columns else "right")
        for number, header in enumerate(rows[0])
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*map(Text, row.values()))
    Console(width=1000).print(table)
