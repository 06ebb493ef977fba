"""Score the tracker, with default settings, on simulated scenes.

python -m benchmarks.accuracy                           the tuning set, with each error and its cause
python -m benchmarks.accuracy --only flood,17           some conditions or scenes of it
python -m benchmarks.accuracy --set test --scenes 320   the test set, which lists no errors
python -m benchmarks.accuracy --runs                    salmon runs, with a bright bed and long shadows
python -m benchmarks.accuracy --plain                   scenes from the second simulator
python -m benchmarks.accuracy --fishless 10             hours of water with debris and small fish only
python -m benchmarks.accuracy --outages                 files that are blank, blocked or out of the water
python -m benchmarks.accuracy --real                    simulated fish over real frames

Only the test set, without --only, is saved in benchmarks/results/.
"""

import argparse
import time
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.record import record
from benchmarks.trials import plain_set, pool_trials, reliability, run_case, run_trial, scene_case
from sonarmix.report.plots import BLUE, GREY, panels, plot
from sonarmix.simulate.random_scenes import CONDITIONS, scene_set
from sonarmix.simulate.runs import run_set
from sonarmix.simulate.scene import Outage, Trouble
from sonarmix.tracking.scoring import score_lengths

FISHLESS_SCENE_S = 300


def show(title, table):
    print(f"\n{title}\n{pd.DataFrame(table).to_string(index=False, float_format='{:.3g}'.format)}")


def count_figures(trial):
    groups = {name: [name] for name in trial.scenes["condition"].unique()} | {"all": None}
    scores = {name: trial.score(conditions) for name, conditions in groups.items()}
    rows = [
        {"scenes": name, "salmon": s.true, "missed": s.missed, "false": s.false, "nMAE %": 100 * s.nmae, "F1": s.f1}
        for name, s in scores.items()
    ]
    figures = {"counts": rows}
    if len(trial.truth):
        figures["share_counted"] = trial.truth.groupby("direction")["counted"].agg(["size", "mean"]).reset_index()
        reasons = trial.truth.loc[~trial.truth["counted"], "flags"].fillna("no track crossed").str.split(";").str[0]
        figures["why_missed"] = reasons.value_counts().reset_index()
    return figures


def caution_figures(trial):
    """Return how many scenes of each condition carry a caution, and how many of those that were badly miscounted."""
    scenes, counted = trial.scenes.set_index("source"), trial.tracks[trial.tracks["counted"]]
    true, found = (fish.groupby(["source", "direction"]).size() for fish in (trial.truth, counted))
    error, true = (
        part.groupby("source").sum().reindex(scenes.index, fill_value=0)
        for part in (found.sub(true, fill_value=0).abs(), true)
    )
    cautioned, miscounted = scenes["caution"] != "", (error > 2) & (error > 0.1 * true)
    table = {"scenes": 1, "cautioned": cautioned, "miscounted": miscounted, "both": cautioned & miscounted}
    return pd.DataFrame(table).groupby(scenes["condition"]).sum().reset_index()


def length_errors(trial):
    fish = trial.truth
    near = fish[fish["range_m"] <= 15]
    groups = {"within 15 m": near, "  no groups or floods": near[~near["condition"].isin(["group", "flood"])]}
    for low, high in ((0, 3), (3, 6), (6, 10), (10, 15), (15, 35)):
        groups[f"{low}-{high} m"] = fish[fish["range_m"].between(low, high)]
    groups |= {f"within 15 m, {name}": part for name, part in near.groupby("condition")}
    groups |= {f"within 15 m, {beams} beams": part for beams, part in near.groupby("beams")}
    rows = []
    for name, part in groups.items():
        error_mm = (part["sonar_mm"] - part["true_mm"]).dropna()
        score = score_lengths(part["true_mm"], part["sonar_mm"], part["range_m"])
        robust_sd_mm = 1.4826 * (error_mm - error_mm.median()).abs().median()
        covered = (error_mm.abs() <= 1.96 * part["sonar_sd_mm"][error_mm.index]).mean()
        rows.append({"ranges": name, **vars(score), "robust_sd_mm": robust_sd_mm, "within 1.96 SD": covered})
    return rows


@plot
def reliability_plot(curve):
    figure, (axes,) = panels(height_in=3.6)
    figure.set_figwidth(5.0)
    right = np.rint(curve["correct"] * curve["tracks"])
    low, high = stats.beta(right + 0.5, curve["tracks"] - right + 0.5).interval(0.9)
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=1)
    axes.vlines(curve["confidence"], low, high, color=BLUE, linewidth=1)
    axes.plot(curve["confidence"], curve["correct"], "o-", color=BLUE)
    axes.set(title="Simulated scenes, with 90% intervals", xlabel="Stated confidence", ylabel="Share that were salmon")
    return figure


