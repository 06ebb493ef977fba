"""From a file, folder or pattern of marks in any format to each station's fish."""

import re
from collections.abc import Collection, Hashable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import TypeVar

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.marks.checks import check_marks
from sonarmix.tables.marks.copies import drop_copies
from sonarmix.tables.marks.count_text import is_count_text, read_count_text
from sonarmix.tables.marks.data import MarkedFile, Marks
from sonarmix.tables.marks.durations import settle_lengths
from sonarmix.tables.marks.echotastic import is_echotastic, read_echotastic
from sonarmix.tables.marks.merged import read_merged
from sonarmix.tables.marks.numbered import place_numbered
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
    """Read one station's marks, with only the ends that they state.

    Args:
        source: A file, a folder or a pattern, of marks in any format.
        match: Keep only the recordings whose path holds this text.
        window: The season's first and last day. Recordings of another year are left out.
    """
    found, notes = _find({"": (source, match)}, window, ())
    place_numbered(found[""], None)
    notes += drop_copies({_name(""): found[""]})
    marks = check_marks(found[""], window)
    notes += _warn_if_empty("", marks, source, match, found[""])
    return Marks(marks.fish, marks.files, [*notes, *marks.notes])


def read_station_marks(
    stations: Mapping[_Station, tuple[Source, str | None]],
    window: Window | None = None,
    *,
    tallied: Collection[_Station] = (),
    minutes: Mapping[_Station, float | None] | None = None,
) -> tuple[dict[_Station, Marks], list[Note]]:
    """Read several stations' marks, which may share files, to be expanded by the time that they cover.

    A recording that two stations claim is refused, and one that was copied from another station is left out.

    Args:
        stations: Each station's source and `match`, as `read_marks` takes them, under any key.
        window: The season's first and last day.
        tallied: The stations whose counts are tallies. Only their marks may be a table of lengths with no file names.
        minutes: The length of a station's recordings, for those whose marks state none.

    Returns:
        Each station's marks under its key, and the notes that belong to no one station.
    """
    found, notes = _find(stations, window, tallied)
    given = {station: timedelta(minutes=length) for station, length in (minutes or {}).items() if length}
    for station, own in found.items():
        place_numbered(own, given.get(station))
    notes += drop_copies({_name(station): own for station, own in found.items()})
    marks = {}
    for station, own in found.items():
        notes += [] if station in tallied else settle_lengths(own, given.get(station))
        marks[station] = check_marks(own, window, tallied=station in tallied)
        notes += _warn_if_empty(station, marks[station], *stations[station], own)
    return marks, notes


def _find(
    stations: Mapping[_Station, tuple[Source, str | None]], window: Window | None, tallied: Collection[_Station]
) -> tuple[dict[_Station, list[MarkedFile]], list[Note]]:
    """Return each station's recordings, not yet checked, and the notes on the files."""
    notes: list[Note] = []
    read: dict[TableSource, list[_Found]] = {}
    owners: dict[MarkedFile, _Station] = {}
    found = {}
    for station, (source, match) in stations.items():
        wanted = _comparable(match or "")
        found[station] = [one for one, path in _read_source(as_source(source), window, read, notes) if wanted in path]
        for one in found[station]:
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
    for files in read.values():
        notes += _unmatched([one for one, _ in files if one not in owners])
    return found, notes


def _warn_if_empty(
    station: Hashable, marks: Marks, source: Source, match: str | None, found: list[MarkedFile]
) -> list[Note]:
    if not (marks.files.empty and marks.fish.empty):
        return []
    matching = f' whose path holds "{match}"' if match else ""
    cause = "all of its recordings were left out" if found else f"there is no recording here{matching}"
    message = f"{_name(station)} has no marks: {cause}."
    return [Note("warning", message, str(as_source(source).path), code="station-without-marks")]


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
