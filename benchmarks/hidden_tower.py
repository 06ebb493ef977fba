"""The Salcha's Chinook share on 20-28 July 2024 from its sonar, with its tower hidden, beside what the tower saw.

    python benchmarks/hidden_tower.py [--methods recommended agency]

Needs SONARMIX_REFERENCE_DATA.
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sonarmix.escapement import classic
from sonarmix.escapement.recommended.season import fit_season
from sonarmix.escapement.rules import preset
from sonarmix.models.fit import run_directly
from sonarmix.season.config import load_season_file
from sonarmix.season.inputs import load_season

DAYS = pd.date_range("2024-07-20", "2024-07-28")


def on_the_days(river):
    return river.tower["time"].dt.normalize().isin(DAYS)


def with_towers_hidden(season, names):
    rivers = [replace(r, tower=r.tower[~on_the_days(r)]) if r.name in names else r for r in season.rivers]
    return replace(season, rivers=tuple(rivers))


def recommended_share(season):
    runs = fit_season(season, preset("recommended"), 0, run_directly, None).runs()
    chinook, chum = (run.passage.fish[:, run.grid.days(DAYS)].sum(axis=1) for run in runs if run.river.name == "Salcha")
    share = chinook / (chinook + chum)
    return share.mean(), *np.quantile(share, [0.025, 0.975])


def classic_share(season, method):
    """The method's own interval for those days' Chinook, over its salmon."""
    # The sonar serves every one of the days, so the run-timing curve need not be fitted.
    rivers = [
        replace(river, start=DAYS[0].date(), end=DAYS[-1].date(), daily_history=river.daily_history[:0])
        for river in season.rivers
    ]
    totals = classic.estimate(replace(season, rivers=tuple(rivers)), preset(method)).totals
    salcha = totals[totals["river"] == "Salcha"].set_index("species")
    assert not salcha["partial"].any()
    return salcha.loc["chinook", ["estimate", "lower95", "upper95"]] / salcha["estimate"].sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["recommended", "agency"])
    season_file = load_season_file(Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "season-2024/season.toml")
    for method in parser.parse_args().methods:
        season, _ = load_season(season_file, rules=preset(method))
        (salcha,) = (river for river in season.rivers if river.name == "Salcha")
        seen = salcha.tower[on_the_days(salcha)].groupby("species")["count"].sum()
        print(f"The tower saw {seen['chinook']:.0f} Chinook in {seen.sum():.0f}: {seen['chinook'] / seen.sum():.3f}")
        # Only `recommended` reads this year's tower sheets for the share, the Chena's among them.
        for hidden in [["Salcha"], ["Salcha", "Chena"]] if method == "recommended" else [["Salcha"]]:
            rest = with_towers_hidden(season, hidden)
            share = recommended_share(rest) if method == "recommended" else classic_share(rest, method)
            print("{}, {} hidden: {:.3f} ({:.3f} to {:.3f})".format(method, " and ".join(hidden), *share), flush=True)


if __name__ == "__main__":
    main()
