"""Sonar lengths as a mixture of species and sexes, seen only from the cut-off upwards.

    log odds of each species against those after it ~ what timing and the tower say of each day
    true length ~ N(mean, sd), bent by a skewness and a kurtosis, for each species and sex
    male share ~ logistic(N(0, 0.67))
    sonar length ~ N(line(true length, range), sqrt((sigma exp(growth range))^2 + the fish's own sd^2))
    a fish of the cut-off's length is marked with probability 1 - softness, and longer ones more surely

A run is a few age classes, so its lengths are not normal, and how many small males hide among the chum turns on their
shape. The bend is a Gram-Charlier series, which keeps its form when a normal measurement error is added.

Fish enter as counts by day, kind and length bin, so the cost does not grow with the run. A kind is a calibration line,
a band of range and a band of `sonar_sd_mm`. Every parameter is a standard normal, stretched to its prior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.models.calibration import Calibration
from sonarmix.models.fit import Fit
from sonarmix.models.priors import SEXES
from sonarmix.models.recommended.hamiltonian import sample

BIN_MM = 25.0
_MALE_LOG_ODDS_SD = 0.67  # As wide as the plan's Beta(5, 5).
_GROWTH_PER_10_M = (0.1, 0.1)
_SOFTNESS_LOG_ODDS = (-2.5, 1.0)
_SOFT_OVER_MM = 30.0
_ROUNDING = 0.05


@dataclass(frozen=True)
class Kinds:
    """For each kind of fish: its line, its range beyond that line's and beyond the typical fish's, and its own SD."""

    line: IntArray
    beyond_line_m: FloatArray
    beyond_typical_m: FloatArray
    own_sd_mm: FloatArray


@dataclass(frozen=True)
class LengthPriors:
    """Each is shaped (species, sex). `shape` and `shape_se` add an axis for skewness and excess kurtosis."""

    mean_mm: FloatArray
    mean_se_mm: FloatArray
    sd_mm: FloatArray
    log_sd_se: FloatArray
    shape: FloatArray
    shape_se: FloatArray


class Parameters(NamedTuple):
    """Each has the draws along its first axis."""

    log_odds: FloatArray  # step, day
    mean_mm: FloatArray  # species, sex
    sd_mm: FloatArray  # species, sex
    shape: FloatArray  # species, sex, moment
    male_share: FloatArray  # species
    coefficients: FloatArray  # line, term
    sigma_mm: FloatArray  # line
    growth_per_10_m: FloatArray
    softness: FloatArray


def species_shares(log_odds: FloatArray) -> FloatArray:
    """From (..., step, day) to (..., species, day). Each step parts one species from all those after it."""
    taken = expit(log_odds)
    whole = np.ones((*log_odds.shape[:-2], 1, log_odds.shape[-1]))
    return np.concatenate([taken, whole], axis=-2) * np.concatenate([whole, np.cumprod(1 - taken, axis=-2)], axis=-2)


def sex_shares(p: Parameters) -> FloatArray:
    return np.stack([p.male_share, 1 - p.male_share], axis=-1)


class SonarLengths(NamedTuple):
    """Each broadcasts to (draw, species, sex, kind). `error_variance` is the line's part of the variance.

    `true_part` is the share of the SD that comes from the fish rather than from measuring them.
    """

    mean_mm: FloatArray
    sd_mm: FloatArray
    slope: FloatArray
    error_variance: FloatArray
    true_part: FloatArray


class Curves(NamedTuple):
    """By draw, species, sex, kind and bin. `chance` is that one of the species is of that sex and is marked there.

    The rest is for gradients: the standard `score`, the series' two terms for each unit of skewness and of kurtosis,
    and the slope of log(chance) by the series.
    """

    chance: FloatArray
    score: FloatArray
    terms: tuple[FloatArray, FloatArray]
    by_series: FloatArray


@dataclass(frozen=True, eq=False)
class Mixture:
    """`fish` are counts by day, kind and bin. The log odds' prior has a mean and a covariance's root for each step."""

    fish: FloatArray
    cut_mm: float
    kinds: Kinds
    lengths: LengthPriors
    lines: tuple[Calibration, ...]
    odds_mean: FloatArray
    odds_root: FloatArray

    @property
    def bins_mm(self) -> FloatArray:
        return np.arange(0.5, self.fish.shape[2]) * BIN_MM + self.cut_mm

    def sonar_lengths(self, p: Parameters) -> SonarLengths:
        kinds = self.kinds
        intercept, slope, by_range = p.coefficients[:, None, None, kinds.line].transpose(4, 0, 1, 2, 3)
        error_mm = p.sigma_mm[:, kinds.line] * np.exp(p.growth_per_10_m[:, None] * kinds.beyond_typical_m / 10)
        error_variance = error_mm[:, None, None] ** 2
        mean_mm = intercept + by_range * kinds.beyond_line_m + slope * p.mean_mm[..., None]
        true_sd_mm = slope * p.sd_mm[..., None]
        sd_mm = np.sqrt(true_sd_mm**2 + error_variance + kinds.own_sd_mm**2)
        return SonarLengths(mean_mm, sd_mm, slope, error_variance, true_sd_mm / sd_mm)

    def marked(self, p: Parameters) -> FloatArray:
        """By draw and bin, the probability that a fish above the cut-off is marked."""
        return 1 - p.softness[:, None] * np.exp((self.cut_mm - self.bins_mm) / _SOFT_OVER_MM)

    def curves(self, p: Parameters, sonar: SonarLengths) -> Curves:
        score = (self.bins_mm - sonar.mean_mm[..., None]) / sonar.sd_mm[..., None]
        square, part = score * score, sonar.true_part[..., None]
        terms = part**3 / 6 * score * (square - 3), part**4 / 24 * ((square - 6) * square + 3)
        series = 1 + p.shape[..., 0, None, None] * terms[0] + p.shape[..., 1, None, None] * terms[1]
        # Far in a tail the series can dip below 0, so it is bent smoothly away from there.
        rounded = np.sqrt(series * series + _ROUNDING)
        height = sex_shares(p)[..., None] * BIN_MM / (sonar.sd_mm * (2 * np.pi) ** 0.5 * (1 + (1 + _ROUNDING) ** 0.5))
        chance = np.exp(-0.5 * np.minimum(square, 400)) * (series + rounded) * height[..., None]
        return Curves(chance * self.marked(p)[:, None, None, None], score, terms, 1 / rounded)

    def chances(self, p: Parameters) -> FloatArray:
        return self.curves(p, self.sonar_lengths(p)).chance


class Posterior:
    """The log density of a mixture's standard normal parameters, with its gradient by the chain rule."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, lines = mixture, mixture.lines
        groups = mixture.lengths.mean_mm.shape
        self._shapes = [mixture.odds_mean.shape, groups, groups, (*groups, 2), groups[:1]]
        self._shapes += [(len(lines), 3), (len(lines),), (), ()]
        self._edges = np.cumsum([0, *(int(np.prod(shape)) for shape in self._shapes)]).tolist()
        self.size = self._edges[-1]
        self._coefficients = np.array([line.coefficients for line in lines])
        self._line_root = np.linalg.cholesky(np.array([line.covariance for line in lines]) + 1e-12 * np.eye(3))
        self._sigma_mm = np.array([line.sigma_mm for line in lines])
        self._log_sigma_se = np.array([(2 * line.degrees_of_freedom) ** -0.5 for line in lines])
        self._of_line = np.eye(len(lines))[mixture.kinds.line]
        self._in_cell, self._of_kind = mixture.fish.reshape(len(mixture.fish), -1), mixture.fish.sum(axis=2)

    def parameters(self, free: FloatArray) -> Parameters:
        odds, mean, sd, shape, male, line, sigma, growth, soft = (
            free[:, first:last].reshape(len(free), *axes)
            for first, last, axes in zip(self._edges, self._edges[1:], self._shapes, strict=False)
        )
        mixture, lengths = self.mixture, self.mixture.lengths
        return Parameters(
            log_odds=mixture.odds_mean + (mixture.odds_root @ odds[..., None])[..., 0],
            mean_mm=lengths.mean_mm + lengths.mean_se_mm * mean,
            sd_mm=lengths.sd_mm * np.exp(lengths.log_sd_se * sd),
            shape=lengths.shape + lengths.shape_se * shape,
            male_share=expit(_MALE_LOG_ODDS_SD * male),
            coefficients=self._coefficients + (self._line_root @ line[..., None])[..., 0],
            sigma_mm=self._sigma_mm * np.exp(self._log_sigma_se * sigma),
            growth_per_10_m=_GROWTH_PER_10_M[0] + _GROWTH_PER_10_M[1] * growth,
            softness=expit(_SOFTNESS_LOG_ODDS[0] + _SOFTNESS_LOG_ODDS[1] * soft),
        )

    def __call__(self, free: FloatArray) -> tuple[FloatArray, FloatArray]:
        p = self.parameters(free)
        sonar = self.mixture.sonar_lengths(p)
        shares, curves = species_shares(p.log_odds), self.mixture.curves(p, sonar)
        by_species = curves.chance[:, :, 0] + curves.chance[:, :, 1]
        in_cell, in_kind = by_species.reshape(*shares.shape[:2], -1), by_species.sum(axis=-1)
        # Dividing by the chance of being marked at all is what puts the cut-off in the likelihood.
        cell, seen = shares.mT @ in_cell, shares.mT @ in_kind
        rows = len(free)
        value = (
            np.log(cell).reshape(rows, -1) @ self._in_cell.ravel()
            - np.log(seen).reshape(rows, -1) @ self._of_kind.ravel()
        )
        by_cell, by_seen = self._in_cell / cell, self._of_kind / seen
        by_log_share = shares * (in_cell @ by_cell.mT - in_kind @ by_seen.mT)
        by_chance = (shares @ by_cell).reshape(by_species.shape) - (shares @ by_seen)[..., None]
        parts = [
            self._by_odds(p, by_log_share),
            *self._by_lengths(p, sonar, curves, curves.chance * by_chance[:, :, None]),
        ]
        gradient = np.concatenate([part.reshape(rows, -1) for part in parts], axis=1)
        return value - (free**2).sum(axis=1) / 2, gradient - free

    def _by_odds(self, p: Parameters, by_log_share: FloatArray) -> FloatArray:
        from_here_on = np.cumsum(by_log_share[:, ::-1], axis=1)[:, :0:-1]
        by_odds = by_log_share[:, :-1] - expit(p.log_odds) * from_here_on
        return by_odds[..., None, :] @ self.mixture.odds_root

    def _by_lengths(
        self, p: Parameters, sonar: SonarLengths, curves: Curves, by_log_chance: FloatArray
    ) -> list[FloatArray]:
        mixture, kinds, lengths = self.mixture, self.mixture.kinds, self.mixture.lengths
        by_mean, by_log_sd, by_log_true_sd, by_shape = _by_sonar_lengths(p, sonar, curves, by_log_chance)
        by_offset = by_mean.sum(axis=(1, 2))
        by_slope = (by_mean * p.mean_mm[..., None] + by_log_true_sd / sonar.slope).sum(axis=(1, 2))
        by_terms = self._of_line.T @ np.stack([by_offset, by_slope, by_offset * kinds.beyond_line_m], axis=-1)
        by_log_error = (by_log_sd * sonar.error_variance / sonar.sd_mm**2).sum(axis=(1, 2))
        of_sex = by_log_chance.sum(axis=(3, 4))
        by_log_softness = np.vecdot(by_log_chance.sum(axis=(1, 2, 3)), 1 - 1 / mixture.marked(p))
        return [
            lengths.mean_se_mm * (by_mean * sonar.slope).sum(axis=-1),
            lengths.log_sd_se * by_log_true_sd.sum(axis=-1),
            lengths.shape_se * by_shape,
            _MALE_LOG_ODDS_SD * (of_sex[..., 0] - p.male_share * of_sex.sum(axis=-1)),
            by_terms[..., None, :] @ self._line_root,
            self._log_sigma_se * (by_log_error @ self._of_line),
            _GROWTH_PER_10_M[1] * by_log_error @ kinds.beyond_typical_m / 10,
            _SOFTNESS_LOG_ODDS[1] * by_log_softness * (1 - p.softness),
        ]


