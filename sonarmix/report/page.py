"""Self-contained HTML pages: everything inline, everything from users escaped."""

import base64
import functools
import numbers
import re
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from sonarmix import __version__
from sonarmix.escapement.data import species_label
from sonarmix.notes import Note, thin_warnings
from sonarmix.output import write_text

MISSING = "\N{EN DASH}"
_FIGURES = re.compile(rf"{MISSING}|-?[\d,.]+%?( to \S+)?")


def number(value: Any, digits: int = 0) -> str:
    """Return a number with thousands separators; a dash, never a zero, for a missing value."""
    return MISSING if pd.isna(value) else f"{value:z,.{digits}f}"


def percent(value: Any, digits: int = 0) -> str:
    """Return a share as a percentage, or a dash for a missing value."""
    return MISSING if pd.isna(value) else f"{value:z.{digits}%}"


def cell(value: Any, heading: str = "") -> str:
    """Return any value of a table as text. Numbers get about three significant figures, and years no separator."""
    if pd.isna(value):
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, datetime) and value.time() != datetime.min.time():
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    if not isinstance(value, numbers.Real):
        return species_label(str(value))
    size = abs(float(value))
    if "year" in str(heading).lower() and size.is_integer():
        return f"{size:.0f}"
    return number(value) if size >= 100 or size.is_integer() else f"{float(value):.3g}"


def _holds_figures(column: pd.Series) -> bool:
    """Return whether a column aligns to the right: it holds numbers, or worded ones such as `12%` and `3 to 8`."""
    if pd.api.types.is_bool_dtype(column):
        return False
    return pd.api.types.is_numeric_dtype(column) or all(_FIGURES.fullmatch(str(value)) for value in column[:50])


def notes_table(notes: Iterable[Note]) -> pd.DataFrame:
    """Return every note as a row of `Kind`, `File`, `Place` and `Why`."""
    return pd.DataFrame([(n.kind, n.file, n.place, n.message) for n in notes], columns=["Kind", "File", "Place", "Why"])


def headed(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its column names as headings: `mean_mm` becomes `Mean mm`."""
    return table.rename(columns=lambda name: name[:1].upper() + name[1:].replace("_", " "))


def _data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode("ascii")


@functools.cache
def _environment() -> jinja2.Environment:
    """Return the Jinja environment, with the filters and functions that templates may use."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sonarmix.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, species=species_label, cell=cell)
    environment.filters.update(headed=headed, data_uri=_data_uri)
    environment.filters["holds_figures"] = _holds_figures
    environment.globals.update(version=__version__, notes_table=notes_table, thin_warnings=thin_warnings)
    return environment


def write_page(template: str, path: Path, /, **context: object) -> None:
    """Render one of `report/templates/` to `path`. A name that it uses and `context` lacks is an error."""
    write_text(_environment().get_template(template).render(**context), path)
