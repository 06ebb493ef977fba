"""Hide counted days of past years, fill them by each method, and compare with what was counted.

Years are dealt into folds, and a year is filled by a model that learnt nothing from any year of its fold.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.escapement.data import RiverData, SeasonData, species_label
from sonarmix.escapement.plan.modelled_days import has_history, history_of
from sonarmix.escapement.recommended.counts import Effort, Grid
from sonarmix.escapement.recommended.history import PAST_SHARE_COUNTED, learn_passage, past_estimates
from sonarmix.escapement.recommended.passage import Counted, draw_overdispersed, fill
from sonarmix.escapement.rules import Method, Rules
from sonarmix.inference.diagnostics import convergence_notes
from sonarmix.inference.fit import Diagnostics, Fit, Runner, run_directly
from sonarmix.models.plan.missing_days import predict_run
from sonarmix.models.plan.run_timing import RunCurve, fit_run_timing
from sonarmix.notes import Note
from sonarmix.progress import Progress, silent

GAP, PROJECTION = "gap", "projection"
MIN_COUNTED_DAYS = 20
_GAP_DAYS = (7, 14)
# Each is the share of the year's count that has passed.
_GAP_MIDDLES = {"early": 0.15, "peak": 0.5, "late": 0.85}
_TAIL_FROM = 0.75
_PROJECT_FROM = {"a quarter": 0.25, "half": 0.5, "three quarters": 0.75}
# The share of a gap's days that must have been counted: on this river, and on a sister river for it to be in view.
_MIN_COUNTED = 0.7
_MIN_IN_VIEW = 0.5
_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Stretch:
    """Describes one run of days to hide and fill.

    `test` is `GAP` or `PROJECTION`, and `sister` says whether the other rivers are `hidden` too or `in view`. `hidden`
    is shaped (river, day). Methods are scored on the days `scored` of the river with index `river`.
    """

    test: str
    name: str
    sister: str
    river: int
    hidden: BoolArray
    scored: BoolArray


def _testable(fish: FloatArray) -> bool:
    """Return whether a year has enough counted days, and any fish."""
    return bool(np.isfinite(fish).sum() >= MIN_COUNTED_DAYS and np.nansum(fish))


def _day_by_which(fish: FloatArray, share: float) -> int:
    """Return the index of the day by which `share` of the year's count had passed."""
    return int(np.searchsorted(np.nancumsum(fish) / np.nansum(fish), share))


def _spans(fish: FloatArray, other_years: list[FloatArray]) -> Iterator[tuple[str, str, int, int]]:
    """Yield each candidate stretch as its test, its name, its first day and the day after its last."""
    for name, share in _GAP_MIDDLES.items():
        for days in _GAP_DAYS:
            first = _day_by_which(fish, share) - days // 2
            yield GAP, f"{name}, {days} days", max(first, 0), first + days
    yield GAP, "tail", _day_by_which(fish, _TAIL_FROM) + 1, len(fish)
    for name, share in _PROJECT_FROM.items():
        yield PROJECTION, f"{name}, that year", _day_by_which(fish, share) + 1, len(fish)
    # A year's own quarter is known only with hindsight, and tends to fall on a big day. A manager goes by the calendar.
    for name, share in _PROJECT_FROM.items() if other_years else ():
        usual_day = int(np.median([_day_by_which(other, share) for other in other_years]))
        yield PROJECTION, f"{name}, usual date", usual_day + 1, len(fish)


def stretches(
    estimates: FloatArray, river: int, in_season: BoolArray, other_years: Iterable[FloatArray]
) -> Iterator[Stretch]:
    """Yield the stretches to hide for one river in one year, leaving out those that were too thinly counted.

    Args:
        estimates: The year's daily passage, shaped (river, day), and NaN where nobody counted.
        river: The index of the river to score.
        in_season: Which days lie within that river's season.
        other_years: Like `estimates`; they set the usual dates from which to project.
    """
    fish, *others = (np.where(in_season, year[river], np.nan) for year in (estimates, *other_years))
    if not _testable(fish):
        return
    counted, day = np.isfinite(fish), np.arange(len(fish))
    own = (np.arange(len(estimates)) == river)[:, None]
    for test, name, first, stop in _spans(fish, list(filter(_testable, others))):
        span = (day >= first) & (day < stop)
        scored = span & counted
        wanted = min(_GAP_DAYS) if stop == len(fish) else stop - first
        if scored.sum() < (_MIN_COUNTED * wanted if test == GAP else 1) or not (counted & ~span).any():
            continue
        yield Stretch(test, name, "hidden", river, np.broadcast_to(span, estimates.shape), scored)
        in_view = (np.isfinite(estimates) & ~own).any(axis=0)[scored].mean()
        if test == GAP and in_view >= _MIN_IN_VIEW:
            yield Stretch(test, name, "in view", river, span & own, scored)


