"""One season's observations as tidy tables: what every method of estimation starts from."""

from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from sonarmix.models.calibration import Calibration

_TIME = "datetime64[us]"


def species_label(species: str) -> str:
    """As fisheries reports write it within a sentence."""
    return "Chinook" if species == "chinook" else species


def _empty(**dtypes: str) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})


def no_tower() -> pd.DataFrame:
    """A row for each counted 20-minute period (`time` is its start) and species. Void periods have no row."""
    return _empty(time=_TIME, species="str", count="float", clarity="float")


def no_fish() -> pd.DataFrame:
    """A row for each sonar target that went `up` or `down`.

    `sonar_mm` is NaN for an unmeasured fish, and `sonar_sd_mm` for one that a person measured. `measured_by` is
    `person` or `tracker`, `line` is a key of `SeasonData.lines`, and `file` and `place` say where the row came from.
    """
    return _empty(
        station="str", time=_TIME, direction="str", sonar_mm="float", sonar_sd_mm="float", range_m="float",
        measured_by="str", line="str", file="str", place="str",
    )  # fmt: skip


def no_coverage() -> pd.DataFrame:
    """A row for each period (`time` is its start) that a station sampled, with the `share` of it that was covered."""
    return _empty(station="str", time=_TIME, share="float")


def no_audit() -> pd.DataFrame:
    """A row for each station with tracked recordings.

    In the audited `files` (`hours` long) a person confirmed `found` of the tracker's fish, rejected `false` of them
    and added `missed`. `unaudited_fish` and `unaudited_hours` are what still rests on the tracker alone.
    """
    return _empty(
        station="str", files="int", hours="float", found="int", false="int", missed="int",
        unaudited_fish="int", unaudited_hours="float",
    )  # fmt: skip


def no_species_history() -> pd.DataFrame:
    """Past tower counts by day and species. `julian` is the file's own day number, which may ignore leap days."""
    return _empty(year="int", date=_TIME, julian="int", species="str", count="float")


def no_daily_history() -> pd.DataFrame:
    """Past daily estimates, for every day that the file has a row for: `estimate` is NaN where there was none.

    `code` is `v` tower, `s` sonar, `0` interpolated, or whatever else the file holds.
    """
    return _empty(species="str", year="int", date=_TIME, estimate="float", code="str")


def no_carcasses() -> pd.DataFrame:
    """`sex` is `male`, `female` or missing; `age` is European notation as text, or missing."""
    return _empty(river="str", year="int", species="str", sex="str", length_mm="float", age="str")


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
    tower: pd.DataFrame = field(default_factory=no_tower)
    fish: pd.DataFrame = field(default_factory=no_fish)
    coverage: pd.DataFrame = field(default_factory=no_coverage)
    audit: pd.DataFrame = field(default_factory=no_audit)
    species_history: pd.DataFrame = field(default_factory=no_species_history)
    daily_history: pd.DataFrame = field(default_factory=no_daily_history)

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, self.end, name="date", unit="us")


@dataclass(frozen=True, eq=False)
class SeasonData:
    """`length_priors`, when given, replaces the fit to `carcasses`."""

    year: int
    rivers: tuple[RiverData, ...]
    lines: dict[str, "Calibration"]
    carcasses: pd.DataFrame = field(default_factory=no_carcasses)
    length_priors: pd.DataFrame | None = None
