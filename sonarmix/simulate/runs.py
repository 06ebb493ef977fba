"""Random salmon runs that look like real ones: a bright speckled bed, long shadows, glints, pods and steep paths.

Their levels were set from clips of real runs, and then spread widely. No real pixel is used.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sonarmix.errors import InputError
from sonarmix.recordings.recording import FrameBlock
from sonarmix.simulate.coherent import LEVELS_PER_DB, Acoustics, coherent_blocks
from sonarmix.simulate.display import Display, displayed
from sonarmix.simulate.random_scenes import random_salmon, random_scene
from sonarmix.simulate.render import with_second_echoes
from sonarmix.simulate.scene import Scene, Swimmer
from sonarmix.simulate.swimming import KINDS, Poses, current_at
from sonarmix.simulate.truth import scene_poses

# The span of salmon a minute in each condition. In `downstream`, they go down among sticks and specks.
SALMON_PER_MIN = {"sparse": (1, 5), "steady": (10, 30), "peak": (60, 120), "downstream": (4, 12)}
_SEEDS = {"tuning": 27_182, "test": 16_180_339}
# Fish that cross this long before or after a recording may be in view during it.
_MARGIN_S = 4.0

Generator = np.random.Generator


@dataclass(frozen=True)
class Run:
    """A scene, how its site returns sound, and how its frames are shown.

    The sonar is `sonar_height_m` above the bed, which sets the length of shadows. `vigour` scales the tail beats.
    """

    scene: Scene
    acoustics: Acoustics
    display: Display
    sonar_height_m: float = 0.6
    vigour: float = 1.0

    def poses(self) -> Poses:
        """Return every body in every frame, each with the shadow that its height above the bed gives."""
        poses, rng = scene_poses(self.scene), self.scene.random("heights")
        bodies, body = np.unique(poses["body"], return_inverse=True)
        swims = np.isin(poses["kind"], [KINDS.index(kind) for kind in ("fish", "small fish", "school")])
        is_stick, time_s = poses["kind"] == KINDS.index("stick"), poses["frame"] / self.scene.sonar.frame_rate

        def each(low: float, high: float) -> np.ndarray:
            return rng.uniform(low, high, len(bodies))[body]

        # As shares of the sonar's height. A ray that grazes a point at share s meets the bed at range r / (1 - s).
        under = each(0, 1) ** 2 * 0.4 + 0.02
        depth_m = np.where(swims, each(0.15, 0.24) * poses["length_m"], is_stick * each(0, 3) * poses["girth_m"])
        over, range_m = np.minimum(under + depth_m / self.sonar_height_m, 0.8), np.hypot(poses["x_m"], poses["y_m"])
        poses["shadow_gap_m"] = range_m * under / (1 - under) + 0.05
        poses["shadow_m"] = range_m * (1 / (1 - over) - 1 / (1 - under)) * (poses["length_m"] > 0.2)
        poses["beat_rad"] *= np.where(swims, self.vigour, 1)
        rocking_rad = is_stick * np.maximum(each(-0.25, 0.25), 0)
        poses["heading_rad"] += rocking_rad * np.sin(each(0.8, 3) * time_s + each(0, 7))
        return poses

    def blocks(self, poses: Poses | None = None) -> Iterator[FrameBlock]:
        """Yield the run's frames. `poses`, with any second echoes, stands in for its own bodies."""
        poses = with_second_echoes(self.scene, self.poses()) if poses is None else poses
        return displayed(coherent_blocks(self.scene, poses, self.acoustics), self.display)


