"""Run the whole postseason analysis of one season, in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.escapement import composition, pairing, plan, recommended
from sonarmix.escapement.coho import CohoCount
from sonarmix.escapement.data import SeasonData, species_label
from sonarmix.escapement.periods import reaches, sonar_counts
from sonarmix.escapement.rules import Method, Rules, preset
from sonarmix.escapement.totals import SeasonEstimate, assess, total_warnings
from sonarmix.escapement.variance import Estimate
from sonarmix.escapement.weighted_composition import compose_by_passage, unsampled_share
from sonarmix.inference.diagnostics import convergence_notes
from sonarmix.inference.fit import Fit, Runner
from sonarmix.notes import Note

# Marks the fits that were made only to show the plan beside the recommended method.
_PLAN_PREFIX = "plan: "
_MUCH_UNSAMPLED = 0.25


@dataclass(frozen=True, eq=False)
class Analysis:
    """Holds everything that the postseason report shows.

    `totals` are the estimate's, as `assess` extends them. `plan` is the plan's estimate, made only to stand beside the
    recommended one. `comparison` is a `schemas.TOWER_AGAINST_SONAR` table, and `ages` a `schemas.COMPOSITION` table,
    each with the river in front. `pairs` are the rivers' `paired_periods`. `age_samples`
    has a row of `sample_adequacy` for each run.
    """

    season: SeasonData
    method: Method
    rules: Rules
    seed: int
    estimate: SeasonEstimate
    totals: pd.DataFrame
    plan: SeasonEstimate | None
    pairs: pd.DataFrame
    comparison: pd.DataFrame
    ages: pd.DataFrame
    age_samples: pd.DataFrame
    fits: dict[str, Fit]
    notes: list[Note]
    coho: CohoCount | None = None

    @property
    def unconverged(self) -> list[str]:
        """Return the labels of the fits that `estimate` rests on and that did not converge."""
        own = {label: fit for label, fit in self.fits.items() if not label.startswith(_PLAN_PREFIX)}
        return [label for label, fit in own.items() if not fit.diagnostics.converged]


@dataclass(eq=False)
class _RecordingRunner:
    """Wraps a `Runner`, and keeps every fit that passes through it by its label."""

    run: Runner
    fits: dict[str, Fit] = field(default_factory=dict)

    def __call__(self, label: str, fit: Callable[..., Fit], /, **inputs: Any) -> Fit:
        self.fits[label] = self.run(label, fit, **inputs)
        return self.fits[label]


def _joined(tables: list[pd.DataFrame], leading: list[str]) -> pd.DataFrame:
    """Stack the tables, with the `leading` columns first. No tables give those columns and no rows."""
    if not tables:
        return pd.DataFrame(columns=leading)
    joined = pd.concat(tables, ignore_index=True)
    return joined[[*leading, *joined.columns.difference(leading, sort=False)]]


def _compare_sources(
    season: SeasonData, estimate: SeasonEstimate, rules: Rules
) -> tuple[pd.DataFrame, pd.DataFrame, list[Note]]:
    """Return the periods that both tower and sonar counted, their comparison, and warnings where they disagree."""
    periods, tables, notes = [], [], []
    for river in season.rivers:
        fish = estimate.fish[estimate.fish["river"] == river.name] if len(estimate.fish) else estimate.fish
        if len(pairs := pairing.paired_periods(river, fish, rules.min_length_mm)):
            periods.append(pairs.assign(river=river.name))
            tables.append(pairing.compare(pairs).assign(river=river.name))
            notes += pairing.disagreement(river.name, tables[-1])
    return (
        _joined(periods, ["river", "time", "species", "clarity", "tower", "sonar"]),
        _joined(tables, ["river", *schemas.TOWER_AGAINST_SONAR.columns]),
        notes,
    )


def _with_large_fish(daily: pd.DataFrame, season: SeasonData, rules: Rules) -> pd.DataFrame:
    """Add the sonar's Chinook by the in-season rule of `large_mm` and over, on rivers that have other species too."""
    columns = {"estimate": "large_estimate", "variance": "large_variance"}
    daily = daily.assign(**dict.fromkeys(columns.values(), float("nan")))
    for river in season.rivers:
        if "chinook" in river.species and len(river.species) > 1:
            fish = river.fish[reaches(river.fish, rules.min_length_mm)]
            large = (fish["label"] == "chinook") | ((fish["sonar_mm"] >= rules.large_mm) & (fish["label"] == ""))
            days = sonar_counts(river).expand(fish[large], rules).set_index("date")
            rows = (daily["river"] == river.name) & (daily["species"] == "chinook")
            daily.loc[rows, list(columns.values())] = days[list(columns)].reindex(daily.loc[rows, "date"]).to_numpy()
    return daily


