"""`sonarmix bench`."""

from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli import console

_COLUMNS = {
    "method": ("Method", "{}"),
    "device": ("Device", "{}"),
    "frames_per_s": ("Frames/s", "{:,.0f}"),
    "times_real_time": ("x real time", "{:,.0f}"),
    "times_baseline": ("x baseline", "{:,.1f}"),
    "bare_reads": ("Bare reads", "{:,.1f}"),
    "peak_mb": ("Peak MB", "{:,.0f}"),
}


def bench(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A .aris or .ddf file [default: a simulated one].")
    ] = None,
    seconds: Annotated[
        float, typer.Option(min=1, max=7200, help="The length of the simulated file, which takes 0.6 MB a second.")
    ] = 300,
    json: Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")] = False,
) -> None:
    """Measure the tracker's speed and memory on this machine."""
    from rich.table import Column, Table

    from sonarmix.output import to_json
    from sonarmix.workflows.bench import bench as run

    with console.progress_bar() as progress:
        timings = run(file, seconds=seconds, progress=progress)
    rows = timings.to_dict("records")
    if json:
        console.out.print(to_json(rows), end="")
        return
    headings = (Column(heading, justify="left" if form == "{}" else "right") for heading, form in _COLUMNS.values())
    table = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(form.format(row[name]) for name, (_, form) in _COLUMNS.items()))
    console.out.print(table)
    console.out.print(f"\n{file or 'Simulated frames of 96 beams by 1,064 samples'}, from file to fish.csv.")
    console.out.print(
        'The file was in memory, so a slower drive will set the pace. "Bare reads" is time over a read\'s.'
    )
    if "gpu" not in set(timings["device"]):
        console.out.print("No GPU was found.")
