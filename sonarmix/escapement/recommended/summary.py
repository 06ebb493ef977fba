"""Summarise draws of daily passage as a season's tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.escapement.covariance import running_total
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import expand_tower, expansion_weights, own_expansion
from sonarmix.escapement.periods import sonar_counts
from sonarmix.escapement.recommended.counts import Grid
from sonarmix.escapement.recommended.passage import Passage
from sonarmix.escapement.recommended.species_draws import SonarFish
from sonarmix.escapement.rules import Rules


def summarise(draws: FloatArray) -> dict[str, Any]:
    """Return the estimate, variance and 95% limits over the first axis.

    The estimate is the mean, so that days add up to seasons.
    """
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    mean = draws.mean(axis=0)
    # When nearly every draw is 0, the mean can lie beyond the 97.5th percentile.
    limits = {"lower95": np.minimum(lower, mean), "upper95": np.maximum(upper, mean)}
    return {"estimate": mean, "variance": draws.var(axis=0, ddof=1), **limits}


@dataclass(frozen=True, eq=False)
class Run:
    """Holds the draws of one species in one river, and summarises them."""

    river: RiverData
    species: str
    passage: Passage
    grid: Grid

    @property
    def _days(self) -> IntArray:
        return self.grid.days(self.river.days)

    @property
    def escapement(self) -> FloatArray:
        """Return draws of the total over the days that have an estimate; NaN if none has."""
        days = self._days[self.passage.known[self._days]]
        return self.passage.fish[:, days].sum(axis=1) + (0 if len(days) else np.nan)

    @property
    def daily_draws(self) -> pd.DataFrame:
        """Return draws of the passage, with a column for each day that has an estimate."""
        known = self.passage.known[self._days]
        return pd.DataFrame(self.passage.fish[:, self._days[known]], columns=self.river.days[known])

    @property
    def covariance(self) -> pd.DataFrame:
        """Return the covariance between the days that have an estimate."""
        return self.daily_draws.cov()

    @property
    def counted_fish(self) -> FloatArray:
        """Return draws of the fish that passed in the season's counted periods."""
        return self.passage.counted.fish[:, self._days].sum(axis=1)

    def total(self) -> dict[str, Any]:
        """Return the run's row of `schemas.TOTALS`."""
        summary, partial = summarise(self.escapement), not self.passage.known[self._days].all()
        goal = self.river.goal if self.species == self.river.species[0] and not partial else None
        return {
            "river": self.river.name,
            "species": self.species,
            "estimate": summary["estimate"],
            "se": np.sqrt(summary["variance"]),
            "lower95": summary["lower95"],
            "upper95": summary["upper95"],
            "partial": partial,
            "p_goal": np.mean(self.escapement >= goal[0]) if goal else np.nan,
        }

    def _by_day(self, draws: FloatArray) -> pd.DataFrame:
        days = pd.DataFrame(summarise(draws[:, self._days]), index=self.river.days)
        days[~self.passage.known[self._days]] = np.nan
        return days.assign(river=self.river.name, species=self.species)

    def curve(self) -> pd.DataFrame:
        """Return the run's rows of `SeasonEstimate.run_curve`."""
        return self._by_day(self.passage.rate).drop(columns="variance").dropna().reset_index()

    def _sources(self, rules: Rules) -> np.ndarray:
        """Name each day's source. A day with a handful of periods rests on the model too, so is `combined`."""
        tower, sonar = self.passage.counted.tower_periods[self._days], self.passage.counted.sonar_periods[self._days]
        mixed = ((tower > 0) & (sonar > 0)) | (tower + sonar < rules.min_shift_periods)
        whole_day = self.passage.counted.whole_day[self._days]
        cases = [~self.passage.known[self._days], whole_day != "", tower + sonar == 0, mixed, tower > 0]
        return np.select(cases, ["missing", whole_day, "model", "combined", "tower"], "sonar")

    def _sonar_alone(self, sonar: SonarFish, rules: Rules) -> pd.DataFrame:
        """Return the sonar's own daily estimates, by the field design's expansion of every draw."""
        counts, index = sonar_counts(self.river), self.river.species.index(self.species)
        chance = (sonar.species == index).mean(axis=1)
        days = counts.expand(sonar.fish, rules, chance).dropna(subset="estimate")
        days = days[self.grid.holds(self.grid.days(days["date"]))]
        day = np.repeat(counts.watch.times.normalize(), len(counts.watch.parts))
        weights, by_cell = counts.weights(sonar.fish), expansion_weights(counts.watch, rules).ravel()
        draws = [sonar.total(index, weights @ (by_cell * (day == date))) for date in days["date"]]
        spread = np.array([of_day.var(ddof=1) for of_day in draws])
        return days.assign(estimate=np.array([of_day.mean() for of_day in draws]), variance=days["variance"] + spread)

    def _so_far(self, estimate: pd.Series) -> pd.DataFrame:
        """Return the columns of the cumulative run."""
        draws = self.daily_draws.cumsum(axis=1)
        summary = summarise(draws.to_numpy())
        limits = pd.DataFrame({f"cumulative_{name}": summary[name] for name in ("lower95", "upper95")}, draws.columns)
        return running_total(estimate, self.covariance).join(limits.reindex(estimate.index, method="ffill"))

    def daily(self, sonar: SonarFish, rules: Rules) -> pd.DataFrame:
        """Return the run's rows of `schemas.DAILY_ESTIMATES`."""
        days = self._by_day(self.passage.fish).assign(source=self._sources(rules))
        tower = expand_tower(self.river, self.species, rules)
        for source, alone in (("tower", tower), ("sonar", self._sonar_alone(sonar, rules))):
            days = days.join(own_expansion(alone, source, days.index))
        counted = self.passage.counted
        periods = pd.Series((counted.tower_periods + counted.sonar_periods)[self._days], days.index, dtype="Int64")
        days = days.assign(periods=periods.mask(counted.whole_day[self._days] != ""))
        return days.join(self._so_far(days["estimate"])).reset_index()
