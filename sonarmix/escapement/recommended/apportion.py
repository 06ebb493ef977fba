"""Split one river's sonar fish by species, and check that the fitted mixture describes their lengths."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.errors import InputError
from sonarmix.escapement.data import RiverData, SeasonData, species_label
from sonarmix.escapement.periods import reaches
from sonarmix.escapement.priors import length_priors_for, shipped_prior_notes
from sonarmix.escapement.recommended import mixture_inputs, species_draws
from sonarmix.escapement.recommended.counts import DRAWS, Grid
from sonarmix.escapement.recommended.history import History, ShareHistory
from sonarmix.escapement.recommended.mixture_inputs import MixtureInputs
from sonarmix.escapement.recommended.records import approximate_fit, date_labels
from sonarmix.escapement.rules import Rules
from sonarmix.inference.diagnostics import convergence_notes
from sonarmix.inference.fit import Fit, Runner, Search
from sonarmix.inference.variational import Gaussian
from sonarmix.models.recommended.length_groups import GROUPS
from sonarmix.models.recommended.mixture import BIN_MM, Mixture, Parameters, fit_mixture, shares_of, spaced_draws
from sonarmix.notes import Note

_NEAR_CUT_BINS = 2
_KOLMOGOROV_99 = 1.63
# Among thousands of marks any curve is rejected, so a misfit must also be large enough to matter.
_HARMLESS_SHARE = 0.03
_FAR_FROM_PRIOR_SD = 3.5
_TIMING_WORDS = {
    "history": "past years' timing",
    "season file": "the season file's timing",
    "shipped": "the shipped timing",
    "none": "",
}


@dataclass(frozen=True, eq=False)
class Split:
    """Holds one river's species `draws`, its length `priors`, and its rows of the tables of `SeasonEstimate`."""

    draws: species_draws.SonarFish
    fish: pd.DataFrame = field(default_factory=pd.DataFrame)
    components: pd.DataFrame = field(default_factory=pd.DataFrame)
    species_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    priors: pd.DataFrame = field(default_factory=pd.DataFrame)
    fits: dict[str, Fit] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


class _Check(NamedTuple):
    """Holds one check of the fit: what it found, in words, and whether that is a failure."""

    finding: str
    failed: bool


def _expected_marks(mixture: Mixture, p: Parameters, chances: FloatArray) -> FloatArray:
    """Return the marks that the fit expects, shaped (draw, bin), given each day's measured marks of each kind."""
    shares = shares_of(p.log_odds)
    per_chance = mixture.fish.sum(axis=2) / np.einsum("ksr,rds->rdk", chances[:, -1], shares)
    return np.einsum("rks,kbsr->rb", per_chance.mT @ shares, chances[:, :-1])


def _near_cut(marks: FloatArray, expected: FloatArray, rng: np.random.Generator) -> _Check:
    """Check that the marks just above the cut-off are as many as the fit expects."""
    total, seen, mean = int(marks.sum()), marks[:_NEAR_CUT_BINS].sum(), expected[:, :_NEAR_CUT_BINS].sum(axis=1)
    lower, upper = np.quantile(rng.binomial(total, (mean / total).clip(0, 1)), [0.005, 0.995])
    finding = (
        f"{seen:,.0f} of {total:,} measured marks lie within {_NEAR_CUT_BINS * BIN_MM:.0f} mm of the cut-off, "
        f"where the mixture expects {mean.mean():,.0f} (99% range {lower:,.0f} to {upper:,.0f})"
    )
    return _Check(finding, not lower <= seen <= upper)


def _all_lengths(mixture: Mixture, marks: FloatArray, expected: FloatArray) -> _Check:
    """Check the greatest distance between the marks' and the fit's cumulative distributions of length."""
    seen, fitted = (values.cumsum() / marks.sum() for values in (marks, expected.mean(axis=0)))
    worst = np.abs(seen - fitted).argmax()
    finding = (
        f"{seen[worst]:.0%} of the marks are under {mixture.bins_mm[worst] + BIN_MM / 2:.0f} mm, where the mixture "
        f"expects {fitted[worst]:.0%}"
    )
    return _Check(finding, abs(seen[worst] - fitted[worst]) > _HARMLESS_SHARE + _KOLMOGOROV_99 / marks.sum() ** 0.5)