def random_acoustics(rng: Generator) -> Acoustics:
    """Return a site: mostly a bright bed of gravel, and sometimes a dark one with stones or hardly any."""
    gravel = rng.random() < 0.7
    bed_db = rng.uniform(7, 17) if gravel else rng.uniform(-3, 8)
    near_level = rng.uniform(60, 135)
    return Acoustics(
        near_level=near_level,
        far_level=max(near_level - rng.uniform(0, 60), 35),
        edge_db=rng.uniform(0, 9),
        bed_db=bed_db,
        bed_from=rng.uniform(-0.2, 0.4),
        bed_to=rng.uniform(0.75, 1.5),
        patch_db=rng.uniform(0.5, 4),
        stones=rng.uniform(0.001, 0.06) if gravel else rng.uniform(0.03, 0.25),
        stone_db=rng.uniform(3, 10) if gravel else rng.uniform(10, 24),
        bed_unrest=np.exp(rng.uniform(np.log(0.02), np.log(0.4))),
        fish_db=max(bed_db + rng.uniform(11, 21), rng.uniform(19, 30)),
        tail_db=rng.uniform(1, 11),
        aspect_db=rng.uniform(2, 12),
        smooth=rng.uniform(0, 0.9),
        glint_db=rng.uniform(0.5, 5),
        opacity=rng.uniform(0.6, 1) ** 0.5,
        dimming=rng.uniform(0, 0.55),
        beam_blur=rng.uniform(0.8, 1.7),
        pulse_samples=rng.uniform(0.35, 1.0),
        arc_db=rng.uniform(19, 40),
    )


def random_display(rng: Generator, acoustics: Acoustics, range_end_m: float) -> Display:
    """Return the sonar's own levels for half of all sites, and for the rest a stretched picture or a video."""
    if rng.random() < 0.5:
        return Display()
    water = min(acoustics.near_level, acoustics.far_level)
    white = max(acoustics.near_level, acoustics.far_level) + LEVELS_PER_DB * (acoustics.fish_db + rng.uniform(-3, 20))
    display = Display(black=water * rng.uniform(0, 1), white=white, gamma=np.exp(rng.uniform(-0.3, 0.9)))
    if rng.random() < 0.35:
        return display
    return replace(
        display,
        pixel_m=float(np.clip(range_end_m / rng.uniform(350, 800), 0.012, 0.055)),
        quality=int(rng.choice([100, rng.uniform(30, 90)])),
        still_levels=int(rng.choice([0, rng.uniform(2, 10)])),
    )


def _inside(one: Swimmer, other: Swimmer) -> bool:
    ahead_mm = 1000 * abs(one.time_s - other.time_s) * one.speed_m_s
    return abs(one.range_m - other.range_m) < 0.12 and ahead_mm < (one.true_mm + other.true_mm) / 2 + 30


def _in_file(rng: Generator, fish: Swimmer, ahead: Swimmer) -> Swimmer:
    """Return the fish with its nose just behind another's tail."""
    behind_m = (fish.true_mm + ahead.true_mm) / 2000 + rng.uniform(0.04, 0.4)
    time_s, range_m = ahead.time_s + behind_m / ahead.speed_m_s, ahead.range_m + rng.normal(0, 0.06)
    return replace(ahead, true_mm=fish.true_mm, gain_db=fish.gain_db, time_s=time_s, range_m=range_m)


