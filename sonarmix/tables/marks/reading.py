"""From a file, folder or pattern of marks in any format to each station's fish."""

import re
from collections.abc import Collection, Hashable, Mapping
from pathlib import Path
from typing import TypeVar

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.marks.checks import check_marks
from sonarmix.tables.marks.count_text import is_count_text, read_count_text
from sonarmix.tables.marks.data import MarkedFile, Marks
from sonarmix.tables.marks.echotastic import is_echotastic, read_echotastic
from sonarmix.tables.marks.merged import read_merged
from sonarmix.tables.marks.traces import is_xml, read_traces
from sonarmix.tables.reading.dates import Window
from sonarmix.tables.reading.sheets import grids_of, is_workbook
from sonarmix.tables.reading.source import (
    MAX_ROWS,
    Source,
    TableSource,
    as_source,
    decode,
    find_files,
    fold,
    read_bytes,
    refuse_beyond,
)

SUFFIXES = (".txt", ".xml", ".csv", ".tsv", ".xlsx")
_Station = TypeVar("_Station", bound=Hashable)
# A recording, with the text in which a station's `match` is looked for.
_Found = tuple[MarkedFile, str]


def read_marks(source: Source, *, match: str | None = None, window: Window | None = None) -> Marks:
    """Read one station's marks.

    Args:
        source: A file, a folder or a pattern, of marks in any format.
        match: Keep only the recordings whose path holds this text.
        window: The season's first and last day. Recordings of another year are left out.
    """
    stations, notes = read_station_marks({"": (source, match)}, window)
    return Marks(stations[""].fish, stations[""].files, [*notes, *stations[""].notes])


def read_station_marks(
    stations: Mapping[_Station, tuple[Source, str | None]],
    window: Window | None = None,
    *,
    tallied: Collection[_Station] = (),
) -> tuple[dict[_Station, Marks], list[Note]]:
    """Read several stations' marks, which may share files. A recording that two of them claim is refused.

    Args:
        stations: Each station's source and `match`, as `read_marks` takes them, under any key.
        window: The season's first and last day.
        tallied: The stations whose counts are tallies. Only their marks may be a table of lengths with no file names.

    Returns:
        Each station's marks under its key, and the notes that belong to no one station.
    """
    notes: list[Note] = []
    read: dict[TableSource, list[_Found]] = {}
    owners: dict[MarkedFile, _Station] = {}
    marks = {}
    for station, (source, match) in stations.items():
        wanted = _comparable(match or "")
        own = [one for one, path in _read_source(as_source(source), window, read, notes) if wanted in path]
        for one in own:
            if one.lengths_only and station not in tallied:
                raise InputError(
                    'there is no column "file name", so the table cannot say what time was watched. Add it; or, if '
                    "these fish were only measured, give the station its counts as `tallies`.",
                    one.file,
                )
            if owners.setdefault(one, station) != station:
                raise InputError(
                    f"these marks belong to both {_name(owners[one])} and {_name(station)}, and would count twice. "
                    "Give each station its own files, or a `match` that only its own paths hold.",
                    one.file,
                    one.place,
                )
        marks[station] = check_marks(own, window, tallied=station in tallied)
        if marks[station].files.empty and marks[station].fish.empty:
            matching = f' whose path holds "{match}"' if match else ""
            cause = "all of its recordings were left out" if own else f"there is no recording here{matching}"
            message = f"{_name(station)} has no marks: {cause}."
            notes.append(Note("warning", message, str(as_source(source).path), code="station-without-marks"))
    for found in read.values():
        notes += _unmatched([one for one, _ in found if one not in owners])
    return marks, notes


def _name(station: Hashable) -> str:
    return f"the station {' '.join(map(str, station)) if isinstance(station, tuple) else station}".strip()


def _comparable(path: str) -> str:
    """Return a path in a form that ignores letter case and the kind of slash."""
    return fold(path).replace("\\", "/")


def _unmatched(files: list[MarkedFile]) -> list[Note]:
    """Return a note for each recording that no station took."""
    return [
        Note(
            "left out",
            f'"{one.origin[-120:]}" ({len(one.marks)} marks) matches no station.',
            one.file,
            one.place,
            code="marks-match-no-station",
        )
        for one in files
    ]


def _read_source(
    source: TableSource, window: Window | None, read: dict[TableSource, list[_Found]], notes: list[Note]
) -> list[_Found]:
    """Return a source's recordings, each with the text in which a `match` is looked for.

    Stations may share files, so each is read once into `read`. In a batch, a bad file is only noted.
    """
    found = []
    # Folders above the one that was named say nothing about the station, and could hold its `match` by chance.
    root = Path(*re.split(r"[*?]", str(source.path))[:1]).parent
    for path in find_files(source.path, SUFFIXES):
        one = TableSource(path, source.sheet)
        if one not in read:
            try:
                files, own_notes = parse_marks(read_bytes(path), str(path), source.sheet, window)
            except InputError as error:
                if path == source.path:
                    raise
                files, own_notes = (
                    [],
                    [Note("unreadable", error.message, error.file, error.place, code="marks-unreadable")],
                )
            notes += own_notes
            below = str(path).removeprefix(str(root))
            # Only a merged table's recordings have a place; the path of that table is no part of theirs.
            paths = (file.origin if file.place else f"{below}\n{file.origin.removeprefix(str(root))}" for file in files)
            read[one] = list(zip(files, map(_comparable, paths), strict=True))
        found += read[one]
    return found


def parse_marks(
    data: bytes, file: str, sheet: str | None = None, window: Window | None = None
) -> tuple[list[MarkedFile], list[Note]]:
    """Return the recordings in one file's bytes, not yet checked, and its notes. The content tells the format."""
    if not is_workbook(data):
        text = decode(data, file)
        refuse_beyond(text.count("\n"), MAX_ROWS, "rows", file)
        if not text.strip():
            return [], [
                Note("left out", "the file is empty, which is no count and not a zero.", file, code="marks-file-empty")
            ]
        if is_xml(text):
            return read_traces(text, file)
        if is_count_text(text):
            return read_count_text(text, file, window)
        if is_echotastic(text):
            return read_echotastic(text, file)
    return read_merged(grids_of(data, file, sheet), window)
