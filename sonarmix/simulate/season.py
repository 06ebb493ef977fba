"""Simulate seasons with known totals. The defaults resemble the Chena and the Salcha.

The setups come first, then the fish that really pass, then what people and sonars would record of them.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import gammainc

from sonarmix import schemas
from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.expansion import HOUR_PERIODS
from sonarmix.escapement.parts import PERIOD
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration

DAY_PERIODS = 72
PERIOD_S = 1200
_SHARED = 0.7  # Of the variance between years and days, the part that rivers have in common.
_RUN_SHAPE = 9.0  # A gamma curve of this shape rises faster than it falls, as runs do.
MARKED_FROM_MM = 450
LINE = "person"
# A tower count at this clarity rating or worse is void.
_MIN_VOID_CLARITY = 4


@dataclass(frozen=True, kw_only=True)
class RunSetup:
    """Describes one species' run in a typical year.

    Args:
        species: Its name, in lower case.
        fish: The size of the whole run, some of which may pass outside the season.
        middle_day: The days after the season's start by which half of it has passed.
        spread_days: The SD of the fish's dates.
        male_mm: The mean and SD of males' true lengths.
        female_mm: The same for females.

    Example:
        >>> from sonarmix.simulate import RunSetup
        >>> pink = RunSetup(
        ...     species="pink", fish=4000, middle_day=10, spread_days=4, male_mm=(520, 30), female_mm=(500, 25)
        ... )
    """

    species: str
    fish: float
    middle_day: float
    spread_days: float
    male_mm: tuple[float, float]
    female_mm: tuple[float, float]


def chinook_run(fish: float = 6000, middle_day: float = 24, spread_days: float = 7) -> RunSetup:
    """Return a run with the lengths of Chinook."""
    return RunSetup(
        species="chinook",
        fish=fish,
        middle_day=middle_day,
        spread_days=spread_days,
        male_mm=(640, 120),
        female_mm=(795, 65),
    )


def chum_run(fish: float = 12000, middle_day: float = 39, spread_days: float = 9) -> RunSetup:
    """Return a run with the lengths of chum."""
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
    """Describes one river's runs, and how they are counted.

    Args:
        name: The river's name.
        runs: A run for each species; by default Chinook and chum.
        goal: The lower and upper end of the first species' escapement goal.
        tower: Whether a tower counts the first 20 minutes of each hour.
        stations: The names of its sonars, each of which sees an equal share of the fish.

    Example:
        >>> from sonarmix.simulate import RiverSetup
        >>> tower_only = RiverSetup(name="Chena", goal=(2800, 5700), stations=())
    """

    name: str
    runs: tuple[RunSetup, ...] = (chinook_run(), chum_run())
    goal: tuple[float, float] | None = None
    tower: bool = True
    stations: tuple[str, ...] = ("North", "South")


@dataclass(frozen=True, kw_only=True)
class SeasonSetup:
    """Describes a season and the years before it. Rivers share most of their variation between years and days.

    Args:
        start: The season's first day.
        end: Its last day.
        rivers: The rivers; by default a Chena with a tower, and a Salcha with a tower and two sonars.
        history_years: The past years that have daily counts and carcasses.
        size_sd: The SD of a run's log size from year to year.
        timing_sd_days: The SD of its timing from year to year.
        daily_sd: The SD of log passage from day to day, about the run's curve.
        school_fish: The mean size of a school.
        downstream_share: The share of fish that go downstream.
        floods: The floods in a year, each of which blinds every tower.
        flood_days: A flood's mean length.
        outages: The outages of each sonar.
        outage_days: An outage's mean length.
        calibration_shift: Scales the random distance, in standard errors, between the sonar's true line and the
            default line that the analysis is given.
        carcasses_per_run: The carcasses measured of each species, river and year.

    Example:
        >>> from sonarmix.simulate import SeasonSetup
        >>> SeasonSetup(floods=0, history_years=5).days
        44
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


def _partly_shared(rng: np.random.Generator, rivers: int, size: int) -> FloatArray:
    """Draw standard normal noise, shaped (river, size), that is correlated between rivers."""
    return _SHARED**0.5 * rng.standard_normal(size) + (1 - _SHARED) ** 0.5 * rng.standard_normal((rivers, size))


def _autoregressive(noise: FloatArray, correlation: float) -> FloatArray:
    """Make standard normal noise autoregressive along its last axis."""
    steps = np.concatenate([noise[..., :1], noise[..., 1:] * (1 - correlation**2) ** 0.5], axis=-1)
    return lfilter([1], [1, -correlation], steps)


