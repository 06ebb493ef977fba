"""The whole postseason analysis of one season, in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.escapement import composition, pairing, recommended
from sonarmix.escapement.coho import CohoCount
from sonarmix.escapement.data import SeasonData
from sonarmix.escapement.plan import season as plan_method
from sonarmix.escapement.rules import Method, Rules, preset
from sonarmix.escapement.totals import DAILY_COLUMNS, TOTAL_COLUMNS, SeasonEstimate, assess, total_warnings
from sonarmix.escapement.variance import Estimate
from sonarmix.inference.diagnostics import convergence_notes
from sonarmix.inference.fit import Fit, Runner
from sonarmix.notes import Note

_BESIDE = "plan: "


@dataclass(frozen=True, eq=False)
class Analysis:
    """`totals` are the estimate's, assessed. `plan` is the plan's estimate, for `recommended` to stand beside."""

    season: SeasonData
    method: Method
    rules: Rules
    seed: int
    estimate: SeasonEstimate
    totals: pd.DataFrame
    plan: SeasonEstimate | None
    comparison: pd.DataFrame
    ages: pd.DataFrame
    age_samples: pd.DataFrame
    fits: dict[str, Fit]
    notes: list[Note]
    coho: CohoCount | None = None

    @property
    def unconverged(self) -> list[str]:
        """Among the fits that `estimate` rests on."""
        own = {label: fit for label, fit in self.fits.items() if not label.startswith(_BESIDE)}
        return [label for label, fit in own.items() if not fit.diagnostics.converged]


@dataclass(eq=False)
class _Keeping:
    """A `Runner` that remembers every fit that passes through it."""

    run: Runner
    fits: dict[str, Fit] = field(default_factory=dict)

    def __call__(self, label: str, fit: Callable[..., Fit], /, **inputs: Any) -> Fit:
        self.fits[label] = self.run(label, fit, **inputs)
        return self.fits[label]


def _joined(tables: list[pd.DataFrame], leading: list[str]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=leading)
    joined = pd.concat(tables, ignore_index=True)
    return joined[[*leading, *joined.columns.difference(leading, sort=False)]]


def _compare_sources(season: SeasonData, estimate: SeasonEstimate, rules: Rules) -> tuple[pd.DataFrame, list[Note]]:
    tables, notes = [], []
    for river in season.rivers:
        fish = estimate.fish[estimate.fish["river"] == river.name] if len(estimate.fish) else estimate.fish
        if len(pairs := pairing.paired_periods(river, fish, rules.min_length_mm)):
            tables.append(pairing.compare(pairs).assign(river=river.name))
            notes += pairing.disagreement(river.name, tables[-1])
    return _joined(tables, ["river", *pairing.COLUMNS]), notes


def _compose(season: SeasonData, totals: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    rivers = {river.name: river for river in season.rivers}
    sexed = season.carcasses[(season.carcasses["year"] == season.year) & season.carcasses["sex"].notna()]
    ages, samples = [], []
    for total in totals.itertuples():
        sample = sexed[(sexed["river"] == total.river) & (sexed["species"] == total.species)]
        if sample.empty:
            continue
        run = {"river": total.river, "species": total.species, "year": season.year}
        bias = composition.carcass_bias(rivers[total.river], total.species)
        table = composition.compose(sample, Estimate(total.estimate, total.se**2), bias)
        ages.append(table.assign(**run, partial=total.partial))
        samples.append(run | composition.sample_adequacy(sample) | {"bias_ratio": bias.value if bias else None})
    return _joined(ages, ["river", "species", "year", *composition.COLUMNS]), pd.DataFrame(samples)


def _plan_beside(season: SeasonData, rules: Rules, seed: int, run: Runner) -> tuple[SeasonEstimate | None, list[Note]]:
    try:
        return plan_method.estimate(season, rules, seed=seed, run=run), []
    except InputError as error:
        return None, [Note("check", f"The plan's method cannot be shown beside this one. {error}")]


def analyse(season: SeasonData, method: Method, overrides: Mapping[str, object], *, seed: int, run: Runner) -> Analysis:
    rules, keeping, beside = preset(method, overrides), _Keeping(run), _Keeping(run)
    plan, notes = None, list[Note]()
    if not season.rivers:
        estimate = SeasonEstimate(pd.DataFrame(columns=list(DAILY_COLUMNS)), pd.DataFrame(columns=list(TOTAL_COLUMNS)))
    elif method == "recommended":
        estimate = recommended.estimate(season, rules, seed=seed, run=keeping)
        plan, notes = _plan_beside(season, preset("plan", overrides), seed, beside)
    else:
        estimate = plan_method.estimate(season, rules, seed=seed, run=keeping)
    fits = keeping.fits | estimate.fits
    fits |= {
        _BESIDE + label: fit for label, fit in (beside.fits | (plan.fits if plan else {})).items() if label not in fits
    }
    totals = assess(estimate, season)
    comparison, disagreements = _compare_sources(season, estimate, rules)
    unsettled = [note for label, fit in fits.items() for note in convergence_notes(label, fit.diagnostics)]
    notes = unsettled + total_warnings(totals) + disagreements + estimate.notes + notes
    ages, age_samples = _compose(season, totals)
    return Analysis(
        season,
        method,
        rules,
        seed,
        estimate,
        totals,
        plan,
        comparison,
        ages,
        age_samples,
        fits,
        list(dict.fromkeys(notes)),
    )
