"""Write the backtest's page."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from sonarmix.escapement.backtest import GAP, PROJECTION, filled_by_every_method, interval_holds
from sonarmix.escapement.data import species_label
from sonarmix.notes import Note
from sonarmix.report.page import percent, write_page
from sonarmix.report.plots import BLUE, INK, RED, panels, plot

_SHARES = {
    "mean_absolute_error": "Mean absolute error",
    "bias": "Bias",
    "coverage": "95% interval held",
    "median_width": "Median width",
}


def _for_people(scores: pd.DataFrame) -> pd.DataFrame:
    """Return rows of `score` with headings and percentages."""
    shares = {heading: scores[name].map(lambda share: percent(share, 1)) for name, heading in _SHARES.items()}
    labels = scores[["species", "stretch", "sister", "method", "stretches"]].rename(columns=str.capitalize)
    return labels.assign(Species=labels["Species"].map(species_label), **shares)


def headline(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the scores to print: all gaps together, and each projection."""
    return _for_people(scores[(scores["stretch"] == "all") | (scores["test"] == PROJECTION)])


@plot
def _filled_against_counted(gaps: pd.DataFrame) -> Figure:
    """Plot what each method filled in against what was counted in the hidden days."""
    figure, axes = panels(1, gaps["method"].nunique(), height_in=3.6, sharex=True, sharey=True)
    for axis, (method, rows) in zip(axes, gaps.groupby("method", sort=False), strict=True):
        hit = interval_holds(rows)
        for part, colour, label in ((rows[hit], BLUE, "interval held"), (rows[~hit], RED, "interval missed")):
            axis.scatter(part["counted"], part["estimate"], s=9, color=colour, alpha=0.6, linewidths=0, label=label)
        ends = [0, gaps["counted"].max()]
        axis.plot(ends, ends, color=INK, linewidth=0.8)
        axis.set_xscale("symlog", linthresh=10)
        axis.set_yscale("symlog", linthresh=10)
        axis.xaxis.set_major_formatter("{x:,.0f}")
        axis.yaxis.set_major_formatter("{x:,.0f}")
        axis.set(title=method, xlabel="Counted in the hidden days")
    axes[0].set_ylabel("Filled in")
    axes[0].legend()
    return figure


def write_backtest_report(scores: pd.DataFrame, cases: pd.DataFrame, folds: int, notes: list[Note], path: Path) -> None:
    """Write the page to `path`, from a `schemas.BACKTEST_STRETCHES` table of `cases` and their `scores`."""
    gaps, of_gaps = cases[(cases["test"] == GAP) & filled_by_every_method(cases)], scores[scores["test"] == GAP]
    write_page(
        "backtest.html",
        path,
        years=sorted(cases["year"].unique()),
        folds=folds,
        notes=notes,
        gaps=_for_people(of_gaps[of_gaps["stretch"] == "all"]).drop(columns="Stretch"),
        kinds=_for_people(of_gaps[of_gaps["stretch"] != "all"]),
        projections=_for_people(scores[scores["test"] == PROJECTION]).drop(columns="Sister"),
        pictures={species: _filled_against_counted(rows) for species, rows in gaps.groupby("species", sort=False)},
    )
