"""The scenes that the tracker's networks are fitted on. Their seeds are apart from the tuning and test sets'.

They are drawn far more widely than either set, and then distorted as other sonars and displays would, so that a habit
of one simulator is not worth learning. Lengths are spread evenly, so that none is pulled towards a typical salmon's.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from benchmarks.training.plain_frames import plain_blocks
from benchmarks.training.plain_scenes import CONDITIONS as PLAIN_CONDITIONS
from benchmarks.training.plain_scenes import Body, PlainScene
from sonarmix.simulate.random_scenes import CONDITIONS, companion, random_salmon, random_scene
from sonarmix.simulate.render import posed_blocks, with_second_echoes
from sonarmix.simulate.swimming import KINDS, current_at
from sonarmix.simulate.truth import scene_poses

FIRST_SEED = 20_000_000
SECONDS = 45.0
# The shares of scenes that come from the second simulator, that are thick with smolts, and that are badly aimed.
PLAIN, SWARMING, ILL_AIMED = 0.4, 0.03, 0.2
SECOND_ECHO = len(KINDS)
SINGLE = [KINDS.index(kind) for kind in ("fish", "small fish", "stick")]


@dataclass(frozen=True)
class TrainingScene:
    """Holds a scene's frames and the truth about them.

    `poses` include second echoes, as bodies of the kind SECOND_ECHO. `upstream` is the sign of x.
    """

    blocks: object
    poses: np.ndarray
    upstream: int


def fish_length_mm(rng):
    """Draw a length: even from where the small fish end up to 800 mm, and thinning out to 1,250."""
    while True:
        length_mm = rng.uniform(380, 1250)
        if rng.random() < np.interp(length_mm, (800, 1250), (1, 0.15)):
            return length_mm


def redrawn(rng, settings, chance, **spans):
    """Return the settings with each of these fields drawn again, by chance, from a wider span."""
    return replace(settings, **{name: rng.uniform(*span) for name, span in spans.items() if rng.random() < chance})


def out_of_beam(rng, x_m, y_m):
    """Return how far out of the beam a body is at each point of its path.

    From 0 to 1 along a path. A real beam is thin, and things rise into it and sink out of it in mid-fan.
    """
    half_fan_m, blur_m = 0.25 * np.median(y_m), rng.uniform(0.1, 0.5)
    enters_m, leaves_m = half_fan_m * rng.uniform(0.1, 1.5, 2)
    hole_m, wide_m = half_fan_m * rng.uniform(-1, 1), rng.uniform(0.1, 0.6) if rng.random() < 0.3 else -blur_m
    outside_m = np.max([-enters_m - x_m, x_m - leaves_m, wide_m - np.abs(x_m - hole_m)], axis=0)
    return np.clip(outside_m / blur_m, 0, 1)


def varied_poses(rng, scene):
    """Return the scene's poses with a stronger or weaker tail beat, and sometimes with a badly aimed beam."""
    poses, ill_aimed, vigour = scene_poses(scene), rng.random() < ILL_AIMED, rng.uniform(0.55, 1.25)
    for body in np.unique(poses["body"][np.isin(poses["kind"], SINGLE)]):
        own = np.flatnonzero(poses["body"] == body)
        poses["beat_rad"][own] *= vigour
        if ill_aimed and rng.random() < 0.7:
            lost = out_of_beam(rng, poses["x_m"][own], poses["y_m"][own])
            poses["gain_db"][own] -= lost * (15 + scene.imaging.contrast_levels / scene.imaging.levels_per_db)
            poses["shadow_m"][own] *= 1 - lost
    return poses


def parties(rng, scene, condition):
    """Draw the scene's salmon, alone or in parties."""
    restless, fish = rng.random() < (1 if condition == "milling" else 0.15), []
    per_min = rng.choice([0, 1.5, 5, 9, 14], p=[0.12, 0.13, 0.25, 0.3, 0.2]) * (0.6 if condition == "group" else 1)
    for _ in range(rng.poisson(per_min * scene.seconds / 60)):
        leader = random_salmon(rng, scene, (0.2, 0.25, 0.3, 0.25) if restless else (0.82, 0.1, 0.03, 0.05))
        if rng.random() < 0.1:
            speed_m_s = current_at(scene, leader.range_m) * rng.uniform(0.9, 1.6)
            leader = replace(leader, direction="down", behaviour="pass", speed_m_s=speed_m_s)
        elif rng.random() < 0.08:
            leader = replace(leader, speed_m_s=rng.uniform(0.08, 0.25))
        party = [leader]
        for _ in range(rng.integers(1, 5) if condition == "group" else int(rng.random() < 0.1)):
            party.append(companion(rng, scene, party[-1]))
        fish += [replace(one, true_mm=fish_length_mm(rng)) for one in party]
    return fish


