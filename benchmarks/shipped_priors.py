"""Work out the figures in sonarmix/models/priors.py, from the real carcasses and tower counts.

    python -m benchmarks.shipped_priors

Needs SONARMIX_REFERENCE_DATA. Lengths are for the last year with data and the next; timing is for the next.
"""

import os
from pathlib import Path

import pandas as pd

from benchmarks.record import record
from sonarmix.models.carcass_lengths import fit_lengths, length_priors
from sonarmix.models.plan.species_timing import fit_species_timing, timing_draws
from sonarmix.models.priors import LAST_YEAR, SEXES, SPECIES
from sonarmix.season.inputs import load_season
from sonarmix.season.season_file import load_season_file


def main() -> None:
    folder = Path(os.environ["SONARMIX_REFERENCE_DATA"]) / f"season-{LAST_YEAR}"
    season, _ = load_season(load_season_file(folder / "season.toml"))
    years = (LAST_YEAR, LAST_YEAR + 1)
    last, later = (
        length_priors(fit_lengths(carcasses=season.carcasses, year=year, seed=0)).set_index(["river", "species", "sex"])
        for year in years
    )
    lengths, timing = [], []
    for group in ((river.name, species, sex) for river in season.rivers for species in SPECIES for sex in SEXES):
        means = [*last.loc[group, ["mean_mm", "mean_se_mm"]], *later.loc[group, ["mean_mm", "mean_se_mm"]]]
        figures = (*(round(value, 1) for value in (*means, last["sd_mm"][group])), round(last["sd_se_mm"][group], 2))
        lengths.append((*group, *figures))

    fit = fit_species_timing(
        histories={river.name: river.species_history for river in season.rivers},
        ignore_years={river.name: river.timing_ignore_years for river in season.rivers},
        year=years[-1],
        seed=0,
    )
    for river in season.rivers:
        terms = timing_draws(fit, river.name, years[-1]).T
        figures = tuple(round(float(value), 4) for draws in terms for value in (draws.mean(), draws.std()))
        timing.append((river.name, *figures))
    length_columns = ["mean_mm", "mean_se_mm", "next_mean_mm", "next_mean_se_mm", "sd_mm", "sd_se_mm"]
    record(
        "shipped_priors",
        lengths=pd.DataFrame(lengths, columns=["river", "species", "sex", *length_columns]),
        timing=pd.DataFrame(timing, columns=["river", "intercept", "intercept_sd", "slope", "slope_sd"]),
    )


if __name__ == "__main__":
    main()
