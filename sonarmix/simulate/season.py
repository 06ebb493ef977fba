"""What a simulated season is made from. The defaults resemble the Chena and the Salcha.

The truth of a simulated year: how many fish pass in each period, and what each fish is.

What people and sonars would have recorded of a simulated year.

Seasons with known totals.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import gammainc

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.expansion import HOUR_PERIODS, PERIOD
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration


@dataclass(frozen=True, kw_only=True)
class RunSetup:
    """One species' run in a typical year.

    Half of it has passed `middle_day` days after the season's start. The lengths are a mean and an SD.
    """

    species: str
    fish: float
    middle_day: float
    spread_days: float
    male_mm: tuple[float, float]
    female_mm: tuple[float, float]


def chinook_run(fish: float = 6000, middle_day: float = 24, spread_days: float = 7) -> RunSetup:
    return RunSetup(
        species="chinook",
        fish=fish,
        middle_day=middle_day,
        spread_days=spread_days,
        male_mm=(640, 120),
        female_mm=(795, 65),
    )


def chum_run(fish: float = 12000, middle_day: float = 39, spread_days: float = 9) -> RunSetup:
    return RunSetup(
        species="chum",
        fish=fish,
        middle_day=middle_day,
        spread_days=spread_days,
        male_mm=(575, 35),
        female_mm=(545, 32),
    )


@dataclass(frozen=True, kw_only=True)
class RiverSetup:
    """Each of the `stations` is a sonar that sees an equal share of the fish."""

    name: str
    runs: tuple[RunSetup, ...] = (chinook_run(), chum_run())
    goal: tuple[float, float] | None = None
    tower: bool = True
    stations: tuple[str, ...] = ("North", "South")


@dataclass(frozen=True, kw_only=True)
class SeasonSetup:
    """A season and the years before it.

    From year to year a run's size varies by `size_sd` (on the log scale) and its timing by `timing_sd_days`; from day
    to day its passage varies by `daily_sd`. Rivers share most of each. A school averages `school_fish` fish.
    `floods` blind every tower, and each sonar has its own `outages`; both last about the days given. The sonar's true
    line lies `calibration_shift` standard errors, drawn at random, from the default line that the analysis is given.
    """

    start: date = date(2025, 6, 23)
    end: date = date(2025, 8, 5)
    rivers: tuple[RiverSetup, ...] = (
        RiverSetup(name="Chena", runs=(chinook_run(4000, 23), chum_run(6000, 37)), goal=(2800, 5700), stations=()),
        RiverSetup(name="Salcha", goal=(3300, 6500)),
    )
    history_years: int = 20
    size_sd: float = 0.5
    timing_sd_days: float = 3.0
    daily_sd: float = 0.45
    school_fish: float = 1.6
    downstream_share: float = 0.01
    floods: int = 2
    flood_days: float = 4.0
    outages: int = 1
    outage_days: float = 2.0
    calibration_shift: float = 1.0
    carcasses_per_run: int = 150

    @property
    def days(self) -> int:
        return (self.end - self.start).days + 1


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


MARKED_FROM_MM = 450
LINE = "person"
_CLEAREST_VOID = 4


def hours(setup: SeasonSetup) -> pd.DatetimeIndex:
    return pd.date_range(setup.start, periods=24 * setup.days, freq="h", unit="us")


def spells(setup: SeasonSetup, count: int, mean_days: float, rng: np.random.Generator) -> BoolArray:
    """The hours that fall in any of `count` spells at random times."""
    middles, lengths = rng.uniform(0, setup.days, count), rng.gamma(3, mean_days / 3, count)
    return np.asarray((np.abs(np.arange(24 * setup.days)[:, None] / 24 - middles) < lengths / 2).any(axis=1))


def clarity(flooded: BoolArray, rng: np.random.Generator) -> FloatArray:
    """A rating for each hour. Glare or rain voids one now and then, even in low water."""
    return np.where(flooded, 5.0, rng.choice([1.0, 2, 3, 4], len(flooded), p=[0.4, 0.4, 0.16, 0.04]))


def signs(fish: pd.DataFrame) -> pd.Series:
    return (fish["direction"] == "up") * 2.0 - 1


def tower_counts(fish: pd.DataFrame, river: RiverSetup, ratings: pd.Series) -> pd.DataFrame:
    """Net counts of the first 20 minutes of each hour whose rating allows one."""
    clear = ratings[ratings < _CLEAREST_VOID]
    rows = pd.MultiIndex.from_product([clear.index, [run.species for run in river.runs]], names=["time", "species"])
    counts = signs(fish).groupby([fish["time"].dt.floor(PERIOD), fish["species"]]).sum().reindex(rows, fill_value=0.0)
    table = counts.rename("count").reset_index()
    return table.assign(clarity=clear[table["time"]].to_numpy())


def shifted_line(setup: SeasonSetup, rng: np.random.Generator) -> Calibration:
    """The sonar's true line. Its figures other than intercept, slope and sigma are the default's."""
    line = DEFAULT_CALIBRATION
    shift = setup.calibration_shift * np.linalg.cholesky(np.array(line.covariance)[:2, :2]) @ rng.standard_normal(2)
    spread = np.exp(setup.calibration_shift * rng.standard_normal() / (2 * line.degrees_of_freedom) ** 0.5)
    return replace(
        line, intercept_mm=line.intercept_mm + shift[0], slope=line.slope + shift[1], sigma_mm=line.sigma_mm * spread
    )


def measured(fish: pd.DataFrame, line: Calibration, rng: np.random.Generator) -> pd.DataFrame:
    """`fish` with the length that a sonar would give each. The error grows by a tenth every 10 m."""
    error_mm = line.sigma_mm * np.exp(0.01 * (fish["range_m"] - 11)) * rng.standard_normal(len(fish))
    return fish.assign(sonar_mm=(line.sonar_mm(fish["true_mm"]) + error_mm).round())


def sonar_coverage(river: RiverSetup, setup: SeasonSetup, rng: np.random.Generator) -> pd.DataFrame:
    working = {
        station: hours(setup)[~spells(setup, setup.outages, setup.outage_days, rng)] for station in river.stations
    }
    parts = [pd.DataFrame({"station": station, "time": times, "share": 1.0}) for station, times in working.items()]
    return pd.concat(parts, ignore_index=True)


def sonar_marks(fish: pd.DataFrame, coverage: pd.DataFrame) -> pd.DataFrame:
    covered = fish.assign(period=fish["time"].dt.floor(PERIOD)).merge(
        coverage.rename(columns={"time": "period"}), on=["station", "period"]
    )
    marks = covered.loc[covered["sonar_mm"] >= MARKED_FROM_MM, ["station", "time", "direction", "sonar_mm", "range_m"]]
    return marks.reset_index(drop=True).assign(
        sonar_sd_mm=np.nan, measured_by="person", line=LINE, file="simulated", place=""
    )


def carcass_survey(pool: pd.DataFrame, setup: SeasonSetup, year: int, rng: np.random.Generator) -> pd.DataFrame:
    samples = [
        sample_lengths(pool, river.name, run.species, setup.carcasses_per_run, rng)
        for river in setup.rivers
        for run in river.runs
    ]
    found = pd.concat(samples, ignore_index=True)
    return found.assign(year=year, length_mm=found["length_mm"].round(), age=pd.Series(dtype="str"))


def past_year(setup: SeasonSetup, year: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A past year's daily tower estimates (NaN on days with half their hours flooded), and its carcasses."""
    flooded = spells(setup, setup.floods, setup.flood_days, rng).reshape(-1, 24).mean(axis=1) >= 0.5
    dates = pd.date_range(
        pd.Timestamp(setup.start) + pd.DateOffset(years=year - setup.start.year), periods=setup.days, unit="us"
    )
    parts = []
    for (river, species), counts in period_passage(setup, rng).items():
        counted = counts[::HOUR_PERIODS].reshape(-1, 24).sum(axis=1)
        net = counted - 2 * rng.binomial(counted, setup.downstream_share)
        days = {
            "date": dates,
            "estimate": np.where(flooded, np.nan, HOUR_PERIODS * net),
            "code": np.where(flooded, "", "v"),
        }
        parts.append(pd.DataFrame({"river": river, "species": species, "year": year, **days}))
    return pd.concat(parts), carcass_survey(length_pool(setup, rng), setup, year, rng)


