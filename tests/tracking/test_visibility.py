"""Time in which a fish could have passed unseen is no count, never a zero."""

from dataclasses import replace

import numpy as np
import pytest

from sonarmix.simulate import Imaging, Outage, Swimmer, scene_blocks

SALMON = Swimmer(true_mm=700, time_s=8, range_m=5)
TROUBLES = ["blank", "blocked", "out of water"]


def seconds_in(scene, time):
    return (time - np.datetime64(scene.start_time)) / np.timedelta64(1, "s")


def repainted(scene, paint):
    return (replace(block, pixels=paint(block.pixels).astype(np.uint8)) for block in scene_blocks(scene))


@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_file_with_no_view_is_no_count(river, track, engine, trouble):
    result = track(river(outages=(Outage(kind=trouble),)), engine)
    assert result.status == "no count"
    assert trouble.replace("of water", "of the water") in result.note


@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_lost_stretch_is_marked_and_the_rest_is_counted(river, track, trouble):
    scene = river(seconds=80, outages=(Outage(kind=trouble, start_s=30, end_s=50),))
    result = track(replace(scene, fish=[SALMON, replace(SALMON, time_s=65)]))
    (stretch,) = result.untrusted
    assert (result.status, result.fish["counted"].sum()) == ("ok", 2)
    assert [seconds_in(scene, stretch.start), seconds_in(scene, stretch.end)] == pytest.approx([30, 50], abs=4)


def test_nothing_counts_in_a_file_that_is_mostly_lost(river, track):
    result = track(river(seconds=80, fish=[SALMON], outages=(Outage(kind="blocked", start_s=25),)))
    assert result.status == "no count"
    assert result.fish.query("sonar_mm > 600 and direction == 'up'")["flags"].tolist() == ["untrusted"]


def test_a_frozen_picture_is_no_count(river, track):
    still = next(scene_blocks(river())).pixels[0]
    result = track(river(), blocks=repainted(river(), lambda pixels: np.broadcast_to(still, pixels.shape)))
    assert result.status == "no count" and "frozen" in result.note


def test_noise_alone_is_no_count(river, track):
    rng = np.random.default_rng(0)
    result = track(river(), blocks=repainted(river(), lambda pixels: rng.normal(60, 12, pixels.shape).clip(0)))
    assert result.status == "no count" and "no river bed" in result.note


def test_a_passing_fish_vouches_for_a_view_with_no_bed(river, track):
    scene, rng = river(fish=[SALMON], imaging=Imaging(shadow_levels=0)), np.random.default_rng(0)
    blocks = (
        replace(block, pixels=(rng.normal(60, 8, block.pixels.shape) + block.pixels - bed.pixels).astype(np.uint8))
        for block, bed in zip(scene_blocks(scene), scene_blocks(replace(scene, fish=[])), strict=True)
    )
    result = track(scene, blocks=blocks)
    assert (result.status, result.fish["counted"].sum()) == ("ok", 1)


def test_a_nearly_smooth_bed_is_still_a_bed(river, track):
    assert track(river(imaging=Imaging(texture_levels=2.5, stones=0))).status == "ok"


@pytest.mark.parametrize("frames", [0, 1, 2])
def test_too_few_frames_are_no_count(river, track, frames):
    result = track(river(seconds=max(frames, 1) / 4), blocks=None if frames else [])
    assert (result.status, result.frames, len(result.fish)) == ("no count", frames, 0)
