"""The options that give fan pictures their scale."""

from datetime import datetime
from typing import Annotated

import typer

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
