"""What passes the sonar in each scene, and the true count.

A fish counts if its centre is first and last seen on opposite sides of the centre line. So that this truth is exact and
a careful watcher could reach it, four kinds of fish on which two people might disagree are never drawn:

- one between 350 and 520 mm long, which could be measured on either side of the 450 mm minimum;
- one that is within a body length of the centre line during the scene's first or last second (other fish that the
  ends cut stay, and count or not by the rule);
- a salmon that passes in fewer than six frames;
- a salmon that lies on top of another for over a third of its passage.

The figures therefore say nothing about such fish.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.recordings import Geometry

SETS = ("sparse", "moderate", "busy", "downstream", "fishless")
SPLITS = ("tuning", "test")
BEDS = ("gravel", "boulders", "patchy")
SECONDS = {"sparse": 150, "moderate": 120, "busy": 60, "downstream": 120, "fishless": 300}
# Beams: the fan's width and one beam's in degrees, and the limits of the window's far edge in metres.
SONARS = {96: (27.5, 0.3, (9, 18)), 48: (27.5, 0.5, (11, 24)), 128: (30.0, 0.25, (5, 10))}
MIN_SALMON_M, MAX_SMALL_FISH_M = 0.52, 0.35
MIN_FRAMES_IN_VIEW = 6


@dataclass(frozen=True, eq=False)
class Body:
    """A salmon, small fish, stick, speck or weed, with its centre and heading in each frame from `first_frame`."""

    kind: str
    length_m: float
    first_frame: int
    x_m: FloatArray
    y_m: FloatArray
    heading_rad: FloatArray
    beat_hz: float = 0.0
    # The angle that the tail swings through, and the fixed bend of a stick.
    swing_rad: float = 0.0
    crook_rad: float = 0.0
    # Its echo against the scene's usual salmon.
    strength_db: float = 0.0

    @property
    def frames(self) -> np.ndarray:
        return self.first_frame + np.arange(len(self.x_m))


@dataclass(frozen=True, eq=False)
class Scene:
    """One recording. `seed` fixes how it looks; `upstream_x` is 1 if upstream is to the right, and otherwise -1."""

    seed: int
    geometry: Geometry
    frame_rate_hz: float
    frames: int
    bed: str
    upstream_x: int
    current_m_s: float
    bodies: list[Body] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return self.frames / self.frame_rate_hz

    def in_view(self, body: Body) -> BoolArray:
        """Return whether the body's centre is inside the fan, in each of its frames."""
        range_m = np.hypot(body.x_m, body.y_m)
        inside = np.abs(np.degrees(np.arctan2(body.x_m, body.y_m))) < self.geometry.angles_deg.max()
        return inside & (range_m > self.geometry.range_start_m) & (range_m < self.geometry.range_end_m)


