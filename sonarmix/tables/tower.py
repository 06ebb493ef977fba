"""Tower counts: which of them stand, by clarity, and how long each took."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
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
NOT_COUNTED = -1
_OUTLIER_RATIO = 10


@dataclass(frozen=True, eq=False)
class TowerSheets:
    """Holds all that a river's tower sheets say.

    Attributes:
        counts: The counts that stand, as a `schemas.TOWER_COUNTS` table in order of time.
        notes: What reading them raised.
        hours: For each hour and bank in which anything is entered, the fish that stand, by species. A void has none.
        banks: The banks that are counted apart, or just "" for the whole river.
        minutes: The usual length of a count.
    """

    counts: pd.DataFrame
    notes: list[Note]
    hours: Mapping[tuple[datetime, str], dict[str, float]]
    banks: list[str]
    minutes: float


def worst_clarity(clarity_limit: float) -> int:
    """Return the top of the clarity scale that goes with this limit."""
    return 5 if clarity_limit < 5 else 10


def read_tower(sources: Mapping[str, Source], **settings: Any) -> tuple[pd.DataFrame, list[Note]]:
    """Return the counts and notes of `read_tower_sheets`."""
    sheets = read_tower_sheets(sources, **settings)
    return sheets.counts, sheets.notes


def read_tower_sheets(
    sources: Mapping[str, Source],
    *,
    species: Sequence[str],
    start: date,
    end: date,
    minutes: float | None = None,
    clarity_limit: float = USUAL_CLARITY_LIMIT,
) -> TowerSheets:
    """Read a river's tower counts, and apply the clarity rules to them.

    Days outside `start` to `end` are kept, with a note, since run timing is fitted to all of them.

    Args:
        sources: A sheet for each species and for `clarity`; or `form`, which has them all.
        species: The species to look for on the form.
        start: The season's first day. Its year serves dates that show none.
        end: The season's last day.
        minutes: The length of a count, if the season file states it. A table that states another is refused.
        clarity_limit: The worst clarity under which a count stands.
    """
    worst = worst_clarity(clarity_limit)
    rating = Number(low=-1, high=worst, what="a clarity rating", cure=f"Enter 1 to {worst} or -1, or leave it blank.")
    layout = Layout((start, end), minutes, rating)
    if "form" in sources:
        form = read_form(sources["form"], species, layout)
        sheets = dict.fromkeys(species, form)
    else:
        sheets = {name: read_sheet(source, name, layout) for name, source in sources.items()}
    tables = list(dict.fromkeys(one.table for sheet in sheets.values() for one in sheet.values()))
    for clarity in (sheet["clarity"] for sheet in sheets.values() if "clarity" in sheet):
        for cell in clarity.cells[clarity.cells["value"].between(NOT_COUNTED, 1, inclusive="neither")].itertuples():
            raise clarity.table.error(f'"{cell.value:g}" is not {rating.what}. {rating.cure}', cell.row, cell.column)
    entries = [one.cells for sheet in sheets.values() for one in sheet.values()]
    shared = sheets.pop("clarity", {}).get("clarity")
    counted = [
        _counted(name, sheet[name], shared or sheet.get("clarity"), layout, clarity_limit)
        for name, sheet in sheets.items()
    ]
    rows = pd.concat(counted)[TOWER_COUNTS.columns] if counted else TOWER_COUNTS.empty()
    rows = rows.astype(dict(TOWER_COUNTS.types)).sort_values("time", kind="stable", ignore_index=True)
    named = {bank for name, sheet in sheets.items() for bank in sheet[name].cells["bank"].unique() if bank}
    banks = sorted(named) or [""]
    return TowerSheets(
        counts=TOWER_COUNTS.check(rows),
        notes=list(dict.fromkeys(note for one in tables for note in one.notes)),
        hours=_hours_entered(entries, rows, banks),
        banks=banks,
        minutes=minutes or (float(rows["minutes"].mode()[0]) if len(rows) else USUAL_MINUTES),
    )


def _hours_entered(
    entries: list[pd.DataFrame], rows: pd.DataFrame, banks: list[str]
) -> dict[tuple[datetime, str], dict[str, float]]:
    """Return `TowerSheets.hours`. A clarity that names no bank is every bank's."""
    hours: dict[tuple[datetime, str], dict[str, float]] = {}
    for cells in (cells.dropna(subset="value") for cells in entries):
        for hour, bank in zip(cells["time"].dt.floor("h"), cells["bank"], strict=True):
            hours |= {(hour, one): {} for one in ([bank] if bank in banks else banks)}
    for (hour, bank, name), count in (
        rows.groupby([rows["time"].dt.floor("h"), "bank", "species"])["count"].sum().items()
    ):
        hours.setdefault((hour, bank), {})[name] = count
    return hours


def _ratings(cells: pd.DataFrame, clarity: Entries | None) -> pd.Series:
    """Return each cell's clarity: that of its own time and bank, else the worst that its hour was given."""
    if clarity is None:
        return pd.Series(float("nan"), cells.index)
    rated = clarity.cells.dropna(subset="value")
    rated = rated.assign(value=rated["value"].replace(NOT_COUNTED, float("inf")))
    own = cells[["time", "bank"]].join(rated.groupby(["time", "bank"])["value"].max(), on=["time", "bank"])["value"]
    general = rated[(rated["bank"] == "") | (cells["bank"] == "").all()]
    own = own.fillna(cells["time"].map(general.groupby("time")["value"].max().to_dict()).astype(float))
    # A blank beside a count is no rating. Only a time that the clarity's table lacks takes its hour's.
    by_hour = general.groupby(general["time"].dt.floor("h"))["value"].max().to_dict()
    of_hour = cells["time"].dt.floor("h").map(by_hour).astype(float).mask(cells["time"].isin(clarity.cells["time"]))
    return own.fillna(of_hour).replace(float("inf"), NOT_COUNTED)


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
    if (at := far_above_others(kept["value"].reset_index(drop=True))) is not None:
        top = kept.iloc[at]
        message = f"the {name} count of {top['value']:g} is over {_OUTLIER_RATIO} times any other. It stands; check it."
        table.note("warning", message, top["row"], top["column"], code="tower-count-far-above-others")


def far_above_others(counts: pd.Series) -> int | None:
    """Return the index of a count far above any other, as two counts in one cell or a key held down give; or None."""
    top = counts.abs().dropna().nlargest(2)
    return top.index[0] if len(top) == 2 and top.iloc[0] > _OUTLIER_RATIO * max(top.iloc[1], 5) else None
