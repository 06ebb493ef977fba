"""Species timing: when one species gives way to the other in the tower counts.

The first species' count on a day is binomial, with log odds = intercept + slope * (day of year - 205). Each river and
year has its own intercept and slope, which vary between years and are correlated between rivers.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from scipy.special import expit

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.inference.fit import Fit
from sonarmix.inference.mcmc import Sampler, sample
from sonarmix.inference.reparam import standardised
from sonarmix.models.priors import SPECIES, TIMING_ORIGIN_DAY

_SAMPLER = Sampler(warmup=300, draws=1500, dense_mass=True, target_accept=0.9, max_lengths=6)
_MEAN_SD = 31.6
# Few years leave the SDs and correlations open, and their funnels need shorter steps.
_FEW_YEARS, _CAREFUL_SAMPLER = 12, replace(_SAMPLER, target_accept=0.97)
_MIN_SHARED_YEARS = 5
_INITIAL_PRIOR_SD = np.array([3.0, 0.5])


def _correlation_root(rivers: int) -> jax.Array:
    """Sample the Cholesky factors of the intercepts' and the slopes' correlation between rivers.

    The prior is uniform over correlation matrices, which for two rivers is U(-1, 1).
    """
    if rivers == 1:
        return jnp.ones((2, 1, 1))
    root = numpyro.sample("correlation_root", dist.LKJCholesky(rivers, 1.0).expand([2]))
    numpyro.deterministic("correlation", (root[:, :, None] * root[:, None]).sum(axis=-1))
    return root


def species_timing_model(
    x: FloatArray, first: FloatArray, both: FloatArray, guess: FloatArray, precision: FloatArray
) -> None:
    """State the model in NumPyro. The intercepts and the slopes are two hierarchies of one form.

    `x` (days since the origin) and the counts of the `first` species and of `both` are shaped (river, year, day).
    `guess` and `precision` come from `_initial_values`, and affect only the sampler's speed.
    """
    rivers = len(x)
    sd = numpyro.sample("sd", dist.Uniform(0, 10).expand([2, rivers]))
    weight = precision / (1 + precision * sd[..., None] ** 2) + 1e-12
    mean = standardised("mean_z", 0, _MEAN_SD, (weight * guess).sum(axis=-1) / weight.sum(axis=-1), weight.sum(axis=-1))
    numpyro.factor("mean_prior", dist.Normal(0, _MEAN_SD).log_prob(numpyro.deterministic("mean", mean)))
    root = (sd[..., None] * _correlation_root(rivers))[..., None]

    # A multivariate normal, taken one river at a time, each given those before it.
    terms: list[jax.Array] = []
    errors: list[jax.Array] = []
    for river in range(rivers):
        loc = mean[:, river, None] + sum(root[:, river, before] * error for before, error in enumerate(errors))
        scale = root[:, river, river]
        terms.append(standardised(f"z_{river}", loc, scale, guess[:, river], precision[:, river]))
        errors.append((terms[-1] - loc) / scale)
        numpyro.factor(f"prior_{river}", dist.Normal(loc, scale).log_prob(terms[-1]))
    intercept, slope = jnp.stack(terms, axis=1)
    log_odds = (
        numpyro.deterministic("intercept", intercept)[..., None] + numpyro.deterministic("slope", slope)[..., None] * x
    )
    numpyro.factor("counts", first * log_odds - both * jax.nn.softplus(log_odds))


def _sample(data: Mapping[str, FloatArray], seed: int) -> Fit:
    sampler = _CAREFUL_SAMPLER if data["x"].shape[1] < _FEW_YEARS else _SAMPLER
    return sample(species_timing_model, data, sampler=sampler, start={"sd": np.array([[1.0], [0.1]])}, seed=seed)


def _daily(history: pd.DataFrame, species: tuple[str, ...], calendar: str) -> pd.DataFrame:
    """Return, by year and day, the count of the `first` species and of `both`, on days that have the two counts."""
    day = history["julian"] if calendar == "history" else history["date"].dt.day_of_year
    counts = history["count"].clip(lower=0).groupby([history["year"], day.rename("day"), history["species"]])
    wide = counts.sum(min_count=1).unstack("species").reindex(columns=list(species)).dropna()
    return pd.DataFrame({"first": wide[species[0]], "both": wide.sum(axis=1)}).reset_index()


def _years(tables: list[pd.DataFrame], year: int) -> list[int]:
    """Choose the years to fit: this one and those that rivers share, or all if that would leave a river with few."""
    by_river = [set(table["year"]) for table in tables]
    every = set.union(*by_river)
    shared = {past for past in every if sum(past in years for years in by_river) > 1}
    enough = all(len(years & shared) >= _MIN_SHARED_YEARS for years in by_river)
    return sorted(int(past) for past in (shared if enough else every) | {year})


def _initial_values(x: FloatArray, first: FloatArray, both: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fit each river and year alone. Return the intercepts and slopes and their precisions, as (term, river, year)."""
    design = np.stack([np.ones_like(x), x], axis=-1)
    ridge = np.diag(_INITIAL_PRIOR_SD**-2)
    terms = np.zeros((*x.shape[:2], 2))
    for _ in range(40):
        p = expit(np.einsum("rydi,ryi->ryd", design, terms))
        covariance = np.linalg.inv(np.einsum("ryd,rydi,rydj->ryij", both * p * (1 - p), design, design) + ridge)
        score = np.einsum("ryd,rydi->ryi", first - both * p, design) - terms @ ridge
        step = np.einsum("ryij,ryj->ryi", covariance, score)
        terms += step / np.maximum(1, np.abs(3 * step / _INITIAL_PRIOR_SD).max(axis=-1, keepdims=True))
    precision = np.maximum(1 / np.diagonal(covariance, axis1=-2, axis2=-1) - np.diag(ridge), 0)
    return np.moveaxis(terms, -1, 0), np.moveaxis(precision, -1, 0)


