"""The options that give fan pictures their scale."""

from datetime import datetime
from typing import Annotated

import typer

from sonarmix.errors import InputError

RangeStart = Annotated[
    float | None,
    typer.Option("--range-start", metavar="M", help="Fan pictures: the near edge in metres [default: from the shape]."),
]
RangeEnd = Annotated[
    float | None, typer.Option("--range-end", metavar="M", help="Fan pictures: the far edge in metres.")
]
FrameRate = Annotated[
    float | None, typer.Option("--frame-rate", metavar="FPS", help="Fan pictures: the sonar's frames a second.")
]
StartTime = Annotated[
    datetime | None,
    typer.Option(
        "--start-time", metavar="TIME", help="Fan pictures: such as 2024-07-21T08:00:00 [default: from the name]."
    ),
]
FanPixels = Annotated[
    str | None,
    typer.Option(
        "--fan",
        metavar="X,Y,X,Y[,DEG]",
        help="Fan pictures: the pixels of the apex and of the far edge's middle, and the width [default: found].",
    ),
]


def fan_numbers(text: str | None) -> tuple[float, ...] | None:
    """Return the numbers given to `--fan`."""
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f'--fan is "{text}". Give numbers with commas between, such as 262,568,262,12.') from None
