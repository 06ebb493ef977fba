"""Carcass samples: river, year, species, sex, length and age."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from sonarmix.notes import Note
from sonarmix.schemas import CARCASSES, TIME
from sonarmix.tables.pasted import Fish, note_pasted, pasted_rows
from sonarmix.tables.reading.cells import BadCell, known_species
from sonarmix.tables.reading.dates import NO_YEAR, Dates, Window, in_years, is_date, years, years_of_dates
from sonarmix.tables.reading.fields import ages, believable_lengths, length_column, river_names, sexes, species_names
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.source import Source, as_source
from sonarmix.tables.reading.table import Column, Table, open_table

MIN_CARCASS_MM = 200
_SAMPLING_MARGIN = pd.Timedelta(days=21)
_MIN_CHANCE_ALIKE = 0.04
_MAX_CHANCE_HELD = 1e-3
_FEW_COPIES = 10
_SAMPLE = ["river", "year", "species"]
_YEARS_OF_LIFE = Number(whole=True, low=0, high=9, also_missing=("R", "r", "X", "x", "?"))


def read_carcasses(
    source: Source, year: int | None = None, rivers: Sequence[str] = (), window: Window | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """Read one table of carcasses. A length that no adult salmon has is made missing, with a note.

    Rows that were pasted twice are used once, with a warning.

    Args:
        source: The file, with a row for each fish.
        year: The season's year, which serves dates that show none.
        rivers: The season's rivers, as they are to be spelled. With only one, the file needs no river column.
        window: The season's first and last day, which settle whether 7/8 is in July or August if no other date does.

    Returns:
        A `schemas.CARCASSES` table, and the notes. A fish's `date` is missing where the file gives none that is sure.
    """
    table = open_table(
        source,
        [
            Column("river", river_names(rivers), ("location", "stream"), required=len(rivers) != 1, blanks=False),
            Column("year", years, ("sample year", "yr"), required=False),
            Column("date", years_of_dates(year or NO_YEAR), ("sample date", "day"), required=False),
            Column("species", species_names, ("sp", "spp"), blanks=False),
            Column("sex", sexes, ("gender", "sex m/f")),
            length_column("length_mm", "len", "mef", "metf", "length mef", "mef length", "fork length"),
            Column("age", ages, ("european age", "scale age", "age european"), required=False),
            Column("fw_age", _YEARS_OF_LIFE, ("freshwater age", "fresh water age"), required=False),
            Column("sw_age", _YEARS_OF_LIFE, ("saltwater age", "salt water age", "ocean age"), required=False),
        ],
    )
    rows = pd.DataFrame(
        {
            "river": table.get("river") if table.has("river") else pd.Series(rivers[0], table.index, dtype="str"),
            "year": _years(table),
            "species": table.get("species"),
            "sex": table.get("sex"),
            "length_mm": believable_lengths(table, "length_mm", MIN_CARCASS_MM),
            "age": _ages(table),
        }
    )
    rows["date"] = _dates(table, rows["year"], window)
    if copies := _copies_that_matter(table, rows):
        note_pasted(table, copies, "fish", "carcasses-pasted-twice")
        rows = _without(rows, copies)
    later = rows.index[rows["year"] > (year or float("inf"))]
    if len(later):
        message = f"{len(later):,} fish, the first of them here, are dated after the {year} season."
        table.note(
            "warning",
            f"{message} Excel gives a date typed without a year the year of typing.",
            later[0],
            code="carcasses-after-season",
        )
    _note_unknown_names(
        table, rows["species"], known_species(), "is not a Pacific salmon that sonarmix knows", "unknown-species"
    )
    if rivers:
        _note_unknown_names(table, rows["river"], rivers, "is not a river of this season", "unknown-river")
    for name, what, code in (
        ("sex", "sex", "carcasses-without-sex"),
        ("length_mm", "usable length", "carcasses-without-length"),
    ):
        lacking = rows.index[rows[name].isna()]
        if len(lacking):
            message = (
                f"{len(lacking):,} fish, the first of them here, have no {what}; they are in no figure that needs it."
            )
            table.note("check", message, lacking[0], code=code)
    return CARCASSES.check(rows.reset_index(drop=True)), table.notes


def read_carcass_tables(
    sources: Sequence[Source], year: int | None = None, rivers: Sequence[str] = (), window: Window | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """Read one table of carcasses or more, such as the history and this year's form, into one.

    Fish that two of them hold are used once. The other arguments and the results are those of `read_carcasses`.
    """
    kept, notes = read_carcasses(sources[0], year, rivers, window)
    for source in sources[1:]:
        rows, own_notes = read_carcasses(source, year, [*rivers] or [*kept["river"].unique()], window)
        notes += own_notes
        rows.index += len(kept)
        joined = pd.concat([kept, rows])
        for (river, sampled, species), sample in rows.groupby(_SAMPLE):
            earlier = kept[(kept[_SAMPLE] == [river, sampled, species]).all(axis=1)]
            if earlier.empty:
                continue
            copies = _copies_between(earlier, sample)
            joined = _without(joined, copies)
            both = (
                f"an earlier table also has {river} {species} for {sampled} ({len(earlier)} fish; {len(sample)} here)"
            )
            file = str(as_source(source).path)
            if copies:
                message = f"{both}. {len(copies):,} are the same fish, and are used once."
                notes.append(Note("left out", message, file, code="duplicate-carcass-sample"))
            elif not _on_other_days(earlier, sample):
                message = f"{both}. They differ, so both are used; remove one if it is a copy."
                notes.append(Note("warning", message, file, code="carcass-samples-differ"))
        kept = joined.reset_index(drop=True)
    return CARCASSES.check(kept), notes


def _as_fish(rows: pd.DataFrame, *, dated: bool = True) -> list[Fish]:
    """Return what tells rows apart. Ages come later, so a copy may have one where its original has none."""
    days = rows["date"].to_numpy("int64").tolist() if dated else [0] * len(rows)
    samples = zip(*(rows[name].tolist() for name in _SAMPLE), days, strict=True)
    return list(map(Fish, samples, rows["length_mm"].fillna(0).tolist(), rows["sex"].fillna("").tolist()))


def _pasted(rows: pd.DataFrame, *, dated: bool = True) -> dict[int, int]:
    """Return the index of each row that was pasted twice, with that of its original."""
    return pasted_rows(rows.index.tolist(), _as_fish(rows, dated=dated), _MIN_CHANCE_ALIKE)


def _copies_that_matter(table: Table, rows: pd.DataFrame) -> dict[int, int]:
    """Return the rows that were pasted twice, but for a few in a large sample, which are only listed.

    Agencies' long histories hold such slips, and their published figures include them.
    """
    copies = _pasted(rows)
    sizes = rows.groupby(_SAMPLE).size().to_dict()
    for sample, own in rows.loc[sorted(copies)].groupby(_SAMPLE):
        in_a_longer_run = own.index[0] - 1 in copies or own.index[-1] + 1 in copies
        if len(own) < min(_FEW_COPIES, sizes[sample] / 10) and not in_a_longer_run:
            message = (
                f"these {len(own)} fish repeat those from {table.place(copies[own.index[0]])}. They are too few to "
                "matter and are kept; remove them if they were entered twice."
            )
            table.note("check", message, own.index[0], code="carcasses-repeated")
            copies = {copy: original for copy, original in copies.items() if copy not in own.index}
    return copies


def _without(rows: pd.DataFrame, copies: dict[int, int]) -> pd.DataFrame:
    """Return the rows less their `copies`, each of which first gives its original any age or date that it lacks."""
    given = rows.loc[list(copies), ["age", "date"]].groupby(list(copies.values())).first() if copies else None
    return rows if given is None else rows.fillna(dict(given.items())).drop(index=list(copies))


def _on_other_days(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    dates = one["date"], other["date"]
    return all(days.notna().all() for days in dates) and not dates[0].isin(dates[1]).any()


def _copies_between(earlier: pd.DataFrame, later: pd.DataFrame) -> dict[int, int]:
    """Return the fish that two tables of one sample share: a whole list, some days' lists, or a run of rows."""
    if copies := _held_by_longer(earlier, later, sure=_on_other_days(earlier, later)):
        return copies
    both = pd.concat([earlier, later])
    runs = _pasted(both, dated=bool(both["date"].notna().all()))
    copies = {copy: original for copy, original in runs.items() if copy in later.index and original in earlier.index}
    for day, own in later.groupby("date"):
        if not own.index.isin(list(copies)).any():
            copies |= _held_by_longer(earlier[earlier["date"] == day], own, sure=False)
    return copies


