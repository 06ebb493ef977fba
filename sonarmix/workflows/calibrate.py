"""The `calibrate` command: from tethered fish, or fish measured twice, to a calibration line and its files."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.models.calibration import MeasuredBy
from sonarmix.output import atomic_path, checksums, to_json, write_csv, write_run, write_text
from sonarmix.progress import Progress, silent
from sonarmix.season.calibration import Calibrated, choose_measurer, fit_pairs, load_calibration, with_tracker_lengths
from sonarmix.tables.pairs import read_pairs

_OUTPUTS = ("calibration.json", "residuals.csv", "inverse.csv", "residuals.png", "report.html", "run.json")


def calibrate(
    pairs: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    measured_by: MeasuredBy | None = None,
    range_term: bool = False,
    technician_line: str | PathLike[str] | None = None,
    progress: Progress = silent,
) -> Calibrated:
    """Fit the line that relates sonar length to true length.

    Args:
        pairs: A CSV file or workbook with a row for each fish. `true_mm` is its real length and `sonar_mm` a person's
            measurement. `tracker_mm`, or a `recording` for the tracker to measure, gives the tracker its own line. A
            table without `true_mm` is a bridge from a technician's line to the tracker's.
        out: A folder for calibration.json, the tables and the report. None writes nothing.
        measured_by: Whose line to fit, "person" or "tracker". None is the tracker's if the table allows it.
        range_term: Whether sonar length also depends on `range_m`.
        technician_line: The calibration.json or table of pairs that a bridge starts from. None is the default line.
        progress: Called as recordings are measured.

    Returns:
        The `line`, the `pairs` with their residuals, the `inverse` table of true lengths, and `notes`.

    Raises:
        InputError: If the table cannot be read or cannot give a line.

    Example:
        >>> import pandas as pd
        >>> fish = {"true_mm": [600, 700, 800, 900, 1000], "sonar_mm": [580, 640, 770, 820, 940]}
        >>> pd.DataFrame(fish).to_csv("pairs.csv", index=False)
        >>> line = calibrate("pairs.csv").line
        >>> round(line.intercept_mm), round(line.slope, 2)
        (30, 0.9)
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
    who = measured_by or choose_measurer(rows, "tracker")
    if who == "tracker":
        rows, more = with_tracker_lengths(rows, Path(pairs), progress)
        notes += more
    result = fit_pairs(rows, Path(pairs), who, range_term=range_term, technician=technician)
    result = replace(result, notes=notes + result.notes)
    if out is not None:
        _write(result, Path(out))
        recordings = dict(rows.filter(["path", "identity"]).dropna().to_numpy()) if "path" in rows else {}
        settings = {"measured_by": who, "range_term": range_term}
        write_run(Path(out), "calibrate", settings=settings, inputs=checksums(inputs) | recordings)
    return result


def _write(result: Calibrated, out_dir: Path) -> None:
    # Imported late, so that a call that writes nothing does not wait for Matplotlib.
    from sonarmix.report.calibration import residual_plot, write_calibration_page

    write_text(to_json(result.line.to_dict()), out_dir / "calibration.json")
    write_csv(result.pairs.round(2), out_dir / "residuals.csv")
    write_csv(result.inverse.round(1), out_dir / "inverse.csv")
    picture = residual_plot(result.line, result.pairs)
    with atomic_path(out_dir / "residuals.png") as scratch:
        scratch.write_bytes(picture)
    write_calibration_page(out_dir / "report.html", result.line, picture, inverse=result.inverse, notes=result.notes)
