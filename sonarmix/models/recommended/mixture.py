"""The recommended mixture of species, seen only from the cut-off upwards. `Posterior.log_density` is its likelihood.

    log odds of each species against those after it ~ what timing and the tower say of each day
    true length ~ N(mean, sd) for each species' females, small males and large males
    sonar length ~ N(line(true length, range), sqrt((sigma exp(growth range))^2 + the fish's own sd^2))
    a fish of the cut-off's length is marked with probability 1 - softness, and longer ones more surely

Fish enter as counts by day, kind and length bin, so the cost does not grow with the run. A kind is a calibration line,
a band of range and a band of `sonar_sd_mm`. Every parameter is a standard normal, stretched to its prior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.inference.fit import Fit
from sonarmix.inference.hmc import sample
from sonarmix.models.calibration import Calibration
from sonarmix.models.recommended.length_groups import GROUPS, LengthPriors

BIN_MM = 25.0
# Each is a prior's mean and SD.
_GROWTH_PER_10_M = (0.1, 0.1)
_SOFTNESS_LOG_ODDS = (-2.5, 1.0)
_SOFT_OVER_MM = 30.0
_DIMS = {
    "log_odds": ["day", "step"],
    "mean_mm": ["species", "group"],
    "sd_mm": ["species", "group"],
    "group_log_odds": ["species", "group_step"],
    "coefficients": ["line", "term"],
    "sigma_mm": ["line"],
}


@dataclass(frozen=True)
class Kinds:
    """Gives each kind of fish its line, its range beyond that line's and beyond the typical fish's, and its own SD."""

    line: IntArray
    beyond_line_m: FloatArray
    beyond_typical_m: FloatArray
    own_sd_mm: FloatArray


class Parameters(NamedTuple):
    """Holds the mixture's parameters on their own scales, each with the draws along its first axis."""

    log_odds: FloatArray  # day, step
    mean_mm: FloatArray  # species, group
    sd_mm: FloatArray  # species, group
    group_log_odds: FloatArray  # species, step
    coefficients: FloatArray  # line, term
    sigma_mm: FloatArray  # line
    growth_per_10_m: FloatArray
    softness: FloatArray

    def part(self, draws: slice) -> "Parameters":
        """Return a slice of the draws."""
        return Parameters(*(values[draws] for values in self))


def shares_of(log_odds: FloatArray) -> FloatArray:
    """Turn log odds into shares by stick-breaking: along the last axis, each parts one class from those after it."""
    shares = np.ones((*log_odds.shape[:-1], log_odds.shape[-1] + 1))
    shares[..., :-1] = expit(log_odds)
    shares[..., 1:] *= expit(-log_odds).cumprod(axis=-1)
    return shares


def _by_log_odds(log_odds: FloatArray, by_log_share: FloatArray) -> FloatArray:
    """Carry a gradient by the logs of the shares back through `shares_of`."""
    from_here_on = by_log_share[..., ::-1].cumsum(axis=-1)[..., :0:-1]
    return by_log_share[..., :-1] - expit(log_odds) * from_here_on


class SonarLengths(NamedTuple):
    """Holds the normal distribution of each group's sonar lengths, and the line's part of its variance.

    Each broadcasts to (draw, species, group, kind).
    """

    mean_mm: FloatArray
    sd_mm: FloatArray
    slope: FloatArray
    error_variance: FloatArray


