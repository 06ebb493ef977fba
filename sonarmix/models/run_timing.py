"""Run timing in past years: a curve for each, in a hierarchy. `run_year` carries the fit over to this year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.models.fit import Fit
from sonarmix.models.run_curves import MIN_SIGMA, MIN_WIDTH, Observed, RunCurve, run_day

_INTERPOLATED = "0"


def usable_days(history: pd.DataFrame, year: int) -> pd.DataFrame:
    """The days of other years that were counted rather than interpolated."""
    return history[history["estimate"].notna() & (history["code"] != _INTERPOLATED) & (history["year"] != year)]


def fit_run_timing(*, histories: Mapping[str, pd.DataFrame], year: int, curve: RunCurve, seed: int) -> Fit:
    """Fit one species in every year but `year`. Several rivers are linked, each to the first.

    Day 1 is the first date that a history has a row for. For a later river, `middle_mean` and `middle_sd` describe its
    lag behind the first. `height` is the loc of its conditional posterior, and 0 in a year without counts.
    """
    from sonarmix.models.run_timing_model import sample_run_timing

    rows = {river: usable_days(history, year) for river, history in histories.items()}
    for river, usable in rows.items():
        if usable.empty:
            raise InputError(
                "The daily history has no counted day of another year. Add some, or remove it.", place=river
            )
    first_day = min(history["date"].dt.strftime("%m-%d").min() for history in histories.values()).replace(
        "02-29", "02-28"
    )
    years = sorted({int(past) for usable in rows.values() for past in usable["year"]})
    days = [run_day(pd.DatetimeIndex(usable["date"]), first_day).astype(int) for usable in rows.values()]
    value, counted = np.zeros((2, len(rows), len(years), max(day.max() for day in days)))
    for index, usable in enumerate(rows.values()):
        at = (index, np.searchsorted(years, usable["year"]), days[index] - 1)
        value[at], counted[at] = curve.from_counts(usable["estimate"].to_numpy(dtype=float)), 1
    largest = [float(usable["estimate"].max()) for usable in rows.values()]
    unit = np.array([[curve.prior_unit(count)] for count in largest])
    observed = Observed(np.arange(1.0, value.shape[-1] + 1), value, counted)
    fit = sample_run_timing(observed, *_rough_fits(observed, curve), unit=unit, curve=curve, seed=seed)

    dims = {name: ["river", "year"] for name in ("middle", "width", "height", "sigma")}
    dims |= {name: ["river"] for name in ("middle_mean", "middle_sd", "width_mean", "width_sd")}
    coords: dict[str, list] = {"river": list(rows), "year": years, "first_day": [first_day], "largest_count": largest}
    return replace(fit, draws={name: fit.draws[name] for name in dims}, dims=dims, coords=coords)


def _rough_fits(observed: Observed, curve: RunCurve) -> tuple[FloatArray, FloatArray]:
    """What each river-year says on a grid of log(middle), log(width - MIN_WIDTH) and log(sigma), and how precisely.

    These only place and scale the sampler's coordinates.
    """
    axes = np.linspace(np.log(2), np.log(2 * len(observed.day) + 2), 160), np.linspace(np.log(0.005), np.log(60), 100)
    grid = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(2, -1)
    profile = curve.profile(observed.day[:, None], np.exp(grid[0]), MIN_WIDTH + np.exp(grid[1]))
    n = observed.counted.sum(axis=-1, keepdims=True)
    explained = (observed.value @ profile) ** 2 / (observed.counted @ profile**2 + 1e-6)
    squared_error = np.maximum((observed.value**2).sum(axis=-1, keepdims=True) - explained, 0) + (n + 1) * MIN_SIGMA**2
    log_likelihood = -np.maximum(n - 3, 0) / 2 * np.log(squared_error)

    # A broad prior about the river's typical year keeps a thin year's moments finite, and is then divided out.
    prior_mean = np.median(grid[:, log_likelihood.argmax(axis=-1)], axis=-1, keepdims=True)
    informative = np.where(n[..., 0] > 3, grid[:, log_likelihood.argmax(axis=-1)], np.nan)
    prior_mean = np.ma.median(np.ma.masked_invalid(informative), axis=-1, keepdims=True).filled(prior_mean)
    prior_variance = np.array([0.3, 0.6])[:, None, None] ** 2
    log_prior = -((grid[:, None, None] - prior_mean[..., None]) ** 2 / (2 * prior_variance[..., None])).sum(axis=0)
    weight = np.exp(log_likelihood + log_prior - (log_likelihood + log_prior).max(axis=-1, keepdims=True))
    weight /= weight.sum(axis=-1, keepdims=True)
    mean, square = (np.moveaxis(weight @ values.T, -1, 0) for values in (grid, grid**2))
    variance = square - mean**2 + np.array([(axis[1] - axis[0]) ** 2 / 12 for axis in axes])[:, None, None]
    precision = np.maximum(1 / variance - 1 / prior_variance, 1e-3)
    guess = prior_mean + np.clip((mean - prior_mean) / (variance * precision), -2, 2)
    sigma = np.sqrt((weight * squared_error).sum(axis=-1) / np.maximum(n[..., 0], 1))
    return np.stack([*guess, np.log(sigma)]), precision
