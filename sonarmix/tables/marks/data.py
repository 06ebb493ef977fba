"""What every format of marks is read into."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

from sonarmix.notes import Note
from sonarmix.recordings.names import names_motion_filter
from sonarmix.schemas import MARKED_FILES, MARKED_FISH, Schema
from sonarmix.tables.marks.clock import end_after

_SUFFIXES = re.compile(r"(\.(txt|xml|csv|aris|ddf))+$", re.IGNORECASE)
_COUNT_FILE = re.compile(r"FCe_(?P<aris>.*?)(?:_ID_.*)?|FC_(?P<didson>.*?)(?:_P\d+)?", re.IGNORECASE)


def recording_stem(path: str) -> str:
    """Return the name that a recording shares with the count files made from it, from a path on any system."""
    name = _SUFFIXES.sub("", re.split(r"[\\/]", path)[-1][:300].strip())
    found = _COUNT_FILE.fullmatch(name)
    return (found["aris"] or found["didson"] or name if found else name).removeprefix("CSOT_")


class Mark(NamedTuple):
    """One mark on a recording, which stands for `fish` fish. What is not known is None."""

    time: datetime
    frame: int | None
    direction: str
    range_m: float | None
    angle_deg: float | None
    sonar_mm: float | None
    place: str
    fish: int = 1
    species: str = ""


@dataclass(eq=False)
class MarkedFile:
    """One recording that somebody went through. `origin` is its path as the marks give it.

    Without a `start` it cannot be placed in time.

    Attributes:
        traces_only: Its format lacks directions and times.
        lengths_only: It is no recording, but one hour's measured fish from a table of lengths.
        timeless: It has marks, and none has a time of its own.
        placed_by_mark: Its start is only a guess from its first mark.
        day, start_clock, end_clock: What is stated of it, where the clocks may run to 12 or to 24.
        stratum, range_start_m, range_end_m, pan_deg, tilt_deg: Where the sonar looked, as far as the marks tell.
    """

    origin: str
    start: datetime | None
    end: datetime | None
    file: str
    place: str = ""
    marks: list[Mark] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    traces_only: bool = False
    lengths_only: bool = False
    timeless: bool = False
    placed_by_mark: bool = False
    day: datetime | None = None
    start_clock: timedelta | None = None
    end_clock: timedelta | None = None
    stratum: str = ""
    range_start_m: float | None = None
    range_end_m: float | None = None
    pan_deg: float | None = None
    tilt_deg: float | None = None

    @property
    def source(self) -> str:
        """Return the recording's name, without folders or suffix."""
        return recording_stem(self.origin)

    @property
    def motion_filtered(self) -> bool:
        """Return whether the marks were made on a copy from which the frames without movement had been cut."""
        paths = [self.origin] if self.place else [self.origin, self.file]
        return any(names_motion_filter(re.split(r"[\\/]", path)[-1]) for path in paths)

    def move_to(self, start: datetime) -> None:
        """Set the start, and the end that the stated clock then gives."""
        self.start, self.end = start, None if self.end_clock is None else end_after(start, self.end_clock)


@dataclass(frozen=True, eq=False)
class Marks:
    """One station's marks.

    Attributes:
        fish: A `schemas.MARKED_FISH` table in order of time.
        files: A `schemas.MARKED_FILES` table in order of time: every recording, with fish or without.
        notes: What was left out or is doubtful.
    """

    fish: pd.DataFrame
    files: pd.DataFrame
    notes: list[Note]

    @classmethod
    def of(cls, files: list[MarkedFile], notes: list[Note]) -> "Marks":
        """Return the tables of these recordings. A mark with a repeat count becomes that many rows."""
        named = [(one.source, one) for one in files]
        fish = [
            {**mark._asdict(), "source": source, "file": one.file, "stratum": one.stratum}
            for source, one in named
            for mark in one.marks
            for _ in range(mark.fish)
        ]
        recordings = [{**vars(one), "source": source} for source, one in named if not one.lengths_only]
        return cls(_sorted_table(MARKED_FISH, fish, "time"), _sorted_table(MARKED_FILES, recordings, "start"), notes)


def _sorted_table(schema: Schema, rows: list[dict], by: str) -> pd.DataFrame:
    return schema.from_rows(rows).sort_values(by, kind="stable", ignore_index=True)