@dataclass(frozen=True, eq=False)
class SimulatedSeason:
    """`data` is what was observed, and `line` the sonar's true calibration.

    `fish` has a row for every fish that passed, seen or not: river, species, sex, true_mm, time, station (the bank
    it passed on), direction, range_m, and the sonar_mm that a sonar would have given it.
    """

    data: SeasonData
    fish: pd.DataFrame
    line: Calibration

    @property
    def totals(self) -> pd.DataFrame:
        """By river and species, the net `escapement`, and how much of it is `below_cut_off` on a sonar."""
        net = signs(self.fish)
        fish = self.fish.assign(escapement=net, below_cut_off=net * (self.fish["sonar_mm"] < MARKED_FROM_MM))
        runs = [(river.name, species) for river in self.data.rivers for species in river.species]
        totals = fish.groupby(["river", "species"])[["escapement", "below_cut_off"]].sum()
        return totals.reindex(runs, fill_value=0.0).reset_index()


def _history_tables(days: pd.DataFrame) -> dict[str, pd.DataFrame]:
    counted = days.dropna(subset="estimate").rename(columns={"estimate": "count"})
    species_history = counted.assign(julian=counted["date"].dt.day_of_year.astype(int))
    return {
        "daily_history": days[["species", "year", "date", "estimate", "code"]].reset_index(drop=True),
        "species_history": species_history[["year", "date", "julian", "species", "count"]].reset_index(drop=True),
    }


