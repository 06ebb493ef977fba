"""The calibration line that a file gives: a calibration.json, or a table of fish to fit it to."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration, MeasuredBy, bridge, fit_calibration, outliers
from sonarmix.notes import Note
from sonarmix.progress import Progress, silent
from sonarmix.tables.pairs import read_pairs
from sonarmix.tables.reading.source import Source, as_source, decode, read_bytes, resolve_path

# The sonar lengths for which inverse.csv gives a true length.
_INVERSE_MM = np.arange(400, 1201, 25)


@dataclass(frozen=True, eq=False)
class Calibrated:
    """Holds a calibration and what it was fitted to.

    Attributes:
        line: The fitted line.
        pairs: The fish behind it, with their `fitted_mm` and `residual_mm`.
        inverse: `schemas.CALIBRATION_INVERSE`: the true length, with its 95% interval, at each sonar length.
        notes: The fish that were left out or lie far off the line.
    """

    line: Calibration
    pairs: pd.DataFrame
    inverse: pd.DataFrame
    notes: list[Note]


def load_calibration(source: Source, prefer: MeasuredBy = "person") -> tuple[Calibration, list[Note]]:
    """Read a calibration.json, or fit the line through a table of pairs. Return the line and its notes.

    If the table has both a person's and the tracker's lengths, the line is for `prefer`.
    """
    path = as_source(source).path
    if path.suffix.lower() == ".json":
        try:
            record = json.loads(decode(read_bytes(path), path))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError("This is not whole JSON. Make it again with `sonarmix calibrate`.", path) from error
        return Calibration.from_dict(record, str(path)), []
    rows, notes = read_pairs(source)
    if (who := choose_measurer(rows, prefer)) == "tracker":
        rows, more = with_tracker_lengths(rows, path, silent)
        notes += more
    result = fit_pairs(rows, path, who, range_term=False, technician=None)
    return result.line, notes + result.notes


def with_tracker_lengths(rows: pd.DataFrame, table: Path, progress: Progress) -> tuple[pd.DataFrame, list[Note]]:
    """Fill `tracker_mm` and `range_m` from each row's `recording`, adding its `path` and `identity`.

    A `range_m` in the table says where to look for the fish. A row whose recording gives no length is dropped.
    """
    if "recording" not in rows:
        return rows, []
    # Imported late, so that a table without recordings does not wait for Numba.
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
            notes.append(
                Note("unreadable", error.message, error.file or str(path), error.place, code="recording-unreadable")
            )
            continue
        notes += recording.notes
        if length is None:
            notes.append(
                Note(
                    "warning",
                    "The tracker found no fish to measure, so it is left out.",
                    str(path),
                    code="tethered-fish-not-found",
                )
            )
            continue
        measured = [length.sonar_mm, length.range_m, str(path), recording.identity]
        rows.loc[row.Index, ["tracker_mm", "range_m", "path", "identity"]] = measured
    failed = waiting.index[rows.loc[waiting.index, "tracker_mm"].isna()]
    if len(failed) == len(rows):
        raise InputError(f"No recording gave a length. The last: {notes[-1]}", table)
    return rows.drop(failed), notes


def _has(rows: pd.DataFrame, *columns: str) -> bool:
    """Say whether any of these columns is present and has a value."""
    return bool(rows.filter(columns).notna().any(axis=None))


def choose_measurer(rows: pd.DataFrame, prefer: MeasuredBy) -> MeasuredBy:
    """Return whose line a table of pairs gives: `prefer` if it can give either."""
    if not _has(rows, "tracker_mm", "recording"):
        return "person"
    return prefer if _has(rows, "sonar_mm") and _has(rows, "true_mm") else "tracker"


def fit_pairs(
    rows: pd.DataFrame, path: Path, who: MeasuredBy, *, range_term: bool, technician: Calibration | None
) -> Calibrated:
    """Fit `who`'s line to the rows that `read_pairs` read from `path`.

    Tracker lengths without `true_mm` are a bridge from `technician`, or from the default line. A fish that lacks a
    value is left out, and an outlier is kept; each gets a note.
    """
    bridged = who == "tracker" and not _has(rows, "true_mm")
    if technician and not (bridged and technician.measured_by == "person"):
        message = "A technician's line must come from people's lengths, and serves only a bridge: a table of sonar_mm"
        raise InputError(f"{message} and tracker_mm with no true_mm. Leave it out, or check both files.", path)
    known, measured = "sonar_mm" if bridged else "true_mm", "tracker_mm" if who == "tracker" else "sonar_mm"
    needed = [known, measured, *(["range_m"] if range_term else [])]
    for column in needed:
        if not _has(rows, column):
            raise InputError(f'This line needs values in a column "{column}", and there are none. Add them.', path)
    lacking = rows[needed].isna()
    notes = [
        Note(
            "warning",
            f"There is no {lacking.loc[row].idxmax()}, so the fish is left out.",
            str(path),
            place,
            code="pair-incomplete",
        )
        for row, place in rows["place"][lacking.any(axis=1)].items()
    ]
    rows = rows[~lacking.any(axis=1)]
    range_m = rows["range_m"] if range_term else None
    try:
        line = fit_calibration(
            sonar_mm=rows[measured], true_mm=rows[known], range_m=range_m, measured_by=who, source=path.name
        )
    except InputError as error:
        raise InputError(error.message, path) from None
    fitted_mm = line.sonar_mm(rows[known], range_m)
    for place in rows["place"][outliers(line, rows[measured], rows[known], range_m)]:
        notes.append(
            Note(
                "warning",
                "This fish lies far off the line, and is in it. Check its lengths.",
                str(path),
                place,
                code="calibration-outlier",
            )
        )
    if bridged:
        line = bridge(technician or DEFAULT_CALIBRATION, line)
    inverse = schemas.CALIBRATION_INVERSE.check(line.inverse(_INVERSE_MM))
    if inverse["lower_mm"].isna().any():
        notes.append(
            Note(
                "warning",
                "The slope is too uncertain to give lengths. Add long and short fish.",
                str(path),
                code="calibration-slope-uncertain",
            )
        )
    shown = rows.filter(["place", "recording", known, measured, "range_m"])
    return Calibrated(line, shown.assign(fitted_mm=fitted_mm, residual_mm=rows[measured] - fitted_mm), inverse, notes)
