"""The tables of a tracked batch."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.recordings.recording import span_seconds
from sonarmix.tracking.result import FISH_COLUMNS
from sonarmix.workflows.track_file import TrackedFile

Outcome = TrackedFile | InputError
_RECORDING_COLUMNS = {
    "source": "str",
    "start": "datetime64[us]",
    "end": "datetime64[us]",
    "seconds": "float64",
    "frames": "Int64",
    "status": "str",
    "up": "Int64",
    "down": "Int64",
    "note": "str",
    "path": "str",
}


@dataclass(frozen=True, eq=False)
class Tracks:
    """The tables of fish.csv and recordings.csv, and what was noticed on the way."""

    fish: pd.DataFrame
    recordings: pd.DataFrame
    notes: list[Note]


def tabulate(files: dict[str, tuple[Path, Outcome]]) -> Tracks:
    """Fish are numbered from 1 through the whole batch, in the order of the files and of each file's own table."""
    rows, tables, notes = [], [], []
    first_with: dict[str, str] = {}
    for source, (path, outcome) in files.items():
        if isinstance(outcome, InputError):
            own = [Note("unreadable", outcome.message, outcome.file or str(path), outcome.place)]
            row: dict[str, object] = {"status": "unreadable"}
        else:
            own, row = list(outcome.notes), _recording_row(outcome)
            tables.append(outcome.result.fish.assign(source=source))
            if (twin := first_with.setdefault(outcome.identity, source)) != source:
                own.append(Note("warning", f"This is a copy of {twin}. Both are listed: add up only one.", str(path)))
        said = " ".join(str(Note(note.kind, note.message, place=note.place)) for note in own)
        rows.append({"source": source, **row, "note": said, "path": str(path)})
        notes += own
    recordings = pd.DataFrame(rows, columns=list(_RECORDING_COLUMNS)).astype(_RECORDING_COLUMNS)
    return Tracks(_fish_table(tables), recordings, notes)


def _recording_row(tracked: TrackedFile) -> dict[str, object]:
    fish = tracked.result.fish
    directions = fish["direction"][fish["counted"]]
    # A file that cannot be trusted has no count, which is not a count of zero.
    counts = {} if tracked.status == "no count" else {way: int((directions == way).sum()) for way in ("up", "down")}
    return {
        "start": tracked.start,
        "end": tracked.end,
        "seconds": span_seconds(tracked.spans),
        "frames": tracked.result.frames,
        "status": tracked.status,
        **counts,
    }


def _fish_table(tables: list[pd.DataFrame]) -> pd.DataFrame:
    types = {"fish_id": "int64", "source": "str"} | FISH_COLUMNS
    fish = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(types))
    return fish.assign(fish_id=range(1, len(fish) + 1))[list(types)].astype(types)
