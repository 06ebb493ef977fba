"""Echotastic's marks: a few `label = value` lines, then a table with times in minutes and lengths in metres."""

import math
import re
from dataclasses import replace
from datetime import datetime, timedelta

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.marks.clock import midnight, named_day, named_start
from sonarmix.tables.marks.data import Mark, MarkedFile
from sonarmix.tables.marks.labels import species_labels
from sonarmix.tables.marks.rows import FRAME, RANGE, Stated, directions, note_clock_against_name, set_aim
from sonarmix.tables.reading.cells import BadCell, Grid, name_key
from sonarmix.tables.reading.dates import Dates, time_of_day
from sonarmix.tables.reading.fields import length_column, lengths_mm
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.sheets import split_text
from sonarmix.tables.reading.table import Column, Table

_MINUTES = Number(low=0, high=2 * 24 * 60, what="a number of minutes")
_COLUMNS = (
    Column("ping", FRAME),
    Column("time", _MINUTES, blanks=False),
    Column("range", RANGE, required=False),
    Column("xangle", Number(), required=False),
    Column("direction", directions, required=False),
    length_column("length_mm"),
    Column("species", species_labels, required=False),
)
_SIGNATURE = re.compile(r"^(Total Number Of Marks|Start Time) *=|^Sample\s+Ping\s", re.IGNORECASE | re.MULTILINE)


def is_echotastic(text: str) -> bool:
    """Return whether a file's text starts as Echotastic's does."""
    return bool(_SIGNATURE.search(text[:2000]))


def read_echotastic(text: str, file: str) -> tuple[list[MarkedFile], list[Note]]:
    """Read an Echotastic file into a list of its one recording, and notes on the file."""
    lines = text.split("\n", 20)[:20]
    fields = {name_key(line.partition("=")[0]): line.partition("=")[2].strip() for line in lines if "=" in line}
    grid = replace(split_text(text, file, "\t"), row_word="line")
    found = MarkedFile(fields.get("filename") or file, None, None, file)
    try:
        start, found.end = _span(fields, found, grid)
    except BadCell as bad:
        raise InputError(str(bad), file, "header") from None
    found.start = start
    set_aim(found, Stated(found.origin))
    stated = fields.get("totalnumberofmarks", "")
    if stated == "0" and not re.search(r"^\s*\d", text, re.MULTILINE):
        return [found], []
    table = Table.find([grid], _COLUMNS)
    found.marks = _marks(table, start)
    if stated and stated != str(len(found.marks)):
        message = (
            f"the header says {stated[:20]} marks, but there are {len(found.marks)} rows, which are what is counted."
        )
        table.notes.append(Note("warning", f"{message} The file may be cut short.", file, code="marks-file-cut-short"))
    return [found], table.notes


def _span(fields: dict[str, str], found: MarkedFile, grid: Grid) -> tuple[datetime, datetime | None]:
    """Return the recording's start, from the header or else its name, and its end if the header gives a length."""
    start = named_start(found.source) or named_start(found.file)
    if fields.get("date") and fields.get("starttime"):
        # The program writes the month first; only the recording's name can say otherwise.
        days = [midnight(reading[0]) for reading in Dates().readings([fields["date"]])]
        day = next((day for day in days if day == named_day(found.source)), days[0])
        start = day + time_of_day(fields["starttime"])
        note_clock_against_name(found, start)
    if start is None:
        raise InputError("it has no Date and Start Time, and its name has no time. Save it again.", found.file)
    minutes = fields.get("totaltime", "").split()[:1]
    return start, start + _minutes(_MINUTES([_decimal(minutes[0])], grid)[0]) if minutes else None


def _decimal(minutes: str) -> str:
    """Return 19.983 with a fourth place, so that the parser reads a decimal: the program writes no thousands."""
    return re.sub(r"[.,]\d{3}$", r"\g<0>0", minutes)


def _minutes(minutes: float) -> timedelta:
    return timedelta(milliseconds=round(60_000 * minutes))


def _marks(table: Table, start: datetime) -> list[Mark]:
    """Return the table's marks. If none has a direction, all are taken as upstream, with a note."""
    for row in table.index:
        table.grid.rows[row] = [_decimal(cell) for cell in table.grid.rows[row]]
    ways = table.values("direction")
    if ways and not any(ways):
        table.note(
            "check",
            "no mark in this file has a direction, so all are taken as upstream.",
            table.index[0],
            code="marks-taken-as-upstream",
        )
        ways = ["up"] * len(ways)
    columns = (
        [start + _minutes(minutes) for minutes in table.values("time")],
        table.values("ping"),
        [way or "none" for way in ways],
        table.values("range"),
        table.values("xangle"),
        [None if math.isnan(length) else length for length in lengths_mm(table, "length_mm", "m").tolist()],
        [table.place(row) for row in table.index],
        [1] * len(ways),
        [label or "" for label in table.values("species")],
    )
    return [Mark(*values) for values in zip(*columns, strict=True)]