def reliability_curve(trial, out):
    crossed = trial.tracks[trial.tracks["direction"] != "none"]
    curve = reliability(crossed["confidence"], crossed["correct"])
    if out:
        (out / "reliability.png").write_bytes(reliability_plot(curve))
    return curve


def show_errors(trial, scenes):
    missed = trial.truth[~trial.truth["counted"]].fillna({"flags": "NO CROSSING"})
    false = trial.tracks[trial.tracks["counted"] & ~trial.tracks["correct"]]
    where = ["source", "condition", "frame", "direction", "range_m"]
    show("Missed", missed[[*where, "true_mm", "sonar_mm", "flags"]].round(2).astype(str))
    show("False", false[[*where, "sonar_mm", "confidence", "flags", "nearest"]].round(2).astype(str))
    print("\nScenes with errors")
    for name in dict.fromkeys([*missed["source"], *false["source"]]):
        print(f"{name}: {scenes[name]}")


def fishless_scenes(options):
    return round(options.fishless * 3600 / FISHLESS_SCENE_S)


def cases(options):
    if options.runs:
        runs = run_set(options.set, options.scenes or 48)
        if options.fishless:
            runs = run_set(options.set, fishless_scenes(options), seconds=FISHLESS_SCENE_S, salmon=False)
        return (run_case(str(index), *pair) for index, pair in enumerate(runs))
    if options.plain and options.fishless:
        return plain_set(options.set, fishless_scenes(options), seconds=FISHLESS_SCENE_S, salmon=False)
    if options.plain:
        return plain_set(options.set, options.scenes or 80)
    if options.real:
        from benchmarks.backdrops import overlaid_cases

        return overlaid_cases(options.set, options.scenes or 20)
    if options.outages:
        fishless = scene_set(options.set, options.scenes or 48, seconds=30, salmon=False)
        paired = zip(cycle(get_args(Trouble)), fishless)
        scenes = ((kind, replace(scene, outages=(Outage(kind=kind),))) for kind, (_, scene) in paired)
    elif options.fishless:
        scenes = scene_set(options.set, fishless_scenes(options), seconds=FISHLESS_SCENE_S, salmon=False)
    else:
        scenes = scene_set(options.set, options.scenes or 12 * len(CONDITIONS))
    return (scene_case(str(index), condition, scene) for index, (condition, scene) in enumerate(scenes))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--set", choices=["tuning", "test"], default="tuning")
    parser.add_argument("--scenes", type=int, help="how many scenes, of a minute each")
    parser.add_argument("--only", help="conditions or scene numbers, separated by commas")
    parser.add_argument("--fishless", type=float, metavar="HOURS")
    parser.add_argument("--runs", action="store_true", help="salmon runs")
    parser.add_argument("--plain", action="store_true", help="scenes from the second simulator")
    parser.add_argument("--outages", action="store_true")
    parser.add_argument("--real", action="store_true", help="needs SONARMIX_REFERENCE_DATA")
    parser.add_argument("--out", type=Path, help="a folder for truth.csv, tracks.csv and reliability.png")
    options = parser.parse_args()

    started, trials, scenes = time.process_time(), [], {}
    for case in cases(options):
        if not options.only or {case.name, case.condition} & set(options.only.split(",")):
            scenes[case.name] = case.description
            trials.append(run_trial(case))
    trial = pool_trials(trials)
    if options.set == "tuning":
        show_errors(trial, scenes)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        trial.truth.to_csv(options.out / "truth.csv", index=False)
        trial.tracks.to_csv(options.out / "tracks.csv", index=False)
    figures = count_figures(trial)
    figures["cautions"] = caution_figures(trial)
    if len(trial.truth):
        figures["measured_less_true_length"] = length_errors(trial)
        figures["reliability_of_tracks_that_crossed"] = reliability_curve(trial, options.out)
    total = trial.scenes.sum(numeric_only=True)
    false = trial.tracks[trial.tracks["counted"] & ~trial.tracks["correct"]]
    figures["false_salmon_were"] = false["nearest"].str.split(" of ").str[0].value_counts().reset_index()
    figures["totals"] = [
        {
            "scenes": len(scenes),
            "frames": total["frames"],
            "hours": total["seconds"] / 3600,
            "false_salmon": len(false),
            "false_upstream": (false["direction"] == "up").sum(),
            "outage_s": total["outage_s"],
            "outage_distrusted_s": total["caught_s"],
            "other_distrusted_s": total["wasted_s"],
            "cpu_s": time.process_time() - started,
        }
    ]
    if options.set == "test" and not options.only:
        kinds = [kind for kind in ("runs", "plain", "real", "outages", "fishless") if getattr(options, kind)]
        record("-".join(["accuracy", *kinds]), **figures)
    else:
        for title, table in figures.items():
            show(title, table)


if __name__ == "__main__":
    main()
