"""Learn from past years what to expect of this year's passage and species shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.expansion import HOUR_PERIODS
from sonarmix.escapement.recommended.counts import Grid, within_reach
from sonarmix.inference.variational import PASSAGE, SHARE, Counts
from sonarmix.models.priors import RIVERS, SPECIES, TIMING_ORIGIN_DAY, shipped_species_timing, usable_days
from sonarmix.models.recommended.seasons import Seasons, learn_seasons, vague_curve

# Past daily estimates are taken to rest on the field design's 20 minutes an hour.
PAST_SHARE_COUNTED = 1 / HOUR_PERIODS
MIN_YEARS = 3
# The SDs of the level, slope and bend of the log odds over a season of which nothing is known, and of its wiggles.
_UNKNOWN_TREND_SD, _UNKNOWN_WIGGLE_SD = (3.0, 6.0, 2.0), 1.0
# A straight line of log odds is not believed beyond this, which is 1 fish in 400.
_MAX_LOG_ODDS = 6


@dataclass(frozen=True, eq=False)
class PassageHistory:
    """Holds what past years say of one species in its `rivers`.

    `peak_fish` is each river's usual greatest day (NaN without history), and `known` says, by river and day, where
    enough years have counts nearby.
    """

    rivers: list[str]
    peak_fish: FloatArray
    known: BoolArray
    seasons: Seasons


@dataclass(frozen=True, eq=False)
class ShareHistory:
    """Holds what is known of species timing in `rivers` that have the same species, and its `origin`.

    Each of the `steps` models one species' share among itself and the species after it.
    """

    rivers: list[str]
    steps: list[Seasons]
    origin: str


@dataclass(frozen=True, eq=False)
class History:
    """Holds what the past says: `passage` by species, and `shares` by river, for the rivers that have sonar fish."""

    passage: dict[str, PassageHistory]
    shares: dict[str, ShareHistory]


def _by_year(tables: Sequence[pd.DataFrame], column: str, grid: Grid) -> dict[int, FloatArray]:
    """Turn a table for each river into an array (river, day) for each year. NaN is no count; negatives become 0."""
    years = sorted({int(year) for table in tables for year in table["year"].unique()})
    values = np.full((len(years), len(tables), len(grid)), np.nan)
    for river, table in enumerate(tables):
        days = grid.past_days(table)
        rows = table[grid.holds(days)]
        values[np.searchsorted(years, rows["year"]), river, days[grid.holds(days)]] = rows[column].clip(lower=0)
    return dict(zip(years, values, strict=True))


def past_estimates(rivers: Sequence[RiverData], species: str, grid: Grid) -> dict[int, FloatArray]:
    """Return each usable past year's daily passage of one species, shaped (river, day)."""
    tables = [river.daily_history[river.daily_history["species"] == species] for river in rivers]
    return _by_year([usable_days(table, grid.year) for table in tables], "estimate", grid)


def _past_counts(estimates: FloatArray, peak_fish: FloatArray, dispersion: float = 1.0) -> Counts:
    """Turn a year's daily estimates back into the counts behind them, with exposure scaled by the usual peak."""
    exposure = np.where(np.isfinite(estimates), PAST_SHARE_COUNTED * peak_fish[:, None], 0)
    return Counts(np.nan_to_num(estimates).ravel() * PAST_SHARE_COUNTED, exposure.ravel(), dispersion)


def learn_passage(rivers: list[str], years: dict[int, FloatArray], grid: Grid) -> PassageHistory:
    """Fit the model of daily passage to the `years` from `past_estimates`."""
    estimates = np.reshape(list(years.values()), (-1, len(rivers), len(grid)))
    peaks = pd.DataFrame(np.fmax.reduce(estimates, axis=2))
    peak_fish = peaks.where(peaks > 0).median().to_numpy()
    hump = 3.5 - 2.5 * np.linspace(-1, 1, len(grid)) ** 2
    vague = vague_curve(np.tile(hump, (len(rivers), 1)), trend_sd=(1.5, 1.5, 1.5), wiggle_sd=0.7)
    counts = {year: _past_counts(values, peak_fish) for year, values in years.items()}
    known = (within_reach(np.isfinite(estimates)).sum(axis=0) >= MIN_YEARS) & np.isfinite(peak_fish)[:, None]
    return PassageHistory(rivers, peak_fish, known, learn_seasons(counts, PASSAGE, vague, len(rivers)))