@dataclass(frozen=True, eq=False)
class Mixture:
    """Holds the data and priors of one river's mixture.

    Attributes:
        fish: Counts shaped (day, kind, length bin).
        cut_mm: The shortest sonar length counted, where the first bin starts.
        kinds: What sets each kind of fish apart.
        lengths: The priors of true length.
        lines: The calibration lines that `kinds.line` indexes.
        odds_mean: The prior mean of the species' log odds, shaped (step, day). See `shares_of` for the steps.
        odds_root: A root of their prior covariance, shaped (step, day, day).
    """

    fish: FloatArray
    cut_mm: float
    kinds: Kinds
    lengths: LengthPriors
    lines: tuple[Calibration, ...]
    odds_mean: FloatArray
    odds_root: FloatArray

    @property
    def bins_mm(self) -> FloatArray:
        """Return the middle of each length bin."""
        return np.arange(0.5, self.fish.shape[2]) * BIN_MM + self.cut_mm

    def sonar_lengths(self, p: Parameters) -> SonarLengths:
        """Carry each group's true lengths through each kind's calibration line."""
        kinds = self.kinds
        intercept, slope, by_range = p.coefficients[:, None, None, kinds.line].transpose(4, 0, 1, 2, 3)
        error_mm = p.sigma_mm[:, kinds.line] * np.exp(p.growth_per_10_m[:, None] * kinds.beyond_typical_m / 10)
        error_variance = error_mm[:, None, None] ** 2
        mean_mm = intercept + by_range * kinds.beyond_line_m + slope * p.mean_mm[..., None]
        sd_mm = np.sqrt((slope * p.sd_mm[..., None]) ** 2 + error_variance + kinds.own_sd_mm**2)
        return SonarLengths(mean_mm, sd_mm, slope, error_variance)

    def marked(self, p: Parameters) -> FloatArray:
        """Return the probability that a fish above the cut-off is marked, shaped (draw, bin)."""
        return 1 - p.softness[:, None] * np.exp((self.cut_mm - self.bins_mm) / _SOFT_OVER_MM)

    def chances(self, p: Parameters, sonar: SonarLengths | None = None) -> FloatArray:
        """Return the probability that a fish of a species is of each group and is marked in each length bin.

        The result is shaped (draw, species, group, kind, bin).
        """
        mean_mm, sd_mm, *_ = sonar or self.sonar_lengths(p)
        score = (self.bins_mm - mean_mm[..., None]) / sd_mm[..., None]
        height = shares_of(p.group_log_odds)[..., None] * BIN_MM / (sd_mm * (2 * np.pi) ** 0.5)
        return np.exp(-0.5 * np.minimum(score**2, 400)) * height[..., None] * self.marked(p)[:, None, None, None]


