"""The plan's mixture, which tells species apart by date and sonar length. `mixture_model` is its likelihood.

A fish's species has the probability that the timing curve gives its day. Its true length is normal for its species and
sex, and its sonar length is normal about the calibration line. Species, sex and true length are summed out, which
leaves four normal groups of sonar lengths: two species, each male then female.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from scipy.special import expit, log_expit, ndtr

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.inference.fit import Fit
from sonarmix.inference.mcmc import Sampler, sample
from sonarmix.models.calibration import Calibration
from sonarmix.models.priors import LENGTH_COLUMNS, SEXES, TIMING_ORIGIN_DAY

_SUMMARY_DRAWS = 1000
_VALUES_AT_ONCE = 250_000
_SAMPLER = Sampler(warmup=150, draws=1000, dense_mass=True, max_lengths=6)
# With the pairs as data, the priors of the intercept, slope and range slope are vague.
_VAGUE_SD = (100.0, 3.16, 100.0)
_SIGMA_LIMIT_MM = 100.0
# Reached only by a fish over 30 SDs from every group.
_MIN_DENSITY = 1e-250


@dataclass(frozen=True)
class Cells:
    """Holds fish grouped into cells that the model cannot tell apart, so that the cost of many fish levels off.

    Attributes:
        log_odds: By cell, the first species' log odds from the date alone.
        line: By cell, the index of its calibration line.
        sonar_mm: By cell, the sonar length; NaN if unmeasured.
        range_offset_m: By cell, the range beyond the line's mean range.
        fish: By cell, the number of fish.
        of_fish: By fish, the index of its cell.
    """

    log_odds: FloatArray
    line: IntArray
    sonar_mm: FloatArray
    range_offset_m: FloatArray
    fish: IntArray
    of_fish: IntArray


def to_cells(fish: pd.DataFrame, lines: Mapping[str, Calibration], species_timing: tuple[float, float]) -> Cells:
    """Group fish by day, line, length (to 1 mm) and range (to 0.25 m).

    `fish` has day_of_year, line, sonar_mm and range_m. `species_timing` is the timing curve's intercept and slope.
    """
    line = pd.Index(list(lines)).get_indexer(fish["line"])
    offset_m = np.zeros(len(fish))
    for index, calibration in enumerate(lines.values()):
        if calibration.range_span_m:
            offset_m[line == index] = calibration.range_offset_m(fish["range_m"][line == index])
    keys = np.column_stack([line, fish["day_of_year"], fish["sonar_mm"].round().fillna(-1), np.round(offset_m * 4) / 4])
    unique, of_fish, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    line, day, sonar_mm, offset_m = unique.T
    return Cells(
        log_odds=species_timing[0] + species_timing[1] * (day - TIMING_ORIGIN_DAY),
        line=line.astype(int),
        sonar_mm=np.where(sonar_mm < 0, np.nan, sonar_mm),
        range_offset_m=offset_m,
        fish=counts,
        of_fish=of_fish.ravel(),
    )


# The model and its fit


class _Line(NamedTuple):
    """Holds a calibration line, centred on its fish's mean sonar length, and those fish's cells."""

    centre_mm: float
    coefficients: FloatArray
    prior_sd: FloatArray
    gram: FloatArray
    n: float
    squared_error: float
    sigma_mm: float
    p_species: FloatArray
    sonar_mm: FloatArray
    range_offset_m: FloatArray | None
    fish: FloatArray


def _line(index: int, line: _Line, pairs: bool) -> tuple[jax.Array, jax.Array]:
    """Sample a line's centred coefficients and its sigma."""
    shift = line.prior_sd * numpyro.sample(f"line_{index}", dist.Normal().expand([len(line.prior_sd)]))
    if not pairs:
        return line.coefficients + shift, jnp.asarray(line.sigma_mm)
    # The limit gives way only to a line that is noisier than the default.
    sigma = numpyro.sample(f"sigma_{index}", dist.Uniform(0, jnp.maximum(_SIGMA_LIMIT_MM, 1.8 * line.sigma_mm)))
    squared_error = line.squared_error + jnp.sum(shift[:, None] * line.gram * shift)
    numpyro.factor(f"pairs_{index}", -line.n * jnp.log(sigma) - squared_error / (2 * sigma**2))
    return line.coefficients + shift, sigma