def fit_species_timing(
    *,
    histories: Mapping[str, pd.DataFrame],
    year: int,
    species: tuple[str, ...] = SPECIES,
    ignore_years: Mapping[str, Collection[int]] | None = None,
    calendar: Literal["true", "history"] = "true",
    seed: int,
) -> Fit:
    """Fit the timing of two species to each river's tower counts.

    Args:
        histories: By river, a table of `schemas.SPECIES_HISTORY`.
        year: The season in hand, which is fitted even if it has no counts.
        species: The two species. The curve is the share of the first.
        ignore_years: By river, years whose counts are not used.
        calendar: Whether days are numbered by their date (`true`) or by the history's own `julian` column.
        seed: Fixes the draws.

    Returns:
        Draws of `intercept` and `slope` by river and year, and of their `mean`, `sd` and `correlation`. An ignored or
            uncounted year gets the hierarchy's prediction.
    """

    tables = {river: _daily(history, species, calendar) for river, history in histories.items()}
    years = _years(list(tables.values()), year)
    longest = max(1, *(table["year"].value_counts().to_numpy().max(initial=0) for table in tables.values()))
    x, first, both = np.zeros((3, len(tables), len(years), longest))
    for index, (river, table) in enumerate(tables.items()):
        kept = set(years) - set((ignore_years or {}).get(river, ()))
        rows = table[table["year"].isin(kept) & (table["both"] > 0)]
        if rows.empty:
            message = f"The species history has no day with fish and with counts of both {' and '.join(species)}."
            raise InputError(f"{message} Add some, or give `species_timing`.", place=river)
        at = (index, np.searchsorted(years, rows["year"]), rows.groupby("year").cumcount().to_numpy())
        x[at], first[at], both[at] = rows["day"] - TIMING_ORIGIN_DAY, rows["first"], rows["both"]
    guess, precision = _initial_values(x, first, both)
    fit = _sample({"x": x, "first": first, "both": both, "guess": guess, "precision": precision}, seed)
    dims = {
        "intercept": ["river", "year"],
        "slope": ["river", "year"],
        "mean": ["term", "river"],
        "sd": ["term", "river"],
    }
    if len(tables) > 1:
        dims["correlation"] = ["term", "river", "other_river"]
    coords: dict[str, list] = {"river": list(tables), "year": years, "term": ["intercept", "slope"]}
    return Fit({name: fit.draws[name] for name in dims}, fit.diagnostics, dims, coords | {"other_river": list(tables)})


def timing_draws(fit: Fit, river: str, year: int) -> FloatArray:
    """Return one river and year's draws of the intercept and slope, shaped (draw, 2)."""
    at = (slice(None), fit.coords["river"].index(river), fit.coords["year"].index(year))
    return np.column_stack([fit.pooled("intercept")[at], fit.pooled("slope")[at]])


def timing_curve(fit: Fit, river: str, year: int, statistic: Literal["median", "mean"]) -> tuple[float, float]:
    """Return the intercept and slope at which the mixture holds the curve fixed."""
    draws = timing_draws(fit, river, year)
    intercept, slope = np.median(draws, axis=0) if statistic == "median" else draws.mean(axis=0)
    return float(intercept), float(slope)
