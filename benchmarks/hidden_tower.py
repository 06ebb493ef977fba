"""The Salcha's Chinook share on 20-28 July 2024 from its sonar, with its tower hidden, beside what the tower saw.

    python -m benchmarks.hidden_tower FOLDER [--methods recommended agency]

Needs SONARMIX_REFERENCE_DATA.
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.record import record
from sonarmix import schemas
from sonarmix.escapement.apportion import apportion
from sonarmix.escapement.periods import reaches
from sonarmix.escapement.plan import season as plan_method
from sonarmix.escapement.priors import length_priors_for, timing_for
from sonarmix.escapement.recommended.season import fit_season
from sonarmix.escapement.rules import preset
from sonarmix.progress import silent
from sonarmix.season.inputs import load_season
from sonarmix.season.season_file import load_season_file
from sonarmix.workflows.fit_cache import CachedRunner

DAYS = pd.date_range("2024-07-20", "2024-07-28")


def on_the_days(river):
    return river.tower["time"].dt.normalize().isin(DAYS)


def with_towers_hidden(season, names):
    rivers = [replace(r, tower=r.tower[~on_the_days(r)]) if r.name in names else r for r in season.rivers]
    return replace(season, rivers=tuple(rivers))


def limits(share):
    return share.mean(), *np.quantile(share, [0.025, 0.975])


def signs_on_the_days(fish):
    """A fish's part in the days' net count of salmon."""
    counts = fish["time"].dt.normalize().isin(DAYS) & reaches(fish, 450)
    return counts * fish["direction"].map({"up": 1.0, "down": -1.0})


def recommended_shares(season, run):
    fitted = fit_season(season, preset("recommended"), 0, run, None)
    chinook, chum = (one.passage.fish[:, one.grid.days(DAYS)].sum(axis=1) for one in fitted.runs()[2:])
    split = fitted.splits["Salcha"]
    signs = signs_on_the_days(split.fish).to_numpy()
    return limits(chinook / (chinook + chum)), limits(signs @ (split.draws.species == 0) / signs.sum())


def classic_shares(season, method, run):
    """For the passage, the method's own interval for those days' Chinook is divided by its salmon."""
    # The sonar serves every one of the days, so the run-timing curve need not be fitted.
    short = {"start": DAYS[0].date(), "end": DAYS[-1].date(), "daily_history": schemas.DAILY_HISTORY.empty()}
    season, rules = replace(season, rivers=tuple(replace(river, **short) for river in season.rivers)), preset(method)
    totals = plan_method.estimate(season, rules, run=run).totals.query("river == 'Salcha'").set_index("species")
    assert not totals["partial"].any()
    salcha = season.rivers[1]
    timing = timing_for(season, salcha, rules, run, 0)
    split = apportion(
        salcha.fish,
        river="Salcha",
        method=rules,
        calibration=season.lines,
        length_priors=length_priors_for(season, salcha, run, 0),
        species_timing=(timing.intercept, timing.slope),
        run=run,
    )
    signs = signs_on_the_days(split.fish)
    chinook = split.count_draws(signs, np.zeros(len(signs), dtype=int))
    passage = totals.loc["chinook", ["estimate", "lower95", "upper95"]] / totals["estimate"].sum()
    return passage, limits(chinook / signs.sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the fits")
    parser.add_argument("--methods", nargs="+", default=["recommended", "agency"])
    season_file = load_season_file(Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "season-2024/season.toml")
    options = parser.parse_args()
    run, rows = CachedRunner(options.folder, silent), []
    for method in options.methods:
        season, _ = load_season(season_file, rules=preset(method))
        (salcha,) = (river for river in season.rivers if river.name == "Salcha")
        seen = salcha.tower[on_the_days(salcha)].groupby("species")["count"].sum()
        # Only `recommended` reads this year's tower sheets for the share, the Chena's among them.
        for hidden in [["Salcha"], ["Salcha", "Chena"]] if method == "recommended" else [["Salcha"]]:
            rest = with_towers_hidden(season, hidden)
            shares = recommended_shares(rest, run) if method == "recommended" else classic_shares(rest, method, run)
            case = {"method": method, "hidden": " and ".join(hidden), "tower_share": seen["chinook"] / seen.sum()}
            for name, (share, lower, upper) in zip(("passage", "marked fish"), shares, strict=True):
                rows.append(case | {"of": name, "sonar_share": share, "lower95": lower, "upper95": upper})
    record("hidden_tower", chinook_share=rows)


if __name__ == "__main__":
    main()
