"""The scenes that the tracker's networks are trained on. Their seeds are apart from the tuning and test sets'.

They come from three simulators, are drawn far more widely than either set, and are then distorted as other sonars and
displays would distort them, so that a habit of one simulator is not worth learning. They are short, shallow and
crowded, which gives the most examples for the time. Lengths are spread evenly, so that none is pulled towards a
typical salmon's.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from benchmarks.training.blemishes import blemished
from benchmarks.training.labels import plain_truth, posed_truth
from benchmarks.training.plain_frames import plain_blocks
from benchmarks.training.plain_scenes import Body, PlainScene
from sonarmix.simulate.display import Display, displayed
from sonarmix.simulate.random_scenes import CONDITIONS, companion, random_scene
from sonarmix.simulate.render import posed_blocks, with_second_echoes
from sonarmix.simulate.runs import Run, random_acoustics, random_display, random_pods
from sonarmix.simulate.scene import Clutter
from sonarmix.simulate.swimming import KINDS
from sonarmix.simulate.truth import scene_poses

FIRST_SEED = 20_000_000
# The shares of scenes that are thick with smolts, that are badly aimed, and that lie close to the sonar.
SWARMING, ILL_AIMED, NEAR = 0.04, 0.15, 0.13
SINGLE = [KINDS.index(kind) for kind in ("fish", "small fish", "stick")]
SWIMMERS = SINGLE[:2]


@dataclass(frozen=True)
class TrainingScene:
    """`truth` has a row of `labels.TRUTH` for each body in each frame. `upstream` is the sign of x."""

    blocks: object
    truth: np.ndarray
    upstream: int


def fish_length_mm(rng):
    """Return a length, spread evenly in its logarithm from where the small fish end, and thinning out past 900 mm."""
    while True:
        length_mm = np.exp(rng.uniform(np.log(270), np.log(1300)))
        if rng.random() < np.interp(length_mm, (270, 380, 900, 1300), (0.5, 1, 1, 0.25)):
            return length_mm


def redrawn(rng, settings, chance, **spans):
    """Return the settings with each of these fields drawn again, by chance, from a wider span."""
    changes = {name: rng.uniform(*span) for name, span in spans.items() if rng.random() < chance}
    return settings._replace(**changes) if isinstance(settings, tuple) else replace(settings, **changes)


def out_of_beam(rng, x_m, y_m):
    """Return how far out of the beam a path is, from 0 to 1. A real beam is thin, and things leave it in mid-fan."""
    half_fan_m, blur_m = 0.25 * np.median(y_m), rng.uniform(0.1, 0.5)
    enters_m, leaves_m = half_fan_m * rng.uniform(0.1, 1.5, 2)
    hole_m, wide_m = half_fan_m * rng.uniform(-1, 1), rng.uniform(0.1, 0.6) if rng.random() < 0.3 else -blur_m
    outside_m = np.max([-enters_m - x_m, x_m - leaves_m, wide_m - np.abs(x_m - hole_m)], axis=0)
    return np.clip(outside_m / blur_m, 0, 1)


def shallow(rng, sonar, swarming):
    """Return the sonar with a window of a few metres, somewhere in its own."""
    if swarming:
        return replace(sonar, model="aris1800", beams=96, samples=300, range_start_m=0.8, range_end_m=rng.uniform(4, 7))
    depth_m = min(rng.uniform(4.5, 10), sonar.range_end_m - sonar.range_start_m)
    start_m = sonar.range_start_m + max(rng.uniform(-0.5, 1), 0) * (sonar.range_end_m - sonar.range_start_m - depth_m)
    if rng.random() < NEAR:
        start_m, depth_m = rng.uniform(0.4, 1.0), rng.uniform(2.5, 4.5)
    model = "aris1800" if sonar.model.startswith("didson") else sonar.model
    samples = int(depth_m / np.exp(rng.uniform(np.log(0.01), np.log(0.036))))
    return replace(sonar, model=model, samples=samples, range_start_m=start_m, range_end_m=start_m + depth_m)


def random_clutter(rng, swarming):
    flood, weedy = rng.random() < 0.35, rng.random() < 0.25
    return Clutter(
        specks_per_min=rng.uniform(20, 150) if flood else rng.choice([0, 3, 15]),
        sticks_per_min=rng.uniform(10, 45) if flood else rng.choice([0, 0, 2, 8]),
        plumes_per_min=rng.choice([0, 4]) if flood else 0,
        small_fish_per_min=rng.choice([0, 0, 4, 14]),
        schools_per_min=rng.uniform(4, 10) if swarming else rng.choice([0, 1.5], p=[0.8, 0.2]),
        weeds=int(weedy * rng.integers(1, 5)),
        weir_panels=int(weedy * rng.integers(0, 2)),
    )


def random_fish(rng, scene):
    per_min = rng.choice([0, 4, 15, 35, 70, 120], p=[0.08, 0.1, 0.2, 0.27, 0.23, 0.12])
    restless, fish = rng.choice([0, 0.7], p=[0.8, 0.2]), []
    # The fish of one run are much of a size.
    usual_mm, spread = fish_length_mm(rng), rng.choice([0.1, 0.2, np.inf])

    def length_mm():
        return fish_length_mm(rng) if spread == np.inf else usual_mm * rng.lognormal(0, spread)

    downstream = rng.choice([0.03, 0.2, 0.8], p=[0.45, 0.3, 0.25])
    for one in random_pods(rng, scene, per_min, downstream, length_mm):
        if one.direction == "up" and rng.random() < restless:
            one = replace(one, behaviour=rng.choice(["hold", "mill", "turn back"]))
        elif one.direction == "up" and rng.random() < 0.05:
            one = replace(one, speed_m_s=rng.uniform(0.08, 0.25))
        fish.append(one)
        while per_min < 50 and rng.random() < 0.2:
            fish.append(replace(companion(rng, scene, fish[-1]), true_mm=length_mm()))
    return fish


def river(rng, seed, seconds):
    """Return a scene of fish and clutter, for either of the two simulators that paint poses."""
    condition, swarming = rng.choice(CONDITIONS), rng.random() < SWARMING
    scene = random_scene(condition, seed=seed, seconds=seconds, salmon=False)
    sonar, clutter = shallow(rng, scene.sonar, swarming), random_clutter(rng, swarming)
    scene = replace(scene, sonar=sonar, clutter=clutter, window_change=None, outages=())
    scene = replace(scene, current_m_s=rng.uniform(0.2, 1.5))
    return replace(scene, fish=random_fish(rng, scene))


def badly_aimed(rng, poses, loss_db):
    """Dim bodies in place where they leave the beam. The shadow of some stays, as when a bright bed hides the body."""
    for body in np.unique(poses["body"][np.isin(poses["kind"], SINGLE)]) if rng.random() < ILL_AIMED else []:
        own = np.flatnonzero(poses["body"] == body)
        if rng.random() < 0.7:
            lost = out_of_beam(rng, poses["x_m"][own], poses["y_m"][own])
            poses["gain_db"][own] -= lost * loss_db
            poses["shadow_m"][own] *= 1 - lost * (rng.random() < 0.7)


def with_eels(rng, poses):
    """Turn some swimmers into eels and lampreys, in place: thin and even, with a slow wave all along the body."""
    bodies = np.unique(poses["body"][np.isin(poses["kind"], SWIMMERS)])
    for body in bodies[rng.random(len(bodies)) < rng.choice([0.02, 0.6], p=[0.75, 0.25])]:
        own = poses["body"] == body
        poses["taper"][own], poses["beat_rad"][own] = rng.uniform(0.0, 0.7), rng.uniform(0.25, 0.7)
        poses["girth_m"][own] *= rng.uniform(0.4, 0.8)
        poses["phase_rad"][own] *= rng.uniform(0.35, 0.9)
        poses["shadow_m"][own] *= rng.choice([0, 0.4])


def with_habits(rng, poses, scene):
    """Let some swimmers weave in range without turning, and some beat their tails slowly, in place.

    A fish that rides the current has little need to swim, so slow beats are commonest going downstream.
    """
    weave_m = rng.choice([0, 0.25], p=[0.6, 0.4])
    for body in np.unique(poses["body"][np.isin(poses["kind"], SWIMMERS)]):
        own = np.flatnonzero(poses["body"] == body)
        turns = poses["frame"][own] / scene.sonar.frame_rate / rng.uniform(4, 10) + rng.random()
        poses["y_m"][own] += min(weave_m, 0.1 * poses["y_m"][own].min()) * rng.random() * np.sin(2 * np.pi * turns)
        if rng.random() < (0.4 if scene.upstream_sign * poses["vx_m_s"][own].mean() < 0 else 0.1):
            poses["phase_rad"][own] *= rng.uniform(0.2, 0.6)


def coherent_scene(rng, seed, seconds):
    scene, acoustics = river(rng, seed, seconds), random_acoustics(rng)
    echo_db = rng.uniform(7, 18) if rng.random() < 0.3 else np.inf
    imaging = replace(
        scene.imaging, girth=rng.uniform(0.01, 0.065), fade_db=rng.uniform(0.5, 3), second_echo_db=echo_db
    )
    fish_db = max(acoustics.bed_db + 7, 12), max(acoustics.bed_db + 28, 38)
    wider = {"tail_db": (0, 14), "glint_db": (0, 8), "beam_blur": (0.5, 2.2), "pulse_samples": (0.3, 1.8)}
    acoustics = redrawn(rng, acoustics, 0.25, fish_db=fish_db, opacity=(0, 1), dimming=(0, 0.8), **wider)
    display = random_display(rng, acoustics, scene.sonar.range_end_m)
    run = Run(replace(scene, imaging=imaging), acoustics, display, rng.uniform(0.25, 2), rng.uniform(0.4, 1.2))
    poses = run.poses()
    with_eels(rng, poses)
    with_habits(rng, poses, scene)
    badly_aimed(rng, poses, 35)
    poses = with_second_echoes(run.scene, poses)
    return TrainingScene(run.blocks(poses), posed_truth(poses, scene.sonar.frame_rate, eels=True), scene.upstream_sign)


def physical_scene(rng, seed, seconds):
    scene = river(rng, seed, seconds)
    usual, loss = scene.imaging, (3.19 / scene.imaging.levels_per_db) ** 0.4
    imaging = redrawn(
        rng,
        usual,
        rng.choice([0, 0.4]),
        contrast_levels=(3 * usual.noise_levels, 12 * usual.noise_levels),
        texture_levels=(2, 22),
        speckle_levels=(0, 25),
        beam_blur=(0.4, 2.0),
        pulse_samples=(0.3, 1.8),
        girth=(0.008, 0.06),
        tail_db=(0, 12 * loss),
        aspect_db=(0, 14 * loss),
        patch_db=(0, 7 * loss),
        shadow_levels=(0, 45),
        second_echo_db=(6 * loss, 18 * loss),
        arc_db=(11 * loss, 30 * loss),
        sweep=(0, 1),
    )
    scene = replace(scene, imaging=imaging)
    poses = scene_poses(scene)
    poses["beat_rad"] *= np.where(np.isin(poses["kind"], SWIMMERS), rng.uniform(0.55, 1.25), 1)
    with_eels(rng, poses)
    with_habits(rng, poses, scene)
    poses["shadow_m"] *= rng.choice([1, rng.uniform(1, 5)])
    badly_aimed(rng, poses, 15 + imaging.contrast_levels / imaging.levels_per_db)
    poses = with_second_echoes(scene, poses)
    truth = posed_truth(poses, scene.sonar.frame_rate, eels=False)
    return TrainingScene(on_video(rng, posed_blocks(scene, poses), scene.sonar), truth, scene.upstream_sign)


def restyled(rng, body, girth, beat, upstream):
    if body.kind not in ("fish", "small fish"):
        return replace(body, half_width_m=girth * body.length_m) if body.tapered else body
    length_m = fish_length_mm(rng) / 1000 if body.kind == "fish" else body.length_m
    # Some fish go downstream tail first.
    turn_rad = np.pi * (upstream * (body.x_m[-1] - body.x_m[0]) < 0 and rng.random() < 0.25)
    looks = {"half_width_m": girth * length_m, "beat": beat * rng.uniform(0.7, 1.3)}
    if rng.random() < 0.2:
        looks |= {"beat_hz": rng.uniform(0.5, 1.3), "tapered": rng.random() < 0.5}
    return replace(body, length_m=length_m, heading_rad=body.heading_rad + turn_rad, **looks)


def plain_school(rng, scene, girth):
    """Yield smolts or larger fish, in a loose cloud or in file."""
    window, size_m, spread_m = scene.sonar.geometry, rng.uniform(0.08, 0.3), rng.uniform([0.3, 0.08], [1.5, 0.5])
    since_s, speed_m_s = scene.times_s - rng.choice(scene.times_s), rng.choice([-1, 1]) * rng.uniform(0.25, 1.0)
    range_m, slant = rng.uniform(window.range_start_m + 0.8, window.range_end_m - 0.8), rng.normal(0, 0.2)
    for _ in range(round(rng.uniform(0.8, 4) / size_m)):
        length_m, (x_m, y_m) = size_m * rng.uniform(0.8, 1.2), spread_m * rng.normal(size=2).clip(-2, 2)
        sway = rng.uniform(0, 0.08, (2, 1)) * np.sin(rng.uniform(0.5, 2, (2, 1)) * since_s + rng.uniform(0, 7, (2, 1)))
        x_m = x_m + speed_m_s * since_s + sway[0]
        y_m = np.maximum(range_m + y_m + slant * speed_m_s * since_s + sway[1], 0.5)
        heading_rad, gain = np.arctan2(np.gradient(y_m), np.gradient(x_m)), rng.uniform(0.5, 1)
        beat = {"beat": 0.08, "beat_hz": rng.uniform(2, 5)}
        yield Body("school", length_m, x_m, y_m, heading_rad, gain, girth * length_m, tapered=True, **beat)


def plain_scene(rng, seed, seconds):
    swarming = rng.random() < SWARMING
    sonar = shallow(rng, random_scene(rng.choice(CONDITIONS), seed=seed, salmon=False).sonar, swarming)
    scene = PlainScene(seed, "clear", seconds=seconds, salmon=False, sonar=replace(sonar, reverse=False))
    for _ in range(rng.integers(1, 5)):
        condition = rng.choice(["clear", "group", "milling", "flood"], p=[0.3, 0.25, 0.15, 0.3])
        scene.stock(condition, seconds / 60 * (1 if condition == "flood" else 1.5), salmon=rng.random() < 0.9)
    scene.bodies += [scene.drifter("stick", rng.uniform(0.3, 1.2)) for _ in range(rng.choice([0, 1, 6]))]
    style = redrawn(rng, scene.style, 0.35, head=(0.3, 1), tail=(0.15, 1), blur_beams=(0.2, 1.1), echo=(0.1, 0.6))
    style = redrawn(rng, style, 0.4, glint=(0.1, 1), shadow=(0.2, 0.6))
    style = redrawn(rng, style, 0.3, contrast=(2.5 * max(style.noise, 9), 10 * max(style.noise, 9)))
    if rng.random() < 0.3:
        style = replace(style, beads=rng.uniform(2, 9), beading=min(rng.uniform(0.3, 1.2), 1))
    girth, beat, ill_aimed = rng.uniform(0.02, 0.1), rng.uniform(0.035, 0.12), rng.random() < ILL_AIMED
    bodies = [restyled(rng, body, girth, beat, scene.upstream_sign) for body in scene.bodies]
    for index, body in enumerate(bodies):
        if ill_aimed and KINDS.index(body.kind) in SINGLE and rng.random() < 0.7:
            bodies[index] = replace(body, gain=body.gain * (1 - out_of_beam(rng, body.x_m, body.y_m)))
    for _ in range(rng.integers(3, 8) if swarming else rng.poisson(0.15)):
        bodies += plain_school(rng, scene, girth)
    scene.style, scene.bodies = style, bodies
    return TrainingScene(on_video(rng, plain_blocks(scene), sonar), plain_truth(scene), scene.upstream_sign)


def on_video(rng, blocks, sonar):
    """Return some scenes' frames on another curve of greys, and a few of those drawn as a fan and compressed."""
    if rng.random() < 0.7:
        return blocks
    display = Display(black=rng.uniform(0, 50), white=rng.uniform(190, 255), gamma=np.exp(rng.uniform(-0.3, 0.7)))
    if rng.random() < 0.5:
        pixel_m = float(np.clip(sonar.range_end_m / rng.uniform(350, 800), 0.014, 0.055))
        display = replace(display, pixel_m=pixel_m, quality=int(rng.uniform(40, 100)))
    return displayed(blocks, display)