# From a year, what is left in view of it (river, day) and the stretch, to an estimate of the stretch and its draws.
_Filler = Callable[[int, FloatArray, Stretch], tuple[float, FloatArray]]


@dataclass(frozen=True, eq=False)
class _Fold:
    """Holds what a method may learn from in one fold: `rivers` have only the other folds' years."""

    label: str
    rivers: list[RiverData]
    species: str
    grid: Grid
    seed: int


def _dates(grid: Grid, year: int) -> pd.DatetimeIndex:
    """Return the grid's days as the same days of another year."""
    return grid.dates + (pd.Timestamp(year, 1, 1) - pd.Timestamp(grid.year, 1, 1))


def _recommended(fold: _Fold, notes: list[Note]) -> _Filler:
    """Learn the fold's history, and return the recommended method's way of filling a stretch."""
    names = [river.name for river in fold.rivers]
    history = learn_passage(names, past_estimates(fold.rivers, fold.species, fold.grid), fold.grid)
    notes += convergence_notes(f"{fold.label}, gap model", Diagnostics.independent(_DRAWS, [history.seasons.search]))
    dispersion, unused = history.seasons.variation.dispersion, np.zeros(len(fold.grid))

    def filled(year: int, seen: FloatArray, stretch: Stretch) -> tuple[float, FloatArray]:
        rng, counted = np.random.default_rng(fold.seed), []
        for days in seen:
            fish = np.tile(np.nan_to_num(days) * PAST_SHARE_COUNTED, (_DRAWS, 1))
            effort = Effort(np.isfinite(days) * PAST_SHARE_COUNTED, np.full(len(days), dispersion))
            counted.append(Counted(fish, effort, unused, unused, np.full(len(days), "")))
        rate = fill(history, counted, year, rng)[stretch.river].rate[:, stretch.scored].sum(axis=1)
        # What was hidden is itself an expansion of sampled periods, with their sampling error.
        draws = draw_overdispersed(rate, dispersion / PAST_SHARE_COUNTED, rng)
        return float(np.median(draws) if stretch.test == PROJECTION else draws.mean()), draws

    return filled


def _curve(fold: _Fold, rules: Rules, run: Runner, notes: list[Note]) -> _Filler:
    """Fit the fold's run-timing curves, and return the plan's or the agency's way of filling a stretch.

    The estimate adds daily medians, as the method does. Its limits are those of its summed draws.

    The method's own limits, two standard errors either way, are far wider, because its draws have heavy tails.
    """
    curve = RunCurve(shape=rules.curve, scale=rules.curve_scale, height_sd=rules.curve_height_sd)
    fits: dict[str, Fit] = {}
    for group in [fold.rivers] if rules.link_rivers else [[river] for river in fold.rivers]:
        label = f"{' and '.join(river.name for river in group)} {fold.label}"
        histories = {river.name: history_of(river, fold.species) for river in group}
        fit = run(label, fit_run_timing, histories=histories, year=fold.grid.year, curve=curve, seed=fold.seed)
        notes += convergence_notes(label, fit.diagnostics)
        fits |= dict.fromkeys(histories, fit)

    def filled(year: int, seen: FloatArray, stretch: Stretch) -> tuple[float, FloatArray]:
        dates, name = _dates(fold.grid, year), fold.rivers[stretch.river].name
        counts = {river.name: pd.Series(days, dates).dropna() for river, days in zip(fold.rivers, seen, strict=True)}
        wanted = {name: dates[stretch.scored]}
        prediction = predict_run(fits[name], counts=counts, days=wanted, curve=curve, seed=fold.seed, draws=_DRAWS)
        return prediction.median[name].clip(lower=0).sum(skipna=False), prediction.draws[name].sum(axis=1).clip(0)

    return filled