def _held_by_longer(one: pd.DataFrame, other: pd.DataFrame, *, sure: bool) -> dict[int, int]:
    """Pair each fish of the shorter list with one of its sex and length in the longer, if that has them all.

    A long list holds almost any few fish, so the shorter must be too long for chance or, unless the answer has to be
    `sure`, at least half of the longer.
    """
    longer, shorter = sorted((one, other), key=len, reverse=True)
    places: dict[Fish, list[int]] = {}
    for row, fish in zip(longer.index, _as_fish(longer, dated=False), strict=True):
        places.setdefault(fish, []).append(row)
    wanted = _as_fish(shorter, dated=False)
    if not wanted or any(len(places.get(fish, ())) < count for fish, count in Counter(wanted).items()):
        return {}
    # The share of fish that are alone of their kind is the chance that a new fish is of a new kind.
    chance_held = 1 - sum(len(rows) == 1 for rows in places.values()) / (len(longer) + 1)
    by_chance = max(chance_held, _MIN_CHANCE_ALIKE) ** len(wanted) > _MAX_CHANCE_HELD
    if by_chance and (sure or 2 * len(shorter) < len(longer)):
        return {}
    return {row: places[fish].pop(0) for row, fish in zip(shorter.index, wanted, strict=True)}


def _years(table: Table) -> pd.Series:
    """Return each row's year, from its year or else its date."""
    if not (table.has("year") or table.has("date")):
        raise table.error('there is no column "year" or "date". Add one.', table.header.row)
    found = table.get("year")
    if found.isna().any():
        found = found.fillna(table.get("date").replace(NO_YEAR, float("nan")))
    for row in found.index[found.isna()]:
        raise table.error(
            "there is no year, nor a date with one. Fill it in.", row, "year" if table.has("year") else "date"
        )
    return found.astype("int64")


