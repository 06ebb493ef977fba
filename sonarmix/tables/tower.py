"""Tower counts: which of them stand, by clarity, and how long each took."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd

from sonarmix.notes import Note
from sonarmix.schemas import TOWER_COUNTS
from sonarmix.tables.count_times import refuse_overlaps
from sonarmix.tables.reading.dates import Window, month_day
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.source import Source
from sonarmix.tables.reading.table import Table
from sonarmix.tables.tower_layouts import Entries, Layout, read_form, read_sheet

USUAL_MINUTES = 20.0
USUAL_CLARITY_LIMIT = 3.0
_NOT_COUNTED = -1
_OUTLIER_RATIO = 10


def read_tower(
    sources: Mapping[str, Source],
    *,
    species: Sequence[str],
    start: date,
    end: date,
    minutes: float | None = None,
    clarity_limit: float = USUAL_CLARITY_LIMIT,
) -> tuple[pd.DataFrame, list[Note]]:
    """Read a river's tower counts, and apply the clarity rules to them.

    Days outside `start` to `end` are kept, with a note, since run timing is fitted to all of them.

    Args:
        sources: A sheet for each species and for `clarity`; or `form`, which has them all.
        species: The species to look for on the form.
        start: The season's first day. Its year serves dates that show none.
        end: The season's last day.
        minutes: The length of a count, if the season file states it. A table that states another is refused.
        clarity_limit: The worst clarity under which a count stands.

    Returns:
        A `schemas.TOWER_COUNTS` table in order of time, and the notes.
    """
    worst = 5 if clarity_limit < 5 else 10
    rating = Number(low=-1, high=worst, what="a clarity rating", cure=f"Enter 1 to {worst} or -1, or leave it blank.")
    layout = Layout((start, end), minutes, rating)
    if "form" in sources:
        form = read_form(sources["form"], species, layout)
        sheets = dict.fromkeys(species, form)
    else:
        sheets = {name: read_sheet(source, name, layout) for name, source in sources.items()}
    tables = list(dict.fromkeys(one.table for sheet in sheets.values() for one in sheet.values()))
    for clarity in (sheet["clarity"] for sheet in sheets.values() if "clarity" in sheet):
        for cell in clarity.cells[clarity.cells["value"].between(_NOT_COUNTED, 1, inclusive="neither")].itertuples():
            raise clarity.table.error(f'"{cell.value:g}" is not {rating.what}. {rating.cure}', cell.row, cell.column)
    shared = sheets.pop("clarity", {}).get("clarity")
    counted = [
        _counted(name, sheet[name], shared or sheet.get("clarity"), layout, clarity_limit)
        for name, sheet in sheets.items()
    ]
    rows = pd.concat(counted)[TOWER_COUNTS.columns] if counted else TOWER_COUNTS.empty()
    rows = rows.astype(dict(TOWER_COUNTS.types)).sort_values("time", kind="stable", ignore_index=True)
    return TOWER_COUNTS.check(rows), list(dict.fromkeys(note for one in tables for note in one.notes))


def _ratings(cells: pd.DataFrame, clarity: Entries | None) -> pd.Series:
    """Return each cell's clarity: that of its own time and bank, else the worst that its hour was given."""
    if clarity is None:
        return pd.Series(float("nan"), cells.index)
    rated = clarity.cells.dropna(subset="value")
    rated = rated.assign(value=rated["value"].replace(_NOT_COUNTED, float("inf")))
    own = cells[["time", "bank"]].join(rated.groupby(["time", "bank"])["value"].max(), on=["time", "bank"])["value"]
    general = rated[(rated["bank"] == "") | (cells["bank"] == "").all()]
    own = own.fillna(cells["time"].map(general.groupby("time")["value"].max().to_dict()).astype(float))
    # A blank beside a count is no rating. Only a time that the clarity's table lacks takes its hour's.
    by_hour = general.groupby(general["time"].dt.floor("h"))["value"].max().to_dict()
    of_hour = cells["time"].dt.floor("h").map(by_hour).astype(float).mask(cells["time"].isin(clarity.cells["time"]))
    return own.fillna(of_hour).replace(float("inf"), _NOT_COUNTED)


