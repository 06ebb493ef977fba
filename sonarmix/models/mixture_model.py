"""The mixture in NumPyro, with each fish's species, sex and true length summed out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.special import expit

from sonarmix.arrays import FloatArray
from sonarmix.models.calibration import Calibration
from sonarmix.models.fit import Fit
from sonarmix.models.mixture import Cells
from sonarmix.models.sampling import Sampler, sample

_SAMPLER = Sampler(warmup=150, draws=1000, dense_mass=True, most_lengths=6)
# With the pairs as data, the priors of the intercept, slope and range slope are vague.
_VAGUE_SD = (100.0, 3.16, 100.0)
_SIGMA_LIMIT_MM = 100.0
# Reached only by a fish over 30 SDs from every group.
_LEAST_DENSITY = 1e-250


class _Line(NamedTuple):
    """A line centred on its fish's mean sonar length, and those fish's cells."""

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
    """The centred coefficients and sigma."""
    shift = line.prior_sd * numpyro.sample(f"line_{index}", dist.Normal().expand([len(line.prior_sd)]))
    if not pairs:
        return line.coefficients + shift, jnp.asarray(line.sigma_mm)
    # The limit gives way only to a line that is noisier than the default.
    sigma = numpyro.sample(f"sigma_{index}", dist.Uniform(0, jnp.maximum(_SIGMA_LIMIT_MM, 1.8 * line.sigma_mm)))
    squared_error = line.squared_error + jnp.sum(shift[:, None] * line.gram * shift)
    numpyro.factor(f"pairs_{index}", -line.n * jnp.log(sigma) - squared_error / (2 * sigma**2))
    return line.coefficients + shift, sigma


def mixture(lines: list[_Line], priors: FloatArray, pairs: bool) -> None:
    """`priors` holds the mean, its SE, the SD and its SE of true length, each by species and sex."""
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
        numpyro.factor(f"fish_{index}", line.fish * jnp.log(terms.sum(axis=(0, 1)) + _LEAST_DENSITY))
        fitted.append([level - slope * line.centre_mm, slope, by_range[0] if by_range else 0.0, sigma])
    for name, values in zip(
        ("intercept_mm", "slope", "range_slope_mm_per_m", "sigma_mm"), jnp.array(fitted).T, strict=True
    ):
        numpyro.deterministic(name, values)


def _padded(values: FloatArray) -> FloatArray:
    """Zeros up to one of a few sizes, so that a season that grows by the day seldom compiles again."""
    step = max(64, 2 ** (len(values).bit_length() - 3))
    return np.pad(values.astype(float), (0, step - len(values) % step))


def _centred(calibration: Calibration, cells: Cells, index: int, pairs: bool) -> _Line:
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


def sample_mixture(cells: Cells, lines: list[Calibration], priors: FloatArray, *, pairs: bool, seed: int) -> Fit:
    data = {
        "lines": [_centred(line, cells, index, pairs) for index, line in enumerate(lines)],
        "priors": priors.T.reshape(4, 2, 2),
    }
    return sample(mixture, data, options={"pairs": pairs}, sampler=_SAMPLER, seed=seed)
