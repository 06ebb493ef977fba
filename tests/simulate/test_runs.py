"""Simulated runs show what real ones do. The levels expected were measured on clips of real salmon runs."""

from dataclasses import replace

import numpy as np
import pytest

from sonarmix.errors import InputError
from sonarmix.simulate import Scene, SonarSettings, Swimmer
from sonarmix.simulate.coherent import Acoustics
from sonarmix.simulate.display import Display
from sonarmix.simulate.runs import Run, random_salmon_run

SONAR = SonarSettings(samples=400, range_start_m=2, range_end_m=10, frame_rate=5)
RUN = Run(
    Scene(sonar=SONAR, seconds=8, fish=[Swimmer(true_mm=700, time_s=4, range_m=4)]), Acoustics(bed_db=15), Display()
)


def pixels(run, poses=None):
    return np.concatenate([block.pixels for block in run.blocks(poses)]).astype(float)


def test_the_bed_has_the_fixed_speckle_and_the_noise_of_a_real_one():
    bed = pixels(replace(RUN, scene=replace(RUN.scene, fish=[])))[:, 200:300, 24:72]
    assert 14 <= bed.mean(axis=0).std() <= 20
    assert 8 <= np.sqrt(bed.var(axis=0).mean()) <= 17


def test_a_shadow_is_deep_and_as_wide_as_its_fish_and_has_none_of_the_beds_speckle():
    poses = RUN.poses()
    poses["x_m"], poses["y_m"], poses["heading_rad"], poses["shadow_gap_m"], poses["shadow_m"] = 0, 4, 0, 1, 3
    shaded, lit = pixels(RUN, poses).mean(axis=0), pixels(RUN, poses[:0]).mean(axis=0)
    rows, middle = slice(200, 240), slice(43, 53)
    loss = (lit - shaded)[rows].mean(axis=0)
    assert 28 <= loss[middle].mean() <= 45
    assert shaded[rows, middle].std() < lit[rows, middle].std() / 3
    width_m = 4 * np.radians(np.ptp(SONAR.geometry.angles_deg[loss > loss[middle].mean() / 2]))
    assert width_m == pytest.approx(0.7, abs=0.15)
    assert np.abs(lit - shaded)[120:145].max() < 1


@pytest.mark.parametrize("pixel_m", [0.015, 0.04])
def test_a_video_of_a_run_leaves_its_fish_where_it_was(pixel_m):
    video = replace(RUN, acoustics=Acoustics(fish_db=35), display=Display(black=60, pixel_m=pixel_m, quality=60))
    geometry, frames = next(video.blocks()).geometry, pixels(video)
    excess = (frames[20] - np.median(frames, axis=0) - 30).clip(0) ** 2
    assert np.average(geometry.ranges_m, weights=excess.sum(axis=1)) == pytest.approx(4, abs=0.1)
    assert np.average(geometry.angles_deg, weights=excess.sum(axis=0)) == pytest.approx(0, abs=2)


def test_a_peak_passes_60_to_120_salmon_a_minute_and_some_slant_steeply():
    fish = [one for seed in range(6) for one in random_salmon_run("peak", seed=seed).scene.fish if 0 < one.time_s < 60]
    assert 55 <= len(fish) / 6 <= 120
    assert max(abs(one.slant_deg) for one in fish) > 30


def test_an_unknown_kind_of_run_is_refused_with_the_choices():
    with pytest.raises(InputError, match="sparse, steady, peak, downstream"):
        random_salmon_run("busy", seed=0)