def _in_passing(sample: pd.DataFrame, days: pd.DataFrame, run: str) -> tuple[pd.DataFrame, list[Note]]:
    """Return the samples that can be weighted by passage, with warnings of those that cannot and of time unsampled."""
    dated = sample.dropna(subset="date")
    if dated.empty:
        message = f"{run}: the age samples have no dates, so they are pooled and not weighted by passage. Add dates."
        return dated, [Note("warning", message, code="age-samples-undated")]
    notes = []
    if len(dated) < len(sample):
        message = f"{run}: {len(sample) - len(dated):,} age samples have no date, and are left out. Add their dates."
        notes.append(Note("warning", message, code="age-samples-undated"))
    if (share := unsampled_share(dated, days)) > _MUCH_UNSAMPLED:
        message = f"{run}: {share:.0%} passed over a week from any age sample, and is taken to be like the nearest."
        notes.append(Note("warning", message, code="run-not-sampled-for-age"))
    return dated, notes


def _compose(
    season: SeasonData, totals: pd.DataFrame, daily: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, list[Note]]:
    """Return each total's split by sex and age from this year's samples, how adequate each sample is, and notes.

    Fish sampled as they pass are weighted by passage. Carcasses are pooled, since they tell no day of passage.
    """
    rivers = {river.name: river for river in season.rivers}
    sexed = season.carcasses[(season.carcasses["year"] == season.year) & season.carcasses["sex"].notna()]
    ages, samples, notes = [], [], []
    for total in totals.itertuples():
        sample = sexed[(sexed["river"] == total.river) & (sexed["species"] == total.species)]
        if sample.empty:
            continue
        river, escapement = rivers[total.river], Estimate(total.estimate, total.se**2)
        days = daily[(daily["river"] == total.river) & (daily["species"] == total.species)]
        bias, dated = None, sample[:0]
        if not river.sampled_in_passing:
            bias = composition.carcass_bias(river, total.species)
        elif total.estimate > 0:
            dated, own_notes = _in_passing(sample, days, f"{total.river} {species_label(total.species)}")
            notes += own_notes
        table = (
            compose_by_passage(dated, days, escapement) if len(dated) else composition.compose(sample, escapement, bias)
        )
        run = {"river": total.river, "species": total.species, "year": season.year}
        ages.append(table.assign(**run, partial=total.partial))
        how = {"bias_ratio": bias.value if bias else None, "weighted_by_passage": bool(len(dated))}
        samples.append(run | composition.sample_adequacy(dated if len(dated) else sample) | how)
    return _joined(ages, ["river", "species", "year", *schemas.COMPOSITION.columns]), pd.DataFrame(samples), notes


def _plan_beside(season: SeasonData, rules: Rules, seed: int, run: Runner) -> tuple[SeasonEstimate | None, list[Note]]:
    """Return the plan's estimate to show beside the recommended one, or None and the reason why there is none."""
    try:
        return plan.estimate(season, rules, seed=seed, run=run), []
    except InputError as error:
        return None, [
            Note("check", f"The plan's method cannot be shown beside this one. {error}", code="plan-not-shown")
        ]


def analyse(season: SeasonData, method: Method, overrides: Mapping[str, object], *, seed: int, run: Runner) -> Analysis:
    """Estimate a season's escapement, and assess it against its goals, its sources and its carcass samples.

    Args:
        season: The season's observations.
        method: Which method, and so which preset of rules.
        overrides: Rules that the season file sets, by name.
        seed: Seeds every fit and every draw.
        run: Runs each fit, perhaps from a cache.
    """
    rules, own_runner, plan_runner = preset(method, overrides), _RecordingRunner(run), _RecordingRunner(run)
    plan_estimate, notes = None, list[Note]()
    if not season.rivers:
        estimate = SeasonEstimate(schemas.DAILY_ESTIMATES.empty(), schemas.TOTALS.empty())
    elif method == "recommended":
        estimate = recommended.estimate(season, rules, seed=seed, run=own_runner)
        plan_estimate, notes = _plan_beside(season, preset("plan", overrides), seed, plan_runner)
    else:
        estimate = plan.estimate(season, rules, seed=seed, run=own_runner)
    estimate = replace(estimate, daily=_with_large_fish(estimate.daily, season, rules))
    fits = own_runner.fits | estimate.fits
    plan_fits = plan_runner.fits | (plan_estimate.fits if plan_estimate else {})
    fits |= {_PLAN_PREFIX + label: fit for label, fit in plan_fits.items() if label not in fits}
    totals = assess(estimate, season)
    pairs, comparison, disagreements = _compare_sources(season, estimate, rules)
    unconverged = [note for label, fit in fits.items() for note in convergence_notes(label, fit.diagnostics)]
    notes = unconverged + total_warnings(totals) + disagreements + estimate.notes + notes
    ages, age_samples, age_notes = _compose(season, totals, estimate.daily)
    notes += age_notes
    return Analysis(
        season,
        method,
        rules,
        seed,
        estimate,
        totals,
        plan_estimate,
        pairs,
        comparison,
        ages,
        age_samples,
        fits,
        list(dict.fromkeys(notes)),
    )
