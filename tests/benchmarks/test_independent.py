"""The independent simulator's truth agrees with what it draws."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from benchmarks.independent.drawing import draw
from benchmarks.independent.scenes import make_scene, true_crossings


def pixels_of(scene):
    return np.concatenate([block.pixels for block in draw(scene)]).astype(np.float32)


@pytest.mark.parametrize("number", [0, 1, 2], ids=["96 beams", "48 beams", "128 beams"])
@pytest.mark.parametrize("direction", ["up", "down"])
def test_a_salmon_is_drawn_when_where_and_as_long_as_the_truth_says(number, direction):
    scene = make_scene("downstream" if direction == "down" else "moderate", "tuning", number)
    alone = (replace(scene, bodies=[body]) for body in scene.bodies if body.first_frame > 0)
    [body] = next(one for one in alone if list(true_crossings(one).direction) == [direction]).bodies
    scene = replace(scene, bodies=[replace(body, first_frame=0)], frames=len(body.x_m))
    [truth] = true_crossings(scene).itertuples()
    geometry = scene.geometry

    # A fish with no echo leaves the same bed, noise and shadow, so the difference is the echo alone.
    silent = replace(scene, bodies=[replace(scene.bodies[0], strength_db=-200)])
    gained = pixels_of(scene) - pixels_of(silent)
    gained = np.stack([cv2.blur(frame, (3, 5)) for frame in gained])
    x_m = np.outer(geometry.ranges_m, np.sin(np.radians(geometry.angles_deg)))
    y_m = np.outer(geometry.ranges_m, np.cos(np.radians(geometry.angles_deg)))
    frames = round(truth.time_s * scene.frame_rate_hz) + np.arange(-2, 3)
    centres, lengths_mm = [], []
    for frame in gained[frames]:
        # The largest bright patch is the fish, and may be in several glints.
        bright = (frame > 0.45 * frame.max()).astype(np.uint8)
        _, patches = cv2.connectedComponents(cv2.dilate(bright, np.ones((5, 7), np.uint8)))
        fish = (patches == np.bincount(patches[bright > 0]).argmax()) & (bright > 0)
        centres.append((x_m[fish].mean(), y_m[fish].mean()))
        lengths_mm.append(1000 * np.hypot(np.ptp(x_m[fish]), np.ptp(y_m[fish])))
    seen_x_m, seen_y_m = np.transpose(centres)

    speed_m_s, x_at_crossing_m = np.polyfit(frames / scene.frame_rate_hz - truth.time_s, seen_x_m, 1)
    assert abs(x_at_crossing_m) < truth.length_mm / 4000
    assert seen_y_m.mean() == pytest.approx(truth.range_m, abs=0.12)
    assert ("up" if speed_m_s * scene.upstream_x > 0 else "down") == truth.direction
    assert max(lengths_mm) == pytest.approx(truth.length_mm, rel=0.25)
