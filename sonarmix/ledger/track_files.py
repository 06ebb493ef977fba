"""The `tracks` folder of track's output: a JSON file for each finished recording, for resuming and for export."""

import hashlib
import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.output import RUN_FORMAT_VERSION, write_text
from sonarmix.tracking import TRACKER_VERSION, Midline, TrackResult, Untrusted
from sonarmix.tracking.recording import TrackedFile
from sonarmix.tracking.result import FISH_COLUMNS, POINT_COLUMNS

FORMAT_VERSION = 1
FOLDER = "tracks"


def stored_name(recording: Path, settings: object) -> str:
    """Changes whenever tracking again could give another result. It reads no frames, so resuming is quick."""
    try:
        facts = recording.stat()
        state = [facts.st_size, facts.st_mtime_ns]
    except OSError:
        state = []
    key = json.dumps([str(recording), state, settings, TRACKER_VERSION], default=str, sort_keys=True)
    return f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(name): column.astype(object).where(column.notna(), None).tolist() for name, column in table.items()}


def _table(columns: dict[str, list[Any]], types: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(values, dtype=types.get(name)) for name, values in columns.items()})


def save_tracked(tracked: TrackedFile, path: Path) -> None:
    result = tracked.result
    record = {
        "format_version": FORMAT_VERSION,
        "identity": tracked.identity,
        "status": tracked.status,
        "start": tracked.start,
        "end": tracked.end,
        "spans": tracked.spans.tolist(),
        "notes": [asdict(note) for note in tracked.notes],
        "tracker": {"frames": int(result.frames), "status": result.status, "note": result.note},
        "untrusted": [(stretch.start, stretch.end, stretch.reason) for stretch in result.untrusted],
        "fish": _columns(result.fish),
        "points": _columns(result.points.round(4)),
        "midlines": [(int(fish), int(line.frame), line.points_m.tolist()) for fish, line in result.midlines.items()],
    }
    write_text(json.dumps(record, default=str, separators=(",", ":")), path)


def load_tracked(path: Path) -> TrackedFile:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if record["format_version"] <= FORMAT_VERSION:
            return _from_record(record)
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        cure = "Delete the file if it is there, and run track again."
        raise InputError(f"These stored tracks are missing or damaged. {cure}", path) from None
    raise InputError("These tracks were written by a newer sonarmix. Upgrade to read them.", path)


def _from_record(record: dict[str, Any]) -> TrackedFile:
    result = TrackResult(
        fish=_table(record["fish"], FISH_COLUMNS),
        points=_table(record["points"], POINT_COLUMNS),
        midlines={fish: Midline(frame, np.array(points)) for fish, frame, points in record["midlines"]},
        untrusted=tuple(
            Untrusted(np.datetime64(a, "us"), np.datetime64(b, "us"), why) for a, b, why in record["untrusted"]
        ),
        **record["tracker"],
    )
    return TrackedFile(
        result=result,
        status=record["status"],
        start=datetime.fromisoformat(record["start"]),
        end=datetime.fromisoformat(record["end"]),
        spans=np.array(record["spans"], "datetime64[us]").reshape(-1, 2),
        notes=[Note(**note) for note in record["notes"]],
        identity=record["identity"],
    )


def read_run(folder: Path) -> dict[str, Any] | None:
    """The run.json of a finished `track` in this folder, if there is one."""
    try:
        run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        is_track, newer = run["command"] == "track", run["format_version"] > RUN_FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise InputError("These results were written by a newer sonarmix. Upgrade to use them.", folder)
    return run if is_track else None