def mixture_model(lines: list[_Line], priors: FloatArray, pairs: bool) -> None:
    """State the mixture's priors and likelihood in NumPyro. The factor `fish_<line>` is the fish's log likelihood.

    `priors` holds the mean, its SE, the SD and its SE of true length, each by species and sex. With `pairs`, each
    line's tethered fish enter as data through their sums of squares.
    """
    standard = numpyro.sample("lengths", dist.Normal().expand([2, 2, 2]))
    mean_mm = numpyro.deterministic("mean_mm", priors[0] + priors[1] * standard[0])
    sd_mm = numpyro.deterministic("sd_mm", jnp.abs(priors[2] + priors[3] * standard[1]))
    male = numpyro.sample("male_share", dist.Beta(5, 5).expand([2]))
    sex_share = jnp.stack([male, 1 - male], axis=-1)
    fitted = []
    for index, line in enumerate(lines):
        (level, slope, *by_range), sigma = _line(index, line, pairs)
        sonar_mm = line.sonar_mm - by_range[0] * line.range_offset_m if by_range else line.sonar_mm
        group_mm = level + slope * (mean_mm - line.centre_mm)
        group_sd = jnp.sqrt((slope * sd_mm) ** 2 + sigma**2)
        z = (sonar_mm - group_mm[..., None]) / group_sd[..., None]
        terms = line.p_species[:, None] * (sex_share / group_sd)[..., None] * jnp.exp(-(z**2) / 2)
        numpyro.factor(f"fish_{index}", line.fish * jnp.log(terms.sum(axis=(0, 1)) + _MIN_DENSITY))
        fitted.append([level - slope * line.centre_mm, slope, by_range[0] if by_range else 0.0, sigma])
    for name, values in zip(
        ("intercept_mm", "slope", "range_slope_mm_per_m", "sigma_mm"), jnp.array(fitted).T, strict=True
    ):
        numpyro.deterministic(name, values)


def _padded(values: FloatArray) -> FloatArray:
    """Pad with zeros to one of a few sizes, so that a season that grows by the day seldom compiles again."""
    step = max(64, 2 ** (len(values).bit_length() - 3))
    return np.pad(values.astype(float), (0, step - len(values) % step))


def _centred(calibration: Calibration, cells: Cells, index: int, pairs: bool) -> _Line:
    """Gather what the model needs of one line and its measured fish."""
    own = (cells.line == index) & ~np.isnan(cells.sonar_mm)
    centre_mm = (
        np.average(cells.sonar_mm[own], weights=cells.fish[own]) if own.any() else np.mean(calibration.true_span_mm)
    )
    fitted = slice(calibration.terms)
    change = np.array([[1, centre_mm, 0], [0, 1, 0], [0, 0, 1]])
    covariance = (change @ calibration.covariance @ change.T)[fitted, fitted]
    log_odds = _padded(cells.log_odds[own])
    return _Line(
        centre_mm=float(centre_mm),
        coefficients=(change @ calibration.coefficients)[fitted],
        prior_sd=np.array(_VAGUE_SD)[fitted] if pairs else np.sqrt(np.diag(covariance)),
        gram=calibration.sigma_mm**2 * np.linalg.inv(covariance),
        n=float(calibration.n),
        squared_error=calibration.degrees_of_freedom * calibration.sigma_mm**2,
        sigma_mm=calibration.sigma_mm,
        p_species=expit([log_odds, -log_odds]),
        sonar_mm=_padded(cells.sonar_mm[own]),
        range_offset_m=_padded(cells.range_offset_m[own]) if calibration.range_span_m else None,
        fish=_padded(cells.fish[own]),
    )


def _sample(cells: Cells, lines: list[Calibration], priors: FloatArray, *, pairs: bool, seed: int) -> Fit:
    data = {
        "lines": [_centred(line, cells, index, pairs) for index, line in enumerate(lines)],
        "priors": priors.T.reshape(4, 2, 2),
    }
    return sample(mixture_model, data, options={"pairs": pairs}, sampler=_SAMPLER, seed=seed)


