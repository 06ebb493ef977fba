"""Excel workbooks, a sheet to a table."""

import math
import numbers
import re
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from sonarmix.output import atomic_path

_MAX_NAME_LENGTH = 31
_MAX_SHEET_ROWS = 1_048_575
_FORMATS = {
    "heading": {"bold": True, "bottom": 1, "bg_color": "#e8eef2"},
    "date": {"num_format": "yyyy-mm-dd"},
    "time": {"num_format": "yyyy-mm-dd hh:mm:ss"},
    "small": {"num_format": "0.000"},
    "large": {"num_format": "#,##0.0"},
}


def _sheet_name(title: str, taken: set[str]) -> str:
    """Return a name that Excel accepts and that no other sheet has in any letter case, and add it to `taken`."""
    name = stem = re.sub(r"[\[\]:*?/\\]", " ", title)[:_MAX_NAME_LENGTH].strip("' ") or "Sheet"
    copy = 1
    while name.lower() in taken:
        copy += 1
        name = f"{stem[: _MAX_NAME_LENGTH - 4]} {copy}"
    taken.add(name.lower())
    return name


def _write_cell(sheet: Any, row: int, column: int, value: Any, formats: Mapping[str, Any]) -> None:
    """Write a value as the kind of cell that suits it, or nothing if it is missing."""
    if pd.isna(value):
        return
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, date):
        timed = isinstance(value, datetime) and value.time() != datetime.min.time()
        sheet.write_datetime(row, column, value, formats["time" if timed else "date"])
    elif isinstance(value, numbers.Real) and math.isfinite(value):
        size = abs(float(value))
        sheet.write_number(
            row, column, value, None if size.is_integer() else formats["small" if size < 10 else "large"]
        )
    else:
        # A string cell is never evaluated, whatever it starts with.
        sheet.write_string(row, column, str(value))


def _write_sheet(sheet: Any, table: pd.DataFrame, formats: Mapping[str, Any]) -> None:
    sheet.freeze_panes(1, 0)
    for column, (heading, values) in enumerate(table.items()):
        sheet.write_string(0, column, str(heading), formats["heading"])
        widest = 10 if pd.api.types.is_numeric_dtype(values) else max((len(str(v)) for v in values[:200]), default=0)
        sheet.set_column(column, column, min(max(widest, len(str(heading))) + 2, 90))
    for row, values in enumerate(table.itertuples(index=False), start=1):
        for column, value in enumerate(values):
            _write_cell(sheet, row, column, value, formats)


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write each table to a sheet named for its key, replacing `path` only once the workbook is whole.

    Missing values stay blank, and text stays text. A table too long for one sheet runs on to another.
    """
    taken: set[str] = set()
    try:
        with atomic_path(path) as scratch, xlsxwriter.Workbook(scratch, {"in_memory": True}) as book:
            formats = {name: book.add_format(style) for name, style in _FORMATS.items()}
            for title, table in sheets.items():
                for first in range(0, max(len(table), 1), _MAX_SHEET_ROWS):
                    sheet = book.add_worksheet(_sheet_name(title, taken))
                    _write_sheet(sheet, table.iloc[first : first + _MAX_SHEET_ROWS], formats)
    except FileCreateError as error:
        cause = error.args[0]
        raise OSError(cause.errno, cause.strerror, str(path)) from error
