"""Training scenes as the trained detector sees them, kept on disk for the stages that follow it."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.training.labels import bodies_of, labelled
from benchmarks.training.scenes import training_scene
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.scan import scan

FIRST_SCENE, SCENES, SECONDS, SCENES_PER_FILE = 200_000, 3300, (6, 28), 20


@dataclass(frozen=True)
class Scanned:
    """Holds one scene's detections, each with the `body` that it shows, and the table of those bodies."""

    index: int
    detections: np.ndarray
    bodies: pd.DataFrame
    seconds: float
    upstream: int


def scan_scene(index, weights):
    scene = training_scene(index, SECONDS)
    seen = scan(scene.blocks, kernels_for("numba", "cpu"), weights=weights)
    if not len(seen.detections) or not len(scene.truth):
        return None
    return Scanned(index, labelled(seen.detections, scene.truth), bodies_of(scene.truth), seen.seconds, scene.upstream)


def scanned_scenes(work, weights, effort, start=0.0, stop=1.0):
    """Yield the scenes that lie between these shares of them all, scanning those that the folder lacks."""
    scenes = max(round(effort * SCENES), 8)
    (work / "scanned").mkdir(exist_ok=True)
    for file in range(0, scenes, SCENES_PER_FILE):
        indices = range(file, min(file + SCENES_PER_FILE, scenes))
        wanted = {FIRST_SCENE + index for index in indices if start <= index / scenes < stop}
        path = work / "scanned" / f"{indices.start}-{indices.stop}.pickle"
        if wanted and not path.exists():
            path.with_suffix(".part").write_bytes(pickle.dumps([scan_scene(FIRST_SCENE + i, weights) for i in indices]))
            path.with_suffix(".part").replace(path)
        if wanted:
            yield from (one for one in pickle.loads(path.read_bytes()) if one and one.index in wanted)