def close_up(rng, sonar):
    """Return the sonar set to a short window, as for counting smolts."""
    return replace(sonar, large_lens=False, samples=400, range_start_m=0.8, range_end_m=rng.uniform(4, 8))


def as_echoes(poses, delay_m):
    """Return the poses at which these bodies' second echoes appear."""
    echoes = poses.copy()
    farther = 1 + delay_m / np.hypot(poses["x_m"], poses["y_m"])
    for name in ("x_m", "y_m", "length_m"):
        echoes[name] *= farther
    echoes["kind"], echoes["body"] = SECOND_ECHO, ~poses["body"]
    return echoes


def physical_training_scene(rng, seed):
    """Draw a scene from the package's simulator."""
    condition = rng.choice([*CONDITIONS, "group", "flood"])
    scene = random_scene(condition, seed=seed, seconds=SECONDS, salmon=False)
    usual, loss = scene.imaging, (3.19 / scene.imaging.levels_per_db) ** 0.4
    imaging = redrawn(
        rng,
        usual,
        rng.choice([0, 0.4]),
        contrast_levels=(2.4 * usual.noise_levels, 11 * usual.noise_levels),
        texture_levels=(2, 18),
        speckle_levels=(0, 25),
        beam_blur=(0.4, 2.0),
        pulse_samples=(0.3, 1.8),
        girth=(0.008, 0.05),
        tail_db=(0, 17 * loss),
        aspect_db=(0, 14 * loss),
        patch_db=(0, 7 * loss),
        shadow_levels=(0, 45),
        second_echo_db=(4 * loss, 18 * loss),
        arc_db=(11 * loss, 30 * loss),
        sweep=(0, 1),
    )
    clutter = redrawn(
        rng, scene.clutter, 0.25, small_fish_per_min=(0, 10), sticks_per_min=(0, 8), schools_per_min=(0, 3)
    )
    if rng.random() < SWARMING:
        clutter = replace(clutter, schools_per_min=rng.uniform(6, 16))
        scene = replace(scene, sonar=close_up(rng, scene.sonar), window_change=None)
    scene = replace(scene, imaging=imaging, clutter=clutter)
    scene = replace(scene, fish=parties(rng, scene, condition))
    poses = with_second_echoes(scene, varied_poses(rng, scene))
    blocks, echoes = posed_blocks(scene, poses), poses[poses["delay_m"] > 0]
    poses = np.concatenate([poses[poses["delay_m"] == 0], as_echoes(echoes, echoes["delay_m"])])
    return TrainingScene(blocks, poses, scene.upstream_sign)


def restyled(rng, body, girth, beat):
    """Return a body of the second simulator with another length, girth and tail beat."""
    if body.kind not in ("fish", "small fish"):
        return replace(body, half_width_m=girth * body.length_m) if body.tapered else body
    length_m = fish_length_mm(rng) / 1000 if body.kind == "fish" else body.length_m
    return replace(body, length_m=length_m, half_width_m=girth * length_m, beat=beat * rng.uniform(0.7, 1.3))


def dropping_back(rng, body, upstream):
    """Return the body, sometimes turned about if it is a downstream fish: some go tail first."""
    if body.kind == "fish" and upstream * (body.x_m[-1] - body.x_m[0]) < 0 and rng.random() < 0.25:
        return replace(body, heading_rad=body.heading_rad + np.pi)
    return body


