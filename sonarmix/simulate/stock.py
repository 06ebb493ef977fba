"""A salmon stock with a known Ricker curve, measured as an agency would measure it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray

_YOUNGEST = 4
_FIRST_YEAR = 1991
_BURN_IN = 30


@dataclass(frozen=True)
class Stock:
    """Describes a simulated stock.

    Attributes:
        years: Years of data.
        ln_alpha: The log of recruits per spawner when spawners are few.
        beta: Density dependence, per spawner.
        phi: The correlation of one brood's residual with the next.
        sigma_w: The SD of the new part of each residual.
        pi: The mean share of a brood that returns at each age, from age 4.
        d: The Dirichlet concentration of a brood's shares about `pi`.
        trend: The yearly change in the log odds of the youngest age against the oldest.
        detection: The share of the inriver run that the sonar sees.
        index_power: The power of the run that the index `cpue` follows.
    """

    years: int = 35
    ln_alpha: float = 1.5
    beta: float = 1e-4
    phi: float = 0.4
    sigma_w: float = 0.35
    pi: tuple[float, ...] = (0.2, 0.45, 0.33, 0.02)
    d: float = 60
    trend: float = 0
    detection: float = 0.7
    index_power: float = 1


def simulate_stock(stock: Stock, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the yearly table and the age counts that `stock.recruit` takes, and each year's true run and escapement.

    A tower counts the escapement in five years of six, a sonar runs for the last twelve, an index follows the run,
    and the fishery above the site is closed every fourth year.
    """
    rng = np.random.default_rng(seed)
    count = _BURN_IN + stock.years
    rate_below = rng.uniform(0.05, 0.65, count)
    rate_above = np.where(np.arange(count) % 4, rng.uniform(0.05, 0.3, count), 0)
    at_age = _runs_by_age(stock, (1 - rate_below) * (1 - rate_above), rng)[_BURN_IN:]
    run, year = at_age.sum(axis=1), _FIRST_YEAR + np.arange(stock.years)
    inriver = run * (1 - rate_below[_BURN_IN:])
    escapement = inriver * (1 - rate_above[_BURN_IN:])

    def measured(name: str, truth: FloatArray, cv: float) -> dict[str, FloatArray | float]:
        return {name: truth * rng.lognormal(0, np.sqrt(np.log1p(cv**2)), len(truth)), f"{name}_cv": cv}

    years = pd.DataFrame(
        {
            "year": year,
            **measured("escapement", np.where(year % 6, escapement, np.nan), 0.05),
            **measured("sonar", np.where(year > year[-1] - 12, stock.detection * inriver, np.nan), 0.08),
            **measured("harvest_below", run - inriver, 0.15),
            **measured("harvest_above", inriver - escapement, 0.1),
            "cpue": 0.01 * run**stock.index_power * rng.lognormal(0, 0.2, len(run)),
        }
    )
    names = [f"age{_YOUNGEST + index}" for index in range(len(stock.pi))]
    ages = pd.DataFrame(rng.multinomial(100, at_age / run[:, None]), columns=names).assign(year=year)
    return years, ages, pd.DataFrame({"year": year, "run": run, "escapement": escapement})


def _runs_by_age(stock: Stock, escaping: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Simulate the runs, shaped (year, age), when the share `escaping` of each year's run spawns."""
    ages = np.arange(len(stock.pi))
    at_age = np.outer(np.full(len(escaping) + _YOUNGEST + len(ages), stock.ln_alpha / stock.beta), stock.pi)
    residual = 0.0
    for brood, share in enumerate(escaping):
        spawners = share * at_age[brood].sum()
        residual = stock.phi * residual + rng.normal(0, stock.sigma_w)
        recruits = spawners * np.exp(stock.ln_alpha - stock.beta * spawners + residual)
        from_middle = max(brood - _BURN_IN, -_YOUNGEST - len(ages)) - stock.years / 2
        pi = np.array(stock.pi) * np.exp(stock.trend * np.linspace(0.5, -0.5, len(ages)) * from_middle)
        at_age[brood + _YOUNGEST + ages, ages] = recruits * rng.dirichlet(stock.d * pi / pi.sum())
    return at_age[: len(escaping)]