def fit_mixture(
    *,
    fish: pd.DataFrame,
    lines: Mapping[str, Calibration],
    length_priors: pd.DataFrame,
    species_timing: tuple[float, float],
    calibration: Literal["priors", "pairs"],
    seed: int,
) -> Fit:
    """Fit the mixture to one river's sonar fish.

    Args:
        fish: A row for each fish, as `to_cells` takes them.
        lines: The calibration lines, by the names in `fish["line"]`.
        length_priors: A row for each of the four groups, in order, with `species` and `priors.LENGTH_COLUMNS`.
        species_timing: The timing curve's intercept and slope, which are held fixed.
        calibration: `priors` gives a line's coefficients independent normal priors and fixes its sigma. `pairs` takes
            the tethered fish as data.
        seed: Fixes the draws.

    Returns:
        Draws of each line's terms, of `mean_mm` and `sd_mm` by species and sex, and of `male_share` by species.
    """

    fit = _sample(
        to_cells(fish, lines, species_timing),
        list(lines.values()),
        length_priors[LENGTH_COLUMNS].to_numpy(dtype=float),
        pairs=calibration == "pairs",
        seed=seed,
    )
    dims = {name: ["line"] for name in ("intercept_mm", "slope", "range_slope_mm_per_m", "sigma_mm")}
    dims |= {"mean_mm": ["species", "sex"], "sd_mm": ["species", "sex"], "male_share": ["species"]}
    coords = {"line": list(lines), "species": length_priors["species"].tolist()[::2], "sex": list(SEXES)}
    return Fit({name: fit.draws[name] for name in dims}, fit.diagnostics, dims, coords)


# What a fit says of each fish


class Groups:
    """Describes the four groups' sonar lengths for some cells and draws, in arrays shaped (group, draw, cell)."""

    def __init__(self, fit: Fit, cells: Cells, draws: slice) -> None:
        def by_group(values: FloatArray) -> FloatArray:
            return values[draws].reshape(-1, 4).T[:, :, None]

        def by_cell(name: str) -> FloatArray:
            return fit.pooled(name)[draws][:, cells.line]

        male = fit.pooled("male_share")
        self._cells = cells
        self._true_mm, self._true_variance = by_group(fit.pooled("mean_mm")), by_group(fit.pooled("sd_mm")) ** 2
        self._slope, self._error_variance = by_cell("slope"), by_cell("sigma_mm") ** 2
        level = by_cell("intercept_mm") + by_cell("range_slope_mm_per_m") * cells.range_offset_m
        self.mean_mm = level + self._slope * self._true_mm
        self.variance = self._slope**2 * self._true_variance + self._error_variance
        by_date = log_expit(np.array([1, 1, -1, -1])[:, None, None] * cells.log_odds)
        self.log_prior = np.log(by_group(np.stack([male, 1 - male], axis=-1))) + by_date

    def membership(self) -> FloatArray:
        """Return each group's probability. An unmeasured fish has only its date to go by."""
        by_length = -0.5 * ((self._cells.sonar_mm - self.mean_mm) ** 2 / self.variance + np.log(self.variance))
        log_weight = self.log_prior + np.where(np.isnan(self._cells.sonar_mm), 0, by_length)
        weight = np.exp(log_weight - log_weight.max(axis=0))
        return weight / weight.sum(axis=0)

    def true_length(self) -> tuple[FloatArray, FloatArray]:
        """Return the mean and variance of the true length, given the group and the sonar length."""
        gain = self._slope * self._true_variance / self.variance
        mean_mm = self._true_mm + gain * (self._cells.sonar_mm - self.mean_mm)
        return mean_mm, self._true_variance * self._error_variance / self.variance


def draw_batches(draws: int, width: int, every: int = 1) -> list[slice]:
    """Split every `every`th draw into slices that are small enough in memory at `width` values a draw."""
    size = max(1, _VALUES_AT_ONCE // max(width, 1)) * every
    return [slice(first, first + size, every) for first in range(0, draws, size)]


def summarise_cells(fit: Fit, cells: Cells) -> tuple[FloatArray, FloatArray]:
    """Return each cell's probability of being the first species, and the median of its true length in mm."""
    draws = len(fit.pooled("slope"))
    sums = np.zeros((3, 4, len(cells.fish)))
    for batch in draw_batches(draws, len(cells.fish), every=max(1, draws // _SUMMARY_DRAWS)):
        groups = Groups(fit, cells, batch)
        weight, (mean_mm, variance) = groups.membership(), groups.true_length()
        sums += [values.sum(axis=1) for values in (weight, weight * mean_mm, weight * (mean_mm**2 + variance))]
    share = sums[0] / sums[0].sum(axis=0)
    mean_mm, square = sums[1:] / np.maximum(sums[0], 1e-300)
    return share[:2].sum(axis=0), mixture_median(share, mean_mm, np.sqrt(np.maximum(square - mean_mm**2, 1e-6)))


def mixture_median(weight: FloatArray | float, mean: FloatArray, sd: FloatArray) -> FloatArray:
    """Find, by bisection, the median of normal mixtures whose components lie along the first axis."""
    low, high = mean.min(axis=0), mean.max(axis=0)
    for _ in range(20):
        middle = (low + high) / 2
        below = (weight * ndtr((middle - mean) / sd)).sum(axis=0) < 0.5
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
