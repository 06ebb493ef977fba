"""This year's run-timing curve and its missing days, from a fit of `run_timing` to the past years.

The history bears on this year only through the hierarchy, so its draws are updated by sequential Monte Carlo and not
fitted again. That approximates one joint fit of all years: the draws are finite, and `_mean_and_sd` puts a floor under
the SDs between years.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.inference.diagnostics import diagnose
from sonarmix.inference.fit import Fit
from sonarmix.inference.smc import posterior_points
from sonarmix.models.plan.mixture import mixture_median
from sonarmix.models.plan.run_timing import (
    MAX_SIGMA,
    MIN_SIGMA,
    MIN_WIDTH,
    Observed,
    RunCurve,
    log_truncated_normal,
    run_day,
    sum_out_height,
)
from sonarmix.notes import Note

MIN_COUNTED_DAYS = 4
_POPULATIONS = 4
_MIN_SD_SHARE = 0.2
# A day is withheld if its curve has a one-in-ten chance of topping the largest count on record by this factor.
_MAX_RECORD_FACTOR = 10
# Real runs peak within a week or so of their usual day.
_MAX_MIDDLE_SD_DAYS = 30


@dataclass(frozen=True, eq=False)
class RunPrediction:
    """Holds, by river, each wanted day's `median` passage and its `draws`, shaped (draw, day).

    The median is NaN on a day that this year's counts leave open. `fit` is None if no river has enough of them.
    """

    median: dict[str, pd.Series]
    draws: dict[str, FloatArray]
    fit: Fit | None
    notes: list[Note]


def _truncated_normal(loc: FloatArray, scale: FloatArray, low: float, rng: np.random.Generator) -> FloatArray:
    """Draw from N(loc, scale) above `low`."""
    tail = ndtr((loc - low) / scale) * rng.uniform(1e-12, 1, loc.shape)
    return np.maximum(loc - scale * ndtri(tail + 1e-300), low + 1e-9)


def _mean_and_sd(history: Fit, name: str) -> tuple[FloatArray, FloatArray]:
    """Return the history's draws of a parameter's mean and SD over years. This year's prior is a mixture over them.

    A rare SD near 0 would be a spike in it that the smooth prior does not have, and that traps particles.
    """
    mean, sd = history.pooled(f"{name}_mean"), history.pooled(f"{name}_sd")
    return mean, np.maximum(sd, _MIN_SD_SHARE * np.hypot(mean.std(axis=0), np.median(sd, axis=0)))


class _Year:
    """States this year's model as an `smc.Hierarchy`.

    A point holds the logs of each river's middle, then of its width, then of its sigma.
    """

    def __init__(self, history: Fit, observed: list[Observed], curve: RunCurve) -> None:
        self._observed, self._curve = observed, curve
        self._overall = np.stack([*_mean_and_sd(history, "middle"), *_mean_and_sd(history, "width")])
        self._unit = np.array([curve.prior_unit(count) for count in history.coords["largest_count"]])
        self.earlier_draws = self._overall.shape[1]

    def natural(self, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the middle, width and sigma on their own scales, each shaped (point, river)."""
        middle, width, sigma = np.split(np.exp(points), 3, axis=1)
        return middle, width, sigma

    def draw_prior(self, earlier: IntArray, rng: np.random.Generator) -> FloatArray:
        mean, sd, width_mean, width_sd = self._overall[:, earlier]
        first = _truncated_normal(mean[:, :1], sd[:, :1], 0, rng)
        later = _truncated_normal(first + mean[:, 1:], sd[:, 1:], 0, rng)
        width = _truncated_normal(width_mean, width_sd, MIN_WIDTH, rng)
        sigma = rng.uniform(MIN_SIGMA, MAX_SIGMA * self._unit, mean.shape)
        return np.log(np.hstack([first, later, width, sigma]))

    def log_prior(self, points: FloatArray, earlier: IntArray) -> FloatArray:
        mean, sd, width_mean, width_sd = self._overall[:, earlier]
        middle, width, sigma = self.natural(points)
        mean[:, 1:] += middle[:, :1]
        density = log_truncated_normal(middle, mean, sd, 0) + log_truncated_normal(
            width, width_mean, width_sd, MIN_WIDTH
        )
        allowed = (width >= MIN_WIDTH) & (sigma >= MIN_SIGMA) & (sigma <= MAX_SIGMA * self._unit)
        return np.where(allowed, density, -np.inf).sum(axis=1) + points.sum(axis=1)

    def sum_out_heights(self, points: FloatArray) -> FloatArray:
        """Return the log likelihood, and the height's loc and scale, shaped (3, point, river)."""
        middle, width, sigma = self.natural(points)
        by_river = []
        for river, observed in enumerate(self._observed):
            profile = self._curve.profile(observed.day, middle[:, river, None], width[:, river, None])
            by_river.append(
                sum_out_height(profile, observed, sigma[:, river], self._curve.height_sd * self._unit[river])
            )
        return np.moveaxis(np.array(by_river), 0, -1)

    def log_likelihood(self, points: FloatArray) -> FloatArray:
        return self.sum_out_heights(points)[0].sum(axis=1)


