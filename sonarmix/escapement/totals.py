"""Define what every method of estimation returns, and assess its totals for goal and precision."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sonarmix import schemas
from sonarmix.arrays import FloatArray
from sonarmix.escapement.data import SeasonData, species_label
from sonarmix.escapement.variance import Z95, Estimate
from sonarmix.inference.fit import Fit
from sonarmix.notes import Note, NoteKind

SOURCES = ("tower", "sonar", "combined", "average", "model", "weir", "estimated")
PRECISION_OBJECTIVE = 0.15
_MUCH_ESTIMATED = 0.1


@dataclass(frozen=True, eq=False)
class SeasonEstimate:
    """Holds one method's result, as tidy tables that each have a `river` column.

    Attributes:
        daily: A `schemas.DAILY_ESTIMATES` table.
        totals: A `schemas.TOTALS` table, perhaps with the columns of `schemas.OTHER_TOTALS`.
        covariance: A `schemas.COVARIANCE` table.
        fish: Every fish in the mixture, with the columns of `schemas.SONAR_FISH`, true_mm, and p_<species>.
        components: The fitted mixture of sonar lengths, as species, sex, share, mean_mm, sd_mm.
        species_curve: Each species' share of the salmon by date, as species, date, share, lower95, upper95.
        run_curve: The gap model's view of every day, as species, date, estimate, lower95, upper95.
        fits: Models' draws, by a label for people.
        notes: What the report must list.
        remarks: Findings in plain words.
        tables: Further tables for the report, by title, with headings for people.
        passage: Draws of the daily passage, if the totals are made of such draws.
        detection: A `schemas.TOWER_DETECTION` table, if some total is corrected for clarity.
    """

    daily: pd.DataFrame
    totals: pd.DataFrame
    covariance: pd.DataFrame = field(default_factory=schemas.COVARIANCE.empty)
    fish: pd.DataFrame = field(default_factory=pd.DataFrame)
    components: pd.DataFrame = field(default_factory=pd.DataFrame)
    species_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    run_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    fits: dict[str, Fit] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    passage: Fit | None = None
    detection: pd.DataFrame = field(default_factory=schemas.TOWER_DETECTION.empty)

    def __post_init__(self) -> None:
        schemas.DAILY_ESTIMATES.check(self.daily)
        schemas.TOTALS.check(self.totals)
        schemas.COVARIANCE.check(self.covariance)


def normal_interval(estimate: pd.Series, variance: pd.Series) -> dict[str, pd.Series]:
    """Return `lower95` and `upper95`, the lower stopping at 0 unless the net passage itself is downstream."""
    half = Z95 * np.sqrt(variance)
    return {"lower95": (estimate - half).mask((estimate >= 0) & (estimate < half), 0.0), "upper95": estimate + half}


def chance_of_goal(counted: Estimate, modelled_draws: FloatArray, goal_fish: float) -> float:
    """Return the probability that counted and modelled days together reach `goal_fish`.

    Counted days are taken as normal. Modelled ones are far from it, so their sum comes as draws.
    """
    surplus = counted.value + modelled_draws - goal_fish
    return float(np.mean(ndtr(surplus / counted.se) if counted.variance else surplus >= 0))


def goal_status(fish: float, goal: tuple[float, float] | None, *, minimum: bool = False) -> str | None:
    """Return `below`, `within` or `above` the goal, or None without a goal or a count.

    A count that is only a `minimum` cannot show that the run fell short, and gives `not shown` instead of `below`.
    """
    if goal is None or math.isnan(fish):
        return None
    if fish < goal[0]:
        return "not shown" if minimum else "below"
    return "within" if fish <= goal[1] else "above"


def assess(estimate: SeasonEstimate, season: SeasonData) -> pd.DataFrame:
    """Return the totals with each source's share, the standing against the goal, and the precision reached."""
    goals = {(river.name, river.species[0]): river.goal for river in season.rivers}
    by_run = estimate.daily.groupby(["river", "species"])
    rows = []
    for total in estimate.totals.to_dict("records"):
        days = by_run.get_group((total["river"], total["species"]))
        goal = goals.get((total["river"], total["species"]))
        fish, by_source = total["estimate"], days.groupby("source")["estimate"].sum()
        whole = by_source.sum()
        reach = np.maximum(total["upper95"] - fish, fish - total["lower95"]) / fish if fish > 0 else math.nan
        # A method that adds no salmon under the cut-off has only the one total.
        other = dict.fromkeys(schemas.OTHER_TOTALS.columns, math.nan) | {"estimate_over_cut_off": fish}
        other = {name: total.pop(name, otherwise) for name, otherwise in other.items()}
        rows.append(
            total
            | {"year": season.year, "missing_days": int(days["estimate"].isna().sum())}
            | {f"share_{source}": by_source.get(source, 0) / whole if whole > 0 else math.nan for source in SOURCES}
            | dict(zip(("goal_lower", "goal_upper"), goal or (math.nan, math.nan), strict=True))
            | {"goal_status": goal_status(fish, goal, minimum=total["partial"]), "relative_precision": reach}
            | {"precision_met": bool(reach <= PRECISION_OBJECTIVE and not total["partial"])}
            | other
        )
    return pd.DataFrame(rows) if rows else estimate.totals


def total_warnings(totals: pd.DataFrame) -> list[Note]:
    """Warn of each total from `assess` that is absent, partial, mostly modelled or without a standard error."""
    notes = []
    for total in totals.itertuples():
        run = f"{total.river} {species_label(total.species)}"
        if pd.isna(total.estimate):
            message = f"{run}: no estimate, because no day from `start` to `end` has enough counts of the whole river."
            notes.append(Note("warning", message, code="no-estimate"))
        elif total.partial:
            message = f"{run}: the total is partial. Days neither counted nor filled: {total.missing_days}."
            notes.append(Note("warning", message, code="partial-total"))
        if total.share_model > 0.5:
            message = f"{run}: {total.share_model:.0%} of the total comes from the gap model, not from counts."
            notes.append(Note("warning", message, code="mostly-modelled"))
        if total.share_estimated > 0:
            message = f"{run}: {total.share_estimated:.0%} of the total is the agency's own estimate, not a count."
            kind: NoteKind = "warning" if total.share_estimated > _MUCH_ESTIMATED else "check"
            notes.append(Note(kind, message, code="days-estimated-by-agency"))
        if pd.notna(total.estimate) and pd.isna(total.se):
            message = f"{run}: no standard error, because no day with fish has the two complete shifts that it takes."
            notes.append(Note("warning", message, code="no-standard-error"))
    return notes