class Posterior:
    """Computes a mixture's log posterior density over `size` standard normal parameters, and its gradient."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, lines, lengths = mixture, mixture.lines, mixture.lengths
        self._shapes = [mixture.odds_mean.shape, lengths.mean_mm.shape, lengths.sd_mm.shape, lengths.log_odds.shape]
        self._shapes += [(len(lines), 3), (len(lines),), (), ()]
        self._edges = np.cumsum([0, *(int(np.prod(shape)) for shape in self._shapes)]).tolist()
        self.size = self._edges[-1]
        self._coefficients = np.array([line.coefficients for line in lines])
        self._line_root = np.linalg.cholesky(np.array([line.covariance for line in lines]) + 1e-12 * np.eye(3))
        self._sigma_mm = np.array([line.sigma_mm for line in lines])
        self._log_sigma_se = np.array([(2 * line.degrees_of_freedom) ** -0.5 for line in lines])
        self._of_line = np.eye(len(lines))[mixture.kinds.line]
        self._powers = mixture.bins_mm[:, None] ** np.arange(3)
        self._in_cell, self._of_kind = mixture.fish.reshape(len(mixture.fish), -1), mixture.fish.sum(axis=2)
        self._filled = np.flatnonzero(self._in_cell)

    def parameters(self, free: FloatArray) -> Parameters:
        """Transform standard normals, shaped (draw, size), to parameters that have the mixture's priors."""
        odds, mean, sd, group, line, sigma, growth, soft = (
            free[:, first:last].reshape(len(free), *shape)
            for first, last, shape in zip(self._edges, self._edges[1:], self._shapes, strict=False)
        )
        mixture, lengths = self.mixture, self.mixture.lengths
        return Parameters(
            log_odds=(mixture.odds_mean + (mixture.odds_root @ odds[..., None])[..., 0]).mT,
            mean_mm=lengths.mean_mm + lengths.mean_se_mm * mean,
            sd_mm=lengths.sd_mm * np.exp(lengths.log_sd_se * sd),
            group_log_odds=lengths.log_odds + lengths.log_odds_se * group,
            coefficients=self._coefficients + (self._line_root @ line[..., None])[..., 0],
            sigma_mm=self._sigma_mm * np.exp(self._log_sigma_se * sigma),
            growth_per_10_m=_GROWTH_PER_10_M[0] + _GROWTH_PER_10_M[1] * growth,
            softness=expit(_SOFTNESS_LOG_ODDS[0] + _SOFTNESS_LOG_ODDS[1] * soft),
        )

    def log_density(self, free: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the log likelihood plus the log prior of each row of `free`, and its gradient.

        On each day, the fish of each kind are multinomial over the length bins. A bin's probability sums over species
        and groups, and is divided by the probability of being marked at all.
        """
        p, rows = self.parameters(free), len(free)
        sonar = self.mixture.sonar_lengths(p)
        shares, chances = shares_of(p.log_odds), self.mixture.chances(p, sonar)
        by_species = chances.sum(axis=2)
        in_cell, in_kind = by_species.reshape(rows, shares.shape[-1], -1), by_species.sum(axis=-1)
        # Dividing by the chance of being marked at all is what puts the cut-off in the likelihood.
        cell, seen = shares @ in_cell, shares @ in_kind
        value = np.log(cell.reshape(rows, -1)[:, self._filled]) @ self._in_cell.flat[self._filled]
        value -= np.log(seen).reshape(rows, -1) @ self._of_kind.ravel()

        # From here on, by_x is the log likelihood's derivative with respect to x.
        by_cell, by_seen = self._in_cell / cell, self._of_kind / seen
        by_odds = _by_log_odds(p.log_odds, shares * (by_cell @ in_cell.mT - by_seen @ in_kind.mT))
        by_chance = (shares.mT @ by_cell).reshape(by_species.shape) - (shares.mT @ by_seen)[..., None]
        by_lengths = self._by_lengths(p, sonar, chances * by_chance[:, :, None])
        parts = [by_odds.mT[..., None, :] @ self.mixture.odds_root, *by_lengths]
        gradient = np.concatenate([part.reshape(rows, -1) for part in parts], axis=1)
        return value - np.vecdot(free, free) / 2, gradient - free

    def _by_lengths(self, p: Parameters, sonar: SonarLengths, by_log_chance: FloatArray) -> list[FloatArray]:
        """Return the gradient for every parameter but the daily log odds, in the order of `parameters`."""
        kinds, lengths = self.mixture.kinds, self.mixture.lengths
        mean_mm, sd_mm, slope, error_variance = sonar
        fish, first, second = (by_log_chance @ self._powers).transpose(4, 0, 1, 2, 3)
        by_mean = (first - mean_mm * fish) / sd_mm**2
        by_half_variance = ((second - 2 * mean_mm * first + mean_mm**2 * fish) / sd_mm**2 - fish) / sd_mm**2
        by_log_true_sd = by_half_variance * (slope * p.sd_mm[..., None]) ** 2
        by_offset = by_mean.sum(axis=(1, 2))
        by_slope = (by_mean * p.mean_mm[..., None] + by_log_true_sd / slope).sum(axis=(1, 2))
        by_terms = self._of_line.T @ np.stack([by_offset, by_slope, by_offset * kinds.beyond_line_m], axis=-1)
        by_log_error = (by_half_variance * error_variance).sum(axis=(1, 2))
        by_log_softness = np.vecdot(by_log_chance.sum(axis=(1, 2, 3)), 1 - 1 / self.mixture.marked(p))
        return [
            lengths.mean_se_mm * np.vecdot(by_mean, slope),
            lengths.log_sd_se * by_log_true_sd.sum(axis=-1),
            lengths.log_odds_se * _by_log_odds(p.group_log_odds, fish.sum(axis=-1)),
            by_terms[..., None, :] @ self._line_root,
            self._log_sigma_se * (by_log_error @ self._of_line),
            _GROWTH_PER_10_M[1] * by_log_error @ kinds.beyond_typical_m / 10,
            _SOFTNESS_LOG_ODDS[1] * by_log_softness * (1 - p.softness),
        ]


def fit_mixture(*, mixture: Mixture, labels: dict[str, list[str]], seed: int) -> Fit:
    """Draw the mixture's `Parameters` by Hamiltonian Monte Carlo. `labels` name each species, day and line."""
    posterior = Posterior(mixture)
    free, diagnostics = sample(posterior.log_density, posterior.size, seed)
    values = posterior.parameters(free.reshape(-1, posterior.size))._asdict()
    draws = {name: value.reshape(*free.shape[:2], *value.shape[1:]) for name, value in values.items()}
    steps = {"step": labels["species"][:-1], "group": list(GROUPS), "group_step": list(GROUPS[:-1])}
    return Fit(draws, diagnostics, _DIMS, {**labels, **steps, "term": ["intercept", "slope", "range"]})


def spaced_draws(fit: Fit, count: int) -> Parameters:
    """Return `count` draws of the parameters, spread evenly over a fit."""
    picks = np.linspace(0, fit.diagnostics.draws - 1, count).round().astype(int)
    return Parameters(*(fit.pooled(name)[picks] for name in Parameters._fields))
