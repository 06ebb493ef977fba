"""Bias and coverage of `recommended` and `plan` over simulated seasons with real carcass lengths.

    python -m benchmarks.simulated_seasons results.csv [--seasons 200] [--methods recommended plan]

Rows are added to results.csv as they finish, so a stopped study carries on where it was. Seasons from 1000 on were used
in building the method; the documented figures are from 0 to 199. Needs SONARMIX_REFERENCE_DATA.
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.record import record
from sonarmix import schemas
from sonarmix.escapement import recommended
from sonarmix.escapement.plan import season as plan_method
from sonarmix.escapement.recommended.passage import Sources
from sonarmix.escapement.recommended.season import fit_season
from sonarmix.escapement.rules import preset
from sonarmix.models.carcass_lengths import usable_carcasses
from sonarmix.models.priors import TIMING_ORIGIN_DAY
from sonarmix.simulate.season import SeasonSetup, simulate_season
from sonarmix.tables.carcasses import read_carcasses
from sonarmix.workflows.fit_cache import fit_digest

SETUP = SeasonSetup(carcasses_per_run=100)
SEASONS_A_HISTORY = 50
MIN_POOL = 100
DESIGNS = ["tower and sonar", "sonar only", "no history", "bare sonar"]
LIMITS = ["estimate", "lower95", "upper95"]


class Remembering:
    """A Runner that fits the same inputs once."""

    def __init__(self):
        self.fits, self.unconverged = {}, 0

    def __call__(self, label, fit, /, **inputs):
        key = fit_digest(fit, inputs)
        if key not in self.fits:
            self.fits[key] = fit(**inputs)
            self.unconverged += not self.fits[key].diagnostics.converged
        self.fits[key] = self.fits.pop(key)
        self.fits = dict(list(self.fits.items())[-12:])
        return self.fits[key]


def season_with_real_lengths(number, carcasses):
    """Each run's fish are resampled from one real year's carcasses. The other real years are its carcass history."""
    rng = np.random.default_rng([2, number])
    pools = []
    for _, run in carcasses.groupby(["river", "species"]):
        sizes = run["year"].value_counts().sort_index()
        pools.append(run[run["year"] == rng.choice(sizes.index[sizes >= MIN_POOL])])
    pool = pd.concat(pools)
    season = simulate_season(SETUP, seed=number, history_seed=number // SEASONS_A_HISTORY, lengths=pool)
    survey = season.data.carcasses.query("year == @season.data.year")
    return replace(season, data=replace(season.data, carcasses=pd.concat([carcasses.drop(pool.index), survey])))


def with_tower_timing(river):
    """The plan adds this year's tower counts to its binomial timing model, where thousands of fish swamp the hierarchy.

    Their own logistic regression therefore stands in for that fit, which would otherwise be most of the study's time.
    """
    if river.tower.empty:
        return river
    days = river.tower.groupby([river.tower["time"].dt.day_of_year, "species"])["count"].sum().clip(lower=0).unstack()
    x = days.index.to_numpy() - TIMING_ORIGIN_DAY

    def deviance(line):
        odds = line[0] + line[1] * x
        return days["chinook"].to_numpy() @ np.logaddexp(0, -odds) + days["chum"].to_numpy() @ np.logaddexp(0, odds)

    return replace(river, species_timing=tuple(minimize(deviance, [0, -0.2]).x.tolist()))


def totals(method, data, run, history):
    if method == "plan":
        data = replace(data, rivers=tuple(map(with_tower_timing, data.rivers)))
        return plan_method.estimate(data, preset("plan"), run=run).totals.assign(total="reported", warned=False)
    fitted = fit_season(data, preset("recommended"), 0, run, history)
    marked = {river.name: Sources("tower first", with_short=False) for river in data.rivers if river.stations}
    rows = [one.total() | {"total": "reported"} for one in fitted.runs()]
    if marked:
        rows += [one.total() | {"total": "over cut-off"} for one in fitted.runs(marked) if one.river.stations]
    warned = any(note.kind == "warning" for split in fitted.splits.values() for note in split.notes)
    return pd.DataFrame(rows).assign(warned=warned)


def as_counted(data, design):
    """The Chena has a tower, and the Salcha a tower and two sonars."""
    chena, salcha = data.rivers
    no_past = {"daily_history": schemas.DAILY_HISTORY.empty(), "species_history": schemas.SPECIES_HISTORY.empty()}
    rivers = {
        "tower and sonar": (chena, salcha),
        "sonar only": (
            replace(chena, tower=schemas.TOWER_COUNTS.empty()),
            replace(salcha, tower=schemas.TOWER_COUNTS.empty()),
        ),
        "no history": (replace(chena, **no_past),),
        "bare sonar": (replace(salcha, tower=schemas.TOWER_COUNTS.empty(), **no_past),),
    }
    return replace(
        data, rivers=rivers[design], carcasses=schemas.CARCASSES.empty() if design == "bare sonar" else data.carcasses
    )


def score(number, method, designs, carcasses, run, histories):
    season, past, tables = season_with_real_lengths(number, carcasses), number // SEASONS_A_HISTORY, []
    for design in designs:
        data, history, unconverged = as_counted(season.data, design), None, run.unconverged
        if method == "recommended" and len(data.rivers[0].daily_history):
            history = histories[past] = histories.get(past) or recommended.learn_history(data)
        found = totals(method, data, run, history)
        tables.append(found.assign(design=design, unconverged=run.unconverged > unconverged))
    columns = ["design", "river", "species", "total", *LIMITS, "partial", "warned", "unconverged"]
    rows = pd.concat(tables).dropna(subset="estimate")[columns].merge(season.totals)
    return rows.assign(season=number, method=method)


def summary(rows):
    """A sonar alone is also scored against the salmon that it can count: those that reach its cut-off.

    A partial total claims to be no more than a part, so it is not scored.
    """
    rows = rows[~rows["partial"]]
    countable = rows.query("design in ('sonar only', 'bare sonar') and (total == 'over cut-off' or method == 'plan')")
    countable = countable.assign(truth=countable["escapement"] - countable["below_cut_off"], against="over cut-off")
    rows = pd.concat([rows.assign(truth=rows["escapement"], against="all salmon"), countable])
    error = rows["estimate"] / rows["truth"] - 1
    scored = rows.assign(
        error=error,
        absolute=error.abs(),
        held=rows["truth"].between(rows["lower95"], rows["upper95"]),
        width=(rows["upper95"] - rows["lower95"]) / rows["truth"],
    )
    groups = scored.groupby(["design", "river", "species", "against", "total", "method"])
    figures = groups.agg(
        bias=("error", "mean"), bias_se=("error", "sem"), error=("absolute", "mean"), coverage=("held", "mean"),
        width=("width", "median"), warned=("warned", "mean"), unconverged=("unconverged", "mean"),
    )  # fmt: skip
    return (100 * figures).round(1).assign(seasons=groups.size())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--seasons", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--methods", nargs="+", default=["recommended", "plan"])
    parser.add_argument("--designs", nargs="+", default=DESIGNS, choices=DESIGNS)
    options = parser.parse_args()
    source = Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "season-2024/inputs/AllCarcassData_upto2024.csv"
    carcasses = usable_carcasses(read_carcasses(source, rivers=["Chena", "Salcha"])[0])
    earlier = pd.read_csv(options.results)[["season", "method", "design"]] if options.results.exists() else []
    done, run, histories = set(map(tuple, np.array(earlier))), Remembering(), {}
    for number in range(options.first, options.first + options.seasons):
        for method in options.methods:
            if designs := [design for design in options.designs if (number, method, design) not in done]:
                rows = score(number, method, designs, carcasses, run, histories)
                rows.to_csv(options.results, mode="a", header=not options.results.exists(), index=False)
    rows = pd.read_csv(options.results).query("method in @options.methods and design in @options.designs")
    rows = rows[rows["season"].between(options.first, options.first + options.seasons - 1)]
    record("simulated_seasons", percent_of_true_total_or_of_seasons=summary(rows).reset_index())


if __name__ == "__main__":
    main()
