"""The calibration line: `sonar = intercept + slope * true + range_slope * (range - centre) + N(0, sigma)`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import ConfigDict, TypeAdapter, ValidationError
from scipy.special import stdtrit

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError

FORMAT_VERSION = 1
MeasuredBy = Literal["person", "tracker"]
_Row = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """A fitted line.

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
        return 2 if self.range_span_m is None else 3

    @property
    def degrees_of_freedom(self) -> int:
        return self.n - self.terms

    @property
    def coefficients(self) -> FloatArray:
        return np.array([self.intercept_mm, self.slope, self.range_slope_mm_per_m])

    @property
    def standard_errors(self) -> FloatArray:
        return np.sqrt(np.diag(self.covariance))

    def range_offset_m(self, range_m: ArrayLike | None) -> FloatArray:
        """How far beyond the pairs' mean range. An unknown range is taken to be the mean."""
        return np.nan_to_num(np.asarray(range_m, dtype=float) - self.range_centre_m)

    def sonar_mm(self, true_mm: ArrayLike, range_m: ArrayLike | None = None) -> FloatArray:
        shift = self.range_slope_mm_per_m * self.range_offset_m(range_m)
        return self.intercept_mm + self.slope * np.asarray(true_mm, dtype=float) + shift

    def inverse(self, sonar_mm: ArrayLike, range_m: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The true length of one fish, with the lengths whose prediction interval holds its sonar length (Fieller).

        The bounds are NaN if the slope does not differ from zero at this level.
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
        """The line for another type of length, where `pairs' length = offset_mm + factor * that length`."""
        if not (np.isfinite([offset_mm, factor]).all() and factor > 0):
            raise InputError("A length conversion needs a finite offset and a factor above 0, such as 0 and 1.1.")
        change = np.array([[1, offset_mm, 0], [0, factor, 0], [0, 0, 1]])
        intercept, slope, _ = (change @ self.coefficients).tolist()
        low, high = ((length - offset_mm) / factor for length in self.true_span_mm)
        return replace(
            self,
            intercept_mm=intercept,
            slope=slope,
            covariance=as_rows(change @ self.covariance @ change.T),
            true_span_mm=(low, high),
            source=f"{self.source}; lengths converted by {offset_mm:g} + {factor:g} x carcass length",
        )

    def describe(self) -> str:
        """One line for a report."""
        text = f"sonar = {self.intercept_mm:.2f} + {self.slope:.5f} x true"
        if self.range_span_m:
            text += f" {self.range_slope_mm_per_m:+.2f} x (range - {self.range_centre_m:.1f} m)"
        return f"{text}, SD {self.sigma_mm:.2f} mm ({self.source})"

    def to_dict(self) -> dict[str, Any]:
        """What calibration.json holds. The standard errors are there for people, and are not read back."""
        names = ("intercept_se_mm", "slope_se", "range_slope_se_mm_per_m")
        errors = dict(zip(names, self.standard_errors.tolist(), strict=True))
        return {"format_version": FORMAT_VERSION, **asdict(self), **errors}

    @staticmethod
    def from_dict(record: object, file: str = "") -> "Calibration":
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


def as_rows(matrix: FloatArray) -> Any:
    """A covariance of two or three terms as a hashable 3 x 3."""
    return tuple(map(tuple, np.pad(matrix, (0, 3 - len(matrix))).tolist()))


def from_sums(n: int, means: ArrayLike, sums: ArrayLike, **details: Any) -> Calibration:
    """Least squares from the means and centred sums of products of (sonar, true) or (sonar, true, range)."""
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
        covariance=as_rows(variance * uncentre @ centred @ uncentre.T),
        n=n,
        r_squared=1 - squared_error / float(sums[0, 0]),
        **details,
    )


DEFAULT_CALIBRATION = from_sums(
    17,
    means=(734.1176470588, 790.8823529412),
    sums=((413425.7647059, 423063.2352941), (423063.2352941, 485411.7647059)),
    true_span_mm=(600.0, 1170.0),
    source="the default: 17 tethered salmon measured by people, D. Burwen and S. Fleischman, ADF&G",
)
