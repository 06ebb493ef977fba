"""The history files with this season added, in the layouts that the agency keeps and that the readers take.

Rows that a history already has for this season's year are replaced.
"""

import csv
import io
from pathlib import Path

import pandas as pd

from sonarmix.output import inert, write_csv, write_text
from sonarmix.tables.reading.dates import NO_YEAR, in_years, month_day

_COMMON_YEAR = 1905


def _with_season(history: pd.DataFrame, season: pd.DataFrame) -> pd.DataFrame:
    """Return the history with this season's rows in place of any that it has for the same year."""
    season = season.assign(year=season["date"].dt.year)
    return pd.concat([history[~history["year"].isin(season["year"])], season], ignore_index=True)


def _figure(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.12g}"


def write_species_history(history: pd.DataFrame, season: pd.DataFrame, path: Path) -> None:
    """Write a `schemas.SPECIES_HISTORY` table with this season added, a column for each species.

    `season` has `date`, `species` and `count`. Its days are numbered as the history's are, leap day or not.
    """
    julian = season["date"].dt.day_of_year
    if (history["julian"] < history["date"].dt.day_of_year).any():
        julian = in_years(season["date"], pd.Series(_COMMON_YEAR, season.index)).dt.day_of_year.fillna(julian)
    rows = _with_season(history, season[["date", "species", "count"]].assign(julian=julian))
    counts = rows.pivot(index="date", columns="species", values="count")[rows["species"].unique()].map(_figure)
    days = rows.groupby("date")[["year", "julian"]].first().astype("int64")
    table = counts.join(days)
    table.insert(0, "day", [month_day(day) for day in table.index])
    write_csv(table, path)


def write_daily_history(history: pd.DataFrame, season: pd.DataFrame, path: Path, title: str = "") -> None:
    """Write one species' `schemas.DAILY_HISTORY` table with this season added, two columns for each year.

    `season` has `date`, `estimate` and `code`: `v` tower, `s` sonar, `0` filled in. `title` is the first line.
    """
    rows = _with_season(history, season[["date", "estimate", "code"]])
    rows["day"] = in_years(rows["date"], pd.Series(NO_YEAR, rows.index))
    rows["estimate"] = rows["estimate"].map(_figure)
    years = sorted(rows["year"].unique())
    order = [(name, year) for year in years for name in ("estimate", "code")]
    wide = rows.pivot(index="day", columns="year", values=["estimate", "code"]).reindex(columns=order).fillna("")
    lines = [
        [title],
        ["", *(cell for year in years for cell in (year, ""))],
        ["", *["Expand"] * len(order)],
        ["Date", *["Daily", "Cum"] * len(years)],
        *([month_day(day), *cells] for day, *cells in wide.itertuples(name=None)),
    ]
    text = io.StringIO()
    width = len(order) + 1
    csv.writer(text, lineterminator="\n").writerows([*map(inert, line), *[""] * (width - len(line))] for line in lines)
    write_text(text.getvalue(), path)


def write_carcasses(carcasses: pd.DataFrame, path: Path) -> None:
    """Write a `schemas.CARCASSES` table, every year's fish together, under the agency's headers."""
    table = pd.DataFrame(
        {
            "Sex": carcasses["sex"].fillna("unknown"),
            "Length": carcasses["length_mm"].map(_figure),
            "year": carcasses["year"],
            "river": carcasses["river"],
            "species": carcasses["species"].str.capitalize(),
            "age": carcasses["age"],
        }
    )
    write_csv(table, path)
