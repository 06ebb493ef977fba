"""The plot and the page of a calibration."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sonarmix.models.calibration import Calibration
from sonarmix.notes import Note
from sonarmix.report.page import write_page
from sonarmix.report.plots import BLUE, GREY, INK, panels, plot


@plot
def residual_plot(line: Calibration, pairs: pd.DataFrame) -> Figure:
    """Plot the line with its 95% band for one fish, and the residuals by length and, if it is known, by range."""
    by_range = "range_m" in pairs and pairs["range_m"].notna().any()
    figure, (left, *right) = panels(1, 3 if by_range else 2, height_in=3.6)
    bridged = "true_mm" not in pairs
    known = pairs["sonar_mm" if bridged else "true_mm"]
    label = "Technician's length (mm)" if bridged else "True length (mm)"
    if bridged:
        left.plot(known.sort_values(), pairs["fitted_mm"][known.sort_values().index], color=BLUE, label="Fitted")
    else:
        sonar_mm = line.sonar_mm(np.linspace(known.min() - 30, known.max() + 30, 50))
        band = line.inverse(np.linspace(sonar_mm[0] - 4 * line.sigma_mm, sonar_mm[-1] + 4 * line.sigma_mm, 50))
        left.plot(line.inverse(sonar_mm)["true_mm"], sonar_mm, color=BLUE, label="Fitted")
        left.set(xlim=left.get_xlim(), ylim=(sonar_mm[0] - 3 * line.sigma_mm, sonar_mm[-1] + 3 * line.sigma_mm))
        left.fill_betweenx(
            band["sonar_mm"], band["lower_mm"], band["upper_mm"], color=BLUE, alpha=0.15, lw=0, label="95% of fish"
        )
    left.axline((known.mean(), known.mean()), slope=1, color=GREY, linestyle="--", linewidth=1, label="Equal lengths")
    left.plot(known, pairs["fitted_mm"] + pairs["residual_mm"], "o", color=INK, markersize=4)
    measure = "Tracker's" if line.measured_by == "tracker" else "Sonar"
    left.set(title="The line", xlabel=label, ylabel=f"{measure} length (mm)")
    left.legend(loc="upper left")
    across = [("length", known, label), ("range", pairs.get("range_m"), "Range (m)")]
    for axes, (name, values, xlabel) in zip(right, across, strict=False):
        axes.axhline(0, color=BLUE)
        axes.plot(values, pairs["residual_mm"], "o", color=INK, markersize=4)
        axes.set(title=f"Residuals by {name}", xlabel=xlabel, ylabel="Measured less fitted (mm)")
    return figure


def write_calibration_page(
    path: Path, line: Calibration, picture: bytes, *, inverse: pd.DataFrame, notes: list[Note]
) -> None:
    """Write the HTML report: the line's terms, the PNG from `residual_plot`, and true lengths by sonar length."""
    names = ["Intercept (mm)", "Slope", f"Range slope (mm per m beyond {line.range_centre_m:.1f} m)"]
    terms = pd.DataFrame({"Term": names, "Estimate": line.coefficients, "SE": line.standard_errors})[: line.terms]
    lengths = inverse.set_axis(["Sonar length (mm)", "True length (mm)", "Lower 95%", "Upper 95%"], axis=1)
    lengths["Within the fish measured"] = np.where(inverse["true_mm"].between(*line.true_span_mm), "yes", "no")
    write_page("calibration.html", path, line=line, terms=terms, picture=picture, lengths=lengths, notes=notes)