def _dates(table: Table, year: pd.Series, window: Window | None) -> pd.Series:
    """Return each fish's day in its `year`. Pooled samples need none, so a doubtful date is noted and not refused."""
    cells = pd.Series(table.cells("date"), table.index, dtype="str")
    written = [cell for cell in cells.unique() if is_date(cell)]
    try:
        readings = Dates(NO_YEAR).readings(written)
    except BadCell:
        readings = [[]]
    dates = [cells.map(dict(zip(written, days, strict=False))).astype(TIME) for days in readings]
    dates = [in_years(days, year).where((days.dt.year == NO_YEAR) | (days.dt.year == year)) for days in dates]
    if window:
        first, last = pd.Timestamp(window[0]) - _SAMPLING_MARGIN, pd.Timestamp(window[1]) + _SAMPLING_MARGIN
        this_year = year.between(window[0].year, window[1].year)
        dates = [days for days in dates if days[this_year].dropna().between(first, last).all()] or dates
    sure = dates[0].where(dates[0] == dates[-1])
    if len(doubtful := cells.index[(cells != "") & sure.isna()]):
        message = (
            f"{len(doubtful):,} fish, the first of them here, have a date that is unreadable, is not in their year, "
            "or could have its day or its month first. Write it as 2024-06-23 if they are to be weighted by passage."
        )
        table.note("check", message, doubtful[0], "date", code="carcass-dates-doubtful")
    return sure


def _ages(table: Table) -> pd.Series:
    """Return each row's European age, from the age column or else the freshwater and saltwater years."""
    if table.has("age") or not (table.has("fw_age") and table.has("sw_age")):
        return table.get("age")
    tenths = 10 * table.get("fw_age") + table.get("sw_age")
    return tenths.map({code: f"{code // 10}.{code % 10}" for code in range(100)}).astype("str")


def _note_unknown_names(table: Table, names: pd.Series, known: Sequence[str], problem: str, code: str) -> None:
    """Note each name that is not `known`: a mistyped one would otherwise take its fish out of the sample unseen."""
    unknown = names[~names.isin(known)]
    counts = unknown.value_counts()
    for row, name in unknown.drop_duplicates().items():
        table.note("check", f'"{name[:60]}" ({counts[name]:,} fish) {problem}. Check its spelling.', row, code=code)