def step_counts(fish: FloatArray, step: int, dispersion: FloatArray | float = 1.0) -> Counts:
    """Return one species' count among itself and those after it, from fish shaped (species, river, day)."""
    among = np.nan_to_num(fish[step:].sum(axis=0))
    return Counts(np.nan_to_num(fish[step]).ravel(), among.ravel(), dispersion)


def _past_shares(river: RiverData, grid: Grid) -> pd.DataFrame:
    """Return the river's usable species history. This year's counts come from the tower sheets instead."""
    rows = river.species_history
    return rows[~rows["year"].isin([grid.year, *river.timing_ignore_years])]


def _learnt_shares(rivers: list[RiverData], grid: Grid) -> ShareHistory:
    """Fit species timing to the rivers' past tower counts. With none, it stays vague."""
    species = rivers[0].species
    tables = [_past_shares(river, grid) for river in rivers]
    counts = [_by_year([table[table["species"] == name] for table in tables], "count", grid) for name in species]
    uncounted = np.full((len(rivers), len(grid)), np.nan)
    fish = {year: np.stack([of_one.get(year, uncounted) for of_one in counts]) for year in sorted(set().union(*counts))}
    vague = vague_curve(np.zeros((len(rivers), len(grid))), _UNKNOWN_TREND_SD, _UNKNOWN_WIGGLE_SD)
    steps = [
        learn_seasons({year: step_counts(of_year, step) for year, of_year in fish.items()}, SHARE, vague, len(rivers))
        for step in range(len(species) - 1)
    ]
    return ShareHistory([river.name for river in rivers], steps, "history" if fish else "none")


def _line_shares(river: RiverData, line: tuple[float, float], origin: str, grid: Grid) -> ShareHistory:
    """Return species timing that is centred on a given line, and about as uncertain as any year's.

    A line shipped for the Chena and Salcha is only a first guess on any other river.
    """
    log_odds = line[0] + line[1] * (grid.dates.day_of_year.to_numpy() - TIMING_ORIGIN_DAY)
    centre = log_odds.clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS)[None]
    if origin == "shipped" and river.name.casefold() not in RIVERS:
        near_line = vague_curve(centre, _UNKNOWN_TREND_SD, _UNKNOWN_WIGGLE_SD)
    else:
        near_line = vague_curve(centre, trend_sd=(0.5, 0.06 * len(grid) / 2, 0.5), wiggle_sd=0.3)
    steps = [learn_seasons({}, SHARE, near_line, 1), *_learnt_shares([river], grid).steps[1:]]
    return ShareHistory([river.name], steps[: len(river.species) - 1], origin)


def _shares_of(river: RiverData, season: SeasonData, grid: Grid) -> ShareHistory:
    """Return the river's species timing: the season file's, else from history, else the shipped one."""
    if river.species_timing:
        return _line_shares(river, river.species_timing, "season file", grid)
    if _past_shares(river, grid).empty and set(river.species) == set(SPECIES):
        shipped, sign = shipped_species_timing(river.name, season.year), 1 if river.species == SPECIES else -1
        return _line_shares(river, (sign * shipped.intercept, sign * shipped.slope), "shipped", grid)
    alike = [
        other
        for other in season.rivers
        if other is river
        or (other.species == river.species and not other.species_timing and len(_past_shares(other, grid)))
    ]
    return _learnt_shares(alike, grid)


def learn_history(season: SeasonData) -> History:
    """Learn every species' passage, and every sonar river's species timing, from past years.

    Uses none of this year's counts, so seasons with the same rivers, dates and past can share the result.
    """
    grid, passage, shares = Grid.of(season), {}, dict[str, ShareHistory]()
    for species in dict.fromkeys(name for river in season.rivers for name in river.species):
        rivers = [river for river in season.rivers if species in river.species]
        passage[species] = learn_passage([river.name for river in rivers], past_estimates(rivers, species, grid), grid)
    for river in season.rivers:
        if len(river.fish):
            linked = (known for known in shares.values() if river.name in known.rivers)
            shares[river.name] = next(linked, None) or _shares_of(river, season, grid)
    return History(passage, shares)
