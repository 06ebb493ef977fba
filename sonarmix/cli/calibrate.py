"""`sonarmix calibrate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sonarmix.cli import console


def calibrate(
    pairs: Annotated[
        Path,
        typer.Argument(
            help="A table of fish: true_mm with sonar_mm (a person's), tracker_mm or recording; "
            "or, as a bridge, sonar_mm with tracker_mm and no true_mm."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder for calibration.json, the plot and the tables.")],
    measured_by: Annotated[
        Literal["person", "tracker"] | None,
        typer.Option(help="Whose line to fit if the table has both lengths. Default: the tracker's."),
    ] = None,
    range_term: Annotated[bool, typer.Option("--range-term", help="Let the line shift with range_m.")] = False,
    technician_line: Annotated[
        Path | None,
        typer.Option(help="For a bridge, the technicians' calibration.json or pairs. Default: the shipped line."),
    ] = None,
) -> None:
    """Fit sonar length against true length."""
    from sonarmix.workflows import calibrate as workflow

    with console.progress_bar() as progress:
        result = workflow.calibrate(
            pairs, out=out, measured_by=measured_by, range_term=range_term, technician_line=technician_line,
            progress=progress,
        )  # fmt: skip
    line = result.line
    intercept_se, slope_se, range_se = line.standard_errors
    console.out.print(f"Intercept    {line.intercept_mm:.2f} mm (SE {intercept_se:.2f})")
    console.out.print(f"Slope        {line.slope:.5f} (SE {slope_se:.5f})")
    if line.range_span_m:
        beyond = f"mm per m beyond {line.range_centre_m:.1f} m"
        console.out.print(f"Range slope  {line.range_slope_mm_per_m:.2f} {beyond} (SE {range_se:.2f})")
    console.out.print(f"Sigma        {line.sigma_mm:.2f} mm")
    console.out.print(f"R2           {line.r_squared:.3f}")
    console.out.print(f"From {line.source}. See {out / 'report.html'}")
    key = "tracker_calibration" if line.measured_by == "tracker" else "calibration"
    console.out.print(f"To use it, name {out / 'calibration.json'} as a station's `{key}` in the season file.")
    console.finish(result.notes)
