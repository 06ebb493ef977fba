"""Length priors worked out elsewhere: the mean and spread of length by river, species and sex."""

from collections.abc import Sequence

import pandas as pd

from sonarmix.notes import Note
from sonarmix.schemas import LENGTH_PRIORS
from sonarmix.tables.reading.dates import years
from sonarmix.tables.reading.fields import MAX_SALMON_MM, river_names, sexes, species_names
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.source import Source
from sonarmix.tables.reading.table import Column, open_table

_GROUP = ["river", "species", "sex"]


def read_length_priors(
    source: Source, year: int | None = None, rivers: Sequence[str] = ()
) -> tuple[pd.DataFrame, list[Note]]:
    """Read a table of length priors.

    Args:
        source: The file, with a row for each river, species and sex.
        year: The season's year. From a file with several values of `analysis_year`, only its rows are taken.
        rivers: The season's rivers, as they are to be spelled.

    Returns:
        A `schemas.LENGTH_PRIORS` table, and the notes.
    """
    mean = Number(low=200, high=MAX_SALMON_MM, what="a salmon's mean length in mm", cure="Enter it in mm.")
    spread = Number(low=1e-9, high=1000, what="a standard deviation in mm", cure="Enter a number above 0.")
    table = open_table(
        source,
        [
            Column("analysis_year", years, ("year",), required=False, blanks=False),
            Column("river", river_names(rivers), blanks=False),
            Column("species", species_names, blanks=False),
            Column("sex", sexes, blanks=False),
            Column("mean_mm", mean, ("mean",), blanks=False),
            Column("mean_se_mm", spread, ("mean se",), blanks=False),
            Column("sd_mm", spread, ("sd",), blanks=False),
            Column("sd_se_mm", spread, ("sd se",), blanks=False),
        ],
    )
    rows = table.frame()
    if rows.empty:
        raise table.error("there are no priors under the header. Add them, or do not name this file.", table.header.row)
    for row in rows.index[rows["sex"].isna()]:
        raise table.error("a prior is for males or for females. Enter M or F.", row, "sex")
    stated = rows.pop("analysis_year").dropna()
    if year is not None and (stated == year).any():
        rows = rows[stated == year]
    elif stated.nunique() > 1:
        raise table.error(f"there are priors for several years, but not for {year}. Keep one year's.", stated.index[0])
    elif year is not None and len(stated):
        table.note(
            "warning",
            f"these priors are for {stated.iloc[0]}, and the season is {year}.",
            stated.index[0],
            code="length-priors-for-another-year",
        )
    rows = table.without_repeats(rows, _GROUP, "river, species and sex").reset_index(drop=True)
    return LENGTH_PRIORS.check(rows), table.notes