def _daily_passage(run: RunSetup, setup: SeasonSetup, departures: FloatArray) -> FloatArray:
    """Return a run's expected fish a day. `departures` move its size, timing, spread and then each day."""
    size, timing, spread, daily = *departures[:3], departures[3:]
    scale = run.spread_days * np.exp(0.15 * spread) / _RUN_SHAPE**0.5
    first_day = run.middle_day + setup.timing_sd_days * timing - (_RUN_SHAPE - 1 / 3) * scale
    passed = gammainc(_RUN_SHAPE, np.maximum(np.arange(setup.days + 1) - first_day, 0) / scale)
    pulses = np.exp(setup.daily_sd * _autoregressive(daily, 0.6) - setup.daily_sd**2 / 2)
    return run.fish * np.exp(setup.size_sd * size) * np.diff(passed) * pulses


def _schools(daily: FloatArray, setup: SeasonSetup, rng: np.random.Generator) -> IntArray:
    """Draw the fish in each period: they come in schools, with a daily cycle and surges."""
    hours = np.arange(DAY_PERIODS) / 3
    diel = 1 + 0.3 * np.cos(2 * np.pi * (hours - rng.uniform(0, 24)) / 24)
    surges = np.exp(0.4 * _autoregressive(rng.standard_normal(setup.days * DAY_PERIODS), 0.7) - 0.4**2 / 2)
    schools = rng.poisson(np.outer(daily, diel).ravel() * surges / DAY_PERIODS / setup.school_fish)
    followers = rng.negative_binomial(np.maximum(schools, 1), 1 / setup.school_fish)
    return np.where(schools > 0, schools + followers, 0)


def _period_passage(setup: SeasonSetup, rng: np.random.Generator) -> dict[tuple[str, str], IntArray]:
    """Draw one year's fish in every 20-minute period, by river and species."""
    species = dict.fromkeys(run.species for river in setup.rivers for run in river.runs)
    departures = {name: _partly_shared(rng, len(setup.rivers), 3 + setup.days) for name in species}
    return {
        (river.name, run.species): _schools(_daily_passage(run, setup, departures[run.species][index]), setup, rng)
        for index, river in enumerate(setup.rivers)
        for run in river.runs
    }


def _length_pool(setup: SeasonSetup, rng: np.random.Generator) -> pd.DataFrame:
    """Draw one year's lengths to draw from, with columns river, species, sex and length_mm."""
    parts = [
        pd.DataFrame({"length_mm": rng.normal(mean_mm + rng.normal(0, sd_mm / 5), sd_mm, 500).clip(250)}).assign(
            river=river.name, species=run.species, sex=sex
        )
        for river in setup.rivers
        for run in river.runs
        for sex, (mean_mm, sd_mm) in (("male", run.male_mm), ("female", run.female_mm))
    ]
    return pd.concat(parts, ignore_index=True)


