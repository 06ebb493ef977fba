"""One season's observations as tidy tables: what every method of estimation starts from."""

from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

import pandas as pd

from sonarmix import schemas

if TYPE_CHECKING:
    from sonarmix.models.calibration import Calibration


def species_label(species: str) -> str:
    """As fisheries reports write it within a sentence."""
    return "Chinook" if species == "chinook" else species


@dataclass(frozen=True, eq=False)
class RiverData:
    """`species` are in lower case; the first is the one that `goal` and `species_timing` speak of."""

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

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, self.end, name="date", unit="us")


@dataclass(frozen=True, eq=False)
class SeasonData:
    """`length_priors`, when given, replaces the fit to `carcasses`."""

    year: int
    rivers: tuple[RiverData, ...]
    lines: dict[str, "Calibration"]
    carcasses: pd.DataFrame = field(default_factory=schemas.CARCASSES.empty)
    length_priors: pd.DataFrame | None = None
