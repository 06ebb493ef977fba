"""Find a river's length priors and species timing: in the season file, by a fit to history, or shipped."""

from dataclasses import dataclass

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.rules import Rules
from sonarmix.inference.fit import Fit, Runner
from sonarmix.models import carcass_lengths
from sonarmix.models.priors import LENGTH_COLUMNS, RIVERS, SEXES, SPECIES, shipped_length_priors, shipped_species_timing
from sonarmix.notes import Note

_GROUP = ["species", "sex"]
_SHIPPED = "shipped"
# A handful of carcasses says less about the spread of lengths than the shipped figures do.
_MIN_CARCASSES = 30
_LENGTHS_LABEL = "carcass lengths"
_UNSEXED_LABEL = "lengths regardless of sex"
_TIMING_LABEL = "species timing"


@dataclass(frozen=True)
class Timing:
    """Gives the first species' log odds as a fixed line in the date, and the `origin` of that line."""

    intercept: float
    slope: float
    origin: str


def _fitted(label: str, fish: pd.DataFrame, year: int, run: Runner, seed: int) -> pd.DataFrame:
    return carcass_lengths.length_priors(run(label, carcass_lengths.fit_lengths, carcasses=fish, year=year, seed=seed))


def _enough(fish: pd.DataFrame) -> pd.DataFrame:
    """Return the usable fish of the groups that say more than any shipped figure."""
    fish = carcass_lengths.usable_carcasses(fish)
    sampled = fish.groupby(["river", *_GROUP])["length_mm"].transform("size")
    return fish[(sampled >= _MIN_CARCASSES) | ~fish["species"].isin(SPECIES)]


