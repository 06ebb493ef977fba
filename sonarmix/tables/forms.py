"""Blank workbooks laid out like the paper forms. They are ordinary tables, read by their headers."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from sonarmix.output import atomic_path
from sonarmix.tables.carcasses import MIN_CARCASS_MM
from sonarmix.tables.reading.fields import MAX_SALMON_MM

_FIRST_ROW = 3
_CARCASS_ROWS = 2000
_DATE = {"num_format": "yyyy-mm-dd", "align": "left"}
# Formatted as text, 1.0 and 0800 stay as they were typed.
_TEXT = {"num_format": "@"}
_FISH = {"validate": "integer", "criteria": ">=", "value": 0, "error_message": "Enter a whole number of fish."}


class _Field(NamedTuple):
    """A column of a form. `style` is an xlsxwriter format, and `check` its data validation."""

    label: str
    width: int = 12
    style: dict[str, Any] | None = None
    check: dict[str, Any] | None = None


def _one_of(choices: Sequence[object], *, only: bool = True) -> dict[str, Any]:
    """Return a validation that offers `choices` in a list, and refuses anything else if `only`."""
    return {"validate": "list", "source": list(choices), "show_error": only}


@contextmanager
def _form(path: Path, title: str, advice: str, fields: Sequence[_Field], rows: int) -> Iterator[Any]:
    """Yield a sheet with a title, advice and headers, checked for `rows` rows, and then save it to `path`."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(
        content, {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    ) as book:
        sheet = book.add_worksheet(title.split(":")[0])
        sheet.write_string(0, 0, title, book.add_format({"bold": True, "font_size": 14}))
        sheet.write_string(1, 0, advice, book.add_format({"italic": True}))
        heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#e8eef2", "align": "center"})
        for column, field in enumerate(fields):
            sheet.write_string(_FIRST_ROW - 1, column, field.label, heading)
            sheet.set_column(column, column, max(field.width, len(field.label) + 2), book.add_format(field.style))
            if field.check:
                sheet.data_validation(_FIRST_ROW, column, _FIRST_ROW + rows - 1, column, dict(field.check))
        sheet.freeze_panes(_FIRST_ROW, 0)
        sheet.repeat_rows(0, _FIRST_ROW - 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.hide_gridlines(0)
        yield sheet
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.getvalue())


def write_tower_form(
    path: Path,
    river: str,
    species: Sequence[str],
    start: date,
    end: date,
    minutes: float | None = None,
    clarity_limit: float = 3,
) -> None:
    """Write a blank tower form from `start` to `end`: a row for each hour, and a printed page for each day."""
    fields = [_Field("Date", style=_DATE), _Field("Hour", 7, _TEXT)]
    for name in species:
        fields += [_Field(f"{name.capitalize()} {way}", check=_FISH) for way in ("up", "down")]
        fields.append(_Field(f"{name.capitalize()} net", style={"bold": True}))
    fields += [_Field("Clarity", 9, check=_one_of([1, 2, 3, 4, 5, -1])), _Field("Comment", 45, _TEXT)]
    advice = (
        f"Clarity 1-{clarity_limit:g}: a blank is 0 fish. Any other: the count is void. "
        "Not counted: leave the row blank."
    )
    hours = 24 * ((end - start).days + 1)
    with _form(path, f"Tower: {river}, first {minutes or 20:g} minutes of each hour", advice, fields, hours) as sheet:
        for hour in range(hours):
            row = _FIRST_ROW + hour
            sheet.write_datetime(row, 0, start + timedelta(days=hour // 24))
            sheet.write_string(row, 1, f"{hour % 24:02d}00")
            for net in range(4, 4 + 3 * len(species), 3):
                up, down = (xl_rowcol_to_cell(row, column) for column in (net - 2, net - 1))
                sheet.write_formula(row, net, f'=IF(COUNT({up}:{down})=0,"",N({up})-N({down}))', None, "")
        sheet.set_h_pagebreaks(list(range(_FIRST_ROW + 24, _FIRST_ROW + hours, 24)))


def write_carcass_form(path: Path, rivers: Sequence[str], species: Sequence[str]) -> None:
    """Write a blank carcass form, with a row for each fish, that offers `rivers` and `species` in lists."""
    length = {
        "validate": "decimal",
        "criteria": "between",
        "minimum": MIN_CARCASS_MM,
        "maximum": MAX_SALMON_MM,
        "error_message": "Enter the length in millimetres.",
    }
    fields = [
        _Field("Date", style=_DATE),
        _Field("River", 16, check=_one_of(rivers, only=False)),
        _Field("Species", check=_one_of([name.capitalize() for name in species], only=False)),
        _Field("Sex", check=_one_of(["M", "F", "unknown"])),
        _Field("Length (mm)", check=length),
        _Field("Age", style=_TEXT),
        _Field("Comment", 45, _TEXT),
    ]
    advice = (
        "A row for each fish. Add the age when the scales are read: 1.3 is one year in fresh water and three at sea."
    )
    with _form(path, "Carcasses: sex, length and age", advice, fields, _CARCASS_ROWS):
        pass


def write_coho_form(path: Path, river: str, sections: Sequence[str]) -> None:
    """Write a blank form for a coho survey, with a row for each of `sections`."""
    fields = [
        _Field("Date", style=_DATE),
        _Field("Mile section", style=_TEXT),
        _Field("Live", check=_FISH),
        _Field("Dead", check=_FISH),
        _Field("Survey conditions", 45, _TEXT),
    ]
    advice = "Enter 0 where there were no fish. Leave both counts blank for a section that was not surveyed."
    with _form(path, f"Coho: {river} boat survey", advice, fields, len(sections)) as sheet:
        sheet.write_column(_FIRST_ROW, 1, sections)