def misjudged(rng, scene):
    """Return the scene as a video is read: its scale and frame rate guessed, and some of its pictures blurred."""
    scale, tempo = np.exp(rng.uniform([-0.25, -0.5], [0.25, 0.5]) * (rng.random(2) < 0.3))
    blur = rng.uniform([0.3, 0.5], [1.1, 2.2]) if rng.random() < 0.3 else None

    def blocks():
        start = None
        for block in scene.blocks:
            start, own = block.times[0] if start is None else start, block.geometry
            for frame in block.pixels if blur is not None else []:
                cv2.GaussianBlur(frame, (0, 0), blur[0], frame, blur[1])
            geometry = replace(own, range_start_m=own.range_start_m * scale, sample_m=own.sample_m * scale)
            yield replace(block, geometry=geometry, times=start + (block.times - start) * tempo)

    truth = scene.truth.copy()
    for name in truth.dtype.names:
        if name.endswith(("_m", "_m_s")):
            truth[name] *= scale / tempo if name.endswith("_m_s") else scale
    return TrainingScene(blemished(rng, blocks()), truth, scene.upstream)


def training_scene(index, seconds):
    """Return one scene, whose length is drawn from the span `seconds`. The same index gives the same frames."""
    rng = np.random.default_rng([FIRST_SEED, index])
    draw = rng.choice([coherent_scene, physical_scene, plain_scene], p=[0.5, 0.3, 0.2])
    return misjudged(rng, draw(rng, FIRST_SEED + index, rng.uniform(*seconds)))
