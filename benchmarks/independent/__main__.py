"""Score the tracker on scenes from a simulator that it was never fitted on.

    python -m benchmarks.independent
    python -m benchmarks.independent --split test --scale 2 --fishless-hours 30 --json figures.json

Choose settings on the `tuning` scenes, and keep the `test` scenes for the figures that are published. To score
another release, put its folder ahead of this one on PYTHONPATH, and run `python -P -m benchmarks.independent`.
"""

import argparse
import json
import math
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import sonarmix
from benchmarks.independent.drawing import draw
from benchmarks.independent.scenes import SECONDS, SETS, SPLITS, Scene, make_scene, true_crossings
from sonarmix.tracking import TrackResult, TrackSettings, track_frames

FILES = {"sparse": 27, "moderate": 18, "busy": 18, "downstream": 9}
MATCH_S, MATCH_M = 1.0, 0.3
TRUSTED_RANGE_M = 15.0


def compare(scene: Scene, result: TrackResult) -> tuple[dict, pd.DataFrame]:
    """Return a file's counts, and its true fish with the length error of the counted track paired with each.

    A pair crosses in one direction within 1 s and 0.3 m. Counts, and so nMAE, do not depend on the pairing.
    """
    truth = true_crossings(scene)
    counted = result.fish[result.fish["counted"].astype(bool)]

    def apart(true: pd.Series, found: pd.Series) -> np.ndarray:
        return np.abs(true.to_numpy(float)[:, None] - found.to_numpy(float))

    seconds = apart(truth["time_s"], counted["frame"] / scene.frame_rate_hz)
    metres = apart(truth["range_m"], counted["range_m"])
    same_way = truth["direction"].to_numpy(str)[:, None] == counted["direction"].to_numpy(str)
    allowed = same_way & (seconds <= MATCH_S) & (metres <= MATCH_M)
    rows, columns = linear_sum_assignment(np.where(allowed, seconds / MATCH_S + metres / MATCH_M, 1e6))
    rows, columns = rows[allowed[rows, columns]], columns[allowed[rows, columns]]
    error_mm = np.full(len(truth), np.nan)
    error_mm[rows] = counted["sonar_mm"].to_numpy(float)[columns] - truth["length_mm"].to_numpy(float)[rows]

    file: dict = {"beams": scene.geometry.beams, "bed": scene.bed, "seconds": round(scene.seconds, 1)}
    for way in ("up", "down"):
        file[f"true_{way}"] = int((truth["direction"] == way).sum())
        file[f"counted_{way}"] = int((counted["direction"] == way).sum())
    file["error"] = sum(abs(file[f"counted_{way}"] - file[f"true_{way}"]) for way in ("up", "down"))
    file |= {"true": len(truth), "missed": len(truth) - len(rows), "false": len(counted) - len(rows)}
    file |= {"status": result.status, "caution": getattr(result, "caution", "")}
    return file, truth.assign(error_mm=error_mm, beams=scene.geometry.beams, bed=scene.bed)


def count_figures(files: pd.DataFrame) -> dict:
    """Return the count errors of some files, and how many of them carry a caution."""
    true, hours = int(files["true"].sum()), files["seconds"].sum() / 3600
    cautioned = files["caution"] != ""
    miscounted = (files["error"] > 0.1 * files["true"]) & (files["error"] > 2)
    return {
        "files": len(files),
        "hours": round(hours, 2),
        "true": true,
        "nmae": round(files["error"].sum() / true, 4) if true else None,
        "missed": int(files["missed"].sum()),
        "false": int(files["false"].sum()),
        "false_per_hour": round(files["false"].sum() / hours, 2),
        "no_count": int((files["status"] != "ok").sum()),
        "cautioned_share": round(cautioned.mean(), 3),
        "miscounted": int(miscounted.sum()),
        "miscounted_cautioned_share": round(cautioned[miscounted].mean(), 3) if miscounted.any() else None,
    }


def length_figures(fish: pd.DataFrame) -> dict:
    """Return the bias and SD of paired lengths within 15 m: by beams, bed and set, and by beams within each set."""
    near = fish[fish["range_m"] <= TRUSTED_RANGE_M].dropna(subset="error_mm")
    return {
        ", ".join(f"{key} {value}" for key, value in zip(keys, values, strict=True)): {
            "fish": len(errors),
            "bias_mm": round(errors.mean(), 1),
            "bias_se_mm": round(errors.sem(), 1),
            "sd_mm": round(errors.std(), 1),
        }
        for keys in (["beams"], ["bed"], ["set"], ["set", "beams"])
        for values, errors in near.groupby(keys)["error_mm"]
        if len(errors) > 1
    }


def score(split: str, files_by_set: dict[str, int]) -> dict:
    """Track the first scenes of each set with default settings, and return the figures."""
    started = time.process_time()
    rows, fish = [], []
    for name, count in files_by_set.items():
        for number in range(count):
            scene = make_scene(name, split, number)
            settings = TrackSettings(upstream="right" if scene.upstream_x > 0 else "left")
            file, paired = compare(scene, track_frames(draw(scene), settings))
            rows.append({"set": name, "number": number, **file})
            fish.append(paired.assign(set=name))
    files = pd.DataFrame(rows)
    counts = {name: count_figures(group) for name, group in files.groupby("set", sort=False)}
    return {
        "version": sonarmix.__version__,
        "split": split,
        "cpu_seconds": round(time.process_time() - started, 1),
        "counts": counts | {"all": count_figures(files)},
        "lengths": length_figures(pd.concat(fish)),
        "files": rows,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--split", choices=SPLITS, default="tuning")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the files in each set that has salmon")
    parser.add_argument("--fishless-hours", type=float, default=0.75)
    parser.add_argument("--json", type=Path, help="where to write the figures, with a row for each file")
    options = parser.parse_args()
    if options.scale <= 0 or options.fishless_hours <= 0:
        parser.error("--scale and --fishless-hours must be over 0. Use --sets to leave a set out.")
    files = {name: math.ceil(count * options.scale) for name, count in FILES.items()}
    files["fishless"] = math.ceil(options.fishless_hours * 3600 / SECONDS["fishless"])
    figures = score(options.split, {name: files[name] for name in options.sets})
    for table in ("counts", "lengths"):
        print(pd.DataFrame.from_dict(figures[table], orient="index").to_string(), end="\n\n")
    print(f"{options.split} scenes, {Path(sonarmix.__file__).parent}, {figures['cpu_seconds']} CPU seconds")
    if options.json:
        options.json.parent.mkdir(parents=True, exist_ok=True)
        options.json.write_text(json.dumps(figures, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
