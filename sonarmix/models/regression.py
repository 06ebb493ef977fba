"""Fitting a calibration line: to fish of known length, or across a bridge of fish that were measured twice."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from sonarmix.arrays import BoolArray
from sonarmix.errors import InputError
from sonarmix.models.calibration import Calibration, MeasuredBy, as_rows, from_sums

_LEAST_SIGMA_MM = 0.01


def fit_calibration(
    *,
    sonar_mm: ArrayLike,
    true_mm: ArrayLike,
    range_m: ArrayLike | None = None,
    measured_by: MeasuredBy = "person",
    source: str = "",
) -> Calibration:
    """Least squares, with a range term if `range_m` is given. `source` names the pairs in errors and reports."""
    columns = np.array([sonar_mm, true_mm] if range_m is None else [sonar_mm, true_mm, range_m], dtype=float)
    terms, n = columns.shape
    if not np.isfinite(columns).all():
        raise InputError("A length or range is missing. Fill it in, or remove the fish.", source)
    if n < terms + 2:
        raise InputError(
            f"This line needs at least {terms + 2} fish and has {n}. Add more; 15 is a fair start.", source
        )
    if np.ptp(columns, axis=1).min() == 0 or abs(np.linalg.det(np.atleast_2d(np.corrcoef(columns[1:])))) < 1e-9:
        what = "lengths" if terms == 2 else "lengths and ranges (or the one follows the other)"
        raise InputError(f"The fish do not differ in their {what}. Add fish that do.", source)
    spans = [(float(column.min()), float(column.max())) for column in columns]
    line = from_sums(
        n,
        columns.mean(axis=1),
        np.cov(columns) * (n - 1),
        true_span_mm=spans[1],
        range_span_m=spans[2] if terms == 3 else None,
        measured_by=measured_by,
        source=f"{n} fish in {source}" if source else f"{n} fish",
    )
    if line.slope <= 0:
        raise InputError("Longer fish do not measure longer. Check that each row holds one fish's lengths.", source)
    if line.sigma_mm < _LEAST_SIGMA_MM:
        raise InputError("The lengths lie exactly on a line. Check that one was not computed from the other.", source)
    return line


def _unflattened(step: Calibration, technician_sigma_mm: float) -> tuple[Calibration, float]:
    """The tracker's line on the length that the picture shows, and the variance of a technician's error about that.

    Error that is the technician's alone flattens a regression on her lengths. Its variance lies between
    0 and the lesser of her whole error and the pair's disagreement, and the fish cannot say where. So the slope is
    put midway between the two ends, and the distance to either is added to its standard error.
    """
    covariance = np.array(step.covariance)
    spread = step.sigma_mm**2 / covariance[1, 1] / (step.n - 1)
    disagreement = spread * step.sigma_mm**2 / (step.slope**2 * spread + step.sigma_mm**2)
    steepest = step.slope * spread / (spread - min(technician_sigma_mm**2, disagreement))
    rise = (steepest - step.slope) / 2
    # The line turns about the fish's mean.
    turn = covariance[1] / covariance[1, 1]
    intercept, slope, range_slope = (step.coefficients + rise * turn).tolist()
    line = replace(
        step,
        intercept_mm=intercept,
        slope=slope,
        range_slope_mm_per_m=range_slope,
        sigma_mm=(step.sigma_mm**2 - rise * step.slope * spread) ** 0.5,
        covariance=as_rows(covariance + rise**2 * np.outer(turn, turn)),
    )
    return line, spread * rise / slope


def bridge(technician: Calibration, step: Calibration) -> Calibration:
    """The tracker's line, from the technicians' and from `step`, the regression of its lengths on a technician's.

    Both lines' uncertainty carries over. The tracker inherits the error that lies in the picture, and adds its own.
    """
    step, personal = _unflattened(step, technician.sigma_mm)
    gain = step.slope
    span = step.range_span_m or technician.range_span_m
    centre = step.range_centre_m if step.range_span_m else technician.range_centre_m
    recentre = np.array([[1, 0, centre - technician.range_centre_m], [0, 1, 0], [0, 0, 1]])
    inner = recentre @ technician.coefficients
    by_step = np.array([[1, inner[0], 0], [0, inner[1], 0], [0, inner[2], 1]])
    intercept, slope, range_slope = (by_step @ step.coefficients).tolist()
    covariance = by_step @ step.covariance @ by_step.T + gain**2 * recentre @ technician.covariance @ recentre.T
    inherited, own = gain**2 * (technician.sigma_mm**2 - personal), step.sigma_mm**2
    # Satterthwaite's degrees of freedom for the sum of the two variances.
    freedom = (inherited + own) ** 2 / (inherited**2 / technician.degrees_of_freedom + own**2 / step.degrees_of_freedom)
    return replace(
        technician,
        intercept_mm=intercept,
        slope=slope,
        sigma_mm=float(inherited + own) ** 0.5,
        covariance=as_rows(covariance),
        n=round(freedom) + (3 if span else 2),
        r_squared=technician.r_squared * step.r_squared,
        range_slope_mm_per_m=range_slope,
        range_centre_m=centre,
        range_span_m=span,
        measured_by="tracker",
        source=f"a bridge of {step.source}, measured both ways, from {technician.source}",
    )


def outliers(line: Calibration, sonar_mm: ArrayLike, true_mm: ArrayLike, range_m: ArrayLike | None) -> BoolArray:
    """Which of the line's own fish the others make implausible, by studentised residuals at 1% for the whole table."""
    residual = np.asarray(sonar_mm) - line.sonar_mm(true_mm, range_m)
    design = np.column_stack(np.broadcast_arrays(1.0, true_mm, line.range_offset_m(range_m)))
    variance = line.sigma_mm**2 - ((design @ line.covariance) * design).sum(axis=1)
    freedom = line.degrees_of_freedom
    t2 = stdtrit(freedom - 1, 1 - 0.005 / line.n) ** 2
    return residual**2 > np.maximum(variance, 1e-6) * freedom * t2 / (freedom - 1 + t2)