def _with_minutes(kept: pd.DataFrame, table: Table, layout: Layout) -> pd.DataFrame:
    """Return the counts that took any time, each with its minutes. Where none is stated, a count is of 20."""
    for cell in kept[(kept["minutes"] == 0) & (kept["value"].abs() > 0)].itertuples():
        raise table.error(f"{cell.value:g} fish were counted in 0 minutes. Correct one of the two.", cell.row)
    kept = kept[kept["minutes"] != 0]
    stated = kept["minutes"].dropna().unique()
    for cell in kept[kept["minutes"].isna() & (len(stated) > 1)].itertuples():
        raise table.error("this count's length is not given, and the others' differ. Fill it in.", cell.row, "minutes")
    if len(stated) == 1 and stated[0] == 60 and not (layout.minutes or table.has("minutes")):
        message = (
            "the times make each count a whole hour, so none is expanded. If they only name the hour, write its start "
            "alone; if the whole hour was counted, say so with tower_minutes = 60."
        )
        table.note("warning", message, kept["row"].iloc[0], "hour", code="tower-counts-whole-hours")
    kept = kept.fillna({"minutes": layout.minutes or (stated[0] if len(stated) else USUAL_MINUTES)})
    # With no length stated, a count that began a few minutes late is still that of its own 20 minutes.
    refuse_overlaps(table, kept if len(stated) else kept.assign(time=kept["time"].dt.floor("20min")), "bank")
    return kept


def _counted(name: str, counts: Entries, clarity: Entries | None, layout: Layout, limit: float) -> pd.DataFrame:
    """Return one species' counts that stand, and note the others.

    Clarity of -1, or over the `limit`, voids a count. Under any other a blank is 0. Under no clarity only an entered
    count stands.
    """
    cells, table = counts.cells.assign(clarity=_ratings(counts.cells, clarity)), counts.table
    entered, clear, unrated = cells["value"].notna(), cells["clarity"].between(1, limit), cells["clarity"].isna()

    def said(cell: Any) -> str:
        bank = f" ({cell.bank})" if cell.bank else ""
        return f"the {name} count of {cell.value:g} on {month_day(cell.time)} at {cell.time:%H:%M}{bank}"

    for cell in cells[entered & ~clear & ~unrated].itertuples():
        message = f"{said(cell)} is void under clarity {cell.clarity:g}."
        table.note("left out", message, cell.row, cell.column, code="tower-count-void")
    if clarity:
        for cell in cells[entered & unrated].itertuples():
            message = f"{said(cell)} has no clarity; it stands."
            table.note("check", message, cell.row, cell.column, code="tower-count-without-clarity")
        lacking = ~clarity.cells["time"].dt.floor("h").isin(cells["time"].dt.floor("h"))
        for row in clarity.cells.loc[clarity.cells["value"].between(1, limit) & lacking, "row"].unique():
            message = f"the {name} sheet has no row for this shift, so it has no count."
            clarity.table.note("warning", message, row, code="tower-shift-missing")
    elif entered.any():
        message = f"no clarity is given: every {name} count stands, and blanks are no count."
        table.note("check", message, table.header.row, code="tower-without-clarity")
    kept = _with_minutes(cells[clear | (entered & unrated)], table, layout)
    _note_banks(name, cells, kept, table)
    _note_doubtful_counts(name, kept, table, layout.window)
    return kept.assign(species=name, count=kept["value"].fillna(0))


def _note_banks(name: str, cells: pd.DataFrame, kept: pd.DataFrame, table: Table) -> None:
    """Refuse a total among the banks, and warn where the counts are of one bank alone."""
    named = set(cells["bank"]) - {""}
    for cell in kept[kept["bank"].isin(["both", "all", "combined", "l+r"]) & (len(named) > 1)].itertuples():
        raise table.error("this row is for both banks, and others for one. Give each bank its own.", cell.row, "bank")
    counted = set(kept["bank"])
    # Under a usable clarity a blank is 0, but a bank that is blank throughout was more likely never watched.
    entered = set(kept.dropna(subset="value")["bank"])
    counted = entered or counted
    if counted and (named - counted or (len(named) == 1 and named <= {"left", "right"})):
        message = f"only the {' and '.join(sorted(counted))} bank has {name} counts, so the total is of that alone."
        table.note("warning", message, table.header.row, code="tower-bank-never-counted")


def _note_doubtful_counts(name: str, kept: pd.DataFrame, table: Table, window: Window) -> None:
    """Note the days outside the season, and a count far above any other. All are kept."""
    days = kept["time"].dt.normalize()
    outside = (days < pd.Timestamp(window[0])) | (days > pd.Timestamp(window[1]))
    for cell in kept[outside & ~days.duplicated()].itertuples():
        message = f"{month_day(cell.time)} is outside the season; its {name} are in no total."
        table.note("check", message, cell.row, code="tower-day-outside-season")
    # Two counts typed into one cell, or a key held down, give a figure far above any other.
    top = list(kept.assign(size=kept["value"].abs()).dropna(subset="size").nlargest(2, "size").itertuples())
    if len(top) == 2 and top[0].size > _OUTLIER_RATIO * max(top[1].size, 5):
        message = f"the {name} count of {top[0].value:g} is over {_OUTLIER_RATIO} times any other. It stands; check it."
        table.note("warning", message, top[0].row, top[0].column, code="tower-count-far-above-others")
