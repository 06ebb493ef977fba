"""Put a season together under the recommended method, or project it from the days counted so far."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import FloatArray
from sonarmix.escapement.data import RiverData, SeasonData, species_label
from sonarmix.escapement.periods import counted_periods
from sonarmix.escapement.recommended.apportion import Split, split_species
from sonarmix.escapement.recommended.counts import REACH_DAYS, Grid
from sonarmix.escapement.recommended.history import MIN_YEARS, History, learn_history
from sonarmix.escapement.recommended.passage import Sources, count, fill
from sonarmix.escapement.recommended.summary import Run, summarise
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.subsample import with_stand_ins
from sonarmix.escapement.totals import SeasonEstimate
from sonarmix.inference.fit import Runner, run_directly
from sonarmix.notes import Note

BY_SOURCE = "The total under each source"
TOWER_FIRST, SONAR_FIRST, WITH_SHORT = "tower first", "sonar first", "as reported, plus salmon below the cut-off"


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
        sources = {river.name: _reported(river) for river in self.data.rivers} | (changed or {})
        for species, history in self.history.passage.items():
            rivers = [river for river in self.data.rivers if river.name in history.rivers]
            rng = np.random.default_rng([self.seed, *species.encode()])
            counted = [
                count(river, species, self.splits[river.name].draws, sources[river.name], grid, rng) for river in rivers
            ]
            for river, passage in zip(rivers, fill(history, counted, grid.year, rng), strict=True):
                found[river.name, species] = Run(river, species, passage, grid)
        return [found[river.name, species] for river in self.data.rivers for species in river.species]


def _reported(river: RiverData) -> Sources:
    """Return the sources that the river's reported total uses."""
    return Sources("tower first" if river.sonar_in_totals else "tower only")


def _alternatives(river: RiverData) -> dict[str, Sources]:
    """Return the choices of source that are worth comparing on this river, by name."""
    reported = _reported(river)
    options: dict[str, Sources] = {reported.order: reported, TOWER_FIRST: Sources("tower first")}
    if river.tower["time"].dt.floor(river.rota.round).isin(counted_periods(river)).any():
        options[SONAR_FIRST] = Sources("sonar first")
    if river.sonar_in_totals:
        options[WITH_SHORT] = reported._replace(with_short=True)
    return options


def _under_each_source(season: FittedSeason, reported: list[Run]) -> dict[tuple[str, str], dict[str, Run]]:
    """Return the run under each alternative, for each species of each river that has a sonar."""
    found: dict[tuple[str, str], dict[str, Run]] = {}
    for river in season.data.rivers:
        for name, sources in _alternatives(river).items() if len(counted_periods(river)) else ():
            for run in reported if sources == _reported(river) else season.runs({river.name: sources}):
                if run.river is river:
                    found.setdefault((river.name, run.species), {})[name] = run
    return found


def _source_table(alternatives: dict[tuple[str, str], dict[str, Run]]) -> pd.DataFrame:
    headings = {
        "river": "River", "species": "Species", "sources": "Sources", "estimate": "Estimate", "se": "SE",
        "lower95": "Lower 95%", "upper95": "Upper 95%", "p_goal": "Chance that the goal was reached",
        "partial": "Partial",
    }  # fmt: skip
    rows = [run.total() | {"sources": name} for runs in alternatives.values() for name, run in runs.items()]
    return pd.DataFrame(rows, columns=list(headings)).rename(columns=headings)


def _name(run: Run) -> str:
    return f"{run.river.name} {species_label(run.species)}"


def _either_source(tower: Run, sonar: Run) -> str:
    """Say what the total is if the tower is believed, and if the sonar is."""
    used = "The first is reported" if tower.river.sonar_in_totals else "The total reported uses the tower alone"
    return (
        f"{_name(tower)}: {tower.escapement.mean():,.0f} if the tower is believed wherever both counted, and "
        f"{sonar.escapement.mean():,.0f} if the sonar is. {used}; neither source is rescaled."
    )


def _cut_off_loss(reported: Run, with_short: Run, rng: np.random.Generator) -> FloatArray:
    """Draw the salmon lost below the cut-off.

    They are scaled up from the counted periods, so that the two totals' sampling noise stays out of the draws.
    """
    short = with_short.counted_fish - reported.counted_fish
    if not short.mean() > 0:
        return np.zeros(len(short))
    scale = max(np.mean(with_short.escapement - reported.escapement) / short.mean(), 1)
    return rng.poisson(scale * short.clip(0)).astype(float)


def _source_findings(runs: dict[str, Run], rules: Rules, rng: np.random.Generator) -> tuple[list[str], list[Note]]:
    """Return remarks and warnings on how one total depends on its sources.

    A loss below the cut-off is a warning once it is too large for the total's interval to absorb.
    """
    tower = runs[TOWER_FIRST]
    remarks = [_either_source(tower, runs[SONAR_FIRST])] if SONAR_FIRST in runs else []
    if WITH_SHORT not in runs or not (draws := _cut_off_loss(tower, runs[WITH_SHORT], rng)).any():
        return remarks, []
    lost, whole = summarise(draws), summarise(runs[WITH_SHORT].escapement)
    message = (
        f"{_name(tower)}: the sonar's cut-off at {rules.min_length_mm:.0f} mm probably loses {lost['estimate']:,.0f} "
        f"salmon (95% interval {lost['lower95']:,.0f} to {lost['upper95']:,.0f}), which the total leaves out. With "
        f"them it is {whole['estimate']:,.0f} ({whole['lower95']:,.0f} to {whole['upper95']:,.0f})."
    )
    if lost["estimate"] > tower.escapement.std():
        return remarks, [Note("warning", message, code="cut-off-loss")]
    return [*remarks, message], []


def _without_history(run: Run, history: History) -> list[Note]:
    """Warn of uncounted days that too few past years can speak for."""
    passage = history.passage[run.species]
    days = run.grid.days(run.river.days)
    uncounted = (run.passage.counted.effort.exposure == 0) & ~passage.known[passage.rivers.index(run.river.name)]
    if not uncounted[days].any() or not run.passage.known.any():
        return []
    message = (
        f"{_name(run)}: {uncounted[days].sum()} uncounted days have under {MIN_YEARS} "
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
    splits = season.splits
    daily = pd.concat([run.daily(splits[run.river.name].draws, rules) for run in runs], ignore_index=True)
    return SeasonEstimate(
        daily=daily[schemas.DAILY_ESTIMATES.columns],
        totals=pd.DataFrame([run.total() for run in runs]),
        fish=_of_rivers(splits, "fish"),
        components=_of_rivers(splits, "components"),
        species_curve=_of_rivers(splits, "species_curve"),
        run_curve=pd.concat([run.curve() for run in runs], ignore_index=True),
        fits={label: fit for split in splits.values() for label, fit in split.fits.items()},
        notes=[note for split in splits.values() for note in split.notes]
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
    result, alternatives = _result(fitted, runs, rules), _under_each_source(fitted, runs)
    tables = {BY_SOURCE: _source_table(alternatives), "Length priors": _of_rivers(fitted.splits, "priors")}
    rng = np.random.default_rng(seed)
    findings = [_source_findings(of_run, rules, rng) for of_run in alternatives.values()]
    return replace(
        result,
        remarks=result.remarks + [remark for remarks, _ in findings for remark in remarks],
        notes=result.notes + [note for _, notes in findings for note in notes],
        tables={title: table for title, table in tables.items() if len(table)},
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
