"""Turn a river's sonar fish into daily passage by species, under the plan's or the agency's rules."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from sonarmix.escapement.apportion import Apportionment, apportion
from sonarmix.escapement.data import RiverData, SeasonData, species_label
from sonarmix.escapement.expansion import expand_watch, expansion_weights
from sonarmix.escapement.periods import reaches, sonar_counts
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


def _with_chances(fish: pd.DataFrame, river: RiverData, p_first: pd.Series | float) -> pd.DataFrame:
    """Return the fish with each species' probability. A label settles it; other fish have `p_first` of the first."""
    unlabelled = dict(zip(river.species, (p_first, 1 - p_first), strict=False))
    chances = {
        f"p_{name}": (fish["label"] == name).astype(float).mask(fish["label"] == "", unlabelled.get(name, 0.0))
        for name in river.species
    }
    return fish.assign(**chances)


def _expand_species(
    split: Apportionment, fish: pd.DataFrame, river: RiverData, rules: Rules
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Expand the period medians of the species draws. Return each species' days, and the days' correlation.

    Parts that take turns share no period to take a median of, so the mean of their draws serves.
    """
    counts, salmon = sonar_counts(river), fish[reaches(fish, rules.min_length_mm)]
    watch, shape = counts.watch, counts.watch.share.shape
    # Each cell belongs to a unit, whose count is kept in the unit's first cell.
    cells = np.arange(watch.share.size)
    unit = cells if rules.median_by_station or watch.rota.turns else cells - cells % shape[1]
    drawn = (reaches(fish, rules.min_length_mm) & (fish["label"] == "")).to_numpy(dtype=float)
    weights = sparse.diags_array(drawn) @ counts.weights(fish)
    adding = weights @ sparse.csr_array((np.ones(len(cells)), (cells, unit)), shape=(len(cells), len(cells)))
    units = np.unique(sparse.csr_array(adding).indices)
    draws = split._summed_draws(sparse.csr_array(adding)[:, units])
    first, variance = np.zeros((2, *shape))
    first.flat[units] = draws.mean(axis=0) if watch.rota.turns else np.median(draws, axis=0)
    variance.flat[units] = draws.var(axis=0, ddof=1)
    days = {}
    for species, rates in zip(river.species, (first, adding.sum(axis=0).reshape(shape) - first), strict=True):
        rates = rates + counts.counts(salmon[salmon["label"] == species]) * watch.scale
        others = variance + counts.subsample_variance(salmon, salmon[f"p_{species}"])
        days[species] = expand_watch(watch, rates, rules, raw=rates, variance=others)
    expanded = draws.T * expansion_weights(watch, rules).flat[units][:, None]
    return days, pd.DataFrame(expanded).groupby(watch.times[units // shape[1]].normalize()).sum().T.corr()


def _nothing_to_split(river: RiverData, fish: pd.DataFrame, rules: Rules) -> SonarDays:
    """Expand the counts with no model, as suits a river with one species, or with no fish that lacks a label."""
    fish = _with_chances(fish.assign(true_mm=np.nan), river, 1.0)
    salmon = fish[reaches(fish, rules.min_length_mm)]
    days = {name: sonar_counts(river).expand(salmon, rules, salmon[f"p_{name}"]) for name in river.species}
    nothing = pd.DataFrame()
    return SonarDays(days, nothing, fish, nothing, nothing, nothing, [], [])


def sonar_days(season: SeasonData, river: RiverData, rules: Rules, run: Runner, seed: int) -> SonarDays:
    """Apportion the river's sonar fish between its two species, and expand each species to days."""
    fish = river.fish[reaches(river.fish, min(rules.fit_min_length_mm, rules.min_length_mm))]
    if (fish["label"] != "").all() or len(river.species) == 1:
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
    fish = _with_chances(split.fish.drop(columns="p_chinook"), river, split.fish["p_chinook"])
    days, correlation = _expand_species(split, fish, river, rules)
    first = river.species[0]
    p_first = fish[f"p_{first}"]
    remark = (
        f"{river.name}: the mixture fixes the log odds of {species_label(first)} at {timing.intercept:.3f} on day "
        f"{TIMING_ORIGIN_DAY} of the year, changing by {timing.slope:.4f} a day (source: {timing.origin}). It finds "
        f"{p_first.sum():,.1f} of its {len(p_first):,} fish to be {species_label(first)}."
    )
    return SonarDays(
        days=days,
        correlation=correlation,
        fish=fish,
        components=_components(split),
        species_curve=_species_curve(river, timing),
        priors=priors,
        remarks=[remark],
        notes=split.notes
        + shipped_prior_notes(river, "length priors are", list(priors["origin"]))
        + shipped_prior_notes(river, "species timing is from", [timing.origin]),
    )