def _observed(
    river: RiverSetup, setup: SeasonSetup, fish: pd.DataFrame, flooded: np.ndarray, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    tables = {}
    ratings = pd.Series(clarity(flooded, rng), index=hours(setup))
    if river.stations:
        tables["coverage"] = sonar_coverage(river, setup, rng)
        tables["fish"] = sonar_marks(fish, tables["coverage"])
    if river.tower:
        tables["tower"] = tower_counts(fish, river, ratings)
    return tables


@lru_cache(maxsize=2)
def _past(setup: SeasonSetup, history_seed: int) -> tuple[tuple[pd.DataFrame, pd.DataFrame], ...]:
    """Remembered, because a study gives one past to many seasons."""
    rng, year = np.random.default_rng([1, history_seed]), setup.start.year
    return tuple(past_year(setup, earlier, rng) for earlier in range(year - setup.history_years, year))


def simulate_season(
    setup: SeasonSetup | None = None, *, seed: int = 0, history_seed: int = 0, lengths: pd.DataFrame | None = None
) -> SimulatedSeason:
    """One season. Seasons with the same `history_seed` have the same past.

    Sex and true length are resampled from `lengths` (columns river, species, sex, length_mm) if it is given.
    """
    setup = setup or SeasonSetup()
    rng, year, past = np.random.default_rng([0, seed]), setup.start.year, _past(setup, history_seed)
    pool = length_pool(setup, rng) if lengths is None else lengths
    passage, line = period_passage(setup, rng), shifted_line(setup, rng)
    flooded = spells(setup, setup.floods, setup.flood_days, rng)
    rivers, all_fish = [], []
    for river in setup.rivers:
        fish = measured(true_fish(river, setup, passage, pool, rng), line, rng)
        tables = _observed(river, setup, fish, flooded, rng)
        if past:
            days = pd.concat([days for days, _ in past])
            tables |= _history_tables(days[days["river"] == river.name])
        species = tuple(run.species for run in river.runs)
        rivers.append(RiverData(river.name, setup.start, setup.end, species, river.goal, river.stations, **tables))
        all_fish.append(fish)
    carcasses = pd.concat([*(found for _, found in past), carcass_survey(pool, setup, year, rng)], ignore_index=True)
    data = SeasonData(year, tuple(rivers), {LINE: DEFAULT_CALIBRATION}, carcasses)
    return SimulatedSeason(data, pd.concat(all_fish, ignore_index=True), line)
