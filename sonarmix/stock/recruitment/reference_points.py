"""Reference points, profiles and the rating of a goal, each worked out for every posterior draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import lambertw

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError

PERCENTS = (70, 80, 90)
EGGERS_RANGE = (0.8, 1.6)
_HILBORN_LIMIT = 3
_MAX_EXPONENT = 300
_POINTS_IN_GOAL = 41


@dataclass(frozen=True)
class Ricker:
    """Holds draws of the curve of expected recruits, S exp(L - beta S), where L is `productivity`."""

    productivity: FloatArray
    beta: FloatArray

    @classmethod
    def corrected(cls, ln_alpha: FloatArray, beta: FloatArray, phi: FloatArray, sigma_w: FloatArray) -> "Ricker":
        """Return the curve of mean recruits, which lognormal AR(1) residuals lift above the median curve."""
        return cls(np.minimum(ln_alpha + sigma_w**2 / (2 * (1 - phi**2)), _MAX_EXPONENT), beta)

    @property
    def s_eq(self) -> FloatArray:
        """Return the escapement that just replaces itself."""
        return np.maximum(self.productivity, 0) / self.beta

    @cached_property
    def u_msy(self) -> FloatArray:
        """Return the harvest rate at maximum sustained yield.

        This is Hilborn's (1985) approximation, as in agency reports. It fails above L = 3, where the exact root serves.
        """
        productivity = np.maximum(self.productivity, 0)
        exact = 1 - lambertw(np.exp(1 - productivity)).real
        return np.where(productivity <= _HILBORN_LIMIT, productivity * (0.5 - 0.07 * productivity), exact)

    @property
    def s_msy(self) -> FloatArray:
        """Return the escapement that gives the maximum sustained yield."""
        return self.u_msy / self.beta

    @cached_property
    def msy(self) -> FloatArray:
        """Return the maximum sustained yield."""
        return self.recruits(self.s_msy) - self.s_msy

    def recruits(self, spawners: FloatArray | float) -> FloatArray:
        return spawners * np.exp(self.productivity - self.beta * spawners)

    def at(self, spawners: float) -> dict[str, float]:
        """Return the profiles at one escapement. A draw that cannot replace itself has no yield, and is overfished."""
        recruits, viable = self.recruits(spawners), self.productivity > 0
        max_recruits = self.recruits(1 / self.beta)
        near_msy = {percent: viable & (recruits - spawners >= percent / 100 * self.msy) for percent in PERCENTS}
        too_few = ~viable | (spawners < self.s_msy)
        median, lower, upper = np.quantile(recruits - spawners, [0.5, 0.05, 0.95])
        return {
            "escapement": spawners,
            **{f"yield_{percent}": near_msy[percent].mean() for percent in PERCENTS},
            **{f"overfishing_{percent}": (too_few & ~near_msy[percent]).mean() for percent in PERCENTS},
            **{f"recruitment_{percent}": (recruits >= percent / 100 * max_recruits).mean() for percent in PERCENTS},
            "expected_yield": median,
            "expected_yield_lower90": lower,
            "expected_yield_upper90": upper,
        }


def escapement_grid(largest: float) -> FloatArray:
    """Return from 100 to 250 round steps of escapement that reach `largest`."""
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(largest / 100))
    step = steps[steps <= largest / 100][-1]
    return step * np.arange(1, np.ceil(largest / step) + 1)


def profiles(curves: dict[str, Ricker], grid: FloatArray) -> pd.DataFrame:
    """Return `schemas.YIELD_PROFILES`: a row for each named curve and each escapement of the grid."""
    return pd.DataFrame([{"productivity": name, **curve.at(s)} for name, curve in curves.items() for s in grid])


def check_goal(goal: tuple[float, float]) -> None:
    """Refuse a goal whose bounds are not positive and in order."""
    if not 0 < goal[0] <= goal[1] < np.inf:
        raise InputError(f"The goal is {goal[0]:g} to {goal[1]:g}. Give its lower bound first, and both above 0.")


def rate_goal(curves: dict[str, Ricker], goal: tuple[float, float]) -> pd.DataFrame:
    """Return `schemas.GOAL_RATING`: each curve's profiles at the goal's bounds, and their means over its range."""
    rows = []
    for name, curve in curves.items():
        across = pd.DataFrame([curve.at(s) for s in np.linspace(*goal, _POINTS_IN_GOAL)])
        holds_s_msy = np.mean((goal[0] <= curve.s_msy) & (curve.s_msy <= goal[1]))
        for at, figures in (("lower", across.iloc[0]), ("upper", across.iloc[-1]), ("mean", across.mean())):
            rows.append({"productivity": name, "at": at, **figures, "holds_s_msy": holds_s_msy})
    return pd.DataFrame(rows)
