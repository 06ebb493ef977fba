"""The tracker's length of each tethered fish that a table of pairs gives a recording for."""

from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.progress import Progress
from sonarmix.tables.source import resolve_path


def with_tracker_lengths(rows: pd.DataFrame, table: Path, progress: Progress) -> tuple[pd.DataFrame, list[Note]]:
    """Fill `tracker_mm` and `range_m` from each row's `recording`, adding its `path` and `identity`.

    A `range_m` in the table says where to look for the fish. A row whose recording gives no length is dropped.
    """
    if "recording" not in rows:
        return rows, []
    from sonarmix.recordings import open_recording
    from sonarmix.tracking import measure_tethered

    rows = rows.reindex(columns=rows.columns.union(["tracker_mm", "range_m"], sort=False)).assign(
        path=None, identity=None
    )
    waiting = rows[rows["recording"].notna() & rows["tracker_mm"].isna()]
    notes = []
    for done, row in enumerate(waiting.itertuples()):
        progress("Measuring tethered fish", done, len(waiting))
        path = resolve_path(row.recording, table.parent)
        try:
            recording = open_recording(path)
            length = measure_tethered(recording.blocks(), range_m=None if pd.isna(row.range_m) else row.range_m)
        except InputError as error:
            notes.append(Note("unreadable", error.message, error.file or str(path), error.place))
            continue
        notes += recording.notes
        if length is None:
            notes.append(Note("warning", "The tracker found no fish to measure, so it is left out.", str(path)))
            continue
        measured = [length.sonar_mm, length.range_m, str(path), recording.identity]
        rows.loc[row.Index, ["tracker_mm", "range_m", "path", "identity"]] = measured
    failed = waiting.index[rows.loc[waiting.index, "tracker_mm"].isna()]
    if len(failed) == len(rows):
        raise InputError(f"No recording gave a length. The last: {notes[-1]}", table)
    return rows.drop(failed), notes
