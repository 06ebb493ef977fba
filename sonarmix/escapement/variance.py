"""Combine estimates and their variances in the textbook ways."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sonarmix.arrays import FloatArray

Z95 = 1.959963984540054


class Estimate(NamedTuple):
    """Holds a value and its variance."""

    value: float
    variance: float

    @property
    def se(self) -> float:
        return math.sqrt(self.variance)

    @property
    def interval95(self) -> tuple[float, float]:
        return self.value - Z95 * self.se, self.value + Z95 * self.se


def total(parts: Iterable[Estimate]) -> Estimate:
    """Return the sum of independent estimates."""
    parts = list(parts)
    return Estimate(math.fsum(part.value for part in parts), math.fsum(part.variance for part in parts))


def product(x: Estimate, y: Estimate) -> Estimate:
    """Return the product of independent estimates, with Goodman's (1960) unbiased variance.

    That variance falls below zero when both factors are very uncertain. It is then replaced by Goodman's exact formula
    evaluated at the estimates, which errs on the wide side.
    """
    first_order = x.value**2 * y.variance + y.value**2 * x.variance
    cross = x.variance * y.variance
    return Estimate(x.value * y.value, first_order - cross if first_order > cross else first_order + cross)


def proportion(successes: int, trials: int) -> Estimate:
    """Return a binomial share. One trial says nothing of its variance, which is then NaN."""
    share = successes / trials
    return Estimate(share, share * (1 - share) / (trials - 1) if trials > 1 else math.nan)


def successive_spread(values: FloatArray, paired: np.ndarray | None = None) -> float:
    """Return the variance of a systematic sample, from differences between its neighbours in time (Wolter 1985).

    `paired` says which of the differences to use; the divisor stays that of all of them.
    """
    squares = np.diff(values) ** 2
    return float(np.sum(squares if paired is None else squares[paired]) / (2 * (len(values) - 1)))
