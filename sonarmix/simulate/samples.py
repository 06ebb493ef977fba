"""Fixed scenes: the small sample recordings, and the Chena's usual set-up for timing."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from sonarmix.recordings.writers import SonarSettings
from sonarmix.simulate.random_scenes import random_salmon
from sonarmix.simulate.scene import Clutter, Imaging, Scene, Swimmer


def chena_scene(seconds: float, *, salmon: int, seed: int = 0) -> Scene:
    """Return a scene of 96 beams by 1,064 samples over 1-16 m, with a little drift and a few grayling."""
    scene = Scene(seconds=seconds, clutter=Clutter(specks_per_min=2, small_fish_per_min=0.1), seed=seed)
    rng = np.random.default_rng(seed)
    return replace(scene, fish=[random_salmon(rng, scene) for _ in range(salmon)])


def sample_scenes() -> list[Scene]:
    """Return one scene for each file format, so short and coarse that together they take a few megabytes."""
    aris = SonarSettings(beams=48, samples=320, range_start_m=1.0, range_end_m=7.0, frame_rate=5.0)
    didson = SonarSettings(model="didson", beams=48, range_start_m=0.8, range_end_m=5.8, frame_rate=4.0)
    return [
        Scene(
            sonar=aris,
            seconds=16,
            start_time=datetime(2024, 7, 15, 6),
            fish=[
                Swimmer(true_mm=820, time_s=4.5, range_m=5.0),
                Swimmer(true_mm=590, time_s=11.0, range_m=3.2, slant_deg=8),
                Swimmer(true_mm=280, time_s=8.0, range_m=4.1),
                Swimmer(true_mm=640, time_s=10.0, range_m=6.1, behaviour="turn back"),
            ],
            clutter=Clutter(specks_per_min=12),
            seed=1,
        ),
        Scene(
            sonar=didson,
            seconds=10,
            start_time=datetime(2024, 7, 15, 7),
            fish=[
                Swimmer(true_mm=700, time_s=4.0, range_m=3.0),
                Swimmer(true_mm=610, time_s=6.5, range_m=4.6, direction="down", speed_m_s=0.8),
            ],
            imaging=Imaging(levels_per_db=2.83),
            current_m_s=0.4,
            seed=2,
        ),
        Scene(
            sonar=replace(didson, ddf_version=3),
            seconds=7,
            start_time=datetime(2024, 7, 15, 8),
            fish=[Swimmer(true_mm=560, time_s=3.5, range_m=3.8)],
            imaging=Imaging(levels_per_db=2.83),
            seed=3,
        ),
    ]