def _by_sonar_lengths(
    p: Parameters, sonar: SonarLengths, curves: Curves, by_log_chance: FloatArray
) -> tuple[FloatArray, ...]:
    """The gradient by each group's sonar mean, the log of its sonar SD, the log of its true SD, and its shape."""
    score, part, by_series = curves.score, sonar.true_part, by_log_chance * curves.by_series
    skewness, kurtosis = p.shape[..., 0, None], p.shape[..., 1, None]
    square = score * score
    series_slope = (skewness * part**3 / 2)[..., None] * (square - 1) + (kurtosis * part**4 / 6)[..., None] * score * (
        square - 3
    )
    by_score = by_series * series_slope - by_log_chance * score
    by_skewness, by_kurtosis = (np.vecdot(by_series, term) for term in curves.terms)
    by_log_part = 3 * skewness * by_skewness + 4 * kurtosis * by_kurtosis
    by_log_sd = -np.vecdot(by_score, score) - by_log_chance.sum(axis=-1) - by_log_part
    by_shape = np.stack([by_skewness, by_kurtosis], axis=-1).sum(axis=-2)
    return -by_score.sum(axis=-1) / sonar.sd_mm, by_log_sd, by_log_part + by_log_sd * part**2, by_shape


_DIMS = {
    "log_odds": ["step", "day"], "mean_mm": ["species", "sex"], "sd_mm": ["species", "sex"], "male_share": ["species"],
    "shape": ["species", "sex", "moment"], "coefficients": ["line", "term"], "sigma_mm": ["line"],
}  # fmt: skip


def fit_mixture(*, mixture: Mixture, labels: dict[str, list[str]], seed: int) -> Fit:
    """`labels` name each species, day and line."""
    posterior = Posterior(mixture)
    free, diagnostics = sample(posterior, posterior.size, seed)
    values = posterior.parameters(free.reshape(-1, posterior.size))._asdict()
    draws = {name: value.reshape(*free.shape[:2], *value.shape[1:]) for name, value in values.items()}
    coords = {**labels, "step": labels["species"][:-1], "sex": list(SEXES), "term": ["intercept", "slope", "range"]}
    return Fit(draws, diagnostics, _DIMS, coords | {"moment": ["skewness", "excess kurtosis"]})


def drawn(fit: Fit, count: int) -> Parameters:
    """`count` draws spread evenly over a fit."""
    picks = np.linspace(0, fit.diagnostics.draws - 1, count).round().astype(int)
    return Parameters(*(fit.pooled(name)[picks] for name in Parameters._fields))
