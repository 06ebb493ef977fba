"""`sonarmix backtest` on the Chena's and Salcha's real history, with `recommended` set against `plan`.

    python -m benchmarks.backtest_history FOLDER [--methods recommended plan] [--species chinook chum]

Each method and species is run once, into a folder of its own. Needs SONARMIX_REFERENCE_DATA.
"""

import argparse
import os
import time
from pathlib import Path

import pandas as pd

from benchmarks.record import record
from sonarmix.escapement.backtest import score
from sonarmix.workflows.backtest import backtest

STRETCH = ["species", "test", "stretch", "sister"]


def stretches(folder, method, species):
    out = folder / f"{method}-{species}"
    if not (out / "stretches.csv").exists():
        season, started = Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "season-2024/season.toml", time.process_time()
        result = backtest(season, out, methods=[method], species=[species])
        print(f"{method}, {species}: {time.process_time() - started:.0f} s of CPU", *result.notes, sep="\n", flush=True)
    return pd.read_csv(out / "stretches.csv")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", default=["recommended", "plan"])
    parser.add_argument("--species", nargs="+", default=["chinook", "chum"])
    options = parser.parse_args()
    cases = [stretches(options.folder, method, species) for species in options.species for method in options.methods]
    scores = score(pd.concat(cases, ignore_index=True)).set_index([*STRETCH, "method"]).sort_index()
    shares = scores.drop(columns="stretches")
    percentages = (100 * shares).round(1).assign(stretches=scores["stretches"])
    figures = {"percent_of_season_count": percentages.reset_index()}
    if {"recommended", "plan"} <= set(options.methods):
        ours, theirs = (shares.xs(method, level="method") for method in ("recommended", "plan"))
        below = (100 * (1 - ours / theirs))[["mean_absolute_error", "median_width"]].round()
        figures["percent_below_plan"] = below.reset_index()
    record("backtest_history", **figures)


if __name__ == "__main__":
    main()