def _calibration(mixture: Mixture, p: Parameters, index: int) -> _Check:
    """Check how far the fit moved one calibration line.

    A line that must move far to fit the marks says that they are not the fish, or the lengths, of the priors.
    """
    line, fitted = mixture.lines[index], p.coefficients[:, index].mean(axis=0)
    move = fitted - line.coefficients
    distance = np.sqrt(move @ np.linalg.pinv(line.covariance) @ move)
    true_mm = mixture.lengths.mean_mm.mean()
    finding = (
        f"to fit the marks, a fish of {true_mm:.0f} mm must measure {fitted[0] + fitted[1] * true_mm:.0f} on the sonar "
        f"rather than the calibration's {line.sonar_mm(true_mm):.0f}, a change of {distance:.1f} standard errors"
    )
    return _Check(finding, distance > _FAR_FROM_PRIOR_SD)


def _scatter(mixture: Mixture, p: Parameters, index: int) -> _Check:
    """Check the fitted measuring error of one line against its calibration's."""
    line, fitted_mm = mixture.lines[index], p.sigma_mm[:, index].mean()
    distance = abs(np.log(fitted_mm / line.sigma_mm)) * (2 * line.degrees_of_freedom) ** 0.5
    finding = f"the marks imply a measuring error of {fitted_mm:.0f} mm, and the calibration {line.sigma_mm:.0f}"
    return _Check(finding, distance > _FAR_FROM_PRIOR_SD)


def _check_fit(
    river: RiverData, mixture: Mixture, p: Parameters, chances: FloatArray, rng: np.random.Generator
) -> tuple[str, list[Note]]:
    """Return the fit near the cut-off in words, and a warning if any check fails.

    `chances` are from `species_chances`.
    """
    marks = mixture.fish.sum(axis=(0, 1))
    if not marks.any():
        outcome = (
            "dates alone split them" if len(river.species) > 1 else "the priors alone give those under the cut-off"
        )
        message = f"{river.name}: no sonar fish has a length, so {outcome}."
        return "none was measured", [Note("warning", message, code="no-fish-measured")]
    expected = _expected_marks(mixture, p, chances)
    near_cut = _near_cut(marks, expected, rng)
    checks = [near_cut, _all_lengths(mixture, marks, expected)]
    checks += [check(mixture, p, index) for index in range(len(mixture.lines)) for check in (_calibration, _scatter)]
    failures = "; ".join(check.finding for check in checks if check.failed)
    at_stake = "split by species" if len(river.species) > 1 else "number of salmon under the cut-off"
    message = (
        f"{river.name}: the {at_stake} may be off, because {failures}. Check for other fish among the marks, marks "
        "cut at another length than `min_length_mm`, and the calibration and length priors."
    )
    return near_cut.finding, [Note("warning", message, code="mixture-misfit")] if failures else []


def _at_lengths(table: FloatArray, inputs: MixtureInputs, sonar_mm: FloatArray) -> FloatArray:
    """Return each fish's species probabilities, interpolated on the log scale in a table by day, kind and bin."""
    logs = np.log(table.clip(1e-30))
    last = len(inputs.mixture.bins_mm) - 1
    position = ((sonar_mm - inputs.mixture.bins_mm[0]) / BIN_MM).clip(0, last)
    lower = np.minimum(np.nan_to_num(position), last - 1).astype(int)
    below, above, unmeasured = (logs[inputs.day, inputs.kind, index] for index in (lower, lower + 1, last + 1))
    between = below + (position - lower)[:, None] * (above - below)
    return softmax(np.where(np.isnan(sonar_mm)[:, None], unmeasured, between), axis=1)


def _true_mm(inputs: MixtureInputs, p: Parameters, sonar_mm: FloatArray, of_species: FloatArray) -> FloatArray:
    """Return each fish's expected true length, at the parameters' posterior means."""
    mean = Parameters(*(values.mean(axis=0, keepdims=True) for values in p))
    mean_mm, sd_mm = (values[0][..., inputs.kind] for values in inputs.mixture.sonar_lengths(mean)[:2])
    slope = mean.coefficients[0, inputs.mixture.kinds.line[inputs.kind], 1]
    score = (sonar_mm - mean_mm) / sd_mm
    of_group = shares_of(mean.group_log_odds)[0, ..., None] * np.exp(-0.5 * np.minimum(score**2, 400)) / sd_mm
    true_mm = mean.mean_mm[0, ..., None] + slope * mean.sd_mm[0, ..., None] ** 2 * score / sd_mm
    return (of_species.T * (of_group * true_mm).sum(axis=1) / of_group.sum(axis=1)).sum(axis=0)