def make_scene(name: str, split: str, number: int) -> Scene:
    """Return scene `number` of a set. Every nine scenes in a row hold each pairing of sonar and bed once."""
    rng = np.random.default_rng([SPLITS.index(split), SETS.index(name), number])
    beams = list(SONARS)[number % 3]
    field_deg, beam_deg, far_m = SONARS[beams]
    start_m, end_m, samples = rng.uniform(0.7, 2.0), rng.uniform(*far_m), int(rng.integers(512, 1100))
    edge = np.sin(np.radians(field_deg / 2)) * (1 - 1 / beams)
    angles_deg = np.degrees(np.arcsin(np.linspace(edge, -edge, beams)))
    frame_rate_hz = rng.uniform(4, 10)
    scene = Scene(
        seed=int(rng.integers(2**31)),
        geometry=Geometry(start_m, (end_m - start_m) / samples, samples, angles_deg, beam_deg),
        frame_rate_hz=frame_rate_hz,
        frames=round(SECONDS[name] * frame_rate_hz),
        bed=BEDS[number // 3 % 3],
        upstream_x=int(rng.choice([-1, 1])),
        current_m_s=rng.uniform(0.4, 1.2),
    )
    per_minute = {"sparse": (0, 1.5), "moderate": (6, 30), "busy": (30, 120), "downstream": (4, 14), "fishless": (0, 0)}
    salmon = round(rng.uniform(*per_minute[name]) * scene.seconds / 60)
    _add_salmon(scene, rng, salmon, downstream_share=0.75 if name == "downstream" else 0.06)
    flood = name == "downstream" or (name == "fishless" and rng.random() < 0.25)
    _add_debris(scene, rng, flood)
    _add_small_fish(scene, rng)
    _add_weed(scene, rng)
    return scene


def true_crossings(scene: Scene) -> pd.DataFrame:
    """Return the time, range, direction and length of each salmon that counts, at its last crossing."""
    rows = []
    for body in scene.bodies:
        seen = np.flatnonzero(scene.in_view(body))
        if body.kind != "salmon" or len(seen) == 0 or body.x_m[seen[0]] * body.x_m[seen[-1]] > 0:
            continue
        before = np.flatnonzero(np.diff(body.x_m > 0))[-1]
        frame = body.first_frame + before + body.x_m[before] / (body.x_m[before] - body.x_m[before + 1])
        range_m = np.interp(frame, body.frames, body.y_m)
        direction = "up" if body.x_m[seen[-1]] * scene.upstream_x > 0 else "down"
        rows.append((frame / scene.frame_rate_hz, range_m, direction, 1000 * body.length_m))
    return pd.DataFrame(rows, columns=["time_s", "range_m", "direction", "length_mm"])


def _wander(rng: np.random.Generator, time_s: FloatArray, period_s: float) -> FloatArray:
    """Return a smooth random curve with an SD of about 1."""
    rates = 2 * np.pi / period_s * rng.uniform(0.4, 1.6, (3, 1))
    return 0.82 * np.sin(rates * time_s + rng.uniform(0, 2 * np.pi, (3, 1))).sum(0)


def _travel(
    scene: Scene,
    rng: np.random.Generator,
    kind: str,
    length_m: float,
    time_s: float,
    range_m: float,
    velocity_m_s: float,
    slant_rad: float,
    unsteadiness: float = 1.0,
    turns_back: bool = False,
) -> Body:
    """Return a body that is on the centre line (or turns back near it) at a time and range, facing along its path.

    Its velocity is positive to the right.
    """
    rate = scene.frame_rate_hz
    reach_m = 0.4 * range_m + length_m
    half = int(rate * (3 + 1.8 * reach_m / abs(velocity_m_s)))
    frames = round(time_s * rate) + np.arange(-half, half + 1)
    since_s = frames / rate - time_s
    speed = velocity_m_s * np.exp(0.2 * unsteadiness * _wander(rng, since_s, 5))
    course = slant_rad + 0.13 * unsteadiness * _wander(rng, since_s, 5)
    x_m = np.cumsum(speed * np.cos(course) * (-np.tanh(since_s) if turns_back else 1)) / rate
    y_m = np.cumsum(speed * np.sin(course) * (0.3 if turns_back else 1)) / rate
    x_m += (rng.uniform(-0.1, 0.1) * range_m if turns_back else 0) - np.interp(0, since_s, x_m)
    y_m += range_m - np.interp(0, since_s, y_m)
    # A fish steers through moving water, so its body slants less than its path over the ground.
    heading = 0.7 * course + (np.pi if velocity_m_s < 0 else 0)
    near = np.flatnonzero((np.abs(x_m) < 0.27 * y_m + length_m) & (frames >= 0) & (frames < scene.frames))
    keep = slice(near[0], near[-1] + 1) if len(near) else slice(0)
    return Body(kind, length_m, int(frames[keep.start or 0]), x_m[keep], y_m[keep], heading[keep])


def _add_salmon(scene: Scene, rng: np.random.Generator, count: int, downstream_share: float) -> None:
    """Add pods of salmon until there are `count`. A few of them cross outside the scene's time."""
    geometry = scene.geometry
    near_m, far_m = max(2.2, geometry.range_start_m + 0.8), 0.88 * geometry.range_end_m
    lane, median_m = rng.uniform(0.2, 0.65), rng.uniform(0.58, 0.78)
    pace_m_s, river_slant, pod_size = 0.35 * 4 ** rng.random(), rng.normal(0, 0.15), rng.uniform(1.1, 2.5)
    for _ in range(20 * count):
        if len(scene.bodies) >= count:
            break
        time_s = rng.uniform(-4, scene.seconds + 4)
        range_m = near_m + (far_m - near_m) * rng.beta(4 * lane, 4 * (1 - lane))
        slant = np.clip(river_slant + rng.normal(0, 0.22), -0.7, 0.7)
        down = rng.random() < downstream_share
        tail_first = down and rng.random() < 0.3
        velocity = pace_m_s * rng.lognormal(0, 0.2)
        if down:
            velocity = -scene.current_m_s * 0.65 if tail_first else -scene.current_m_s - rng.uniform(0.05, 0.6)
        for _ in range(min(rng.geometric(1 / pod_size), 6, count - len(scene.bodies))):
            body = _travel(
                scene,
                rng,
                "salmon",
                median_m * rng.lognormal(0, 0.15),
                time_s + rng.normal(0, 1.0),
                np.clip(range_m + rng.normal(0, 0.45), near_m, far_m),
                scene.upstream_x * velocity * rng.lognormal(0, 0.07),
                slant + rng.normal(0, 0.05),
                turns_back=not down and rng.random() < 0.04,
            )
            body = replace(
                body,
                heading_rad=body.heading_rad + np.pi * tail_first,
                beat_hz=rng.uniform(1.2, 2.4) if down else rng.uniform(1.6, 3.4),
                swing_rad=rng.uniform(0.3, 0.65),
                strength_db=rng.normal(0, 1.5),
            )
            if _plain_to_count(scene, body):
                scene.bodies.append(body)


def _plain_to_count(scene: Scene, body: Body) -> bool:
    """Return whether a salmon is free of the doubts that this module's docstring lists."""
    seen = scene.in_view(body)
    if not MIN_SALMON_M <= body.length_m <= 1.15 or seen.sum() < MIN_FRAMES_IN_VIEW:
        return False
    at_ends = (body.frames < scene.frame_rate_hz) | (body.frames >= scene.frames - scene.frame_rate_hz)
    if (np.abs(body.x_m[at_ends]) < body.length_m).any():
        return False
    # It must come and go by the fan's sides, not by the window's near or far edge.
    range_m = np.hypot(body.x_m, body.y_m)
    if range_m.min() < scene.geometry.range_start_m + 0.2 or range_m.max() > scene.geometry.range_end_m - 0.2:
        return False
    for other in scene.bodies:
        first = max(body.first_frame, other.first_frame)
        shared = min(body.first_frame + len(body.x_m), other.first_frame + len(other.x_m)) - first
        if shared <= 0:
            continue
        mine, theirs = (slice(first - each.first_frame, first - each.first_frame + shared) for each in (body, other))
        along = np.abs(body.x_m[mine] - other.x_m[theirs]) < (body.length_m + other.length_m) / 2
        across = np.abs(body.y_m[mine] - other.y_m[theirs]) < 0.18
        if (along & across & seen[mine]).sum() > min(seen.sum(), scene.in_view(other).sum()) / 3:
            return False
    return True


def _anywhere(scene: Scene, rng: np.random.Generator, per_minute: float) -> FloatArray:
    """Return rows of a random time and range."""
    low, high = (-4, scene.geometry.range_start_m + 0.5), (scene.seconds + 4, scene.geometry.range_end_m)
    return rng.uniform(low, high, (rng.poisson(per_minute * scene.seconds / 60), 2))


def _add_debris(scene: Scene, rng: np.random.Generator, flood: bool) -> None:
    """Add specks and rigid sticks that drift with the current, which is faster away from the bank."""
    slant = rng.normal(0, 0.1)
    for kind, per_minute, lengths_m, strength_db in (
        ("speck", rng.uniform(30, 150) if flood else rng.exponential(8), (0.02, 0.12), -4),
        ("stick", rng.uniform(3, 12) if flood else rng.exponential(0.3), (0.2, 1.2), -2),
    ):
        for time_s, range_m in _anywhere(scene, rng, per_minute):
            speed = scene.current_m_s * (0.8 + 0.4 * range_m / scene.geometry.range_end_m) * rng.lognormal(0, 0.08)
            body = _travel(
                scene, rng, kind, rng.uniform(*lengths_m), time_s, range_m, -scene.upstream_x * speed, slant, 0.25
            )
            spin = rng.normal(0, 0.15) * np.arange(len(body.x_m)) / scene.frame_rate_hz
            heading = rng.uniform(0, 2 * np.pi) + spin
            scene.bodies.append(
                replace(body, heading_rad=heading, crook_rad=rng.normal(0, 0.3), strength_db=rng.normal(strength_db, 2))
            )


def _add_small_fish(scene: Scene, rng: np.random.Generator) -> None:
    """Add lone small fish, and loose schools of smaller ones."""
    for time_s, range_m in _anywhere(scene, rng, rng.exponential(1.0)):
        school = rng.random() < 0.25
        velocity, slant = rng.choice([-1, 1]) * rng.uniform(0.3, 0.8), rng.normal(0, 0.25)
        for _ in range(rng.integers(5, 20) if school else 1):
            length_m = rng.uniform(0.08, 0.18) if school else rng.uniform(0.15, MAX_SMALL_FISH_M)
            when_s, where_m = time_s + rng.normal(0, 1), max(1.0, range_m + rng.normal(0, 0.35))
            body = _travel(scene, rng, "small fish", length_m, when_s, where_m, velocity, slant, 0.7)
            strength_db = 8 * np.log10(length_m / 0.65) + rng.normal(0, 1.5)
            scene.bodies.append(replace(body, beat_hz=rng.uniform(3, 6), swing_rad=0.4, strength_db=strength_db))


def _add_weed(scene: Scene, rng: np.random.Generator) -> None:
    """Add strands that trail downstream from a root and sway."""
    time_s = np.arange(scene.frames) / scene.frame_rate_hz
    for _ in range(rng.integers(1, 5) if rng.random() < 0.4 else 0):
        length_m = rng.uniform(0.25, 0.9)
        range_m = rng.uniform(scene.geometry.range_start_m + 1, scene.geometry.range_end_m)
        heading = (0 if scene.upstream_x > 0 else np.pi) + 0.22 * _wander(rng, time_s, rng.uniform(2, 5))
        x_m = rng.uniform(-0.2, 0.2) * range_m - length_m / 2 * np.cos(heading)
        y_m = range_m - length_m / 2 * np.sin(heading)
        sway_hz = rng.uniform(0.3, 1.0)
        scene.bodies.append(Body("weed", length_m, 0, x_m, y_m, heading, sway_hz, 0.6, 0.0, rng.normal(-5, 2)))
