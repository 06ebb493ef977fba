"""Name the rules that make up a method, and give each method's preset."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Method = Literal["plan", "agency", "recommended"]
DEFAULT_METHOD: Method = "recommended"


class Rules(BaseModel):
    """Holds every choice in which the methods differ, or which a river may need to change.

    The defaults are the operational plan's. A season file overrides any of them under `[rules]`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    min_length_mm: float = Field(default=450, gt=0, description="Shortest sonar length that counts as a salmon")
    large_mm: float = Field(
        default=650, gt=0, description="In season, the sonar length from which a fish is called Chinook"
    )
    fit_min_length_mm: float = Field(default=450, gt=0, description="Shortest sonar length that enters the mixture")
    min_period_s: float = Field(default=60, gt=0, le=1200, description="Least recording that makes a period counted")
    marks_by_minutes: bool = Field(
        default=True, description="A marked file with a known end covers only its own minutes"
    )
    min_shift_periods: int = Field(default=4, ge=2, le=24, description="Counted periods that make a shift complete")
    one_shift_days: bool = Field(
        default=True, description="A day with one complete shift is expanded, with the mean CV"
    )
    differences: Literal["consecutive", "same-slot"] = Field(
        default="consecutive",
        description="Successive differences: between sampled periods, or one slot of adjacent hours",
    )
    calibration: Literal["priors", "pairs"] = Field(
        default="priors", description="The line enters the mixture as priors from its regression, or as its pairs"
    )
    timing_statistic: Literal["median", "mean"] = Field(default="median", description="Where species timing is fixed")
    timing_calendar: Literal["true", "history"] = Field(
        default="true",
        description="Species timing is fitted on true days of the year, or on the history's own day numbers",
    )
    median_by_station: bool = Field(default=False, description="A period's species count is a median for each station")
    average_gap_days: int = Field(
        default=2, ge=0, description="Longest gap that the moving average fills after the season"
    )
    inseason_gap_days: int = Field(default=3, ge=0, description="Longest gap that the moving average fills in season")
    average_needs_window: bool = Field(
        default=False, description="A longer gap is averaged only if its window has no other"
    )
    outage_days: tuple[int, int] | Literal["none"] = Field(
        default=(10, 20), description="Tower days lost, running and in all, beyond which the model replaces the average"
    )
    curve: Literal["lognormal", "extreme-value", "log-logistic"] = Field(
        default="lognormal", description="Run-timing curve"
    )
    curve_scale: Literal["log", "count"] = Field(default="log", description="Scale on which the curve is fitted")
    curve_height_sd: float = Field(default=316, gt=0, description="Prior SD of the curve's height")
    link_rivers: bool = Field(default=True, description="The rivers' run timings are linked")
    trim_extreme_draws: bool = Field(default=False, description="Draws that hold a modelled day's extreme are dropped")
    day_covariance: bool = Field(default=False, description="The season variance includes covariance between days")


_PRESETS: dict[str, dict[str, object]] = {
    "plan": {},
    "agency": {
        "fit_min_length_mm": 400,
        "marks_by_minutes": False,
        "one_shift_days": False,
        "differences": "same-slot",
        "calibration": "pairs",
        "timing_statistic": "mean",
        "timing_calendar": "history",
        "median_by_station": True,
        "average_needs_window": True,
        "outage_days": "none",
        "curve_height_sd": 4.47,
        "link_rivers": False,
        "trim_extreme_draws": True,
        "day_covariance": True,
    },
    "recommended": {},
}


def preset(method: Method, overrides: Mapping[str, object] | None = None) -> Rules:
    """Return a method's rules, with any `overrides` by name. An unknown name or bad value is a `ValidationError`."""
    return Rules.model_validate({**_PRESETS[method], **(overrides or {})})
