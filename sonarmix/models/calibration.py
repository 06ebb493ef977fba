"""The calibration line, which relates a fish's length on the sonar to its true length.

    sonar = intercept + slope * true + range_slope * (range - centre) + N(0, sigma)

It is fitted by least squares to fish of known length. The tracker's line may instead be bridged from a technician's,
through fish that both have measured.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import ConfigDict, TypeAdapter, ValidationError
from scipy.special import stdtrit

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.errors import InputError

FORMAT_VERSION = 1
_MIN_SIGMA_MM = 0.01
MeasuredBy = Literal["person", "tracker"]
_Row = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Holds a fitted calibration line.

    `covariance` is that of (intercept, slope, range slope), with zeros for a range term that was not fitted. With `n`
    and `sigma_mm` it holds all that the pairs say, so a model can use them as data without having them.
    """

    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    intercept_mm: float
    slope: float
    sigma_mm: float
    covariance: tuple[_Row, _Row, _Row]
    n: int
    r_squared: float
    true_span_mm: tuple[float, float]
    range_slope_mm_per_m: float = 0.0
    range_centre_m: float = 0.0
    range_span_m: tuple[float, float] | None = None
    measured_by: MeasuredBy = "person"
    source: str = ""

    @property
    def terms(self) -> int:
        """Return the number of fitted coefficients: 3 with a range term, else 2."""
        return 2 if self.range_span_m is None else 3

    @property
    def degrees_of_freedom(self) -> int:
        return self.n - self.terms

    @property
    def coefficients(self) -> FloatArray:
        """Return the intercept, slope and range slope."""
        return np.array([self.intercept_mm, self.slope, self.range_slope_mm_per_m])

    @property
    def standard_errors(self) -> FloatArray:
        return np.sqrt(np.diag(self.covariance))

    def range_offset_m(self, range_m: ArrayLike | None) -> FloatArray:
        """Return the distance beyond the pairs' mean range. An unknown range is taken to be the mean."""
        return np.nan_to_num(np.asarray(range_m, dtype=float) - self.range_centre_m)

    def sonar_mm(self, true_mm: ArrayLike, range_m: ArrayLike | None = None) -> FloatArray:
        """Return the expected sonar length of a fish of this true length, at this range."""
        shift = self.range_slope_mm_per_m * self.range_offset_m(range_m)
        return self.intercept_mm + self.slope * np.asarray(true_mm, dtype=float) + shift

    def inverse(self, sonar_mm: ArrayLike, range_m: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate single fish's true lengths, as a table of sonar_mm, true_mm, lower_mm and upper_mm.

        The bounds enclose the true lengths whose prediction interval holds the sonar length (Fieller). They are NaN if
        the slope does not differ from zero at this `level`.
        """
        sonar, beyond = np.broadcast_arrays(np.atleast_1d(sonar_mm).astype(float), self.range_offset_m(range_m))
        rise = sonar - self.intercept_mm - self.range_slope_mm_per_m * beyond
        t2 = stdtrit(self.degrees_of_freedom, (1 + level) / 2) ** 2
        v = np.array(self.covariance)
        # (rise - slope x)^2 = t2 Var(prediction at x) is the quadratic a x^2 - 2 b x + c = 0.
        a = self.slope**2 - t2 * v[1, 1]
        b = self.slope * rise + t2 * (v[0, 1] + v[1, 2] * beyond)
        c = rise**2 - t2 * (self.sigma_mm**2 + v[0, 0] + 2 * v[0, 2] * beyond + v[2, 2] * beyond**2)
        half = np.sqrt(b**2 - a * c) if a > 0 else np.nan
        bounds = {"lower_mm": (b - half) / a, "upper_mm": (b + half) / a}
        return pd.DataFrame({"sonar_mm": sonar, "true_mm": rise / self.slope, **bounds})

    def converted(self, *, offset_mm: float, factor: float) -> "Calibration":
        """Return the line for another type of length, where `pairs' length = offset_mm + factor * that length`."""
        if not (np.isfinite([offset_mm, factor]).all() and factor > 0):
            raise InputError("A length conversion needs a finite offset and a factor above 0, such as 0 and 1.1.")
        change = np.array([[1, offset_mm, 0], [0, factor, 0], [0, 0, 1]])
        intercept, slope, _ = (change @ self.coefficients).tolist()
        low, high = ((length - offset_mm) / factor for length in self.true_span_mm)
        return replace(
            self,
            intercept_mm=intercept,
            slope=slope,
            covariance=_as_rows(change @ self.covariance @ change.T),
            true_span_mm=(low, high),
            source=f"{self.source}; lengths converted by {offset_mm:g} + {factor:g} x carcass length",
        )

    def describe(self) -> str:
        """Return the equation, its SD and its source as one line of text."""
        text = f"sonar = {self.intercept_mm:.2f} + {self.slope:.5f} x true"
        if self.range_span_m:
            text += f" {self.range_slope_mm_per_m:+.2f} x (range - {self.range_centre_m:.1f} m)"
        return f"{text}, SD {self.sigma_mm:.2f} mm ({self.source})"

    def to_dict(self) -> dict[str, Any]:
        """Return what calibration.json holds. The standard errors are there for people, and are not read back."""
        names = ("intercept_se_mm", "slope_se", "range_slope_se_mm_per_m")
        errors = dict(zip(names, self.standard_errors.tolist(), strict=True))
        return {"format_version": FORMAT_VERSION, **asdict(self), **errors}

    @staticmethod
    def from_dict(record: object, file: str = "") -> "Calibration":
        """Read a line from the contents of a calibration.json, or raise an `InputError` that names `file`."""
        cure = "Make the file again with `sonarmix calibrate`."
        if not isinstance(record, Mapping) or not isinstance(version := record.get("format_version"), int):
            raise InputError(f"This is not a calibration: it has no format_version. {cure}", file)
        if version > FORMAT_VERSION:
            raise InputError(f"A newer sonarmix wrote this calibration (format {version}). Upgrade sonarmix.", file)
        try:
            line = TypeAdapter(Calibration).validate_python(dict(record))
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{first['msg']}. {cure}", file, f"key {first['loc'][0]}") from None
        fitted = np.array(line.covariance)[: line.terms, : line.terms]
        if min(line.slope, line.sigma_mm, line.degrees_of_freedom, np.linalg.eigvalsh(fitted).min()) <= 0:
            raise InputError(f"The slope, sigma_mm, n or covariance is impossible. {cure}", file)
        return line


def _as_rows(matrix: FloatArray) -> Any:
    """Return a covariance of two or three terms as a hashable 3 x 3."""
    return tuple(map(tuple, np.pad(matrix, (0, 3 - len(matrix))).tolist()))


def _from_sums(n: int, means: ArrayLike, sums: ArrayLike, **details: Any) -> Calibration:
    """Fit by least squares from the means and centred sums of products of (sonar, true) or (sonar, true, range)."""
    means, sums = np.asarray(means, dtype=float), np.asarray(sums, dtype=float)
    terms = len(means)
    inverse = np.linalg.inv(sums[1:, 1:])
    slopes = inverse @ sums[1:, 0]
    squared_error = max(float(sums[0, 0] - slopes @ sums[1:, 0]), 0.0)
    variance = squared_error / (n - terms)
    centred = np.pad(inverse, (1, 0))
    centred[0, 0] = 1 / n
    uncentre = np.eye(terms)
    uncentre[0, 1] = -means[1]
    if terms == 3:
        details |= {"range_slope_mm_per_m": float(slopes[1]), "range_centre_m": float(means[2])}
    return Calibration(
        intercept_mm=float(means[0] - slopes[0] * means[1]),
        slope=float(slopes[0]),
        sigma_mm=variance**0.5,
        covariance=_as_rows(variance * uncentre @ centred @ uncentre.T),
        n=n,
        r_squared=1 - squared_error / float(sums[0, 0]),
        **details,
    )


DEFAULT_CALIBRATION = _from_sums(
    17,
    means=(734.1176470588, 790.8823529412),
    sums=((413425.7647059, 423063.2352941), (423063.2352941, 485411.7647059)),
    true_span_mm=(600.0, 1170.0),
    source="the default: 17 tethered salmon measured by people, D. Burwen and S. Fleischman, ADF&G",
)


def fit_calibration(
    *,
    sonar_mm: ArrayLike,
    true_mm: ArrayLike,
    range_m: ArrayLike | None = None,
    measured_by: MeasuredBy = "person",
    source: str = "",
) -> Calibration:
    """Fit sonar length to true length by least squares, with a range term if `range_m` is given.

    Each array has one value for each fish. `source` names the pairs in reports, and in the `InputError` that is raised
    if they cannot give a line.
    """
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
    line = _from_sums(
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
    if line.sigma_mm < _MIN_SIGMA_MM:
        raise InputError("The lengths lie exactly on a line. Check that one was not computed from the other.", source)
    return line


def _corrected_for_attenuation(step: Calibration, technician_sigma_mm: float) -> tuple[Calibration, float]:
    """Return the tracker's line on the length that the picture shows, and a technician's error variance about that.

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
        covariance=_as_rows(covariance + rise**2 * np.outer(turn, turn)),
    )
    return line, spread * rise / slope