def _regardless_of_sex(own: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Return the fish of the species that `found` lacks a sex of and that have unsexed fish, once as each sex.

    A net's catch is seldom sexed. Each sex then takes the lengths of the whole sample, which serves as well.
    """
    sexes_found = found.groupby("species")["sex"].nunique().reindex(own["species"], fill_value=0).to_numpy()
    unsexed = own.loc[own["sex"].isna() & own["length_mm"].notna(), "species"]
    fish = own[(sexes_found < len(SEXES)) & own["species"].isin(unsexed)]
    return _enough(pd.concat([fish.assign(sex=sex) for sex in SEXES], ignore_index=True))


def _of_river(table: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    return table[table["river"].str.casefold() == river.name.casefold()]


def length_priors_for(
    season: SeasonData, river: RiverData, run: Runner, seed: int, *, unsexed: bool = False
) -> pd.DataFrame:
    """Return the river's length priors: a row for each species and sex, with `LENGTH_COLUMNS` and its `origin`.

    The season file's come first, then a fit to carcasses. With `unsexed`, which the plan does not allow, a
    species that then lacks a sex takes the lengths of all its fish. Shipped figures stand in for a group with few fish.
    """
    groups = pd.DataFrame([(species, sex) for species in river.species for sex in SEXES], columns=_GROUP)
    if season.length_priors is not None:
        found, cure = season.length_priors.assign(origin="season file"), "Add that row to `length_priors`."
    else:
        fish = season.carcasses[["river", "year", "species", "sex", "length_mm"]]
        sources = [shipped_length_priors(river.name, season.year).assign(origin=_SHIPPED)]
        # Every river's carcasses go into one fit, which the rivers then share through the cache.
        sexed = _enough(fish)
        if len(_of_river(sexed, river)):
            sources.insert(0, _fitted(_LENGTHS_LABEL, sexed, season.year, run, seed).assign(origin="carcasses"))
        own = _of_river(fish[fish["species"].isin(river.species)], river)
        if unsexed and len(pooled := _regardless_of_sex(own, _of_river(sexed, river))):
            label = f"{river.name} {_UNSEXED_LABEL}"
            sources.insert(0, _fitted(label, pooled, season.year, run, seed).assign(origin="both sexes together"))
        found, cure = pd.concat(sources), "Add such fish to `carcasses`, or give `length_priors`."
        if not unsexed and own["sex"].isna().any():
            cure += " The recommended method can use fish of unknown sex."
    found = _of_river(found, river).drop_duplicates(_GROUP)
    priors = groups.merge(found, on=_GROUP, how="left").assign(river=river.name)
    for lacking in priors[priors["origin"].isna()].itertuples():
        raise InputError(f"There is no length prior for {lacking.sex} {lacking.species}. {cure}", place=river.name)
    return priors[["river", *_GROUP, *LENGTH_COLUMNS, "origin"]]


def timing_for(season: SeasonData, river: RiverData, rules: Rules, run: Runner, seed: int) -> Timing:
    """Return the plan's species timing: the season file's, else a fit to `species_history`, else the shipped one."""
    if river.species_timing:
        return Timing(*river.species_timing, origin="season file")
    if len(river.species_history):
        # Imported here because it loads JAX, which the recommended method, also a user of this module, can do without.
        from sonarmix.models.plan import species_timing

        # A river that shares no year with this one could only empty the years in common.
        years = set(river.species_history["year"])
        alike = [r for r in season.rivers if r.species == river.species and years & set(r.species_history["year"])]
        fit = run(
            f"{_TIMING_LABEL}, {' and '.join(r.name for r in alike)}",
            species_timing.fit_species_timing,
            histories={r.name: r.species_history for r in alike},
            year=season.year,
            species=river.species,
            ignore_years={r.name: r.timing_ignore_years for r in alike},
            calendar=rules.timing_calendar,
            seed=seed,
        )
        return Timing(*species_timing.timing_curve(fit, river.name, season.year, rules.timing_statistic), "history")
    if set(river.species) != set(SPECIES):
        raise InputError(
            "Species timing ships only for Chinook and chum. Give `species_history` or `species_timing`.",
            place=river.name,
        )
    shipped = shipped_species_timing(river.name, season.year)
    sign = 1 if river.species == SPECIES else -1
    return Timing(sign * shipped.intercept, sign * shipped.slope, origin=_SHIPPED)


def shipped_prior_notes(river: RiverData, what: str, origins: list[str]) -> list[Note]:
    """Note that `what` comes from shipped figures, if any of the `origins` says so.

    Shipped figures are natural on the rivers that they came from, and a guess on any other.
    """
    if _SHIPPED not in origins:
        return []
    message = f"{river.name}: {what} shipped figures for the Chena and Salcha, for want of this river's own."
    return [Note("check" if river.name.casefold() in RIVERS else "warning", message, code="shipped-priors-used")]


def _timing_rows(fit: Fit) -> pd.DataFrame:
    """Return the mean and SD of the intercept (`a0`) and slope (`a1`) for each river and year."""
    index = pd.MultiIndex.from_product([fit.coords["river"], fit.coords["year"]], names=["river", "year"])
    columns = {}
    for name, term in (("a0", "intercept"), ("a1", "slope")):
        columns[f"{name}_mean"] = fit.pooled(term).mean(axis=0).ravel()
        columns[f"{name}_sd"] = fit.pooled(term).std(axis=0).ravel()
    return pd.DataFrame(columns, index=index).reset_index()


def fitted_priors(fits: dict[str, Fit], year: int) -> dict[str, pd.DataFrame]:
    """Return what the history models among `fits` found, by table name, in the columns of the agency's exports."""
    tables = {}
    if _LENGTHS_LABEL in fits:
        tables["length_priors"] = carcass_lengths.length_priors(fits[_LENGTHS_LABEL]).assign(analysis_year=year)
    if timing := [_timing_rows(fit) for label, fit in fits.items() if label.startswith(f"{_TIMING_LABEL}, ")]:
        tables["species_timing"] = pd.concat(timing, ignore_index=True)
    return tables