def plain_school(rng, scene, girth):
    """Yield smolts or larger fish, in a loose cloud or in file."""
    window, size_m, spread_m = scene.sonar.geometry, rng.uniform(0.08, 0.3), rng.uniform([0.3, 0.08], [1.5, 0.5])
    since_s, speed_m_s = scene.times_s - rng.uniform(0, SECONDS), rng.choice([-1, 1]) * rng.uniform(0.25, 1.0)
    range_m, slant = rng.uniform(window.range_start_m + 0.8, window.range_end_m - 0.8), rng.normal(0, 0.2)
    for _ in range(round(rng.uniform(0.8, 4) / size_m)):
        length_m, (x_m, y_m) = size_m * rng.uniform(0.8, 1.2), spread_m * rng.normal(size=2).clip(-2, 2)
        sway = rng.uniform(0, 0.08, (2, 1)) * np.sin(rng.uniform(0.5, 2, (2, 1)) * since_s + rng.uniform(0, 7, (2, 1)))
        x_m = x_m + speed_m_s * since_s + sway[0]
        y_m = np.maximum(range_m + y_m + slant * speed_m_s * since_s + sway[1], 0.5)
        heading_rad, gain = np.arctan2(np.gradient(y_m), np.gradient(x_m)), rng.uniform(0.5, 1)
        beat = {"beat": 0.08, "beat_hz": rng.uniform(2, 5)}
        yield Body("school", length_m, x_m, y_m, heading_rad, gain, girth * length_m, tapered=True, **beat)


def plain_training_scene(rng, seed):
    """Draw a scene from the second simulator."""
    sonar, swarming = random_scene(rng.choice(CONDITIONS), seed=seed, salmon=False).sonar, rng.random() < SWARMING
    sonar = close_up(rng, sonar) if swarming else replace(sonar, reverse=False)
    scene = PlainScene(seed, rng.choice(PLAIN_CONDITIONS), seconds=SECONDS, salmon=rng.random() < 0.88, sonar=sonar)
    style = redrawn(rng, scene.style, 0.35, head=(0.3, 1), tail=(0.15, 1), blur_beams=(0.2, 1.1), echo=(0.1, 0.6))
    style = redrawn(rng, style, 0.4, glint=(0.1, 1))
    style = redrawn(rng, style, 0.15, contrast=(2.3 * max(style.noise, 9), 3.5 * max(style.noise, 9)))
    if rng.random() < 0.3:
        style = replace(style, beads=rng.uniform(2, 9), beading=min(rng.uniform(0.3, 1.2), 1))
    girth, beat = rng.uniform(0.02, 0.1), rng.uniform(0.035, 0.12)
    bodies = [dropping_back(rng, restyled(rng, body, girth, beat), scene.upstream_sign) for body in scene.bodies]
    if rng.random() < ILL_AIMED:
        bodies = [
            replace(body, gain=body.gain * (1 - out_of_beam(rng, body.x_m, body.y_m)))
            if KINDS.index(body.kind) in SINGLE and rng.random() < 0.7
            else body
            for body in bodies
        ]
    for _ in range(rng.integers(8, 20) if swarming else rng.poisson(0.3)):
        bodies += plain_school(rng, scene, girth)
    scene.style, scene.bodies = style, bodies
    poses = scene.poses()
    echoes = as_echoes(poses[(poses["length_m"] > 0.2) & (style.echo > 0)], style.echo_m)
    return TrainingScene(plain_blocks(scene), np.concatenate([poses, echoes]), scene.upstream_sign)


def distorted(rng, scene):
    """Return the scene as a video might show it: scale and frame rate guessed, blurred, and greys on another curve."""
    scale, tempo = np.exp(rng.uniform([-0.25, -0.5], [0.25, 0.5]) * (rng.random(2) < 0.3))
    blur = rng.uniform([0.3, 0.5], [0.9, 1.6]) if rng.random() < 0.15 else None
    greys = np.arange(256) / 255
    if rng.random() < 0.15:
        greys = np.clip((greys - rng.uniform(0, 0.12)) * rng.uniform(1, 1.4), 0, 1) ** np.exp(rng.uniform(-0.3, 0.7))
    greys = np.rint(255 * greys).astype(np.uint8)

    def blocks():
        start = None
        for block in scene.blocks:
            start, own = block.times[0] if start is None else start, block.geometry
            for frame in block.pixels:
                cv2.LUT(
                    frame if blur is None else cv2.GaussianBlur(frame, (0, 0), blur[0], sigmaY=blur[1]), greys, frame
                )
            geometry = replace(own, range_start_m=own.range_start_m * scale, sample_m=own.sample_m * scale)
            yield replace(block, geometry=geometry, times=start + (block.times - start) * tempo)

    poses = scene.poses.copy()
    for name in ("x_m", "y_m", "length_m"):
        poses[name] *= scale
    return TrainingScene(blocks(), poses, scene.upstream)


def training_scene(index):
    """Return the training scene of this index, which is always the same."""
    rng = np.random.default_rng([FIRST_SEED, index])
    draw = plain_training_scene if rng.random() < PLAIN else physical_training_scene
    return distorted(rng, draw(rng, FIRST_SEED + index))
