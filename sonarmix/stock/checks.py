"""Refusing impossible tables with the row and the cause, whether they came from a file or from Python."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sonarmix.errors import InputError
from sonarmix.escapement.variance import Estimate


class Kind(NamedTuple):
    """Says what a column's numbers must be, as a test and in words."""

    allows: Callable[[pd.Series], pd.Series]
    words: str


YEAR = Kind(lambda values: values.between(1800, 2200) & (values % 1 == 0), "a year of four digits")
COUNT = Kind(lambda values: (values >= 0) & (values % 1 == 0), "a whole number, 0 or more")
AMOUNT = Kind(lambda values: values >= 0, "a number, 0 or more")
POSITIVE = Kind(lambda values: values > 0, "a number above 0")
SHARE = Kind(lambda values: values.between(0, 1), "a share from 0 to 1 (0.35 for 35%)")
SHARE_SE = Kind(lambda values: values.between(0, 0.5), "the standard error of a share, from 0 to 0.5")
LABEL = None

Columns = Mapping[str, Kind | None]


def checked(table: pd.DataFrame, name: str, required: Columns, optional: Columns | None = None) -> pd.DataFrame:
    """Return the named columns, each checked against its `Kind`, with `file` and `place` to locate each row.

    Absent optional columns come back blank. `name` stands for the file in errors if the table has no `file` column. The
    `refuse` functions take these rows, and raise an `InputError` at the first that is wrong.
    """
    columns = {**(optional or {}), **required}
    rows = table.reset_index(drop=True).reindex(columns=list(columns))
    rows["file"] = table["file"].to_numpy() if "file" in table else name
    rows["place"] = table["place"].to_numpy() if "place" in table else [f"row {label}" for label in table.index]
    if rows.empty:
        raise InputError("The table has no rows.", name)
    if absent := [column for column in required if column not in table]:
        raise InputError(f"Add the missing columns: {', '.join(absent)}.", rows["file"].iloc[0])
    for column, kind in columns.items():
        if column in required:
            refuse(rows, rows[column].isna(), f"{column} is blank. Fill it in.")
        if kind is not None:
            rows[column] = _numbers(rows, column, kind)
    return rows.astype({column: int for column, kind in required.items() if kind in (YEAR, COUNT)})


def _numbers(rows: pd.DataFrame, column: str, kind: Kind) -> pd.Series:
    values = pd.to_numeric(rows[column], errors="coerce").astype(float)
    wrong = rows[column].notna() & ~(np.isfinite(values) & kind.allows(values))
    refuse(rows, wrong, lambda row: f"{column} is {_shown(row[column])}, but it must be {kind.words}.")
    return values


def _shown(value: object) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value)


def refuse(rows: pd.DataFrame, wrong: pd.Series, message: str | Callable[[Any], str]) -> None:
    """Stop at the first wrong row. A message that quotes the row is a function of it."""
    if wrong.any():
        row = rows[wrong].iloc[0]
        raise InputError(message if isinstance(message, str) else message(row), row["file"], row["place"])


def refuse_more(rows: pd.DataFrame, part: str, whole: str) -> None:
    """Refuse a row whose column `part` exceeds its column `whole`."""
    refuse(
        rows,
        rows[part] > rows[whole],
        lambda row: f"{part} ({row[part]:,.0f}) cannot be more than {whole} ({row[whole]:,.0f}). Check both.",
    )


def refuse_repeats(rows: pd.DataFrame, *keys: str) -> None:
    """Refuse a row that has the same `keys` as an earlier one."""

    def message(row: pd.Series) -> str:
        named = ", ".join(f"{key} {row[key]}" for key in keys if pd.notna(row[key]))
        other_cure = "".join(f", or give each its own {key}" for key in keys if pd.isna(row[key]))
        return f"{named} comes twice. Keep one of the rows{other_cure}."

    refuse(rows, rows.duplicated(list(keys)), message)


def refuse_unmatched(rows: pd.DataFrame, key: str, others: pd.DataFrame) -> None:
    """Refuse a row whose `key` is in no row of `others`."""
    refuse(
        rows,
        ~rows[key].isin(others[key]),
        lambda row: f"{key} {row[key]} has no row in {others['file'].iloc[0]}. Add one there, or remove this row.",
    )


def refuse_bare(rows: pd.DataFrame, *columns: str) -> None:
    """Refuse an estimate that lacks its standard error, in the column of its name and `_se`."""
    for column in columns:
        bare = rows[column].notna() & rows[f"{column}_se"].isna()
        refuse(rows, bare, f"{column} has no {column}_se. Enter its standard error, or 0 if it is exact.")


def estimate_in(row: pd.Series, column: str) -> Estimate:
    """Read an estimate from a row's `column` and its `_se`."""
    return Estimate(float(row[column]), float(row[f"{column}_se"]) ** 2)


def as_columns(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    """Lay out estimates as a column of each name and one of its `_se`."""
    columns = {}
    for name, estimate in estimates.items():
        columns[name], columns[f"{name}_se"] = estimate.value, estimate.se
    return columns
