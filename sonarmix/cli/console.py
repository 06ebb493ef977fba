"""What every command shares: the terminal, progress bars and exit statuses."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console

from sonarmix.notes import Note, thin_warnings
from sonarmix.progress import Progress

# Exit statuses: a result was written without some files; the input was refused.
SOME_UNREADABLE = 1
REFUSED = 2

# Markup is off because names and paths from users may hold square brackets.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a `Progress` that draws a bar on standard error or, if that is no terminal, prints each new task."""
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


def finish(notes: Iterable[Note], *, listed_in: str | None = "The report") -> None:
    """End a command: print its warnings and unreadable files, and exit with status 1 if there are any of the latter.

    Args:
        notes: All of the command's notes.
        listed_in: The output that lists every warning, so that a few of each cause are enough here. A command that
            writes no such list gives None, and all are printed.
    """
    loud = [note for note in notes if note.kind in ("warning", "unreadable")]
    for note in thin_warnings(loud, listed_in=listed_in).shown if listed_in else loud:
        err.print(f"{'Warning' if note.kind == 'warning' else 'Could not read'}: {note}", style="yellow")
    if any(note.kind == "unreadable" for note in loud):
        raise typer.Exit(SOME_UNREADABLE)
