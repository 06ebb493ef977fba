"""Turn a river's sonar fish into daily passage by species, under the plan's or the agency's rules."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from sonarmix.escapement.apportion import Apportionment, apportion
from sonarmix.escapement.data import RiverData, SeasonData, species_label
from sonarmix.escapement.expansion import expand, period_weights
from sonarmix.escapement.periods import counted_periods, in_periods, reaches
from sonarmix.escapement.priors import Timing, length_priors_for, shipped_prior_notes, timing_for
from sonarmix.escapement.rules import Rules
from sonarmix.inference.fit import Runner
from sonarmix.models.priors import TIMING_ORIGIN_DAY
from sonarmix.notes import Note


@dataclass(frozen=True, eq=False)
class SonarDays:
    """Holds one river's passage by the sonar alone.

    `days` has a table from `expand` for each species, and `correlation` is that of the days' species draws.

    The other tables are those of `SeasonEstimate`, and the priors that were used.
    """

    days: dict[str, pd.DataFrame]
    correlation: pd.DataFrame
    fish: pd.DataFrame
    components: pd.DataFrame
    species_curve: pd.DataFrame
    priors: pd.DataFrame
    remarks: list[str]
    notes: list[Note]


def _components(split: Apportionment) -> pd.DataFrame:
    """Return the share, mean and SD of the sonar lengths of each species and sex in the fitted mixture."""
    grid_mm = np.arange(0.0, 2000.0, 10.0)
    density = split.length_density(grid_mm)
    mass = density.sum()
    mean_mm = density.mul(grid_mm, axis=0).sum() / mass
    sd_mm = np.sqrt(density.mul(grid_mm**2, axis=0).sum() / mass - mean_mm**2)
    return pd.DataFrame({"share": mass / mass.sum(), "mean_mm": mean_mm, "sd_mm": sd_mm}).dropna().reset_index()


def _species_curve(river: RiverData, timing: Timing) -> pd.DataFrame:
    """Return each species' share by date. The plan fixes the curve, so it has no limits."""
    first = expit(timing.intercept + timing.slope * (river.days.day_of_year.to_numpy() - TIMING_ORIGIN_DAY))
    shares = dict(zip(river.species, (first, 1 - first), strict=True))
    curve = pd.DataFrame(shares, index=river.days).melt(var_name="species", value_name="share", ignore_index=False)
    return curve.reset_index().assign(lower95=np.nan, upper95=np.nan)


def _expand_species(
    split: Apportionment, river: RiverData, rules: Rules
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Expand the period medians of the species draws. Return each species' days, and the days' correlation."""
    placed = in_periods(split.fish, river)
    weights = placed["weight"].where(reaches(placed, rules.min_length_mm), 0.0)
    units = placed.groupby(["period", "station"] if rules.median_by_station else ["period"])
    codes = units.ngroup().to_numpy()
    draws = split.count_draws(weights, codes)
    first = np.median(draws, axis=0)
    counts = pd.DataFrame(
        {"first": first, "second": np.bincount(codes, weights) - first, "variance": draws.var(axis=0, ddof=1)}
    )
    period = pd.DatetimeIndex(units["period"].first())
    periods = counts.groupby(period).sum().reindex(counted_periods(river), fill_value=0.0).reset_index()
    days = {
        species: expand(periods.assign(count=periods[column]), rules)
        for species, column in zip(river.species, ("first", "second"), strict=True)
    }
    scale = period_weights(periods["time"], rules).set_axis(periods["time"]).reindex(period, fill_value=0.0)
    daily_draws = pd.DataFrame(draws.T * scale.to_numpy()[:, None]).groupby(period.normalize()).sum().T
    return days, daily_draws.corr()


def _nothing_to_split(river: RiverData, fish: pd.DataFrame, rules: Rules) -> SonarDays:
    """Expand the counts with no model, as suits a river with no fish or only one species."""
    placed = in_periods(fish[reaches(fish, rules.min_length_mm)], river)
    counts = placed.groupby("period")["weight"].sum().reindex(counted_periods(river), fill_value=0.0)
    days = dict.fromkeys(river.species, expand(counts.rename("count").reset_index(), rules))
    fish = fish.assign(true_mm=np.nan, **{f"p_{species}": 1.0 for species in river.species})
    nothing = pd.DataFrame()
    return SonarDays(days, nothing, fish, nothing, nothing, nothing, [], [])


def sonar_days(season: SeasonData, river: RiverData, rules: Rules, run: Runner, seed: int) -> SonarDays:
    """Apportion the river's sonar fish between its two species, and expand each species to days."""
    fish = river.fish[reaches(river.fish, min(rules.fit_min_length_mm, rules.min_length_mm))]
    if fish.empty or len(river.species) == 1:
        return _nothing_to_split(river, fish, rules)
    priors = length_priors_for(season, river, run, seed)
    timing = timing_for(season, river, rules, run, seed)
    split = apportion(
        fish,
        river=river.name,
        # A fish that counts must be apportioned, so the fit's cut-off is never above the count's.
        method=rules.model_copy(update={"fit_min_length_mm": min(rules.fit_min_length_mm, rules.min_length_mm)}),
        calibration=season.lines,
        length_priors=priors,
        species_timing=(timing.intercept, timing.slope),
        species=river.species,
        seed=seed,
        run=run,
    )
    days, correlation = _expand_species(split, river, rules)
    p_first = split.fish["p_chinook"]
    first, second = river.species
    remark = (
        f"{river.name}: the mixture fixes the log odds of {species_label(first)} at {timing.intercept:.3f} on day "
        f"{TIMING_ORIGIN_DAY} of the year, changing by {timing.slope:.4f} a day (source: {timing.origin}). It finds "
        f"{p_first.sum():,.1f} of its {len(p_first):,} fish to be {species_label(first)}."
    )
    return SonarDays(
        days=days,
        correlation=correlation,
        fish=split.fish.drop(columns="p_chinook").assign(**{f"p_{first}": p_first, f"p_{second}": 1 - p_first}),
        components=_components(split),
        species_curve=_species_curve(river, timing),
        priors=priors,
        remarks=[remark],
        notes=split.notes
        + shipped_prior_notes(river, "length priors are", list(priors["origin"]))
        + shipped_prior_notes(river, "species timing is from", [timing.origin]),
    )