def _observed(counts: pd.Series | None, first_day: str, curve: RunCurve) -> Observed:
    """Put one river's counts on the curve's scale, from day 1 on. Too few days to fit are treated as none."""
    if counts is not None and len(counts := counts.dropna()):
        day = run_day(pd.DatetimeIndex(counts.index), first_day)
        if (within := day >= 1).sum() >= MIN_COUNTED_DAYS:
            return Observed(day[within], curve.from_counts(counts.to_numpy(dtype=float)[within]), np.ones(within.sum()))
    return Observed(*np.empty((3, 0)))


def _fit_year(year: _Year, rivers: list[str], draws: int, rng: np.random.Generator) -> Fit:
    """Run independent populations of particles, which serve as chains for the diagnostics."""
    points = np.concatenate([posterior_points(year, -(-draws // _POPULATIONS), rng) for _ in range(_POPULATIONS)])
    _, loc, scale = year.sum_out_heights(points)
    values = (*year.natural(points), _truncated_normal(loc, scale, 0, rng))
    names = ("middle", "width", "sigma", "height")
    by_name = {name: value.reshape(_POPULATIONS, -1, len(rivers)) for name, value in zip(names, values, strict=True)}
    return Fit(by_name, diagnose(by_name.values()), {name: ["river"] for name in names}, {"river": rivers})


def predict_run(
    history: Fit,
    *,
    counts: Mapping[str, pd.Series],
    days: Mapping[str, pd.DatetimeIndex],
    curve: RunCurve,
    seed: int,
    draws: int = 4000,
) -> RunPrediction:
    """Predict the passage of uncounted days from the curve that fits this year's counts.

    Args:
        history: A `fit_run_timing` of the same `curve`.
        counts: By river, this year's daily passage, indexed by date.
        days: By river, the dates to predict.
        curve: The curve's shape and scale.
        seed: Fixes the draws.
        draws: How many to make.
    """
    rng = np.random.default_rng(seed)
    rivers, (first_day,) = history.coords["river"], history.coords["first_day"]
    observed = [_observed(counts.get(river), first_day, curve) for river in rivers]
    fit = _fit_year(_Year(history, observed, curve), rivers, draws, rng) if any(len(o.day) for o in observed) else None
    result = RunPrediction({}, {}, fit, _history_notes(history))
    for river, dates in days.items():
        index = rivers.index(river)
        median, result.draws[river] = np.full(len(dates), np.nan), np.full((draws, len(dates)), np.nan)
        if fit is not None and len(observed[index].day) and len(dates):
            level, sigma = _levels(fit, index, run_day(dates, first_day), curve)
            # Taking the median of the normals themselves, not of draws from them, removes most Monte Carlo error.
            median = curve.to_counts(mixture_median(1 / len(level), level, sigma))
            result.draws[river] = curve.to_counts(rng.normal(level, sigma))[:draws]
            largest = max(history.coords["largest_count"][index], counts[river].max(), 1)
            median[curve.to_counts(np.quantile(level, 0.9, axis=0)) > _MAX_RECORD_FACTOR * largest] = np.nan
            result.notes.extend(_height_notes(fit, index, curve.height_sd * curve.prior_unit(largest), curve))
        result.median[river] = pd.Series(median, index=dates)
        if withheld := np.isnan(median).sum():
            message = f"This year's counts say too little of the run's curve, so {withheld} days are not modelled."
            result.notes.append(Note("warning", message, place=river, code="days-not-modelled"))
    return result


def _levels(fit: Fit, river: int, day: FloatArray, curve: RunCurve) -> tuple[FloatArray, FloatArray]:
    """Return the curve, shaped (draw, day), and each draw's sigma. Before day 1 there is no run."""
    middle, width, sigma, height = (fit.pooled(name)[:, river, None] for name in ("middle", "width", "sigma", "height"))
    return height * curve.profile(np.maximum(day, 1), middle, width) * (day >= 1), sigma


def _history_notes(history: Fit) -> list[Note]:
    """Warn if the past years leave the day of the peak open.

    Where counting ended before the peak, a vague height lets a huge run peak months later, and the fit converges.
    """
    sd_days = np.median(history.pooled("middle_sd")[:, 0])
    if sd_days < _MAX_MIDDLE_SD_DAYS:
        return []
    message = (
        f"The past years leave the day of the run's peak open (SD {sd_days:.0f} days), so modelled days before the "
        "first count or after the last may be far off. Add years, or lower `curve_height_sd`."
    )
    return [Note("warning", message, place=history.coords["river"][0], code="run-peak-uncertain")]


def _height_notes(fit: Fit, river: int, height_sd: float, curve: RunCurve) -> list[Note]:
    """Warn if the height's prior flattens a log-logistic curve, whose height, unlike the others', is an area."""
    sigma, middle = (np.median(fit.pooled(name)[:, river]) for name in ("sigma", "middle"))
    if curve.shape != "log-logistic" or 3 * height_sd > sigma * middle:
        return []
    message = "The prior of the log-logistic's height is too narrow for this run. Set `curve_height_sd = 316`."
    return [Note("warning", message, place=fit.coords["river"][river], code="height-prior-too-narrow")]
