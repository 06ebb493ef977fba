"""What people and sonars would have recorded of a simulated year."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.escapement.expansion import HOUR_PERIODS, PERIOD
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration
from sonarmix.simulate.season_runs import length_pool, period_passage, sample_lengths
from sonarmix.simulate.season_setup import RiverSetup, SeasonSetup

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
