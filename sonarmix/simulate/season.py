"""Seasons with known totals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration
from sonarmix.simulate import season_counts as counts
from sonarmix.simulate.season_runs import length_pool, period_passage, true_fish
from sonarmix.simulate.season_setup import RiverSetup, SeasonSetup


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
        net = counts.signs(self.fish)
        fish = self.fish.assign(escapement=net, below_cut_off=net * (self.fish["sonar_mm"] < counts.MARKED_FROM_MM))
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
    ratings = pd.Series(counts.clarity(flooded, rng), index=counts.hours(setup))
    if river.stations:
        tables["coverage"] = counts.sonar_coverage(river, setup, rng)
        tables["fish"] = counts.sonar_marks(fish, tables["coverage"])
    if river.tower:
        tables["tower"] = counts.tower_counts(fish, river, ratings)
    return tables


@lru_cache(maxsize=2)
def _past(setup: SeasonSetup, history_seed: int) -> tuple[tuple[pd.DataFrame, pd.DataFrame], ...]:
    """Remembered, because a study gives one past to many seasons."""
    rng, year = np.random.default_rng([1, history_seed]), setup.start.year
    return tuple(counts.past_year(setup, earlier, rng) for earlier in range(year - setup.history_years, year))


def simulate_season(
    setup: SeasonSetup | None = None, *, seed: int = 0, history_seed: int = 0, lengths: pd.DataFrame | None = None
) -> SimulatedSeason:
    """One season. Seasons with the same `history_seed` have the same past.

    Sex and true length are resampled from `lengths` (columns river, species, sex, length_mm) if it is given.
    """
    setup = setup or SeasonSetup()
    rng, year, past = np.random.default_rng([0, seed]), setup.start.year, _past(setup, history_seed)
    pool = length_pool(setup, rng) if lengths is None else lengths
    passage, line = period_passage(setup, rng), counts.shifted_line(setup, rng)
    flooded = counts.spells(setup, setup.floods, setup.flood_days, rng)
    rivers, all_fish = [], []
    for river in setup.rivers:
        fish = counts.measured(true_fish(river, setup, passage, pool, rng), line, rng)
        tables = _observed(river, setup, fish, flooded, rng)
        if past:
            days = pd.concat([days for days, _ in past])
            tables |= _history_tables(days[days["river"] == river.name])
        species = tuple(run.species for run in river.runs)
        rivers.append(RiverData(river.name, setup.start, setup.end, species, river.goal, river.stations, **tables))
        all_fish.append(fish)
    carcasses = pd.concat(
        [*(found for _, found in past), counts.carcass_survey(pool, setup, year, rng)], ignore_index=True
    )
    data = SeasonData(year, tuple(rivers), {counts.LINE: DEFAULT_CALIBRATION}, carcasses)
    return SimulatedSeason(data, pd.concat(all_fish, ignore_index=True), line)
