"""Put a season together under the recommended method, or project it from the days counted so far."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.covariance import covariance_rows
from sonarmix.escapement.data import RiverData, SeasonData, species_label
from sonarmix.escapement.recommended.alternatives import Alternatives, alternatives_of, detection_table, source_table
from sonarmix.escapement.recommended.apportion import Split, split_species
from sonarmix.escapement.recommended.counts import REACH_DAYS, Grid
from sonarmix.escapement.recommended.history import MIN_YEARS, History, learn_history
from sonarmix.escapement.recommended.passage import Sources, count, fill, reported_sources
from sonarmix.escapement.recommended.records import gap_fits, hyperparameter_table, passage_draws
from sonarmix.escapement.recommended.summary import Run
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.subsample import with_stand_ins
from sonarmix.escapement.totals import SeasonEstimate
from sonarmix.inference.diagnostics import convergence_notes
from sonarmix.inference.fit import Runner, run_directly
from sonarmix.notes import Note

BY_SOURCE = "The total under each source"


@dataclass(frozen=True, eq=False)
class FittedSeason:
    """Holds a season whose past is learnt and whose sonar fish are apportioned."""

    data: SeasonData
    history: History
    splits: dict[str, Split]
    seed: int

    def runs(self, changed: dict[str, Sources] | None = None) -> list[Run]:
        """Draw every river's and species' passage, from the season file's sources unless they are `changed`."""
        grid, found = Grid.of(self.data), {}
        sources = {river.name: reported_sources(river) for river in self.data.rivers} | (changed or {})
        for species, history in self.history.passage.items():
            rivers = [river for river in self.data.rivers if river.name in history.rivers]
            rng = np.random.default_rng([self.seed, *species.encode()])
            counted = [
                count(river, species, self.splits[river.name].draws, sources[river.name], grid, rng) for river in rivers
            ]
            for river, passage in zip(rivers, fill(history, counted, grid.year, rng), strict=True):
                found[river.name, species] = Run(river, species, passage, grid)
        return [found[river.name, species] for river in self.data.rivers for species in river.species]


def _alternatives(season: FittedSeason, river: RiverData, runs: list[Run], rules: Rules) -> Alternatives:
    """Return the alternatives to one river's part of the reported `runs`."""

    def redraw(sources: Sources) -> list[Run]:
        return [run for run in season.runs({river.name: sources}) if run.river is river]

    rng = np.random.default_rng([season.seed, *river.name.encode(), *b"tower"])
    return alternatives_of([run for run in runs if run.river is river], season.splits[river.name], rules, redraw, rng)


def _without_history(run: Run, history: History) -> list[Note]:
    """Warn of uncounted days that too few past years can speak for."""
    passage = history.passage[run.species]
    days = run.grid.days(run.river.days)
    uncounted = (run.passage.counted.effort.exposure == 0) & ~passage.known[passage.rivers.index(run.river.name)]
    if not uncounted[days].any() or not run.passage.known.any():
        return []
    message = (
        f"{run.river.name} {species_label(run.species)}: {uncounted[days].sum()} uncounted days have under {MIN_YEARS} "
        f"years of `daily_history`. Those within {REACH_DAYS} days of a count are filled on general assumptions about "
        "a run's shape, and any others are left missing."
    )
    return [Note("warning", message, code="too-little-history")]


def _of_rivers(splits: dict[str, Split], table: str) -> pd.DataFrame:
    """Stack one table of every river's split, each with its river's name."""
    parts = [getattr(split, table).assign(river=name) for name, split in splits.items() if len(getattr(split, table))]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def fit_season(season: SeasonData, rules: Rules, seed: int, run: Runner, history: History | None) -> FittedSeason:
    """Learn the past, unless `history` is given, and apportion every river's sonar fish."""
    history = history or learn_history(season)
    splits = {river.name: split_species(season, river, rules, history, run, seed) for river in season.rivers}
    return FittedSeason(season, history, splits, seed)


def _result(season: FittedSeason, runs: list[Run], rules: Rules) -> SeasonEstimate:
    splits, gaps = season.splits, gap_fits(runs)
    daily = pd.concat([run.daily(splits[run.river.name].draws, rules) for run in runs], ignore_index=True)
    return SeasonEstimate(
        daily=daily[schemas.DAILY_ESTIMATES.columns],
        totals=pd.DataFrame([run.total() for run in runs]),
        covariance=pd.concat(
            [covariance_rows(run.river.name, run.species, run.covariance) for run in runs], ignore_index=True
        ),
        fish=_of_rivers(splits, "fish"),
        components=_of_rivers(splits, "components"),
        species_curve=_of_rivers(splits, "species_curve"),
        run_curve=pd.concat([run.curve() for run in runs], ignore_index=True),
        fits={label: fit for split in splits.values() for label, fit in split.fits.items()} | gaps,
        notes=[note for split in splits.values() for note in split.notes]
        + [note for label, fit in gaps.items() for note in convergence_notes(label, fit.diagnostics)]
        + [note for run in runs for note in _without_history(run, season.history)],
        remarks=[remark for split in splits.values() for remark in split.remarks],
    )


def estimate(
    season: SeasonData, rules: Rules, *, seed: int = 0, run: Runner = run_directly, history: History | None = None
) -> SeasonEstimate:
    """Estimate every river's daily passage and totals by the recommended method.

    Args:
        season: The season's observations.
        rules: The preset of `recommended`, perhaps with overrides.
        seed: Seeds every fit and every draw.
        run: Runs each fit, perhaps from a cache.
        history: From `learn_history`; saves learning the same past again.
    """
    fitted = fit_season(season, rules, seed, run, history)
    runs = fitted.runs()
    result = _result(fitted, runs, rules)
    by_river = {river.name: _alternatives(fitted, river, runs, rules) for river in season.rivers}
    rivers = list(by_river.values())
    tables = {
        BY_SOURCE: source_table(rivers),
        "Length priors": _of_rivers(fitted.splits, "priors"),
        "How years vary": hyperparameter_table(fitted.history),
    }
    return replace(
        result,
        totals=result.totals.join(pd.DataFrame([by_river[run.river.name].columns(run) for run in runs])),
        fits=result.fits | {label: fit for found in rivers for label, fit in found.fits.items()},
        remarks=result.remarks + [remark for found in rivers for remark in found.remarks],
        notes=result.notes + [note for found in rivers for note in found.notes],
        tables={title: table for title, table in tables.items() if len(table)},
        passage=passage_draws(runs),
        detection=detection_table(rivers),
    )


def _as_of(river: RiverData, through: date) -> RiverData:
    """Return the river without its counts after the day `through`."""
    end = pd.Timestamp(through).normalize() + pd.Timedelta(days=1)
    return with_stand_ins(river.between(pd.Timestamp.min, end))


def project(
    season: SeasonData, rules: Rules, *, through: date, seed: int = 0, run: Runner = run_directly
) -> SeasonEstimate:
    """Project the final escapement from the counts up to the end of the day `through`.

    The days to come are one more gap. A total's estimate is its median here, because a run not yet seen has a long
    upper tail. The other arguments are those of `estimate`.
    """
    so_far = replace(season, rivers=tuple(_as_of(river, through) for river in season.rivers))
    fitted = fit_season(so_far, rules, seed, run, None)
    runs = fitted.runs()
    result = _result(fitted, runs, rules)
    return replace(result, totals=result.totals.assign(estimate=[np.median(run.escapement) for run in runs]))
