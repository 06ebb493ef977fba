"""The simulator's pictures are measured here with plain NumPy, without the tracker."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from scipy import stats

from benchmarks.backdrops import overlay_blocks
from sonarmix.errors import InputError
from sonarmix.recordings import open_recording
from sonarmix.simulate import (
    Clutter,
    Imaging,
    Outage,
    Scene,
    SonarSettings,
    Swimmer,
    WindowChange,
    scene_blocks,
    scene_truth,
    write_recording,
)
from sonarmix.simulate.random_scenes import CONDITIONS, scene_set
from sonarmix.simulate.truth import scene_poses

SMALL = SonarSettings(samples=400, range_start_m=2, range_end_m=8, frame_rate=5)
# No noise, and echoes that add nearly linearly, so that a body ends where its echo falls to a half.
PLAIN = Imaging(
    levels_per_db=200, noise_levels=0, speckle_levels=0, texture_levels=0, stones=0, tail_db=0, aspect_db=0,
    edge_db=0, patch_db=0, fade_db=0, shadow_levels=0, sweep=0, arc_db=60, contrast_levels=80,
)  # fmt: skip
SALMON = Swimmer(true_mm=600, time_s=6, range_m=5)
SCENE = Scene(sonar=SMALL, seconds=12, fish=[SALMON], imaging=PLAIN)


def pixels(scene):
    return np.concatenate([block.pixels for block in scene_blocks(scene)]).astype(float)


def echoes(scene):
    """What the fish add to the same scene without them."""
    return pixels(scene) - pixels(replace(scene, fish=()))


def metres(scene):
    geometry = scene.sonar.geometry
    angles = np.radians(geometry.angles_deg)
    return np.outer(geometry.ranges_m, np.sin(angles)), np.outer(geometry.ranges_m, np.cos(angles))


def path_x_m(scene):
    """The echo's centre in each frame that shows it."""
    seen = echoes(scene).clip(0)
    seen = seen[seen.max(axis=(1, 2)) > 40]
    return (seen * metres(scene)[0]).sum(axis=(1, 2)) / seen.sum(axis=(1, 2))


def noise_figures(frames):
    noise = (frames - frames.mean(axis=0)) * np.sqrt(len(frames) / (len(frames) - 1))
    along = np.corrcoef(noise[:, 1:].ravel(), noise[:, :-1].ravel())[0, 1]
    across = np.corrcoef(noise[..., 1:].ravel(), noise[..., :-1].ravel())[0, 1]
    return noise.std(), stats.skew(noise.ravel()), along, across


def test_default_noise_is_like_that_of_a_real_aris_file(reference_data):
    real = np.concatenate([b.pixels.copy() for b in open_recording(reference_data / "aris/sample.aris").blocks()])
    sonar = SonarSettings(model="aris1200", beams=48, samples=2000, range_start_m=3.3, range_end_m=23.4)
    ours, theirs = noise_figures(pixels(Scene(sonar=sonar, seconds=1))), noise_figures(real.astype(float))
    assert ours[0] == pytest.approx(theirs[0], abs=0.7)
    assert ours[1] == pytest.approx(theirs[1], abs=0.12)
    assert ours[2:] == pytest.approx(theirs[2:], abs=0.04)


@pytest.mark.parametrize("true_mm", [450, 900])
def test_a_fish_is_drawn_at_its_length_range_and_time(true_mm):
    scene = replace(SCENE, fish=[replace(SALMON, true_mm=true_mm)])
    frame, (x_m, y_m) = echoes(scene)[30], metres(scene)
    body = frame > frame.max() / 2
    # The beating tail shortens the span by a few percent, and the beams are 27 mm apart.
    assert np.ptp(x_m[body]) * 1000 == pytest.approx(0.97 * true_mm - 27, abs=40)
    assert x_m[body].min() + x_m[body].max() == pytest.approx(0, abs=0.06)
    assert y_m[body].mean() == pytest.approx(5, abs=0.04)


def test_contrast_is_the_height_of_a_fish_over_the_bed():
    imaging = replace(PLAIN, levels_per_db=3.19, contrast_levels=55)
    assert echoes(replace(SCENE, imaging=imaging))[30].max() == pytest.approx(55, abs=4)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("upstream", "direction", "sign"), [("left", "up", -1), ("right", "up", 1), ("left", "down", 1)]
)
def test_fish_swim_towards_the_side_that_their_direction_says(upstream, direction, sign, reverse):
    fish = [replace(SALMON, direction=direction)]
    scene = replace(SCENE, sonar=replace(SMALL, reverse=reverse), upstream=upstream, fish=fish)
    x_m = sign * path_x_m(scene)
    assert x_m[0] < -1 < 1 < x_m[-1]
    assert scene_truth(scene)["direction"].tolist() == [direction]


@pytest.mark.parametrize(("behaviour", "crossings", "direction"), [("hold", 1, "up"), ("mill", 3, "up")])
def test_fish_that_dawdle_pass_once(behaviour, crossings, direction):
    scene = replace(SCENE, seconds=30, fish=[replace(SALMON, behaviour=behaviour)])
    x_m = path_x_m(scene)
    assert np.count_nonzero(np.diff(x_m[np.abs(x_m) > 0.1] > 0)) == crossings
    assert scene_truth(scene)["direction"].tolist() == [direction]


@pytest.mark.parametrize("behaviour", ["turn back", "tethered"])
def test_fish_that_end_where_they_began_do_not_pass(behaviour):
    scene = replace(SCENE, seconds=20, fish=[replace(SALMON, behaviour=behaviour)])
    x_m = path_x_m(scene)
    assert abs(x_m[0] - x_m[-1]) < 0.4
    assert scene_truth(scene)["direction"].tolist() == ["none"]


