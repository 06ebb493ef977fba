"""What every format of marks is read into."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from sonarmix.notes import Note
from sonarmix.tables.reading.dates import TIME

_SUFFIXES = re.compile(r"(\.(txt|xml|csv|aris|ddf))+$", re.IGNORECASE)
_COUNT_FILE = re.compile(r"FCe_(?P<aris>.*?)(?:_ID_.*)?|FC_(?P<didson>.*?)(?:_P\d+)?", re.IGNORECASE)


def recording_stem(path: str) -> str:
    """The name that a recording shares with the count files made from it, from a path on any system."""
    name = _SUFFIXES.sub("", re.split(r"[\\/]", path)[-1][:300].strip())
    found = _COUNT_FILE.fullmatch(name)
    return (found["aris"] or found["didson"] or name if found else name).removeprefix("CSOT_")


class Mark(NamedTuple):
    """What is not known is None. One mark stands for `fish` fish."""

    time: datetime
    frame: int | None
    direction: str
    range_m: float | None
    angle_deg: float | None
    sonar_mm: float | None
    place: str
    fish: int = 1


@dataclass(eq=False)
class MarkedFile:
    """One recording that somebody went through. `origin` is its path as the marks give it.

    Without a `start` it cannot be placed in time. `traces_only` marks a format that lacks directions and times.
    """

    origin: str
    start: datetime | None
    end: datetime | None
    file: str
    place: str = ""
    marks: list[Mark] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    traces_only: bool = False

    @property
    def source(self) -> str:
        return recording_stem(self.origin)


@dataclass(frozen=True, eq=False)
class Marks:
    """`files` has a row for every recording, fish or none; its `end` is missing where the marks do not give one.

    `direction` is `up`, `down` or `none`, and `sonar_mm` is NaN for a fish that was not measured.
    """

    fish: pd.DataFrame
    files: pd.DataFrame
    notes: list[Note]

    @classmethod
    def of(cls, files: list[MarkedFile], notes: list[Note]) -> "Marks":
        fish_types = {
            "source": "str", "time": TIME, "frame": "Int64", "direction": "str", "range_m": "float",
            "angle_deg": "float", "sonar_mm": "float", "file": "str", "place": "str",
        }  # fmt: skip
        file_types = {"source": "str", "start": TIME, "end": TIME, "file": "str", "place": "str"}
        named = [(one.source, one) for one in files]
        fish = [
            (source, *mark[:6], one.file, mark.place)
            for source, one in named
            for mark in one.marks
            for _ in range(mark.fish)
        ]
        recordings = [(source, one.start, one.end, one.file, one.place) for source, one in named]
        return cls(_frame(fish, fish_types, "time"), _frame(recordings, file_types, "start"), notes)


def _frame(rows: list, types: dict[str, str], order: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(types)).astype(types).sort_values(order, kind="stable", ignore_index=True)
