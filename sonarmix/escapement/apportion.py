"""Tell which of the sonar's fish are Chinook, by the length mixture under the plan's or the agency's rules."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.escapement.rules import Rules, preset
from sonarmix.inference.diagnostics import convergence_notes
from sonarmix.inference.fit import Fit, Runner, run_directly
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration
from sonarmix.models.plan.mixture import Cells, Groups, draw_batches, fit_mixture, summarise_cells, to_cells
from sonarmix.models.priors import LENGTH_COLUMNS, SEXES, SPECIES, shipped_length_priors, shipped_species_timing
from sonarmix.notes import Note

_DRAWS_WITHOUT_FISH = 4000
_STRAY_SDS = 5
# Where no fish measures this much, the lengths are probably in centimetres.
_LONGEST_IN_CM = 150


@dataclass(frozen=True, eq=False)
class Apportionment:
    """Holds the result of `apportion`.

    Attributes:
        fish: The rows that entered the fit, with each one's expected `true_mm` and its `p_chinook`.
        fit: The mixture's posterior draws and diagnostics; None if there were no fish.
        notes: What was left out, and warnings about the fit.
    """

    fish: pd.DataFrame
    fit: Fit | None
    notes: list[Note]
    _cells: Cells
    _seed: int

    def count_draws(self, weights: ArrayLike | None = None, groups: ArrayLike | None = None) -> FloatArray:
        """Return draws of the number of Chinook, shaped (draw, group). Every call draws the same species for each fish.

        Each row of `fish` has a weight (by default 1, or -1 if its `direction` is `down`) and a group, numbered from 0.
        """
        size = len(self.fish)
        if weights is None:
            weights = np.where(self.fish["direction"] == "down", -1, 1) if "direction" in self.fish else np.ones(size)
        codes = np.zeros(size, dtype=int) if groups is None else np.asarray(groups, dtype=int)
        width = 1 if groups is None else int(codes.max(initial=-1)) + 1
        adding = sparse.csr_array((np.asarray(weights, dtype=float), (np.arange(size), codes)), shape=(size, width))
        return self._summed_draws(adding)

    def _summed_draws(self, adding: sparse.csr_array) -> FloatArray:
        """Return `count_draws` where a fish may add to several groups, by its row of `adding`."""
        size, width = adding.shape
        if self.fit is None:
            return np.zeros((_DRAWS_WITHOUT_FISH, width))
        rng = np.random.default_rng([self._seed, size])
        counts = np.empty((len(self.fit.pooled("slope")), width))
        for batch in draw_batches(len(counts), size):
            p_first = Groups(self.fit, self._cells, batch).membership()[:2].sum(axis=0)[:, self._cells.of_fish]
            counts[batch] = (rng.random(p_first.shape) < p_first) @ adding
        return counts

    def length_density(self, sonar_mm: ArrayLike) -> pd.DataFrame:
        """Return the measured fish per millimetre that the fit expects, by sonar length and (species, sex)."""
        lengths = np.asarray(sonar_mm, dtype=float)
        if self.fit is None:
            return pd.DataFrame(index=pd.Index(lengths, name="sonar_mm"))
        typical = {name: values.mean(axis=(0, 1), keepdims=True) for name, values in self.fit.draws.items()}
        groups = Groups(replace(self.fit, draws=typical), self._cells, slice(None))
        weight = np.exp(groups.log_prior) * self._cells.fish * ~np.isnan(self._cells.sonar_mm)
        weight /= np.sqrt(2 * np.pi * groups.variance)
        rows = [
            (weight * np.exp(-((x - groups.mean_mm) ** 2) / (2 * groups.variance))).sum(axis=(1, 2)) for x in lengths
        ]
        columns = pd.MultiIndex.from_product([self.fit.coords["species"], SEXES], names=["species", "sex"])
        return pd.DataFrame(rows, index=pd.Index(lengths, name="sonar_mm"), columns=columns)


def apportion(
    fish: pd.DataFrame,
    *,
    river: str = "Salcha",
    method: str | Rules = "plan",
    calibration: Calibration | Mapping[str, Calibration] | None = None,
    length_priors: pd.DataFrame | None = None,
    species_timing: tuple[float, float] | None = None,
    species: tuple[str, ...] = SPECIES,
    seed: int = 0,
    run: Runner = run_directly,
) -> Apportionment:
    """Give each sonar fish its probability of being a Chinook, from its length and date.

    Args:
        fish: A row for each fish, with `time` (or `date`) and `sonar_mm`, which is blank for an unmeasured fish.
            With several calibrations, `line` names each fish's; `range_m` serves a line with a range term. Rows
            whose `counted` is false, and fish under the method's shortest length, are left out with a note.
        river: Chooses the shipped priors, where none are given.
        method: "plan", "agency", or the rules themselves.
        calibration: The line from true to sonar length, or several by name. By default, the shipped one.
        length_priors: A row for each `species` and `sex`, with `mean_mm`, `mean_se_mm`, `sd_mm` and `sd_se_mm`.
        species_timing: The intercept (on day 205 of the year) and daily slope of the first species' log odds.
        species: The two species. `p_chinook` is the probability of the first, whatever its name.
        seed: Seeds the sampler and `count_draws`.
        run: Runs the fit, perhaps from a cache.

    Returns:
        An `Apportionment`: the fish with their probabilities, the fit, and draws of the count on request.

    Raises:
        InputError: If a column is absent, a cell cannot be read, or a prior is lacking.

    Example:
        >>> import pandas as pd
        >>> import sonarmix
        >>> fish = pd.DataFrame({"date": ["2024-07-10", "2024-08-04"], "sonar_mm": [900, 540]})
        >>> sonarmix.apportion(fish, river="Salcha").fish["p_chinook"].round().tolist()
        [1.0, 0.0]
    """
    rules = _rules(method)
    if len(species) != 2:
        raise InputError(f"The mixture tells two species apart, and {len(species)} are named.", place=river)
    lines = calibration if isinstance(calibration, Mapping) else {"default": calibration or DEFAULT_CALIBRATION}
    table = _model_table(fish, lines)
    enters, notes = _entering(fish, table, rules, river)
    fish, table = fish[enters], table[enters]
    if fish.empty:
        return Apportionment(
            fish.assign(true_mm=np.nan, p_chinook=np.nan), None, notes, to_cells(table, {}, (0, 0)), seed
        )
    year = int(table["year"].median())
    priors = shipped_length_priors(river, year, species) if length_priors is None else length_priors
    priors = _four_groups(priors, river, species)
    timing = _timing(species_timing, river, year, species)
    lines = {name: lines[name] for name in sorted(table["line"].unique())}
    label = f"{river} species mixture"
    fit = run(
        label, fit_mixture, fish=table.drop(columns="year"), lines=lines, length_priors=priors, species_timing=timing,
        calibration=rules.calibration, seed=seed,
    )  # fmt: skip
    cells = to_cells(table, lines, timing)
    p_first, true_mm = summarise_cells(fit, cells)
    notes += convergence_notes(label, fit.diagnostics) + _misfit_notes(label, fit, cells, priors, lines)
    return Apportionment(
        fish.assign(true_mm=true_mm[cells.of_fish], p_chinook=p_first[cells.of_fish]), fit, notes, cells, seed
    )


def _rules(method: str | Rules) -> Rules:
    if isinstance(method, Rules):
        return method
    if method not in ("plan", "agency"):
        raise InputError(f'The method "{method}" is not "plan" or "agency". For "recommended", run `postseason`.')
    return preset("plan" if method == "plan" else "agency")


def _model_table(fish: pd.DataFrame, lines: Mapping[str, Calibration]) -> pd.DataFrame:
    """Return the columns that the mixture needs of each fish, or raise `InputError` at the first bad cell."""
    when = "date" if "date" in fish and "time" not in fish else "time"
    for column in (when, "sonar_mm", *(["line"] if len(lines) > 1 else [])):
        if column not in fish:
            raise InputError(f'The fish have no column "{column}". Add it.')
    numbers = pd.api.types.is_numeric_dtype(fish[when])
    time = pd.to_datetime(fish[when].astype(str) if numbers else fish[when], errors="coerce", format="ISO8601")
    sonar_mm = pd.to_numeric(fish["sonar_mm"], errors="coerce").astype(float)
    line = fish["line"] if len(lines) > 1 else pd.Series(next(iter(lines), ""), index=fish.index)
    faults = {
        when: (time.isna() | numbers, "a date such as 2024-07-15"),
        "sonar_mm": (fish["sonar_mm"].notna() & ~sonar_mm.between(0, np.inf, "neither"), "a length above 0, or blank"),
        "line": (~line.isin(list(lines)), f"one of the calibrations ({', '.join(lines)})"),
    }
    for column, (wrong, wanted) in faults.items():
        if wrong.any():
            first = fish[wrong.to_numpy()].iloc[0]
            raise InputError(f'"{first.get(column)}" is not {wanted}.', place=f"fish {first.name}, column {column}")
    if sonar_mm.max() < _LONGEST_IN_CM:
        raise InputError(f"The longest fish is {sonar_mm.max():g}. Give lengths in millimetres.", place="sonar_mm")
    range_m = pd.to_numeric(fish["range_m"], errors="coerce").astype(float) if "range_m" in fish else np.nan
    columns = {"year": time.dt.year, "day_of_year": time.dt.day_of_year, "sonar_mm": sonar_mm, "range_m": range_m}
    return pd.DataFrame({**columns, "line": line})


def _entering(fish: pd.DataFrame, table: pd.DataFrame, rules: Rules, river: str) -> tuple[np.ndarray, list[Note]]:
    """Return which fish enter the mixture, and notes on those that do not."""
    rejected = np.zeros(len(fish), dtype=bool)
    if "counted" in fish:
        rejected = (fish["counted"].astype(str).str.lower() == "false").to_numpy()
    short = (table["sonar_mm"] < rules.fit_min_length_mm).to_numpy() & ~rejected
    reasons = [
        ("target-not-counted", "were not counted", rejected),
        ("target-too-short", f"are under {rules.fit_min_length_mm:g} mm", short),
    ]
    notes = [
        Note(
            "left out",
            f"{rows.sum():,} of {len(fish):,} targets {why}, and are not in the mixture.",
            place=river,
            code=code,
        )
        for code, why, rows in reasons
        if rows.any()
    ]
    return ~(rejected | short), notes


def _four_groups(priors: pd.DataFrame, river: str, species: tuple[str, ...]) -> pd.DataFrame:
    """Return the river's length priors as four rows, by species and sex in the model's order."""
    if missing := [column for column in ("species", "sex", *LENGTH_COLUMNS) if column not in priors]:
        raise InputError(f'The length priors have no column "{missing[0]}". Add it.')
    if "river" in priors:
        priors = priors[priors["river"].str.casefold() == river.casefold()]
    rows = []
    for name, sex in ((name, sex) for name in species for sex in SEXES):
        found = priors[(priors["species"].str.lower() == name) & (priors["sex"].str.lower() == sex)]
        values = found[LENGTH_COLUMNS].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
        if len(found) != 1 or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"The length priors need exactly one row of four figures for {sex} {name}.", place=river)
        rows.append((name, sex, *values[0]))
    return pd.DataFrame(rows, columns=["species", "sex", *LENGTH_COLUMNS])


def _timing(given: tuple[float, float] | None, river: str, year: int, species: tuple[str, ...]) -> tuple[float, float]:
    """Return the intercept and slope of the species timing: the given ones, checked, or else the shipped ones."""
    if given is not None:
        if len(given) != 2 or not np.isfinite(given).all():
            raise InputError("`species_timing` is an intercept and a slope, such as (0.2, -0.22).", place=river)
        return float(given[0]), float(given[1])
    if tuple(species) != SPECIES:
        raise InputError("The shipped timing is for chinook against chum. Give `species_timing`.", place=river)
    shipped = shipped_species_timing(river, year)
    return shipped.intercept, shipped.slope


def _misfit_notes(
    label: str, fit: Fit, cells: Cells, priors: pd.DataFrame, lines: Mapping[str, Calibration]
) -> list[Note]:
    """Warn when the lengths are not those that the priors and calibrations describe.

    A mixture converges on any lengths at all, so its diagnostics cannot show this.
    """
    mean_mm, mean_se, sd_mm, _ = priors[LENGTH_COLUMNS].to_numpy().T
    notes = []
    for index, (name, line) in enumerate(lines.items()):
        own = cells.line == index
        spread = np.hypot(line.slope * np.hypot(sd_mm, mean_se), line.sigma_mm)[:, None]
        expected = line.sonar_mm(mean_mm[:, None], line.range_centre_m + cells.range_offset_m[own])
        strays = cells.fish[own][(np.abs(cells.sonar_mm[own] - expected) / spread).min(axis=0) > _STRAY_SDS].sum()
        if strays:
            message = f"{strays:,} fish are far outside the lengths of both species. Check their lengths and units."
            notes.append(Note("warning", f"{label}: {message}", code="lengths-fit-no-species"))
        shift = (
            np.array([fit.pooled(term)[:, index].mean() for term in ("intercept_mm", "slope")]) - line.coefficients[:2]
        )
        if shift @ np.linalg.solve(np.array(line.covariance)[:2, :2], shift) > 2 * _STRAY_SDS**2:
            message = f'the fish pull the calibration "{name}" far from its pairs. Check that it suits this sonar.'
            notes.append(Note("warning", f"{label}: {message}", code="calibration-pulled"))
    return notes
