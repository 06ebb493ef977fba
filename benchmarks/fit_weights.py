"""Fit the weights of the tracker's cues on the tuning scenes of both simulators, and rewrite tracking/weights.py.

python benchmarks/fit_weights.py      about five minutes

Each kind of impostor gets a logistic regression against fish. Weights cannot be negative, so no cue can come to mean
the opposite of what physics says.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from sonarmix.simulate import Clutter
from sonarmix.simulate.cases import plain_case, plain_set, scene_case
from sonarmix.simulate.poses import KINDS
from sonarmix.simulate.suite import random_scene, scene_set
from sonarmix.tracking import classify, weights
from sonarmix.tracking.cues import Evidence, gather_evidence
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.join import join_tracks
from sonarmix.tracking.length import measure_lengths
from sonarmix.tracking.motion import follow
from sonarmix.tracking.scan import scan

# What each body of the simulators should be called. A small fish is a fish: its length rejects it.
CALLED = {"small fish": "fish", "weed": "stationary", "weir panel": "stationary"}
CALLED |= dict.fromkeys(["stick", "speck", "plume"], "debris")
# A false fish weighs this many misses, because real rivers have far fewer salmon than these scenes.
FALSE_FISH = 2.0
# Few fish swim downstream, so those that swim up stand in for them at this weight.
STAND_IN = 0.4
SHRINKAGE = 0.04


@dataclass(frozen=True)
class Example:
    evidence: Evidence
    labels: np.ndarray


def label_tracks(sightings, tracks, bodies):
    """What most of each track's sightings lie on: a body, the water just behind one, or nothing."""
    seen = pd.DataFrame({name: sightings[name] for name in ("frame", "x_m", "y_m", "length_m")}).reset_index()
    true = pd.DataFrame({name: bodies[name] for name in ("frame", "x_m", "y_m", "length_m", "kind")})
    pairs = seen.merge(true, on="frame", suffixes=("", "_true"))
    size_m, behind_m = pairs["length_m_true"], pairs["y_m"] - pairs["y_m_true"]
    apart = np.hypot((pairs["x_m"] - pairs["x_m_true"]) / (0.08 + 0.35 * size_m), behind_m / (0.06 + 0.1 * size_m))
    slip_m = np.abs(pairs["x_m"] - pairs["x_m_true"] * pairs["y_m"] / pairs["y_m_true"])
    # Smolts run together into blobs whose centre lies on none of them.
    reach = np.where(pairs["kind"] == KINDS.index("school"), 3.0, 1.3)
    on_it, echo = apart < reach, behind_m.between(0, 1.3) & (slip_m < 0.05 + 0.3 * size_m) & (size_m > 0.2)
    names = np.array([CALLED.get(kind, kind) for kind in KINDS])[pairs["kind"]]
    unlike = np.abs(np.log((pairs["length_m"] + 0.1) / (size_m + 0.1))) + np.where(on_it, apart, 1.5)
    pairs = pairs.assign(label=np.where(on_it, names, "second echo"), unlike=unlike)[on_it | echo]
    labels = pairs.sort_values("unlike").groupby("index")["label"].first().reindex(seen.index, fill_value="faint")
    votes = pd.crosstab(tracks.of, labels.to_numpy(), seen["length_m"].to_numpy(), aggfunc="sum").fillna(0)
    return votes.idxmax(axis=1).where(votes.max(axis=1) > 0.6 * votes.sum(axis=1), "mixed").to_numpy()


def example(seen, upstream, bodies):
    sightings = join_tracks(seen.sightings)
    tracks = Groups(sightings["track"])
    motion, lengths = follow(sightings, tracks, seen.seconds), measure_lengths(sightings, tracks)
    evidence = gather_evidence(sightings, tracks, motion, lengths, 1 if upstream == "right" else -1)
    labels, picked = np.full(len(tracks), "", object), sightings[evidence.sizeable[tracks.of]]
    if len(picked):
        labels[evidence.sizeable] = label_tracks(picked, Groups(picked["track"]), bodies)
    return Example(evidence, labels)


def rows_for(kind, one, company):
    evidence = one.evidence
    rows = pd.DataFrame({"base": 1.0, **evidence.cues[kind], "company": company[kind], "impostor": one.labels == kind})
    rows["offset"], rows["weight"] = 0.0, np.where(rows["impostor"], FALSE_FISH, one.labels == "fish")
    if kind == "debris":
        rows["offset"] = classify.pace_log_odds(evidence) * evidence.downstream
        rows["weight"] *= np.where(evidence.downstream, 1, STAND_IN * ~rows["impostor"])
    return rows[rows["weight"] > 0]


def regress(rows):
    cues = rows.drop(columns=["impostor", "offset", "weight"])
    design, sign = cues.to_numpy(), np.where(rows["impostor"], 1, -1)
    offset, weight = rows["offset"].to_numpy(), rows["weight"].to_numpy()

    def loss(values):
        return weight @ np.logaddexp(0, -sign * (design @ values + offset)) + SHRINKAGE * values[1:] @ values[1:]

    bounds = [(None, None)] + [(0, 1 if name == "company" else None) for name in cues.columns[1:]]
    best = optimize.minimize(loss, np.zeros(len(bounds)), bounds=bounds).x
    return dict(zip(cues.columns, best.round(1).tolist(), strict=True))


def fit(examples):
    """Company depends on the weights, so it is taken first from the labels and then from each fit in turn."""
    kinds = list(examples[0].evidence.cues)
    chances = [{kind: 1.0 * (one.labels == kind) for kind in kinds} for one in examples]
    for _ in range(3):
        kept = [classify.company(one.evidence, chance) for one, chance in zip(examples, chances, strict=True)]
        fitted = {
            kind: regress(pd.concat([rows_for(kind, *pair) for pair in zip(examples, kept, strict=True)]))
            for kind in kinds
        }
        chances = [classify.doubts(one.evidence, fitted) for one in examples]
    return fitted


def write(fitted):
    text = json.dumps(fitted, indent=4).replace("\n    }", ",\n    }").replace("\n}", ",\n}")
    heading = '"""Log odds for each cue. Written by benchmarks/fit_weights.py."""'
    Path(weights.__file__).write_text(f"{heading}\n\nWEIGHTS = {text}\n", encoding="utf-8")


def tuning_cases():
    """The tuning sets, and water with no salmon in it, but floods, weed or schools."""
    for condition, scene in scene_set("tuning", 160):
        yield scene_case("", condition, scene)
    for seed, condition in enumerate(["flood", "flood", "weedy"] * 16, start=900):
        yield scene_case("", condition, random_scene(condition, seed=seed, salmon=False))
    for seed, condition in enumerate(["clear", "faint", "far"] * 12, start=2000):
        scene = random_scene(condition, seed=seed, salmon=False)
        yield scene_case("", condition, replace(scene, clutter=Clutter(schools_per_min=4)))
    yield from plain_set("tuning", 80)
    for flood_seed in range(1003, 1099, 4):
        yield plain_case(flood_seed, salmon=False)


def main():
    kernels = kernels_for("numba", "cpu")
    write(fit([example(scan(case.blocks, kernels), case.upstream, case.poses()) for case in tuning_cases()]))


if __name__ == "__main__":
    main()
