"""What every command shares: the terminal, progress bars and exit statuses."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console

from sonarmix.notes import Note
from sonarmix.progress import Progress

SOME_UNREADABLE = 1
REFUSED = 2

# Markup is off because names and paths from users may hold square brackets.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error, or a line for each new task when that is not a terminal."""
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as bar:
        row = bar.add_task("", total=None)

        def update(task: str, done: int, total: int) -> None:
            if not err.is_terminal and task != bar.tasks[0].description:
                err.print(task)
            bar.update(row, description=task, completed=done, total=total)

        yield update


def finish(notes: Iterable[Note]) -> None:
    """Print warnings and unreadable files; the latter make the exit status 1."""
    loud = [note for note in notes if note.kind in ("warning", "unreadable")]
    for note in loud:
        err.print(f"{'Warning' if note.kind == 'warning' else 'Could not read'}: {note}", style="yellow")
    if any(note.kind == "unreadable" for note in loud):
        raise typer.Exit(SOME_UNREADABLE)
