"""Tracked recordings as JSON: a file for each, in the `tracks` folder of `track`'s output or `postseason`'s cache.

`track` resumes from these files, `export` reads them, and `daily` and `postseason` take them instead of tracking.
A file's first line holds its header, so that a folder of thousands can be listed without reading their tracks.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.ledger.header import from_header, header_of, to_json
from sonarmix.output import RUN_FORMAT_VERSION, write_text
from sonarmix.recordings.opening import pictures_in
from sonarmix.tracking import TRACKER_VERSION, Midline
from sonarmix.tracking.recording import TrackedRecording, signature_of

FORMAT_VERSION = 2
FOLDER = "tracks"
_END_BYTES = 2**16


@dataclass(frozen=True)
class TrackFile:
    """Points to a stored result. It is `listed` if its folder's run.json names it as part of a finished batch."""

    path: Path
    header: TrackedRecording
    listed: bool

    def load(self) -> TrackedRecording:
        """Read its tracks too."""
        tracked = load_tracked(self.path)
        return replace(self.header, fish=tracked.fish, points=tracked.points, midlines=tracked.midlines)


def _state(file: Path) -> list[object]:
    """Return a file's name, size, date and a digest of its two ends. A copy can keep the first three of another's."""
    facts = file.stat()
    with file.open("rb") as handle:
        digest = hashlib.sha256(handle.read(_END_BYTES))
        handle.seek(max(facts.st_size - _END_BYTES, handle.tell()))
        digest.update(handle.read(_END_BYTES))
    return [file.name, facts.st_size, facts.st_mtime_ns, digest.hexdigest()]


def stored_name(recording: Path, settings: object) -> str:
    """Return a file name that changes whenever tracking again could give another result. It decodes no frames."""
    try:
        state = list(map(_state, sorted(pictures_in(recording)) if recording.is_dir() else [recording]))
    except OSError:
        state = []
    key = json.dumps([str(recording), state, settings, TRACKER_VERSION], default=str, sort_keys=True)
    return f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


def save_tracked(tracked: TrackedRecording, path: Path) -> None:
    """Write a tracked recording to `path`, whole or not at all. Points are kept to a tenth of a millimetre."""
    header = to_json({"format_version": FORMAT_VERSION, **header_of(tracked)})
    midlines = [(int(fish), int(line.frame), line.points_m.tolist()) for fish, line in tracked.midlines.items()]
    tracks = to_json(
        {"fish": _columns(tracked.fish), "points": _columns(tracked.points.round(4)), "midlines": midlines}
    )
    write_text(f"{header[:-1]},\n{tracks[1:]}", path)


def load_tracked(path: Path) -> TrackedRecording:
    """Read a tracked recording of any format version so far, or raise `InputError`."""
    with _explained(path):
        record = json.loads(path.read_text(encoding="utf-8"))
        return replace(
            _header(record, path),
            fish=_table(record["fish"], schemas.TRACKS.types),
            points=_table(record["points"], schemas.TRACK_POINTS.types),
            midlines={fish: Midline(frame, np.array(points)) for fish, frame, points in record["midlines"]},
        )


def list_track_files(folder: Path) -> tuple[list[TrackFile], list[InputError]]:
    """Return the results in an output folder, and an error for each that its run.json lists but cannot be read.

    Files that are not listed are those of a batch that was stopped, of an earlier batch, or of a cache.
    """
    run = read_run(folder)
    listed = {}
    if run:
        with _explained(folder / "run.json"):
            signature = signature_of(
                *(run["settings"][key] for key in ("upstream", "min_length_mm", "tracker_version"))
            )
            listed = {Path(one["tracks"]).name: one["path"] for one in run["diagnostics"]["recordings"].values()}
    files, errors = [], []
    for name in sorted({*listed, *(path.name for path in (folder / FOLDER).glob("[!.]*.json"))}):
        path = folder / FOLDER / name
        try:
            header = _load_header(path)
        except InputError as error:
            errors += [error] if name in listed else []
            continue
        if name in listed:
            # Version 1 kept these two only in run.json.
            header = replace(header, path=listed[name], signature=header.signature or signature)
        files.append(TrackFile(path, header, name in listed))
    return files, errors


def read_run(folder: Path) -> dict[str, Any] | None:
    """Return the run.json of a finished `track` in this folder, or None if there is none."""
    try:
        run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        is_track, newer = run["command"] == "track", run["format_version"] > RUN_FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise InputError("These results were written by a newer sonarmix. Upgrade to use them.", folder)
    return run if is_track else None


def _load_header(path: Path) -> TrackedRecording:
    with _explained(path), path.open(encoding="utf-8") as file:
        first = file.readline()
        whole_header = first.startswith('{"format_version"') and first.endswith(",\n")
        return _header(json.loads(first[:-2] + "}" if whole_header else first + file.read()), path)


def _header(record: dict[str, Any], path: Path) -> TrackedRecording:
    if record["format_version"] > FORMAT_VERSION:
        raise InputError("These tracks were written by a newer sonarmix. Upgrade to read them.", path)
    return from_header(_from_version_1(record) if record["format_version"] == 1 else record)


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record with what sonarmix 0.1 did not store: blanks, and the frame rate that its times imply."""
    frames = record["tracker"]["frames"]
    seconds = (datetime.fromisoformat(record["end"]) - datetime.fromisoformat(record["start"])).total_seconds()
    return record | {"path": "", "origin": "", "signature": "", "frames": frames, "frame_rate": frames / (seconds or 1)}


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        cure = "Delete the file if it is there, and run track again."
        raise InputError(f"These stored tracks are missing or damaged. {cure}", path) from None


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(name): column.astype(object).where(column.notna(), None).tolist() for name, column in table.items()}


def _table(columns: dict[str, list[Any]], types: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(values, dtype=types.get(name)) for name, values in columns.items()})
