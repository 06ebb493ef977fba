"""One look for every plot."""

import functools
import io
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8a949c",
)  # fmt: skip
INK = "#1d2830"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
SOURCE_COLOURS = {"tower": BLUE, "sonar": ORANGE, "combined": GREEN, "average": PURPLE, "model": GREY}
SOURCE_COLOURS |= {"weir": INK, "estimated": SKY}

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#e6eaed",
    "font.size": 9,
    "legend.frameon": False,
    # A dollar sign in a user's name is not the start of an equation.
    "text.parse_math": False,
}

P = ParamSpec("P")


def plot(draw: Callable[P, Figure]) -> Callable[P, bytes]:
    """Make a function that draws a figure use the house style and return a PNG."""

    @functools.wraps(draw)
    def png(*args: P.args, **kwargs: P.kwargs) -> bytes:
        buffer = io.BytesIO()
        with mpl.rc_context(_STYLE):
            draw(*args, **kwargs).savefig(buffer, format="png", dpi=130, metadata={"Software": None})
        return buffer.getvalue()

    return png


def panels(rows: int = 1, columns: int = 1, *, height_in: float = 2.9, **shared: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, and its axes in reading order.

    `height_in` is the height of one row, and `shared` goes to `Figure.subplots`, as in `sharex=True`.
    """
    figure = Figure(figsize=(9.5, height_in * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def date_axis(axes: Axes) -> None:
    """Label the x axis with whole days."""
    left, right = axes.get_xlim()
    short_by = max(0.0, 6 - (right - left)) / 2
    axes.set_xlim(left - short_by, right + short_by)
    max_ticks = 8 if axes.get_position().width > 0.3 else 4
    axes.xaxis.set_major_locator(
        AutoDateLocator(minticks=max_ticks // 3 + 1, maxticks=max_ticks, interval_multiples=False)
    )
    axes.xaxis.set_major_formatter(DateFormatter("%d %b"))
