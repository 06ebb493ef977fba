"""The page that sets the tracker beside people's marks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sonarmix.notes import Note
from sonarmix.report.page import number, percent, write_page
from sonarmix.report.plots import BLUE, GREY, ORANGE, RED, panels, plot

_MAX_ERRORS_LISTED = 300
_ERROR_HEADINGS = {
    "outcome": "Error",
    "source": "Recording",
    "frame": "Frame",
    "direction": "Direction",
    "range_m": "Range (m)",
    "sonar_mm": "Person (mm)",
    "tracker_mm": "Tracker (mm)",
    "why": "Why",
}


@plot
def _count_plots(counts: pd.DataFrame, matches: pd.DataFrame) -> Figure:
    """Draw counted against marked fish for each recording, and the errors by range."""
    figure, (by_file, by_range) = panels(1, 2, height_in=3.3)
    most = max(1, counts.filter(regex="^(marked|counted)_").max(axis=None))
    by_file.plot([0, most], [0, most], color=GREY, linewidth=1)
    for way, colour in (("up", BLUE), ("down", ORANGE)):
        files = counts.groupby([f"marked_{way}", f"counted_{way}"]).size().reset_index()
        sizes = 30 * np.sqrt(files[0])
        by_file.scatter(files.iloc[:, 0], files.iloc[:, 1], sizes, color=colour, alpha=0.6, label=f"{way}stream")
    by_file.set(title="Fish in each recording", xlabel="Marked", ylabel="Counted by the tracker")
    by_file.xaxis.set_major_locator(MaxNLocator(integer=True))
    outcomes = {"matched": BLUE, "missed": ORANGE, "false": RED}
    ranges_m = [matches.loc[matches["outcome"] == outcome, "range_m"].dropna() for outcome in outcomes]
    edges_m = np.arange(np.ceil(np.nanmax([1.0, *matches["range_m"]])) + 1)
    by_range.hist(ranges_m, edges_m.tolist(), stacked=True, color=list(outcomes.values()), label=list(outcomes))
    by_range.set(title="Fish by range", xlabel="Range (m)", ylabel="Fish")
    for axes in (by_file, by_range):
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    return figure


@plot
def _length_plots(measured: pd.DataFrame) -> Figure:
    """Draw the tracker's lengths against people's, and their difference by range."""
    figure, (by_length, by_range) = panels(1, 2, height_in=3.3)
    ends_mm = measured[["sonar_mm", "tracker_mm"]].stack().agg(["min", "max"])
    by_length.plot(ends_mm, ends_mm, color=GREY, linewidth=1)
    by_length.scatter(measured["sonar_mm"], measured["tracker_mm"], 14, color=BLUE, alpha=0.6)
    by_length.set(title="Length", xlabel="Person (mm)", ylabel="Tracker (mm)")
    by_range.axhline(0, color=GREY, linewidth=1)
    by_range.scatter(measured["range_m"], measured["tracker_mm"] - measured["sonar_mm"], 14, color=BLUE, alpha=0.6)
    by_range.set(title="Tracker less person", xlabel="Range (m)", ylabel="Difference (mm)")
    return figure


def _river_table(rivers: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    rows = [
        (river, one["recordings"], one["marked"], one["counted"], percent(one["nmae"], 1), number(one["f1"], 3))
        for river, one in rivers.items()
    ]
    return pd.DataFrame(rows, columns=["River", "Clips", "Marked", "Counted", "nMAE", "F1"])


def write_evaluation(
    path: Path, counts: pd.DataFrame, matches: pd.DataFrame, scores: Mapping[str, Any], notes: Sequence[Note]
) -> None:
    """Write the page from the contents of counts.csv, matches.csv and scores.json."""
    measured = matches.dropna(subset=["sonar_mm", "tracker_mm"])
    errors = matches.loc[matches["outcome"] != "matched", list(_ERROR_HEADINGS)].rename(columns=_ERROR_HEADINGS)
    write_page(
        "evaluate.html",
        path,
        scores=scores,
        notes=notes,
        rivers=_river_table(scores["rivers"]),
        count_plots=_count_plots(counts, matches),
        length_plots=_length_plots(measured) if len(measured) else None,
        errors=errors.head(_MAX_ERRORS_LISTED),
    )
