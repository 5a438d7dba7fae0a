"""Tables and progress bars. Whatever users typed is shown as plain text, never as markup."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table
from rich.text import Text


@contextmanager
def progress_bar(label: str, *, show: bool) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with the work done and the work in all."""
    if not show:
        yield lambda done, total: None
        return
    with Progress(console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(label, total=None)
        try:
            yield lambda done, total: progress.update(task, completed=done, total=total)
        except BaseException:
            progress.remove_task(task)
            raise


def print_table(rows: Sequence[Mapping[str, str]], *, text_columns: int) -> None:
    """Print rows under their keys, text to the left and numbers to the right. No cell is ever shortened."""
    columns = [
        Column(Text("\n".join(header.rsplit(" ", 1))), justify="left" if number < text_columns else "right")
        for number, header in enumerate(rows[0])
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*map(Text, row.values()))
    Console(width=1000).print(table)
