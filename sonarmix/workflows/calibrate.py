"""From a table of tethered fish, or of fish measured twice, to a calibration line and its files."""

import json
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration, MeasuredBy
from sonarmix.models.regression import bridge, fit_calibration, outliers
from sonarmix.output import atomic_path, checksums, to_json, write_csv, write_run, write_text
from sonarmix.progress import Progress, silent
from sonarmix.tables.pairs import read_pairs
from sonarmix.tables.source import Source, as_source, decode, read_bytes
from sonarmix.workflows.calibrate_recordings import with_tracker_lengths

_INVERSE_MM = np.arange(400, 1201, 25)
_OUTPUTS = ("calibration.json", "residuals.csv", "inverse.csv", "residuals.png", "report.html", "run.json")


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The `line`, the `pairs` behind it with their `fitted_mm` and `residual_mm`, and true lengths by sonar length."""

    line: Calibration
    pairs: pd.DataFrame
    inverse: pd.DataFrame
    notes: list[Note]


def calibrate(
    pairs: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    measured_by: MeasuredBy | None = None,
    range_term: bool = False,
    technician_line: str | PathLike[str] | None = None,
    progress: Progress = silent,
) -> Calibrated:
    """Fit sonar length to true length, and write the results under `out` if it is given.

    `sonar_mm` is a person's measurement. `tracker_mm`, or a `recording` for the tracker to measure, gives the tracker
    its own line, unless `measured_by` is "person". A table without `true_mm` is a bridge from `technician_line`, or
    from the default line.
    """
    if measured_by not in (None, "person", "tracker"):
        raise InputError(f'`measured_by` is "person" or "tracker", not "{measured_by}".')
    inputs = [Path(path) for path in (pairs, technician_line) if path is not None]
    for path in inputs:
        if out is not None and path.resolve() in [(Path(out) / name).resolve() for name in _OUTPUTS]:
            raise InputError("The results would overwrite this file. Choose another folder for them.", path)
    rows, notes = read_pairs(pairs)
    technician = None
    if technician_line is not None:
        technician, more = load_calibration(technician_line)
        notes += more
    who = measured_by or _measurer(rows, "tracker")
    if who == "tracker":
        rows, more = with_tracker_lengths(rows, Path(pairs), progress)
        notes += more
    result = _fit(rows, Path(pairs), who, range_term=range_term, technician=technician)
    result = replace(result, notes=notes + result.notes)
    if out is not None:
        _write(result, Path(out))
        recordings = dict(rows.filter(["path", "identity"]).dropna().to_numpy()) if "path" in rows else {}
        settings = {"measured_by": who, "range_term": range_term}
        write_run(Path(out), "calibrate", settings=settings, inputs=checksums(inputs) | recordings)
    return result


def load_calibration(source: Source, prefer: MeasuredBy = "person") -> tuple[Calibration, list[Note]]:
    """A calibration.json, or the line through a table of pairs: for `prefer` if the table has both kinds of length."""
    path = as_source(source).path
    if path.suffix.lower() == ".json":
        try:
            record = json.loads(decode(read_bytes(path), path))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError("This is not whole JSON. Make it again with `sonarmix calibrate`.", path) from error
        return Calibration.from_dict(record, str(path)), []
    rows, notes = read_pairs(source)
    if (who := _measurer(rows, prefer)) == "tracker":
        rows, more = with_tracker_lengths(rows, path, silent)
        notes += more
    result = _fit(rows, path, who, range_term=False, technician=None)
    return result.line, notes + result.notes


def _has(rows: pd.DataFrame, *columns: str) -> bool:
    return bool(rows.filter(columns).notna().any(axis=None))


def _measurer(rows: pd.DataFrame, prefer: MeasuredBy) -> MeasuredBy:
    if not _has(rows, "tracker_mm", "recording"):
        return "person"
    return prefer if _has(rows, "sonar_mm") and _has(rows, "true_mm") else "tracker"


def _fit(
    rows: pd.DataFrame, path: Path, who: MeasuredBy, *, range_term: bool, technician: Calibration | None
) -> Calibrated:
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
        Note("warning", f"There is no {lacking.loc[row].idxmax()}, so the fish is left out.", str(path), place)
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
            Note("warning", "This fish lies far off the line, and is in it. Check its lengths.", str(path), place)
        )
    if bridged:
        line = bridge(technician or DEFAULT_CALIBRATION, line)
    inverse = line.inverse(_INVERSE_MM)
    if inverse["lower_mm"].isna().any():
        notes.append(Note("warning", "The slope is too uncertain to give lengths. Add long and short fish.", str(path)))
    shown = rows.filter(["place", "recording", known, measured, "range_m"])
    return Calibrated(line, shown.assign(fitted_mm=fitted_mm, residual_mm=rows[measured] - fitted_mm), inverse, notes)


def _write(result: Calibrated, out_dir: Path) -> None:
    from sonarmix.report.calibration import residual_plot, write_calibration_page

    write_text(to_json(result.line.to_dict()), out_dir / "calibration.json")
    write_csv(result.pairs.round(2), out_dir / "residuals.csv")
    write_csv(result.inverse.round(1), out_dir / "inverse.csv")
    picture = residual_plot(result.line, result.pairs)
    with atomic_path(out_dir / "residuals.png") as scratch:
        scratch.write_bytes(picture)
    write_calibration_page(out_dir / "report.html", result.line, picture, inverse=result.inverse, notes=result.notes)
