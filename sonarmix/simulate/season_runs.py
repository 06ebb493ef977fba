"""The truth of a simulated year: how many fish pass in each period, and what each fish is."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import gammainc

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.simulate.season_setup import RiverSetup, RunSetup, SeasonSetup

DAY_PERIODS = 72
PERIOD_S = 1200
_SHARED = 0.7  # Of the variance between years and days, the part that rivers have in common.
_RUN_SHAPE = 9.0  # A gamma curve of this shape rises faster than it falls, as runs do.


def _partly_shared(rng: np.random.Generator, rivers: int, size: int) -> FloatArray:
    return _SHARED**0.5 * rng.standard_normal(size) + (1 - _SHARED) ** 0.5 * rng.standard_normal((rivers, size))


def _persistent(noise: FloatArray, correlation: float) -> FloatArray:
    """Standard normal noise made autoregressive along its last axis."""
    steps = np.concatenate([noise[..., :1], noise[..., 1:] * (1 - correlation**2) ** 0.5], axis=-1)
    return lfilter([1], [1, -correlation], steps)


def _daily_passage(run: RunSetup, setup: SeasonSetup, departures: FloatArray) -> FloatArray:
    size, timing, spread, daily = *departures[:3], departures[3:]
    scale = run.spread_days * np.exp(0.15 * spread) / _RUN_SHAPE**0.5
    first_day = run.middle_day + setup.timing_sd_days * timing - (_RUN_SHAPE - 1 / 3) * scale
    passed = gammainc(_RUN_SHAPE, np.maximum(np.arange(setup.days + 1) - first_day, 0) / scale)
    pulses = np.exp(setup.daily_sd * _persistent(daily, 0.6) - setup.daily_sd**2 / 2)
    return run.fish * np.exp(setup.size_sd * size) * np.diff(passed) * pulses


def _schools(daily: FloatArray, setup: SeasonSetup, rng: np.random.Generator) -> IntArray:
    hours = np.arange(DAY_PERIODS) / 3
    rhythm = 1 + 0.3 * np.cos(2 * np.pi * (hours - rng.uniform(0, 24)) / 24)
    surges = np.exp(0.4 * _persistent(rng.standard_normal(setup.days * DAY_PERIODS), 0.7) - 0.4**2 / 2)
    schools = rng.poisson(np.outer(daily, rhythm).ravel() * surges / DAY_PERIODS / setup.school_fish)
    followers = rng.negative_binomial(np.maximum(schools, 1), 1 / setup.school_fish)
    return np.where(schools > 0, schools + followers, 0)


def period_passage(setup: SeasonSetup, rng: np.random.Generator) -> dict[tuple[str, str], IntArray]:
    """One year's fish in every 20-minute period, by river and species."""
    species = dict.fromkeys(run.species for river in setup.rivers for run in river.runs)
    departures = {name: _partly_shared(rng, len(setup.rivers), 3 + setup.days) for name in species}
    return {
        (river.name, run.species): _schools(_daily_passage(run, setup, departures[run.species][index]), setup, rng)
        for index, river in enumerate(setup.rivers)
        for run in river.runs
    }


def length_pool(setup: SeasonSetup, rng: np.random.Generator) -> pd.DataFrame:
    """One year's lengths to draw from, with columns river, species, sex and length_mm."""
    parts = [
        pd.DataFrame({"length_mm": rng.normal(mean_mm + rng.normal(0, sd_mm / 5), sd_mm, 500).clip(250)}).assign(
            river=river.name, species=run.species, sex=sex
        )
        for river in setup.rivers
        for run in river.runs
        for sex, (mean_mm, sd_mm) in (("male", run.male_mm), ("female", run.female_mm))
    ]
    return pd.concat(parts, ignore_index=True)


def sample_lengths(pool: pd.DataFrame, river: str, species: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    candidates = pool.loc[
        (pool["river"] == river) & (pool["species"] == species), ["river", "species", "sex", "length_mm"]
    ]
    if candidates.empty:
        raise ValueError(f"The pool of lengths has no {species} of the {river}.")
    return candidates.sample(count, replace=True, random_state=rng, ignore_index=True)


def true_fish(
    river: RiverSetup,
    setup: SeasonSetup,
    passage: dict[tuple[str, str], IntArray],
    pool: pd.DataFrame,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A row for each fish of one river, in time order."""
    parts = []
    for run in river.runs:
        counts = passage[river.name, run.species]
        period = np.repeat(np.arange(len(counts)), counts)
        seconds = period * PERIOD_S + rng.integers(PERIOD_S, size=len(period))
        lengths = sample_lengths(pool, river.name, run.species, len(period), rng)
        parts.append(lengths.assign(time=np.datetime64(setup.start, "us") + seconds.astype("timedelta64[s]")))
    fish = pd.concat(parts).sort_values("time", ignore_index=True).rename(columns={"length_mm": "true_mm"})
    return fish.assign(
        station=rng.choice(river.stations or ("",), len(fish)),
        direction=np.where(rng.random(len(fish)) < setup.downstream_share, "down", "up"),
        range_m=(2 + 20 * rng.beta(2.5, 3, len(fish))).round(2),
    )
