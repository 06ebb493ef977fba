"""What a simulated season is made from. The defaults resemble the Chena and the Salcha."""

from dataclasses import dataclass
from datetime import date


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