def _sample_lengths(pool: pd.DataFrame, river: str, species: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw `count` fish of one river and species from the pool, with replacement."""
    candidates = pool.loc[
        (pool["river"] == river) & (pool["species"] == species), ["river", "species", "sex", "length_mm"]
    ]
    if candidates.empty:
        raise ValueError(f"The pool of lengths has no {species} of the {river}.")
    return candidates.sample(count, replace=True, random_state=rng, ignore_index=True)


def _true_fish(
    river: RiverSetup,
    setup: SeasonSetup,
    passage: dict[tuple[str, str], IntArray],
    pool: pd.DataFrame,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return a row for each fish of one river, in time order."""
    parts = []
    for run in river.runs:
        counts = passage[river.name, run.species]
        period = np.repeat(np.arange(len(counts)), counts)
        seconds = period * PERIOD_S + rng.integers(PERIOD_S, size=len(period))
        lengths = _sample_lengths(pool, river.name, run.species, len(period), rng)
        parts.append(lengths.assign(time=np.datetime64(setup.start, "us") + seconds.astype("timedelta64[s]")))
    fish = pd.concat(parts).sort_values("time", ignore_index=True).rename(columns={"length_mm": "true_mm"})
    return fish.assign(
        station=rng.choice(river.stations or ("",), len(fish)),
        direction=np.where(rng.random(len(fish)) < setup.downstream_share, "down", "up"),
        range_m=(2 + 20 * rng.beta(2.5, 3, len(fish))).round(2),
    )


def _hours(setup: SeasonSetup) -> pd.DatetimeIndex:
    """Return the start of every hour of the season."""
    return pd.date_range(setup.start, periods=24 * setup.days, freq="h", unit="us")


def _spells(setup: SeasonSetup, count: int, mean_days: float, rng: np.random.Generator) -> BoolArray:
    """Return which hours fall in any of `count` floods or outages at random times."""
    middles, lengths = rng.uniform(0, setup.days, count), rng.gamma(3, mean_days / 3, count)
    return np.asarray((np.abs(np.arange(24 * setup.days)[:, None] / 24 - middles) < lengths / 2).any(axis=1))


def _clarity(flooded: BoolArray, rng: np.random.Generator) -> FloatArray:
    """Draw a rating for each hour. Glare or rain voids one now and then, even in low water."""
    return np.where(flooded, 5.0, rng.choice([1.0, 2, 3, 4], len(flooded), p=[0.4, 0.4, 0.16, 0.04]))


def _signs(fish: pd.DataFrame) -> pd.Series:
    """Return 1 for each fish that goes upstream, and -1 for the others."""
    return (fish["direction"] == "up") * 2.0 - 1


def _tower_counts(fish: pd.DataFrame, river: RiverSetup, ratings: pd.Series) -> pd.DataFrame:
    """Return net counts of the first 20 minutes of each hour whose rating allows one."""
    clear = ratings[ratings < _MIN_VOID_CLARITY]
    rows = pd.MultiIndex.from_product([clear.index, [run.species for run in river.runs]], names=["time", "species"])
    counts = _signs(fish).groupby([fish["time"].dt.floor(PERIOD), fish["species"]]).sum().reindex(rows, fill_value=0.0)
    table = counts.rename("count").reset_index()
    return table.assign(clarity=clear[table["time"]].to_numpy())


def _shifted_line(setup: SeasonSetup, rng: np.random.Generator) -> Calibration:
    """Draw the sonar's true line. Its figures other than intercept, slope and sigma are the default's."""
    line = DEFAULT_CALIBRATION
    shift = setup.calibration_shift * np.linalg.cholesky(np.array(line.covariance)[:2, :2]) @ rng.standard_normal(2)
    spread = np.exp(setup.calibration_shift * rng.standard_normal() / (2 * line.degrees_of_freedom) ** 0.5)
    return replace(
        line, intercept_mm=line.intercept_mm + shift[0], slope=line.slope + shift[1], sigma_mm=line.sigma_mm * spread
    )


def _measured(fish: pd.DataFrame, line: Calibration, rng: np.random.Generator) -> pd.DataFrame:
    """Return `fish` with the length that a sonar would give each. The error grows by a tenth every 10 m."""
    error_mm = line.sigma_mm * np.exp(0.01 * (fish["range_m"] - 11)) * rng.standard_normal(len(fish))
    return fish.assign(sonar_mm=(line.sonar_mm(fish["true_mm"]) + error_mm).round())


def _sonar_coverage(river: RiverSetup, setup: SeasonSetup, rng: np.random.Generator) -> pd.DataFrame:
    """Return a `schemas.COVERAGE` table: the first period of each hour, but for each station's outages."""
    working = {
        station: _hours(setup)[~_spells(setup, setup.outages, setup.outage_days, rng)] for station in river.stations
    }
    parts = [pd.DataFrame({"station": station, "time": times, "share": 1.0}) for station, times in working.items()]
    return pd.concat(parts, ignore_index=True)


def _sonar_marks(fish: pd.DataFrame, coverage: pd.DataFrame) -> pd.DataFrame:
    """Return a `schemas.SONAR_FISH` table of the fish that passed in covered periods and measured long enough."""
    covered = fish.assign(period=fish["time"].dt.floor(PERIOD)).merge(
        coverage.rename(columns={"time": "period"}), on=["station", "period"]
    )
    marks = covered.loc[covered["sonar_mm"] >= MARKED_FROM_MM, ["station", "time", "direction", "sonar_mm", "range_m"]]
    return marks.reset_index(drop=True).assign(
        sonar_sd_mm=np.nan, measured_by="person", line=LINE, file="simulated", place=""
    )


def _carcass_survey(pool: pd.DataFrame, setup: SeasonSetup, year: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw one year's `schemas.CARCASSES` table, without ages."""
    samples = [
        _sample_lengths(pool, river.name, run.species, setup.carcasses_per_run, rng)
        for river in setup.rivers
        for run in river.runs
    ]
    found = pd.concat(samples, ignore_index=True)
    return found.assign(year=year, length_mm=found["length_mm"].round(), age=pd.Series(dtype="str"))


def _past_year(setup: SeasonSetup, year: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a past year's daily tower estimates (NaN on days with half their hours flooded), and its carcasses."""
    flooded = _spells(setup, setup.floods, setup.flood_days, rng).reshape(-1, 24).mean(axis=1) >= 0.5
    dates = pd.date_range(
        pd.Timestamp(setup.start) + pd.DateOffset(years=year - setup.start.year), periods=setup.days, unit="us"
    )
    parts = []
    for (river, species), counts in _period_passage(setup, rng).items():
        counted = counts[::HOUR_PERIODS].reshape(-1, 24).sum(axis=1)
        net = counted - 2 * rng.binomial(counted, setup.downstream_share)
        days = {
            "date": dates,
            "estimate": np.where(flooded, np.nan, HOUR_PERIODS * net),
            "code": np.where(flooded, "", "v"),
        }
        parts.append(pd.DataFrame({"river": river, "species": species, "year": year, **days}))
    return pd.concat(parts), _carcass_survey(_length_pool(setup, rng), setup, year, rng)


@dataclass(frozen=True, eq=False)
class SimulatedSeason:
    """Holds a simulated season and its truth.

    Attributes:
        data: What was observed.
        fish: Every fish that passed, seen or not, as a `schemas.SIMULATED_FISH` table.
        line: The sonar's true calibration.
    """

    data: SeasonData
    fish: pd.DataFrame
    line: Calibration

    @property
    def totals(self) -> pd.DataFrame:
        """Return, by river and species, the net `escapement` and how much of it is `below_cut_off` on a sonar."""
        net = _signs(self.fish)
        fish = self.fish.assign(escapement=net, below_cut_off=net * (self.fish["sonar_mm"] < MARKED_FROM_MM))
        runs = [(river.name, species) for river in self.data.rivers for species in river.species]
        totals = fish.groupby(["river", "species"])[["escapement", "below_cut_off"]].sum()
        return totals.reindex(runs, fill_value=0.0).reset_index()


def _history_tables(days: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return one river's past days as the two history tables of `RiverData`."""
    counted = days.dropna(subset="estimate").rename(columns={"estimate": "count"})
    species_history = counted.assign(julian=counted["date"].dt.day_of_year.astype(int))
    return {
        "daily_history": days[["species", "year", "date", "estimate", "code"]].reset_index(drop=True),
        "species_history": species_history[["year", "date", "julian", "species", "count"]].reset_index(drop=True),
    }


def _observed(
    river: RiverSetup, setup: SeasonSetup, fish: pd.DataFrame, flooded: np.ndarray, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Return what the river's tower and sonars record, as tables of `RiverData` by name."""
    tables = {}
    ratings = pd.Series(_clarity(flooded, rng), index=_hours(setup))
    if river.stations:
        tables["coverage"] = _sonar_coverage(river, setup, rng)
        tables["fish"] = _sonar_marks(fish, tables["coverage"])
    if river.tower:
        tables["tower"] = _tower_counts(fish, river, ratings)
    return tables


@lru_cache(maxsize=2)
def _past(setup: SeasonSetup, history_seed: int) -> tuple[tuple[pd.DataFrame, pd.DataFrame], ...]:
    """Return each past year's days and carcasses. They are cached, because a study gives one past to many seasons."""
    rng, year = np.random.default_rng([1, history_seed]), setup.start.year
    return tuple(_past_year(setup, earlier, rng) for earlier in range(year - setup.history_years, year))


def simulate_season(
    setup: SeasonSetup | None = None, *, seed: int = 0, history_seed: int = 0, lengths: pd.DataFrame | None = None
) -> SimulatedSeason:
    """Simulate one season: every fish that passes, and what towers, sonars and carcass surveys see of them.

    Args:
        setup: What to simulate; by default `SeasonSetup()`.
        seed: Seeds this year.
        history_seed: Seeds the past years, so that seasons can share one past.
        lengths: Fish to resample sex and true length from, with columns river, species, sex and length_mm.

    Returns:
        A `SimulatedSeason`, with the observed `data`, the true `fish` and their `totals`.

    Example:
        >>> from sonarmix.simulate import SeasonSetup, simulate_season
        >>> season = simulate_season(SeasonSetup(history_years=2), seed=1)
        >>> season.totals["species"].tolist()
        ['chinook', 'chum', 'chinook', 'chum']
    """
    setup = setup or SeasonSetup()
    rng, year, past = np.random.default_rng([0, seed]), setup.start.year, _past(setup, history_seed)
    pool = _length_pool(setup, rng) if lengths is None else lengths
    passage, line = _period_passage(setup, rng), _shifted_line(setup, rng)
    flooded = _spells(setup, setup.floods, setup.flood_days, rng)
    rivers, all_fish = [], []
    for river in setup.rivers:
        fish = _measured(_true_fish(river, setup, passage, pool, rng), line, rng)
        tables = _observed(river, setup, fish, flooded, rng)
        if past:
            days = pd.concat([days for days, _ in past])
            tables |= _history_tables(days[days["river"] == river.name])
        species = tuple(run.species for run in river.runs)
        rivers.append(RiverData(river.name, setup.start, setup.end, species, river.goal, river.stations, **tables))
        all_fish.append(fish)
    carcasses = pd.concat([*(found for _, found in past), _carcass_survey(pool, setup, year, rng)], ignore_index=True)
    data = SeasonData(year, tuple(rivers), {LINE: DEFAULT_CALIBRATION}, carcasses)
    return SimulatedSeason(data, schemas.SIMULATED_FISH.check(pd.concat(all_fish, ignore_index=True)), line)
