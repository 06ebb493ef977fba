"""`sonarmix info`."""

from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli.console import out
from sonarmix.cli.fan_options import FrameRate, RangeEnd, RangeStart, StartTime


def info(
    file: Annotated[Path, typer.Argument(help="An .aris, .ddf or .h5 file, a video, or a folder of frames.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")] = False,
    range_start: RangeStart = None,
    range_end: RangeEnd = None,
    frame_rate: FrameRate = None,
    start_time: StartTime = None,
) -> None:
    """Show what a recording holds."""
    from sonarmix.output import to_json
    from sonarmix.recordings import open_recording

    recording = open_recording(
        file, range_start_m=range_start, range_end_m=range_end, frame_rate=frame_rate, start_time=start_time
    )
    facts = recording.info()
    if as_json:
        typer.echo(to_json(facts), nl=False)
        return
    for name, value in facts.items():
        if name != "notes" and value not in (None, ""):
            out.print(f"{name:<17}{f'{value:.6g}' if isinstance(value, float) else value}")
    for note in recording.notes:
        out.print(f"{note.kind.capitalize()}: {note}", style="yellow" if note.kind == "warning" else None)
