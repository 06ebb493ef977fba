"""`sonarmix view`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from sonarmix.cli.fan_options import FanPixels, FrameRate, RangeEnd, RangeStart, StartTime, fan_numbers
from sonarmix.cli.review import Browser, serve


def view(
    file: Annotated[Path, typer.Argument(help="An .aris, .ddf or .h5 file, a video, a GIF or a folder of frames.")],
    upstream: Annotated[
        Literal["left", "right"], typer.Option(help="The side of the picture that upstream fish swim towards.")
    ] = "left",
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any that is free.")] = 0,
    browser: Browser = True,
    range_start: RangeStart = None,
    range_end: RangeEnd = None,
    frame_rate: FrameRate = None,
    start_time: StartTime = None,
    fan: FanPixels = None,
) -> None:
    """Play one recording, see its tracks and measure its fish."""
    from sonarmix.recordings import open_recording
    from sonarmix.review.server import open_server
    from sonarmix.review.viewer import viewing
    from sonarmix.tracking import TrackSettings

    opener = partial(
        open_recording,
        file,
        range_start_m=range_start,
        range_end_m=range_end,
        frame_rate=frame_rate,
        start_time=start_time,
        fan_px=fan_numbers(fan),
    )
    # The usual port is left for a season's page, whose open tabs look for it there.
    with viewing(opener, TrackSettings(upstream)) as viewer, open_server(viewer, port) as server:
        serve(server, "View at {address}\nNothing is saved. Press Ctrl-C here to stop.", browser=browser)
