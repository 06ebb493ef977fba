"""Hold one season's observations as tidy tables: what every method of estimation starts from."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.parts import Rota

if TYPE_CHECKING:
    from sonarmix.models.calibration import Calibration


def species_label(species: str) -> str:
    """Return a species' name as fisheries reports write it within a sentence."""
    return "Chinook" if species == "chinook" else species


@dataclass(frozen=True, eq=False)
class RiverData:
    """Holds one river's settings and observations. Each table is checked against the schema of its default.

    `species` are in lower case; the first is the one that `goal` (its lower and upper end, in fish), `species_timing`
    (an intercept and a slope) and `carcass_bias` (a factor and its variance) speak of. `rota` is how the sonars share
    the time. `sampled_in_passing` says that an age sample's date is the fish's day of passage. `fish` gains a `row`,
    by which any selection of them can be traced back.
    """

    name: str
    start: date
    end: date
    species: tuple[str, ...] = ("chinook", "chum")
    goal: tuple[float, float] | None = None
    stations: tuple[str, ...] = ()
    sonar_in_totals: bool = True
    species_timing: tuple[float, float] | None = None
    timing_ignore_years: tuple[int, ...] = ()
    carcass_bias: tuple[float, float] | None = None
    tower: pd.DataFrame = field(default_factory=schemas.TOWER_COUNTS.empty)
    fish: pd.DataFrame = field(default_factory=schemas.SONAR_FISH.empty)
    coverage: pd.DataFrame = field(default_factory=schemas.COVERAGE.empty)
    audit: pd.DataFrame = field(default_factory=schemas.AUDIT.empty)
    species_history: pd.DataFrame = field(default_factory=schemas.SPECIES_HISTORY.empty)
    daily_history: pd.DataFrame = field(default_factory=schemas.DAILY_HISTORY.empty)
    whole_days: pd.DataFrame = field(default_factory=schemas.WHOLE_DAYS.empty)
    tallies: pd.DataFrame = field(default_factory=schemas.TALLIED_FISH.empty)
    rota: Rota = field(default_factory=Rota)
    sampled_in_passing: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "tower", schemas.TOWER_COUNTS.filled(schemas.TOWER_COUNTS.check(self.tower)))
        schemas.SONAR_FISH.check(self.fish)
        schemas.COVERAGE.check(self.coverage)
        object.__setattr__(self, "fish", schemas.SONAR_FISH.filled(self.fish).assign(row=np.arange(len(self.fish))))
        object.__setattr__(self, "coverage", schemas.COVERAGE.filled(self.coverage))
        schemas.WHOLE_DAYS.check(self.whole_days)
        schemas.TALLIED_FISH.check(self.tallies)
        schemas.AUDIT.check(self.audit)
        schemas.SPECIES_HISTORY.check(self.species_history)
        schemas.DAILY_HISTORY.check(self.daily_history)

    @property
    def days(self) -> pd.DatetimeIndex:
        """Return every date of the season, `start` and `end` included."""
        return pd.date_range(self.start, self.end, name="date", unit="us")

    def between(self, start: pd.Timestamp, stop: pd.Timestamp) -> "RiverData":
        """Return the river with only the counts from `start` until just before `stop`."""
        clocks = {"tower": "time", "fish": "time", "coverage": "time", "tallies": "time", "whole_days": "date"}
        tables = {name: getattr(self, name) for name in clocks}
        kept = {name: rows[rows[clocks[name]].between(start, stop, inclusive="left")] for name, rows in tables.items()}
        return replace(self, **kept)


@dataclass(frozen=True, eq=False)
class SeasonData:
    """Holds every river's observations, and what the rivers share.

    `lines` are the calibrations, by the names in the fish's `line`. `length_priors`, when given, replaces the fit to
    `carcasses`.
    """

    year: int
    rivers: tuple[RiverData, ...]
    lines: dict[str, "Calibration"]
    carcasses: pd.DataFrame = field(default_factory=schemas.CARCASSES.empty)
    length_priors: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        schemas.CARCASSES.check(self.carcasses)