def test_a_fish_that_crosses_after_the_recording_ends_has_not_passed():
    assert scene_truth(replace(SCENE, seconds=5))["direction"].tolist() == ["none"]


def test_a_shadow_and_a_second_echo_lie_beyond_the_fish_and_an_arc_beside_it():
    bright = replace(PLAIN, levels_per_db=3.19, contrast_levels=90)
    x_m, y_m = metres(SCENE)
    shadow = echoes(replace(SCENE, imaging=replace(bright, shadow_levels=20)))[30] < -10
    assert shadow.any() and y_m[shadow].min() > 5 and np.abs(x_m[shadow]).max() < 0.5
    plain = echoes(replace(SCENE, imaging=bright))[30]
    second = echoes(replace(SCENE, imaging=replace(bright, second_echo_db=10)))[30] - plain
    assert 30 < second.max() < plain.max() and 5.05 < y_m.flat[second.argmax()] < 5.8
    assert echoes(replace(SCENE, imaging=replace(bright, arc_db=20)))[30, :, :10].max() > 10 > plain[:, :10].max()


def test_sticks_are_rigid_and_only_drift_downstream_while_fish_beat_their_tails():
    sticks = scene_poses(replace(SCENE, fish=(), clutter=Clutter(sticks_per_min=30)))
    assert len(sticks) and not sticks["beat_rad"].any()
    for body in np.unique(sticks["body"]):
        assert (np.diff(sticks["x_m"][sticks["body"] == body]) > 0).all()
    assert scene_poses(SCENE)["beat_rad"].min() > 0.2


def test_the_bed_changes_only_when_the_stand_is_moved():
    frames = pixels(Scene(sonar=SMALL, seconds=20, stand_moved_s=8))
    early, before, after = (frames[start : start + 20].mean(axis=0) for start in (0, 20, 60))
    assert (after - before).std() > 2 * (before - early).std()


@pytest.mark.parametrize("kind", ["blank", "blocked", "out of water"])
def test_an_outage_hides_the_bed_and_the_fish(kind):
    scene = replace(SCENE, outages=(Outage(kind=kind, start_s=4, end_s=8),))
    assert not echoes(scene)[20:40].any() and echoes(scene)[:20].any()
    assert pixels(scene)[20:40, 200:].mean() < 40 < pixels(scene)[:20, 200:].mean()
    assert scene_truth(scene)["hidden"].all()


@pytest.mark.parametrize(
    "sonar",
    [SMALL, replace(SMALL, model="aris3000", beams=128), replace(SMALL, model="didson", ddf_version=3, reverse=True)],
)
def test_a_written_recording_reads_back_as_the_scene(sonar, tmp_path):
    change = WindowChange(time_s=8, range_start_m=1, range_end_m=11)
    scene = Scene(sonar=sonar, seconds=10, fish=[SALMON], window_change=change, start_time=datetime(2024, 7, 1, 3))
    truth = write_recording(scene, tmp_path / f"a{sonar.suffix}")
    blocks = [(b.pixels.copy(), b.geometry) for b in open_recording(tmp_path / f"a{sonar.suffix}").blocks()]
    assert np.array_equal(np.concatenate([frames for frames, _ in blocks]), pixels(scene))
    assert blocks[0][1].range_end_m < 9 and blocks[-1][1].range_end_m > 10
    assert truth["time"].tolist() == [datetime(2024, 7, 1, 3, 0, 6)]


def test_the_seed_decides_every_pixel():
    scene = Scene(sonar=SMALL, seconds=4, fish=[SALMON], clutter=Clutter(specks_per_min=50, weeds=1))
    assert np.array_equal(pixels(scene), pixels(scene))
    assert not np.array_equal(pixels(scene), pixels(replace(scene, seed=1)))


def test_fish_laid_over_real_frames_change_nothing_else():
    backdrop = np.random.default_rng(0).integers(60, 90, (3, 400, 96), np.uint8)
    frames = np.concatenate([block.pixels for block in overlay_blocks(SCENE, backdrop, SMALL.geometry)])
    added = frames.astype(int) - backdrop[np.resize([0, 1, 2, 1], len(frames))]
    assert added[30].max() > 60 and not added[:, :150].any() and not added[:, 250:].any()


def test_the_tuning_and_test_sets_share_no_scene_and_cover_every_sonar():
    tuning, test = (list(scene_set(name, 96)) for name in ("tuning", "test"))
    assert not {scene.seed for _, scene in tuning} & {scene.seed for _, scene in test}
    assert {condition for condition, _ in test} == set(CONDITIONS)
    sonars = [scene.sonar for _, scene in test]
    assert {sonar.model for sonar in sonars} == {"aris1200", "aris1800", "aris3000", "didson", "didson-lr"}
    assert min(sonar.frame_rate for sonar in sonars) < 3 and max(sonar.frame_rate for sonar in sonars) > 13


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: replace(SALMON, true_mm=float("nan")), "true_mm"),
        (lambda: replace(SALMON, behaviour="jump"), "jump"),
        (lambda: Scene(seconds=0), "seconds"),
        (lambda: Scene(upstream="north"), "north"),
        (lambda: Clutter(weeds=-1), "weeds"),
        (lambda: Imaging(levels_per_db=0), "levels_per_db"),
        (lambda: Imaging(girth=float("nan")), "girth"),
        (lambda: write_recording(SCENE, "a.ddf"), ".aris"),
    ],
)
def test_an_impossible_scene_is_refused_by_name(make, named):
    with pytest.raises(InputError, match=named):
        make()