def _components(inputs: MixtureInputs, p: Parameters, river: RiverData, of_species: FloatArray) -> pd.DataFrame:
    """Return the share, mean and SD of the sonar lengths of each species and length group.

    Shares are of all salmon, those below the cut-off included.
    """
    of_kind = np.bincount(inputs.kind) / len(inputs.kind)
    mean_mm, sd_mm = (values.mean(axis=0) @ of_kind for values in inputs.mixture.sonar_lengths(p)[:2])
    marked = inputs.mixture.chances(p.part(slice(None, None, 20))).sum(axis=(2, 4)).mean(axis=0) @ of_kind
    fish = (of_species.sum(axis=0) / marked)[:, None] * shares_of(p.group_log_odds).mean(axis=0)
    columns = {"share": fish / fish.sum(), "mean_mm": mean_mm, "sd_mm": sd_mm}
    groups = pd.MultiIndex.from_product([river.species, GROUPS], names=["species", "sex"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=groups).reset_index()


def _daily_shares(
    log_odds: list[Gaussian], inputs: MixtureInputs, p: Parameters, rng: np.random.Generator
) -> FloatArray:
    """Return each species' share, shaped (draw, species, day of the grid).

    The mixture's log odds are carried over to the days without sonar fish.
    """
    steps = []
    for step, before in enumerate(log_odds):
        free = before.draws(DRAWS, rng)
        gain = np.linalg.solve(before.part(inputs.days).covariance, before.covariance[inputs.days])
        steps.append(free + (p.log_odds[..., step] - free[:, inputs.days]) @ gain)
    return shares_of(np.stack(steps, axis=-1)).mT


def _species_curve(shares: FloatArray, river: RiverData, grid: Grid) -> pd.DataFrame:
    shares = shares[..., grid.days(river.days)].reshape(DRAWS, -1)
    lower, upper = np.quantile(shares, [0.025, 0.975], axis=0)
    rows = pd.MultiIndex.from_product([river.species, river.days], names=["species", "date"])
    return pd.DataFrame({"share": shares.mean(axis=0), "lower95": lower, "upper95": upper}, index=rows).reset_index()


def _shares_by_date(
    river: RiverData, log_odds: list[Gaussian], searches: list[Search], grid: Grid, seed: int
) -> dict[str, Fit]:
    """Return, by its label, what the dates alone say of species, which is the mixture's prior."""
    if not log_odds:
        return {}
    rng = np.random.default_rng(seed)
    draws = np.stack([step.draws(DRAWS, rng) for step in log_odds], axis=1)
    axes = {"species": list(river.species[:-1]), "date": date_labels(grid.dates)}
    return {f"{river.name} species by date": approximate_fit("log_odds", draws, axes, searches)}


def _evidence(season: SeasonData, river: RiverData, fish: pd.DataFrame, timing: ShareHistory) -> list[str]:
    """Name what the split of these fish by species rests on."""
    towers = [other.name for other in season.rivers if other.name in timing.rivers and len(other.tower)]
    evidence = {
        "their lengths": fish["sonar_mm"].notna().any(),
        "people's labels": fish["label"].isin(river.species).any(),
        f"this year's tower counts ({', '.join(towers)})": bool(towers),
        _TIMING_WORDS[timing.origin]: timing.origin != "none",
    }
    return [words for words, used in evidence.items() if used]


def _remark(river: RiverData, species: IntArray, evidence: list[str], near_cut: str) -> str:
    """Say how many of the sonar's fish are of the first species, on what `evidence`, and how well the lengths fit."""
    if len(river.species) == 1:
        return f"{river.name}: lengths were fitted only to infer the salmon under the cut-off; {near_cut}."
    first = (species == 0).sum(axis=0)
    return (
        f"{river.name}: {first.mean():,.0f} (SD {first.std():,.0f}) of the {len(species):,} sonar fish are "
        f"{species_label(river.species[0])}, judged by {' and '.join(evidence) or 'vague priors'}; {near_cut}."
    )


def _fitted_fish(river: RiverData, rules: Rules, grid: Grid) -> tuple[pd.DataFrame, list[Note]]:
    """Return the fish that are long enough and near the season, with a note for each that is far outside it."""
    long_enough = river.fish[reaches(river.fish, rules.min_length_mm)]
    near_season = grid.holds(grid.days(long_enough["time"]))
    notes = [
        Note(
            "left out",
            f"The fish at {fish.time:%Y-%m-%d %H:%M} is far outside the season.",
            fish.file,
            fish.place,
            code="fish-far-outside-season",
        )
        for fish in long_enough[~near_season].itertuples()
    ]
    return long_enough[near_season], notes


def split_species(
    season: SeasonData, river: RiverData, rules: Rules, history: History, run: Runner, seed: int
) -> Split:
    """Fit the mixture to the river's sonar fish, and draw a species for each fish from its posterior."""
    grid, rng = Grid.of(season), np.random.default_rng([seed, *river.name.encode()])
    fish, notes = _fitted_fish(river, rules, grid)
    audits, audit_notes = species_draws.audit_factors(river, rng)
    notes += audit_notes

    def unsplit() -> Split:
        draws = species_draws.sonar_fish(fish, river, grid, audits, species_draws.without_a_model(fish, river), rng)
        chances = {f"p_{name}": (draws.species[:, 0] == index) * 1.0 for index, name in enumerate(river.species)}
        return Split(draws, fish.assign(true_mm=np.nan, **chances), notes=notes)

    def without_short(why: str) -> Split:
        message = f"{river.name}: the total leaves out any salmon under the sonar's cut-off, which cannot be estimated."
        if river.sonar_in_totals:
            notes.append(Note("check", f"{message} {why}", code="cut-off-loss-unknown"))
        return unsplit()

    if fish.empty:
        return unsplit()
    if len(river.species) > 1 and (fish["label"] != "").all():
        return without_short("Every fish is labelled, so no lengths were fitted.")
    try:
        priors, timing = length_priors_for(season, river, run, seed, unsexed=True), history.shares[river.name]
    except InputError as error:
        if len(river.species) > 1:
            raise
        return without_short(str(error))
    log_odds, searches = mixture_inputs.tower_log_odds(season, timing, river.name, grid)
    inputs = mixture_inputs.arrange(
        fish, season, mixture_inputs.length_priors(priors, season, river), log_odds, rules.min_length_mm
    )
    label = f"{river.name} species of sonar fish"
    labels = {
        "species": list(river.species),
        "day": date_labels(grid.dates[inputs.days]),
        "line": inputs.line_names,
    }
    fit = run(label, fit_mixture, mixture=inputs.mixture, labels=labels, seed=seed)
    p = spaced_draws(fit, DRAWS)

    chances = species_draws.species_chances(inputs, p)
    species, probability = species_draws.draw_species(inputs, p, chances, rng)
    draws = species_draws.sonar_fish(
        fish, river, grid, audits, species_draws.DrawnSpecies(species, inputs.kind, chances[:, -1].mT), rng
    )

    sonar_mm = fish["sonar_mm"].to_numpy()
    of_species = _at_lengths(probability, inputs, sonar_mm)
    labelled = (fish["label"] != "").to_numpy()
    of_species[labelled] = np.eye(len(river.species))[species[labelled, 0]]
    columns = {f"p_{name}": values for name, values in zip(river.species, of_species.T, strict=True)}
    near_cut, misfits = _check_fit(river, inputs.mixture, p, chances, rng)
    fits = {label: fit} | _shares_by_date(river, log_odds, searches, grid, seed)
    notes += misfits + [note for name, one in fits.items() for note in convergence_notes(name, one.diagnostics)]
    notes += shipped_prior_notes(river, "length priors are", list(priors["origin"]))
    notes += shipped_prior_notes(river, "species timing is from", [timing.origin] if log_odds else [])
    return Split(
        draws=draws,
        fish=fish.assign(true_mm=_true_mm(inputs, p, sonar_mm, of_species), **columns),
        components=_components(inputs, p, river, of_species),
        species_curve=_species_curve(_daily_shares(log_odds, inputs, p, rng), river, grid)
        if log_odds
        else pd.DataFrame(),
        priors=priors,
        fits=fits,
        remarks=[_remark(river, species, _evidence(season, river, fish, timing), near_cut)],
        notes=notes,
    )
