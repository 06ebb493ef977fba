"""Simulated salmon over real frames, for accuracy.py --real."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.trials import scene_case
from sonarmix.recordings import open_recording
from sonarmix.simulate import Clutter, SonarSettings
from sonarmix.simulate.random_scenes import random_run, scene_set
from sonarmix.simulate.render import Painter, empty_blocks, with_second_echoes
from sonarmix.simulate.truth import scene_poses

# The file, its assumed scale, the ranges in metres that hold no large real animal, and a salmon's contrast in levels.
BACKDROPS = {
    "aris": ("aris/sample.aris", {}, (3.0, 24.0), (40, 80)),
    "haida": ("clips/haida_*.mp4", {"range_end_m": 16, "frame_rate": 4.7}, (1.0, 9.2), (40, 70)),
    "lamprey1": ("clips/didson_lamprey1.avi", {"range_end_m": 10, "frame_rate": 7}, (1.0, 7.2), (40, 70)),
    "lamprey3": ("clips/didson_lamprey3.avi", {"range_end_m": 10, "frame_rate": 7}, (6.3, 10.0), (40, 70)),
    "smolts": ("clips/chilko_vid2.mov", {"range_end_m": 5.85, "frame_rate": 8}, (1.0, 3.4), (170, 230)),
}


def load_backdrop(name):
    """Return a backdrop's pixels, geometry and frame rate, cut to the ranges that hold no large animal."""
    pattern, scale, (near_m, far_m), _ = BACKDROPS[name]
    recording = open_recording(next(Path(os.environ["SONARMIX_REFERENCE_DATA"]).glob(pattern)), **scale)
    geometry = recording.geometry
    rows = np.flatnonzero((geometry.ranges_m >= near_m) & (geometry.ranges_m <= far_m))
    pixels = np.concatenate([block.pixels[:, rows] for block in recording.blocks()])
    return pixels, replace(geometry, range_start_m=geometry.ranges_m[rows[0]], samples=len(rows)), recording.frame_rate


def overlay_blocks(scene, backdrop, geometry):
    """Yield the scene's bodies over real frames, which are played forwards and backwards while it lasts."""
    painter = Painter(scene, geometry, with_second_echoes(scene, scene_poses(scene)))
    by_range = np.median(backdrop[:: max(1, len(backdrop) // 8)], axis=(0, 2))
    window = np.hanning(2 * round(0.5 / geometry.sample_m) + 3)
    floor = np.convolve(np.pad(by_range, len(window) // 2, mode="edge"), window / window.sum(), mode="valid")
    order = np.concatenate([np.arange(len(backdrop)), np.arange(len(backdrop) - 2, 0, -1)])
    for part, block in empty_blocks(scene, np.arange(scene.frames), geometry):
        block.pixels[:] = backdrop[order[part % len(order)]]
        painter.paint(block.pixels, part, np.rint(floor).astype(np.int16))
        yield block


def overlaid_cases(set_name, count):
    """Yield `count` cases of the `tuning` or `test` set, with the backdrops taking turns."""
    backdrops = {name: load_backdrop(name) for name in BACKDROPS}
    for index, (_, scene) in enumerate(scene_set(set_name, count)):
        name = list(BACKDROPS)[index % len(BACKDROPS)]
        pixels, geometry, frame_rate = backdrops[name]
        rng = scene.random("backdrop")
        imaging = replace(scene.imaging, contrast_levels=rng.uniform(*BACKDROPS[name][3]))
        if name == "smolts":
            # This display is nearly linear in amplitude, so a logarithmic echo would be far too wide.
            imaging = replace(imaging, levels_per_db=max(imaging.levels_per_db, 20.0), arc_db=60.0)
        window = {"range_start_m": geometry.range_start_m, "range_end_m": geometry.range_end_m}
        scene = replace(
            scene,
            sonar=SonarSettings(frame_rate=frame_rate, **window),
            imaging=imaging,
            clutter=Clutter(),
            stand_moved_s=None,
            window_change=None,
            outages=(),
        )
        scene = replace(scene, fish=random_run(rng, scene, "clear"))
        yield scene_case(str(index), name, scene, overlay_blocks(scene, pixels, geometry))
