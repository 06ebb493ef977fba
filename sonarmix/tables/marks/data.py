"""What every format of marks is read into."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from sonarmix.notes import Note
from sonarmix.schemas import MARKED_FILES, MARKED_FISH, Schema

_SUFFIXES = re.compile(r"(\.(txt|xml|csv|aris|ddf))+$", re.IGNORECASE)
_COUNT_FILE = re.compile(r"FCe_(?P<aris>.*?)(?:_ID_.*)?|FC_(?P<didson>.*?)(?:_P\d+)?", re.IGNORECASE)
_FISH = Schema(MARKED_FISH.name, {**MARKED_FISH.types, "species": "str", "stratum": "str"})
_AIM = dict.fromkeys(("range_start_m", "range_end_m", "pan_deg", "tilt_deg"), "float")
_FILES = Schema(MARKED_FILES.name, {**MARKED_FILES.types, "stratum": "str", **_AIM})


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

    Without a `start` it cannot be placed in time. `traces_only` marks a format that lacks directions and times.
    `lengths_only` marks no recording, but one day's measured fish from a table of lengths. The last five fields say
    where the sonar looked, as far as the marks tell.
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
    stratum: str = ""
    range_start_m: float | None = None
    range_end_m: float | None = None
    pan_deg: float | None = None
    tilt_deg: float | None = None

    @property
    def source(self) -> str:
        """Return the recording's name, without folders or suffix."""
        return recording_stem(self.origin)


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
        return cls(_sorted_table(_FISH, fish, "time"), _sorted_table(_FILES, recordings, "start"), notes)


def _sorted_table(schema: Schema, rows: list[dict], by: str) -> pd.DataFrame:
    return schema.from_rows(rows).sort_values(by, kind="stable", ignore_index=True)