def bridge(technician: Calibration, step: Calibration) -> Calibration:
    """Return the tracker's line, from the technicians' and from `step`, its lengths' regression on a technician's.

    Both lines' uncertainty carries over. The tracker inherits the error that lies in the picture, and adds its own.
    """
    step, personal = _corrected_for_attenuation(step, technician.sigma_mm)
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
        covariance=_as_rows(covariance),
        n=round(freedom) + (3 if span else 2),
        r_squared=technician.r_squared * step.r_squared,
        range_slope_mm_per_m=range_slope,
        range_centre_m=centre,
        range_span_m=span,
        measured_by="tracker",
        source=f"a bridge of {step.source}, measured both ways, from {technician.source}",
    )


def outliers(line: Calibration, sonar_mm: ArrayLike, true_mm: ArrayLike, range_m: ArrayLike | None) -> BoolArray:
    """Flag the line's own fish that the others make implausible, by studentised residuals at 1% for the whole table."""
    residual = np.asarray(sonar_mm) - line.sonar_mm(true_mm, range_m)
    design = np.column_stack(np.broadcast_arrays(1.0, true_mm, line.range_offset_m(range_m)))
    variance = line.sigma_mm**2 - ((design @ line.covariance) * design).sum(axis=1)
    freedom = line.degrees_of_freedom
    t2 = stdtrit(freedom - 1, 1 - 0.005 / line.n) ** 2
    return residual**2 > np.maximum(variance, 1e-6) * freedom * t2 / (freedom - 1 + t2)
