"""A Gaussian process updated by overdispersed counts.

Each day's count is replaced by the normal observation that says the same about that day, averaged over what is
believed of it, and the two are brought into agreement by iteration. This is the variational approximation of Opper
and Archambeau (2009), with the expected information for the curvature. Unlike a fit at the mode, it gets the mean
count right, so totals carry no bias from the curved scale.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, logit

from sonarmix.arrays import FloatArray
from sonarmix.inference.fit import Search

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_WEIGHTS /= _WEIGHTS.sum()
_DAMPING = 0.6
_TOLERANCE = 1e-3
_MAX_STEPS = 200


class Gaussian(NamedTuple):
    """Holds a multivariate normal distribution."""

    mean: FloatArray
    covariance: FloatArray

    def part(self, index: np.ndarray) -> "Gaussian":
        """Return the marginal distribution of the points in `index`."""
        return Gaussian(self.mean[index], self.covariance[np.ix_(index, index)])

    @property
    def root(self) -> FloatArray:
        """Return the lower Cholesky factor of the covariance."""
        return np.linalg.cholesky(self.covariance + 1e-9 * np.eye(len(self.mean)))

    def draws(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return random draws, shaped (count, point)."""
        return self.mean + rng.standard_normal((count, len(self.mean))) @ self.root.T


class Scale(Protocol):
    """Links the process to the expected count for each unit of exposure, as a GLM's inverse link does."""

    def moments(self, process: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the expected count, its derivative by the process, and its variance without overdispersion."""

    def start(self, count: FloatArray, exposure: FloatArray) -> FloatArray:
        """Return an initial value of the process at each point, from that point's count alone."""


class ShareScale:
    """Treats the process as the log odds of one species. The exposure is the number of fish."""

    def moments(self, process: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        share = expit(process.clip(-20, 20))
        return share, share * (1 - share), share * (1 - share)

    def start(self, count: FloatArray, exposure: FloatArray) -> FloatArray:
        return logit((count + 0.5) / (exposure + 1))


class PassageScale:
    """Treats the process as the fourth root of a day's passage.

    The exposure is the fish that would be counted at the run's usual peak. Runs vary less, in proportion, at their peak
    than at their ends, so the log scale gives them far too long an upper tail. The process is 4 at the usual peak,
    where a step of 0.1 is a change of 10%, and means no fish below 0.
    """

    def moments(self, process: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        doubled = 2 * process.clip(-4)
        root = np.logaddexp(0, doubled) / 2
        passage = (root / 4) ** 4
        return passage, 4 * passage / root * expit(doubled), passage

    def start(self, count: FloatArray, exposure: FloatArray) -> FloatArray:
        return 4 * ((count.clip(0) + 0.3) / exposure) ** 0.25


SHARE, PASSAGE = ShareScale(), PassageScale()


class Sites(NamedTuple):
    """Holds the normal pseudo-observations that stand in for the counts at `points` of the process."""

    points: np.ndarray
    value: FloatArray
    variance: FloatArray


@dataclass(frozen=True)
class Counts:
    """Holds a count for each point of the process. An exposure of 0 is no count; `dispersion` scales the variance."""

    count: FloatArray
    exposure: FloatArray
    dispersion: FloatArray | float = 1.0

    @property
    def seen(self) -> np.ndarray:
        """Return the indices of the points that were counted."""
        return np.flatnonzero(self.exposure > 0)

    def sites(self, scale: Scale, mean: FloatArray, variance: FloatArray) -> Sites:
        """Return the counts' pseudo-observations, given the process's mean and variance at the points `seen`."""
        seen = self.seen
        nodes = mean[:, None] + np.sqrt(variance.clip(0))[:, None] * _NODES
        expected, slope, spread = scale.moments(nodes)
        # The score and the information are averaged whole. Averaging their factors apart loses about a fish a day.
        weights = slope / spread * _WEIGHTS
        score = self.count[..., seen] * weights.sum(axis=1) - self.exposure[seen] * np.vecdot(weights, expected)
        information = self.exposure[seen] * np.vecdot(weights, slope)
        dispersion = np.broadcast_to(self.dispersion, self.exposure.shape)[seen]
        return Sites(seen, mean + score / information, dispersion / information)

    def first_sites(self, scale: Scale) -> Sites:
        """Return pseudo-observations to start from, each from its own count alone."""
        start = scale.start(self.count[self.seen], self.exposure[self.seen])
        return self.sites(scale, start, np.zeros_like(start))


def condition(prior: Gaussian, sites: Sites) -> Gaussian:
    """Return the posterior of the process, given normal observations of some of its points."""
    if not len(sites.points):
        return prior
    across = prior.covariance[sites.points]
    factor = cho_factor(across[:, sites.points] + np.diag(sites.variance), check_finite=False)
    gain = cho_solve(factor, across, check_finite=False).T
    return Gaussian(prior.mean + gain @ (sites.value - prior.mean[sites.points]), prior.covariance - gain @ across)


def refined(sites: Sites, prior: Gaussian, counts: Counts, scale: Scale) -> Sites:
    """Take one damped step towards the sites that agree with the posterior that they give."""
    belief = condition(prior.part(sites.points), sites._replace(points=np.arange(len(sites.points))))
    new = counts.sites(scale, belief.mean, np.diag(belief.covariance))
    old_weight, new_weight = (1 - _DAMPING) / sites.variance, _DAMPING / new.variance
    weight = old_weight + new_weight
    return Sites(sites.points, (old_weight * sites.value + new_weight * new.value) / weight, 1 / weight)


def settled_sites(prior: Gaussian, counts: Counts, scale: Scale) -> tuple[Sites, Search]:
    """Refine the sites until they stop changing, and say whether they did.

    `condition` turns the sites into the approximate posterior.
    """
    sites, steps, settled = counts.first_sites(scale), 0, False
    while not settled and steps < _MAX_STEPS:
        before, sites, steps = sites, refined(sites, prior, counts, scale), steps + 1
        settled = bool(np.all(np.abs(sites.value - before.value) < _TOLERANCE * np.sqrt(sites.variance)))
    return sites, Search("this year's posterior", steps, settled)