def _rows(fold: _Fold, year: int, estimates: FloatArray, fillers: dict[Method, _Filler]) -> Iterator[tuple[Any, ...]]:
    """Yield a row of `schemas.BACKTEST_STRETCHES` for each river, stretch and method of one year."""
    other_years = past_estimates(fold.rivers, fold.species, fold.grid).values()
    for index, river in enumerate(fold.rivers):
        in_season = fold.grid.dates.isin(river.days)
        for stretch in stretches(estimates, index, in_season, other_years):
            first, last = _dates(fold.grid, year)[stretch.scored][[0, -1]].date
            case = (fold.species, river.name, year, stretch.test, stretch.name, stretch.sister, first, last)
            counts = (
                stretch.scored.sum(),
                np.nansum(estimates[index, in_season]),
                estimates[index, stretch.scored].sum(),
            )
            for method, filled in fillers.items():
                estimate, draws = filled(year, np.where(stretch.hidden, np.nan, estimates), stretch)
                yield *case, *counts, method, estimate, *np.quantile(draws, [0.025, 0.975])


def _without(river: RiverData, years: list[int]) -> RiverData:
    """Return the river with these years taken out of its daily history."""
    return replace(river, daily_history=river.daily_history[~river.daily_history["year"].isin(years)])


@dataclass(frozen=True, kw_only=True)
class Backtest:
    """Compares ways of filling gaps by cross-validation over past years. `methods` gives each method's rules."""

    methods: Mapping[Method, Rules]
    folds: int = 4
    seed: int = 0
    run: Runner = run_directly
    progress: Progress = silent

    def of(self, season: SeasonData, species: str) -> tuple[pd.DataFrame, list[Note]]:
        """Test one species, and return a `schemas.BACKTEST_STRETCHES` table and the fits' convergence warnings."""
        grid, rows, notes = Grid.of(season), list[tuple[Any, ...]](), list[Note]()
        rivers = [river for river in season.rivers if has_history(river, species)]
        years = sorted(past_estimates(rivers, species, grid))
        for number in range(min(self.folds, len(years))):
            held_out = years[number :: self.folds]
            kept = [river for river in rivers if has_history(_without(river, held_out), species)]
            if not kept:
                continue
            label = f"{species_label(species)} run timing, fold {number + 1} of {self.folds}"
            fold = _Fold(label, [_without(river, held_out) for river in kept], species, grid, self.seed)
            fillers = {
                method: _recommended(fold, notes) if method == "recommended" else _curve(fold, rules, self.run, notes)
                for method, rules in self.methods.items()
            }
            tested = {year: days for year, days in past_estimates(kept, species, grid).items() if year in held_out}
            for done, (year, estimates) in enumerate(tested.items()):
                self.progress(f"Testing {label}", done, len(tested))
                rows += _rows(fold, year, estimates, fillers)
        return schemas.BACKTEST_STRETCHES.check(pd.DataFrame(rows, columns=schemas.BACKTEST_STRETCHES.columns)), notes


def filled_by_every_method(cases: pd.DataFrame) -> pd.Series:
    """Return which rows belong to a stretch that every method could fill. Only those can be compared."""
    stretch = [cases[name] for name in ("species", "river", "year", "test", "stretch", "sister")]
    return cases["estimate"].notna().groupby(stretch).transform("all")


def interval_holds(cases: pd.DataFrame) -> pd.Series:
    """Return which rows have an interval that holds what was counted, to the nearest fish."""
    return cases["counted"].between(cases["lower95"].round(), cases["upper95"].round())


def score(cases: pd.DataFrame) -> pd.DataFrame:
    """Return each method's error, bias, coverage and width, by kind of stretch and over `all` gaps.

    `cases` is a `schemas.BACKTEST_STRETCHES` table. Errors and widths are shares of the season's count.
    """
    cases = cases[filled_by_every_method(cases)]
    error = (cases["estimate"] - cases["counted"]) / cases["season_count"]
    scored = cases.assign(
        error=error,
        absolute=error.abs(),
        held=interval_holds(cases),
        width=(cases["upper95"] - cases["lower95"]) / cases["season_count"],
    )
    with_all = pd.concat([scored[scored["test"] != PROJECTION].assign(stretch="all"), scored])
    return (
        with_all.groupby(["species", "test", "stretch", "sister", "method"], sort=False)
        .agg(
            stretches=("error", "size"),
            mean_absolute_error=("absolute", "mean"),
            bias=("error", "mean"),
            coverage=("held", "mean"),
            median_width=("width", "median"),
        )
        .reset_index()
    )
