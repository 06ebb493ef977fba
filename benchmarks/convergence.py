"""How well every model of `plan` and `agency` converges, on seasons other than the one it was written for.

    python -m benchmarks.convergence [STUDY...] [--seed N]

Needs SONARMIX_REFERENCE_DATA. Prints a line for each fit as it ends, and then the worst figures of each model.
"""

import argparse
import os
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.record import record
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.plan import season as plan_method
from sonarmix.escapement.plan.modelled_days import history_of, model_days
from sonarmix.escapement.priors import length_priors_for, timing_for
from sonarmix.escapement.rules import preset
from sonarmix.inference.fit import Fit
from sonarmix.models.priors import usable_days
from sonarmix.season.inputs import load_season
from sonarmix.season.season_file import load_season_file
from sonarmix.simulate import SeasonSetup, simulate_season
from sonarmix.workflows.fit_cache import fit_digest

MODELS = ("carcass lengths", "species timing", "species mixture", "past years", "this year")


class Log:
    """A runner that fits each set of inputs once, and keeps the diagnostics under the current `case`."""

    def __init__(self) -> None:
        self.case, self.rows, self._fits = "", [], {}

    def __call__(self, label: str, fit: Callable[..., Fit], /, **inputs: object) -> Fit:
        if (key := fit_digest(fit, inputs)) not in self._fits:
            self._fits[key] = fit(**inputs)
            self.add({label: self._fits[key]})
        return self._fits[key]

    def add(self, fits: dict[str, Fit]) -> None:
        for label, fit in fits.items():
            found = fit.diagnostics
            model = next(name for name in MODELS if name in label)
            self.rows.append({"case": self.case, "fit": label, "model": model, **asdict(found)})
            print(
                f"{time.process_time():5.0f} s  R-hat {found.max_rhat:.4f}  ESS {found.min_ess_bulk:5.0f} of "
                f"{found.draws:5}  {found.divergences:3} diverged  {self.case}: {label}",
                flush=True,
            )

    def season(self, season: SeasonData, method: str, seed: int) -> None:
        self.add(plan_method.estimate(season, preset(method), seed=seed, run=self).fits)


def without(river: RiverData, days: pd.DatetimeIndex) -> RiverData:
    tables = {name: getattr(river, name) for name in ("tower", "fish", "coverage")}
    return replace(river, **{name: rows[~rows["time"].dt.normalize().isin(days)] for name, rows in tables.items()})


def counts_in(river: RiverData, species: str, year: int) -> pd.Series:
    days = usable_days(history_of(river, species), year=0)
    return days[days["year"] == year].set_index("date")["estimate"]


def as_of(season: SeasonData, year: int) -> SeasonData:
    """The histories as they stood in `year`."""
    rivers = tuple(
        replace(
            river,
            start=river.start.replace(year=year),
            end=river.end.replace(year=year),
            species_history=river.species_history[river.species_history["year"] <= year],
            daily_history=river.daily_history[river.daily_history["year"] <= year],
        )
        for river in season.rivers
    )
    return replace(season, year=year, rivers=rivers, carcasses=season.carcasses[season.carcasses["year"] <= year])


def real(season: SeasonData, log: Log, seed: int) -> None:
    """2024 as it is, and with a stretch hidden from every tower and sonar."""
    for method in ("agency", "plan"):
        log.case = f"2024, {method}"
        log.season(season, method, seed)
        for first, last in (("06-23", "07-12"), ("07-10", "07-23"), ("07-20", "08-05")):
            log.case = f"2024 without {first} to {last}, {method}"
            hidden = pd.date_range(f"2024-{first}", f"2024-{last}")
            log.season(replace(season, rivers=tuple(without(river, hidden) for river in season.rivers)), method, seed)


def alone(season: SeasonData, log: Log, seed: int) -> None:
    """The Salcha with no sister river."""
    log.case = "the Salcha alone, plan"
    carcasses = season.carcasses[season.carcasses["river"] == "Salcha"]
    log.season(replace(season, rivers=season.rivers[1:], carcasses=carcasses), "plan", seed)


def earlier(season: SeasonData, log: Log, seed: int) -> None:
    """An earlier year as the current one, with ten days hidden. The history holds days, so there is no mixture."""
    rng = np.random.default_rng(seed)
    for year, method in ((2023, "agency"), (2019, "plan"), (1999, "agency")):
        log.case = f"{year}, {method}"
        then, rules = as_of(season, year), preset(method)
        length_priors_for(then, then.rivers[0], log, seed)
        timing_for(then, then.rivers[0], rules, log, seed)
        hidden = pd.date_range(rng.choice(then.rivers[0].days[:-10]), periods=10)
        groups = [list(then.rivers)] if rules.link_rivers else [[river] for river in then.rivers]
        for rivers, species in product(groups, then.rivers[0].species):
            counts = {river.name: counts_in(river, species, year).drop(hidden, errors="ignore") for river in rivers}
            log.add(model_days(rivers, species, counts, rules, log, seed).fits)


def curves(season: SeasonData, log: Log, seed: int) -> None:
    """The other curves and scales, on the Chena's chum: the history with the most years cut short before the peak."""
    chena = as_of(season, 2023).rivers[0]
    counts = {chena.name: counts_in(chena, "chum", 2023)}
    for scale in ("log", "count"):
        for curve in ("lognormal", "extreme-value", "log-logistic"):
            log.case = f"2023, {curve} on the {scale} scale"
            rules = preset("plan", {"curve": curve, "curve_scale": scale})
            log.add(model_days([chena], "chum", counts, rules, log, seed).fits)


def simulated(_: SeasonData, log: Log, seed: int) -> None:
    """Simulated seasons with long floods, after a short history and after a long one."""
    for years, method in ((4, "plan"), (25, "agency")):
        log.case = f"simulated with {years} past years, {method}"
        setup = SeasonSetup(history_years=years, flood_days=8)
        log.season(simulate_season(setup, seed=seed, history_seed=seed).data, method, seed)


def main() -> None:
    studies = {study.__name__: study for study in (real, alone, earlier, curves, simulated)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}; default: all")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    season, _ = load_season(load_season_file(Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "season-2024/season.toml"))
    log = Log()
    for name in arguments.studies or studies:
        studies[name](season, log, arguments.seed)
    fits = pd.DataFrame(log.rows).eval("diverged = divergences / draws").groupby("model")
    worst = fits.agg({"draws": "size", "max_rhat": "max", "min_ess_bulk": "min", "diverged": "max"})
    record("convergence", fits=log.rows, worst=worst.rename(columns={"draws": "fits"}).reset_index())


if __name__ == "__main__":
    main()
