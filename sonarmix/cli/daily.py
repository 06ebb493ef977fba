"""`sonarmix daily`."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sonarmix.cli import console
from sonarmix.errors import InputError

if TYPE_CHECKING:
    from sonarmix.workflows.daily import Daily


def _show(result: "Daily") -> None:
    """Print a run's count, its message and its notes, and exit with the status that they call for."""
    from sonarmix.report.daily_text import newest_first, summary

    count = result.count
    if count.recordings:
        reused = f"{count.newly_reused} taken from `tracks`, " if count.newly_reused else ""
        console.out.print(
            f"Recordings: {count.newly_tracked} tracked now, {reused}{len(count.recordings)} in the ledger.\n"
        )
    for report in count.reports:
        console.out.print(f"{summary(report)}\n")
    if result.message:
        console.out.print("\n".join(["To send:", *result.message, ""]))
    if not result.unwritten:
        console.out.print(f"Report: {result.out_dir / 'report.html'}")
    for error in result.unwritten:
        console.err.print(str(error), style="red")
    try:
        console.finish(newest_first(count.notes))
    finally:
        if result.unwritten:
            raise typer.Exit(console.REFUSED)


def daily(
    season: Annotated[Path, typer.Argument(metavar="SEASON.toml", help="The season file.")],
    date: Annotated[
        datetime | None,
        typer.Option(
            metavar="D", formats=["%Y-%m-%d"], help="Report up to this day, such as 2025-07-15 [default: the latest]."
        ),
    ] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep following the folders while the sonars write.")] = False,
    every: Annotated[float, typer.Option(metavar="SECONDS", min=0.1, max=86400, help="How often --watch looks.")] = 15,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the report goes [default: daily, beside the season file].")
    ] = None,
    all_files: Annotated[
        bool, typer.Option("--all", help="Track every file, not only the top-of-the-hour ones.")
    ] = False,
    project: Annotated[bool, typer.Option("--project", help="Also project the season's total from past runs.")] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Files tracked at once [default: one a core, up to 4].")
    ] = None,
) -> None:
    """Track new recordings, and report the day and the season so far."""
    from sonarmix.workflows.daily import Request, run_daily, watch_daily

    request = Request(season, out, date.date() if date else None, all_files, jobs, project)
    if not watch:
        with console.progress_bar() as progress:
            result = run_daily(request, progress)
        _show(result)
        return
    console.out.print("Watching. Press Ctrl-C to stop; finished work is kept.")
    with suppress(KeyboardInterrupt):
        for update in watch_daily(request, every):
            console.out.rule(f"{datetime.now():%H:%M:%S}", characters="-")
            if isinstance(update, InputError):
                console.err.print(str(update), style="red")
            else:
                with suppress(typer.Exit):
                    _show(update)
