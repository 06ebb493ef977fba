"""`sonarmix info`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sonarmix.cli.console import out
from sonarmix.cli.fan_options import FanPixels, FrameRate, RangeEnd, RangeStart, StartTime, fan_numbers
from sonarmix.errors import InputError

if TYPE_CHECKING:
    from sonarmix.recordings import Recording


def info(
    file: Annotated[Path, typer.Argument(help="An .aris, .ddf or .h5 file, a video, a GIF or a folder of frames.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")] = False,
    range_start: RangeStart = None,
    range_end: RangeEnd = None,
    frame_rate: FrameRate = None,
    start_time: StartTime = None,
    fan: FanPixels = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Fan pictures: draw the fan and its ranges, to check them.")
    ] = None,
) -> None:
    """Show what a recording holds."""
    from sonarmix.output import to_json
    from sonarmix.recordings import open_recording

    recording = open_recording(
        file,
        range_start_m=range_start,
        range_end_m=range_end,
        frame_rate=frame_rate,
        start_time=start_time,
        fan_px=fan_numbers(fan),
    )
    if picture:
        _draw_fan(recording, picture)
    facts = recording.info()
    if as_json:
        typer.echo(to_json(facts), nl=False)
        return
    for name, value in facts.items():
        if name != "notes" and value not in (None, ""):
            out.print(f"{name:<17}{f'{value:.6g}' if isinstance(value, float) else value}")
    for note in recording.notes:
        out.print(f"{note.kind.capitalize()}: {note}", style="yellow" if note.kind == "warning" else None)


def _draw_fan(recording: "Recording", picture: Path) -> None:
    from PIL import Image

    from sonarmix.output import atomic_path
    from sonarmix.recordings.fan_file import FanFile

    if not isinstance(recording, FanFile):
        raise InputError("--picture is for fan pictures. This recording states its own ranges.", recording.path)
    if picture.suffix.lower() != ".png" or picture.exists() or picture.resolve().parent == recording.path.resolve():
        raise InputError("Give --picture the name of a new .png file, outside the folder of frames.", picture)
    with atomic_path(picture) as scratch:
        Image.fromarray(recording.outlined()[..., ::-1]).save(scratch, "PNG")
