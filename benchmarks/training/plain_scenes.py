"""The second simulator's random scenes: a style of drawing, and bodies that move at steady speeds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray, TimeArray
from sonarmix.recordings.writers import Model, SonarSettings
from sonarmix.simulate.swimming import Poses, make_poses

CONDITIONS = ("clear", "group", "milling", "flood")
_START = np.datetime64("2024-07-15T12:00:00", "us")
# Model, beams and far edge in metres.
_SONARS: tuple[tuple[Model, int, float], ...] = (
    ("aris1800", 96, 16),
    ("aris1800", 96, 10),
    ("aris1800", 48, 15),
    ("aris1200", 48, 20),
    ("aris3000", 128, 8),
    ("didson", 96, 11),
)
_ON_THE_LINE_M = 0.1


@dataclass(frozen=True)
class Style:
    """How a scene is drawn. `noise`, `contrast`, `flicker` and `texture` are levels; the rest are mostly shares.

    A body's levels `add` to the bed's, `cover` them or replace them where greater (`max`); `rayleigh` adds them and
    multiplies the sum by noise, as on a linear display. A `soft` body fades to its sides, and any other is flat.
    A fish is as bright as `head` and `tail` at its ends, and dims by `beading` between each of its `beads`. From frame
    to frame, its snout, its rear half and its whole body each lose up to `glint` of their brightness.
    """

    noise: float
    contrast: float
    blend: str
    outline: str
    soft: bool
    blur_beams: float
    speckle: float
    tail: float
    shadow: float
    shadow_m: float
    echo: float
    echo_m: float
    arc: float
    flicker: float
    texture: float
    head: float = 1.0
    beads: float = 0.0
    beading: float = 0.0
    glint: float = 0.0


@dataclass(frozen=True)
class Body:
    """Describes one body of a scene.

    A place and heading for every frame. `beat`, the swing of the tail, and `bend` are shares of the length.
    """

    kind: str
    length_m: float
    x_m: FloatArray
    y_m: FloatArray
    heading_rad: FloatArray
    gain: float | FloatArray
    half_width_m: float
    tapered: bool = False
    beat: float = 0.0
    beat_hz: float = 0.0
    bend: float = 0.0


def _random_sonar(rng: np.random.Generator) -> SonarSettings:
    model, beams, end_m = _SONARS[rng.integers(len(_SONARS))]
    return SonarSettings(
        model=model,
        beams=beams,
        samples=int(rng.uniform(500, 1100)),
        range_start_m=rng.uniform(0.7, 2),
        range_end_m=end_m,
        frame_rate=round(np.exp(rng.uniform(np.log(2.4), np.log(12))), 1),
    )


def _random_style(rng: np.random.Generator) -> Style:
    noise = rng.choice([rng.uniform(3, 9), rng.uniform(10, 14), 12.5])
    return Style(
        noise=noise,
        contrast=max(noise, 9) * rng.uniform(3.3, 9),
        blend=rng.choice(["add", "add", "cover", "max", "rayleigh"]),
        outline=rng.choice(["ellipse", "fish", "rod"]),
        soft=rng.random() < 0.5,
        blur_beams=rng.uniform(0.3, 1.1),
        speckle=rng.uniform(0, 0.4),
        tail=rng.uniform(0.4, 1),
        shadow=rng.choice([0, rng.uniform(0.1, 0.5)]),
        shadow_m=rng.choice([0.5, 1.5, 30]),
        echo=rng.choice([0, rng.uniform(0.2, 0.5)]),
        echo_m=rng.uniform(0.2, 0.9),
        arc=rng.choice([0, 0, rng.uniform(0.05, 0.25)]),
        flicker=rng.choice([0, 0, rng.uniform(2, 8)]),
        texture=rng.choice([rng.uniform(2, 6), rng.uniform(6, 18), rng.uniform(6, 18)]),
    )


class PlainScene:
    """Draws a random scene under one of CONDITIONS.

    About five salmon a minute, or three parties. `rng` goes on to draw the bed, so paint a scene only once.
    """

    def __init__(
        self,
        seed: int,
        condition: str,
        *,
        seconds: float = 60.0,
        salmon: bool = True,
        sonar: SonarSettings | None = None,
    ) -> None:
        rng = self.rng = np.random.default_rng([seed, 99])
        self.sonar = sonar or _random_sonar(rng)
        self.times_s = np.arange(int(seconds * self.sonar.frame_rate)) / self.sonar.frame_rate
        self.upstream_sign = int(rng.choice([-1, 1]))
        self.style = _random_style(rng)
        self._girth, self._beat = rng.uniform(0.04, 0.09), rng.uniform(0.04, 0.11)
        self._current_m_s = rng.uniform(0.5, 1.4)
        self.bodies = [self.drifter("speck", 0.05)]
        self.stock(condition, seconds / 60, salmon)

    @property
    def times(self) -> TimeArray:
        return _START + (1e6 * self.times_s).astype("timedelta64[us]")

    def stock(self, condition: str, minutes: float, salmon: bool) -> None:
        rng, flood, group = self.rng, condition == "flood", condition == "group"
        for _ in range(rng.poisson((3 if group else 5) * minutes) * salmon):
            self._add_party(int(rng.integers(2, 5)) if group else 1, restless=condition == "milling")
        for _ in range(rng.poisson(rng.choice([0, 4]) * minutes)):
            length_m, place = rng.uniform(0.12, 0.36), self._place()
            self.bodies.append(self._fish(length_m, place, rng.choice([-1, 1]) * rng.uniform(0.25, 0.8), "pass", 0.0))
        for _ in range(rng.poisson((8 if flood else 0.5) * minutes)):
            self.bodies.append(self.drifter("stick", rng.uniform(0.25, 1.2)))
        for _ in range(rng.poisson((rng.uniform(20, 150) if flood else rng.choice([0, 8])) * minutes)):
            self.bodies.append(self.drifter("speck", rng.uniform(0.03, 0.15)))
        self.bodies += [self._weed() for _ in range(rng.choice([0, 0, 1, 3]))]

    def _place(self) -> tuple[float, float]:
        """Draw when, and at what range, something reaches the centre line."""
        window, rng = self.sonar.geometry, self.rng
        return rng.uniform(2, self.times_s[-1] - 2), rng.uniform(window.range_start_m + 0.8, window.range_end_m - 1)

    def _add_party(self, size: int, restless: bool) -> None:
        rng, (time_s, range_m) = self.rng, self._place()
        upstream_m_s = rng.uniform(0.3, 1.1) if rng.random() < 0.85 else -rng.uniform(0.5, 1.5)
        habit = rng.choice(["mill", "turn back", "hold"]) if restless else "pass"
        slant = rng.normal(0, 0.12)
        for _ in range(size):
            length_m, own_m_s = rng.uniform(0.5, 1.05), upstream_m_s * rng.uniform(0.95, 1.05)
            self.bodies.append(self._fish(length_m, (time_s, range_m), own_m_s, habit, slant))
            time_s, range_m = time_s + rng.uniform(-1.2, 1.2), range_m - rng.uniform(0.22, 0.5)
            if range_m < self.sonar.geometry.range_start_m + 0.4:
                break

    def _headway_m(self, swum_m: FloatArray, habit: str) -> FloatArray:
        if habit == "mill":
            return swum_m - 2.2 * np.tanh(swum_m)
        if habit == "turn back":
            return self.rng.uniform(-0.2, 0.6) + 0.3 - np.hypot(swum_m, 0.3)
        if habit == "hold":
            pause_m = self.rng.uniform(1, 4)
            return swum_m - np.clip(swum_m, -pause_m, pause_m) + self.rng.uniform(-0.5, 0.5)
        return swum_m

    def _fish(self, length_m: float, place: tuple[float, float], upstream_m_s: float, habit: str, slant: float) -> Body:
        rng, since_s, sense = self.rng, self.times_s - place[0], np.sign(upstream_m_s) * self.upstream_sign
        x_m = sense * self._headway_m(abs(upstream_m_s) * since_s, habit)
        y_m = place[1] + slant * x_m + rng.uniform(0, 0.1) * np.sin(since_s * rng.uniform(0.3, 1))
        y_m += (habit in ("mill", "turn back")) * 0.25 * np.tanh(since_s / 2)
        heading_rad = np.arctan2(np.gradient(y_m), np.gradient(x_m))
        if habit == "hold" or (habit != "pass" and rng.random() < 0.5):
            heading_rad[:] = np.arctan(slant) + (0 if sense > 0 else np.pi)
        kind, gain = ("fish", 1.0) if length_m > 0.45 else ("small fish", 0.8)
        looks = rng.uniform(0.8, 1.15) * gain, self._girth * length_m
        return Body(kind, length_m, x_m, y_m, heading_rad, *looks, True, beat=self._beat, beat_hz=rng.uniform(1.2, 3.2))

    def drifter(self, kind: str, length_m: float) -> Body:
        rng, (time_s, range_m) = self.rng, self._place()
        since_s = self.times_s - time_s
        x_m = -self.upstream_sign * self._current_m_s * rng.uniform(0.93, 1.07) * since_s
        heading_rad = rng.choice([0.1, 1.0]) * rng.normal() + rng.choice([0, 0.1, 0.5]) * rng.normal() * since_s
        rocking_rad = rng.choice([0, rng.uniform(0.03, 0.3)])
        heading_rad += rocking_rad * np.sin(since_s * rng.uniform(0.8, 3) + rng.uniform(0, 7))
        y_m, gain = range_m + rng.normal(0, 0.03) * x_m, rng.uniform(0.6, 1.2)
        bend = rng.choice([0, 0.05]) * rng.normal()
        # Some debris has the very outline of a fish.
        tapered = rng.random() < 0.3
        half_width_m = self._girth * length_m if tapered else rng.uniform(0.012, 0.045)
        return Body(kind, length_m, x_m, y_m, heading_rad, gain, half_width_m, tapered, bend=bend)

    def _weed(self) -> Body:
        rng, (_, range_m) = self.rng, self._place()
        sway = np.sin(self.times_s * rng.uniform(1, 4))
        x_m = rng.uniform(-0.15, 0.15) * range_m * rng.choice([0.1, 1]) + rng.uniform(0.03, 0.25) * sway
        length_m, heading_rad = rng.uniform(0.3, 0.8), rng.normal(0, 0.5) + 0.3 * sway
        y_m, gain = range_m + 0.04 * sway, rng.uniform(0.5, 1)
        return Body("weed", length_m, x_m, y_m, heading_rad, gain, half_width_m=0.02, beat=0.1, beat_hz=0.5)

    def poses(self) -> Poses:
        """Return every body's pose in every frame, in the form of the package's simulator."""
        frames = np.arange(len(self.times_s))
        fields = ("x_m", "y_m", "heading_rad", "length_m")
        poses = [
            make_poses(body.kind, frames, body=index, **{name: getattr(body, name) for name in fields})
            for index, body in enumerate(self.bodies)
        ]
        return np.concatenate(poses)

    def truth(self) -> pd.DataFrame:
        """Return the salmon, in the columns of `scene_truth` and `trials.lingering`."""
        rows = pd.DataFrame([self._passage(body) for body in self.bodies])
        return rows[[body.kind == "fish" for body in self.bodies]].reset_index(drop=True)

    def _passage(self, body: Body) -> dict[str, object]:
        right, off_m = body.x_m > 0, np.abs(body.x_m)
        near = np.flatnonzero((off_m <= off_m.min() + _ON_THE_LINE_M) | np.diff(right, append=right[-1]))
        first, last = self.times[near[[0, -1]]]
        return {
            "time": first,
            "time_from": first,
            "time_to": last,
            "frame": near[0],
            "direction": ["down", "none", "up"][1 + (int(right[-1]) - int(right[0])) * self.upstream_sign],
            "range_m": body.y_m[near[0]],
            "range_m_from": body.y_m[near].min(),
            "range_m_to": body.y_m[near].max(),
            "true_mm": round(1000 * body.length_m),
            "hidden": False,
            "undecided": off_m[[0, -1]].min() < _ON_THE_LINE_M,
        }