def random_pods(
    rng: Generator, scene: Scene, per_min: float, downstream: float = 0.05, length_mm: Callable[[], float] | None = None
) -> list[Swimmer]:
    """Return salmon that pass alone and in pods, abreast or in file, mostly in two lanes.

    `downstream` is the share that go down. `length_mm` draws lengths, in place of those of chum and Chinook.
    """
    window, fish = scene.sonar.geometry, list[Swimmer]()
    near_m, far_m = window.range_start_m + 0.3, window.range_end_m - 0.4
    lanes_m, lane_sd_m = near_m + (far_m - near_m) * rng.uniform(0.15, 0.8, 2), rng.uniform(0.5, 2.0)
    slant_deg, pod_size = rng.normal(0, 10), 1 + rng.uniform(0, 1) * min(per_min / 20, 2)
    for _ in range(rng.poisson(per_min / pod_size * (scene.seconds + 2 * _MARGIN_S) / 60)):
        leader = _turned(rng, scene, random_salmon(rng, scene), rng.random() < downstream)
        range_m = rng.normal(rng.choice(lanes_m), lane_sd_m)
        leader = replace(
            leader,
            time_s=rng.uniform(-_MARGIN_S, scene.seconds + _MARGIN_S),
            range_m=range_m if near_m < range_m < far_m else leader.range_m,
        )
        course_deg = slant_deg + rng.normal(0, rng.choice([7, 18]))
        for member in range(rng.geometric(1 / pod_size)):
            one = replace(
                leader,
                true_mm=length_mm() if length_mm else random_salmon(rng, scene).true_mm,
                time_s=leader.time_s + rng.normal(0, 1.0),
                range_m=float(np.clip(leader.range_m + rng.normal(0, 0.35), near_m, far_m)),
                speed_m_s=leader.speed_m_s * rng.uniform(0.88, 1.12),
                slant_deg=float(np.clip(course_deg + rng.normal(0, 3), -40, 40)),
                gain_db=rng.normal(0, 1.5),
            )
            if member and fish and rng.random() < 0.25:
                one = _in_file(rng, one, fish[-1])
            if not any(_inside(one, other) for other in fish):
                fish.append(one)
    return fish


def _turned(rng: Generator, scene: Scene, fish: Swimmer, downstream: bool) -> Swimmer:
    """Return the fish sent one way. Going down, most swim a little faster than the water and some drop back."""
    if not downstream:
        return replace(fish, direction="up", speed_m_s=float(np.clip(rng.lognormal(-0.5, 0.4), 0.25, 1.6)))
    current_m_s = current_at(scene, fish.range_m)
    speed_m_s = current_m_s + rng.uniform(0, 0.6) if rng.random() < 0.75 else current_m_s * rng.uniform(0.3, 0.5)
    return replace(fish, direction="down", behaviour="pass", speed_m_s=speed_m_s)


def random_salmon_run(condition: str, *, seed: int, seconds: float = 60.0, salmon: bool = True) -> Run:
    """Return a random run in one of the conditions of `SALMON_PER_MIN`. The same seed gives the same frames."""
    if condition not in SALMON_PER_MIN:
        raise InputError(f'"{condition}" is not a kind of run. Use one of: {", ".join(SALMON_PER_MIN)}.')
    rng, debris = np.random.default_rng([seed, 13]), condition == "downstream"
    scene = random_scene("flood" if debris else "clear", seed=seed, seconds=seconds, salmon=False)
    imaging = replace(
        scene.imaging,
        girth=rng.uniform(0.016, 0.055),
        fade_db=rng.uniform(0.5, 2.0),
        second_echo_db=rng.uniform(8, 18) if rng.random() < 0.3 else np.inf,
    )
    scene = replace(scene, imaging=imaging)
    if salmon:
        fish = random_pods(rng, scene, rng.uniform(*SALMON_PER_MIN[condition]), 1.0 if debris else 0.05)
        scene = replace(scene, fish=fish)
    acoustics = random_acoustics(rng)
    display = random_display(rng, acoustics, scene.sonar.range_end_m)
    return Run(scene, acoustics, display, sonar_height_m=rng.uniform(0.3, 1.2), vigour=rng.uniform(0.6, 1.15))


def run_set(name: str, count: int, *, seconds: float = 60.0, salmon: bool = True) -> Iterator[tuple[str, Run]]:
    """Yield the first `count` runs of the `tuning` or `test` set, with their conditions, which take turns."""
    for index in range(count):
        condition = list(SALMON_PER_MIN)[index % len(SALMON_PER_MIN)]
        seed = _SEEDS[name] * 100_000 + 2 * index + (not salmon)
        yield condition, random_salmon_run(condition, seed=seed, seconds=seconds, salmon=salmon)
