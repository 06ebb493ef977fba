"""A boat survey of coho: live and dead fish in each section of river."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import pandas as pd

from sonarmix.notes import Note
from sonarmix.schemas import COHO_COUNTS
from sonarmix.tables.reading.cells import each
from sonarmix.tables.reading.dates import Dates
from sonarmix.tables.reading.numbers import COUNT
from sonarmix.tables.reading.source import Source, fold
from sonarmix.tables.reading.table import Column, open_table

_FISH = replace(COUNT, low=0)


def _section_key(name: str) -> str:
    """Return a key under which `Mile 3`, `03` and `3.0` are all section 3."""
    return re.sub(r"^(?:(?:mile|section|rm)\.? ?)*0*(\d+)(?:\.0+)?$", r"\1", " ".join(fold(name).split()))


def read_coho(source: Source, year: int | None = None, sections: Sequence[str] = ()) -> tuple[pd.DataFrame, list[Note]]:
    """Read the counts of one coho survey or more.

    A section with neither count was not surveyed and has no row. One count without the other leaves that one NaN.

    Args:
        source: The file, with a row for each section and date.
        year: The season's year. It serves dates that show none, and other years' rows are left out.
        sections: The survey's sections, as they are to be spelled. If they are given, any other is refused.

    Returns:
        A `schemas.COHO_COUNTS` table, and the notes.
    """
    spelling = {_section_key(section): section for section in sections}
    # Coho spawn in autumn, which often settles the order of day and month.
    autumn = (date(year, 9, 15), date(year, 12, 15)) if year else None
    table = open_table(
        source,
        [
            Column("date", Dates(year, autumn), ("survey date", "day")),
            Column(
                "section",
                each(lambda cell: spelling.get(_section_key(cell), _section_key(cell))),
                ("mile section", "mile", "river mile", "reach"),
                blanks=False,
            ),
            Column("live", _FISH, ("live coho", "coho live", "alive", "live count")),
            Column("dead", _FISH, ("dead coho", "coho dead", "carcasses", "dead count")),
            Column("conditions", aliases=("survey conditions", "condition", "comments", "comment"), required=False),
        ],
    )
    rows = table.frame().astype({"live": "float", "dead": "float"})
    rows["date"] = rows["date"].dt.normalize().ffill()
    rows = rows[rows["live"].notna() | rows["dead"].notna()]
    for row in rows.index[rows["date"].isna()]:
        raise table.error("there is no date here or above. Fill it in.", row, "date")
    for row, day in rows.loc[rows["date"].dt.year != year, "date"].items() if year else ():
        table.note(
            "left out", f"{day:%Y-%m-%d} is outside the {year} season.", row, "date", code="coho-survey-in-another-year"
        )
        rows = rows.drop(index=row)
    for row, section in rows.loc[~rows["section"].isin(sections), "section"].items() if sections else ():
        message = f'"{section[:60]}" is not one of the survey\'s sections. Correct it, or list it in coho.sections.'
        raise table.error(message, row, "section")
    for name in ("live", "dead"):
        for row in rows.index[rows[name].isna()]:
            table.note(
                "check",
                f"there is no count of {name} fish, so only the others are in the total.",
                row,
                name,
                code="coho-count-missing",
            )
    counts = table.without_repeats(rows.drop(columns="conditions"), ["date", "section"], "date and section")
    return COHO_COUNTS.check(table.located(rows.loc[counts.index])), table.notes
