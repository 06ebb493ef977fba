"""`sonarmix track`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sonarmix.cli import console
from sonarmix.cli.fan_options import FanPixels, FrameRate, RangeEnd, RangeStart, StartTime, fan_numbers


def track(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Recordings, or folders to search.")],
    upstream: Annotated[
        Literal["left", "right"],
        typer.Option(case_sensitive=False, help="The side, sonar at the bottom, that upstream fish swim towards."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where fish.csv and recordings.csv go.")],
    min_length: Annotated[float, typer.Option(metavar="MM", help="Count fish of this length and over.")] = 450,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Files tracked at once [default: one a core, up to 4].")
    ] = None,
    device: Annotated[Literal["cpu", "gpu"], typer.Option(help="Where the per-sample stage runs.")] = "cpu",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Spread the files over a Dask cluster.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace tables in DIR that were edited, or are of other recordings.")
    ] = False,
    range_start: RangeStart = None,
    range_end: RangeEnd = None,
    frame_rate: FrameRate = None,
    start_time: StartTime = None,
    fan: FanPixels = None,
) -> None:
    """Count and measure the fish in recordings."""
    from sonarmix.workers import default_jobs
    from sonarmix.workflows.track import track as run

    with console.progress_bar() as progress:
        tracks = run(
            paths,
            upstream=upstream,
            out=out,
            min_length_mm=min_length,
            jobs=jobs or (default_jobs() if device == "cpu" else 1),
            device=device,
            scheduler=scheduler,
            overwrite=overwrite,
            range_start_m=range_start,
            range_end_m=range_end,
            frame_rate=frame_rate,
            start_time=start_time,
            fan_px=fan_numbers(fan),
            progress=progress,
        )
    table = tracks.recordings
    statuses = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    console.out.print(f"Recordings: {statuses}.")
    for note in tracks.notes:
        if not note.file:
            console.out.print(note.message)
    if table["up"].notna().any():
        minutes = table["seconds"].sum() / 60
        console.out.print(f"Fish: {table['up'].sum()} up and {table['down'].sum()} down in {minutes:.1f} minutes.")
    if cautions := int((table["caution"].fillna("") != "").sum()):
        advice = "The count may be well off there: see `caution` in recordings.csv."
        console.out.print(f"Recordings with a caution: {cautions} of {len(table)}. {advice}", style="yellow")
    console.out.print(f"Wrote fish.csv, recordings.csv and run.json in {out}")
    console.finish(tracks.notes, listed_in=None)
