"""The daily report's page and tables."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from sonarmix import schemas
from sonarmix.escapement.inseason import DAY
from sonarmix.escapement.variance import Z95
from sonarmix.notes import Note
from sonarmix.report import daily_text
from sonarmix.report.audit import audit_table
from sonarmix.report.daily_text import CAUTION_COLUMNS, RiverReport, satellite_message
from sonarmix.report.page import notes_table, write_page
from sonarmix.report.plots import GREEN, GREY, INK, SKY, SOURCE_COLOURS, date_axis, panels, plot
from sonarmix.report.sonar_state import is_grave, sonar_states
from sonarmix.report.workbook import write_workbook
from sonarmix.season.typed_tower import TypedCount

_RUN_COLUMNS = {"group": "run_species"} | {
    name: f"run_{name}" for name in ("source", "estimate", "variance", "cumulative", "cumulative_variance")
}


def _by_river(reports: Sequence[RiverReport], tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """Stack one table for each report, under a first column that names its river."""
    named = [table.assign(river=report.name) for report, table in zip(reports, tables, strict=True)]
    return pd.concat(named or [pd.DataFrame()]).reindex(columns=["river", *columns]).reset_index(drop=True)


def _with_cautions(report: RiverReport) -> pd.DataFrame:
    """Return the groups' days with the `CAUTION_COLUMNS`, which are blank but for days that a sonar watched."""
    groups = report.count.groups
    cautions = report.cautions.reindex(groups["date"]).astype(float).fillna(0).set_axis(groups.index)
    cautions = cautions.where(groups["source"] == "sonar", axis=0)
    return groups.join(cautions.astype({"caution_files": "Int64", "caution_fish": "Int64"}))


def inseason_table(reports: Sequence[RiverReport]) -> pd.DataFrame:
    """Return the table of inseason.csv: a row for each river, day and group of fish.

    The run that is set against the goal has columns and no rows, so that a sum over the groups counts no fish twice.
    """
    runs = [report.count.run.set_index("date")[list(_RUN_COLUMNS)].rename(columns=_RUN_COLUMNS) for report in reports]
    tables = [_with_cautions(report).join(run, on="date") for report, run in zip(reports, runs, strict=True)]
    return _by_river(reports, tables, [*schemas.IN_SEASON_DAYS.columns, *CAUTION_COLUMNS, *_RUN_COLUMNS.values()])


def _daily_bars(axes: Axes, run: pd.DataFrame) -> None:
    counted = run.dropna(subset="estimate")
    for source, days in counted.groupby("source"):
        axes.bar(days["date"], days["estimate"], width=0.8, color=SOURCE_COLOURS[str(source)], label=source)
    axes.errorbar(
        counted["date"], counted["estimate"], Z95 * np.sqrt(counted["variance"]), fmt="none", color=INK, lw=0.7
    )
    missing = run.loc[run["estimate"].isna(), "date"]
    if len(missing):
        axes.plot(missing, np.zeros(len(missing)), "x", color=GREY, label="no estimate", clip_on=False)
    axes.set_ylim(top=1.15 * axes.get_ylim()[1])  # Room for the legend above the tallest bar.
    axes.legend(loc="upper left", ncols=4, columnspacing=0.8, handlelength=1, handletextpad=0.4)


@plot
def _run_plot(report: RiverReport) -> Figure:
    """Draw each day's estimate, and the season's running total against the goal."""
    figure, (daily, season) = panels(1, 2)
    run, goal = report.count.run, report.count.river.goal
    _daily_bars(daily, run)
    daily.set_title(f"{report.species} each day")
    spread = Z95 * np.sqrt(run["cumulative_variance"])
    season.fill_between(run["date"], run["cumulative"] - spread, run["cumulative"] + spread, color=SKY, alpha=0.3, lw=0)
    season.plot(run["date"], run["cumulative"], marker=".")
    if goal:
        season.axhspan(*goal, color=GREEN, alpha=0.15, lw=0, label="goal")
        season.legend(loc="upper left")
    season.set_title(f"{report.species} so far")
    for axes in (daily, season):
        axes.set_xlim(*date2num([run["date"].iloc[0] - DAY, run["date"].iloc[-1] + DAY]))
        date_axis(axes)
    return figure


@plot
def _hours_plot(report: RiverReport) -> Figure:
    """Draw which hours of each day the tower and each sonar covered."""
    hours = report.count.hours
    figure, all_axes = panels(1, len(hours.columns), height_in=2.1, sharey=True)
    first, last = date2num([hours.index[0], hours.index[-1].normalize()])
    for axes, (name, covered) in zip(all_axes, hours.items(), strict=True):
        grid = np.append(covered.to_numpy(float), np.full(-len(covered) % 24, np.nan)).reshape(-1, 24).T
        colours = ListedColormap(["#f6c9ae", GREEN])
        axes.imshow(
            grid,
            colours,
            vmin=0,
            vmax=1,
            aspect="auto",
            extent=(first - 0.5, last + 0.5, 24, 0),
            interpolation="nearest",
        )
        axes.set(title=str(name), yticks=[0, 8, 16, 24])
        date_axis(axes)
        axes.tick_params(axis="x", labelrotation=30)
    all_axes[0].set_ylabel("Hour")
    return figure


def write_daily_page(
    reports: Sequence[RiverReport], notes: list[Note], path: Path, made: datetime | None = None
) -> None:
    """Write the day's report as one self-contained HTML file, dated `made` or else now."""
    rivers = [
        {
            "report": report,
            "sonars": sonar_states(report),
            "message": satellite_message(report),
            "days": daily_text.days_table(report).iloc[::-1],
            "audit": audit_table(report.count.river.audit),
            "run_plot": _run_plot(report),
            "hours_plot": _hours_plot(report) if len(report.count.hours.columns) else None,
        }
        for report in reports
    ]
    write_page(
        "daily.html",
        path,
        rivers=rivers,
        alarms=[note for note in notes if is_grave(note)],
        notes=[note for note in daily_text.newest_first(notes) if not is_grave(note)],
        last_day=max((report.count.day for report in reports), default=None),
        made=made or datetime.now(),
        text=daily_text,
    )


def _missed(hours: pd.DataFrame) -> pd.DataFrame:
    rows, columns = np.nonzero(~hours.to_numpy(bool))
    return pd.DataFrame({"counter": hours.columns[columns], "hour": hours.index[rows]})


def write_daily_workbook(
    reports: Sequence[RiverReport], notes: list[Note], path: Path, typed: Sequence[TypedCount] = ()
) -> None:
    """Write the day's tables as a workbook, with a sheet for each, and one for any tower counts `typed` on the page."""
    counts = [report.count for report in reports]
    audits = [audit_table(count.river.audit) for count in counts]
    fish_columns = ["station", "time", "direction", "sonar_mm", "range_m", "measured_by", "file", "place", "stratum"]
    sheets = {
        "Run": _by_river(reports, [count.run for count in counts], schemas.IN_SEASON_DAYS.columns),
        "In season": inseason_table(reports),
        "Sonar fish": _by_river(reports, [count.river.fish for count in counts], fish_columns),
        "Missing hours": _by_river(reports, [_missed(count.hours) for count in counts], ["counter", "hour"]),
        "Audit": _by_river(reports, audits, list(audits[0].columns) if audits else []),
        "Notes": notes_table(notes),
    }
    if typed:
        rows = [{name: value for name, value in vars(one).items() if name != "fish"} | dict(one.fish) for one in typed]
        sheets["Typed tower counts"] = pd.DataFrame(rows)
    write_workbook(sheets, path)
