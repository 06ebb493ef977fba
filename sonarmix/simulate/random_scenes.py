"""Random hard scenes for scoring a tracker.

Sonar, river and physics are all drawn afresh for each scene, so no constant of the simulator is worth learning.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from sonarmix.errors import InputError
from sonarmix.recordings.writers import SonarSettings
from sonarmix.simulate.scene import Behaviour, Clutter, Imaging, Outage, Scene, Swimmer, Trouble, WindowChange
from sonarmix.simulate.swimming import current_at

CONDITIONS = ("clear", "faint", "far", "weedy", "milling", "disturbed", "group", "flood")
_SEEDS = {"tuning": 31_415, "test": 8_675_309}

# Model, beams, large lens, and the span of far edges in metres over which each is used.
_NEAR_SONARS = (
    ("aris1800", 96, False, 12, 17),
    ("aris1800", 96, False, 7, 16),
    ("aris1800", 48, False, 10, 18),
    ("aris1800", 96, True, 12, 20),
    ("aris1200", 48, False, 10, 20),
    ("aris3000", 128, False, 5, 9),
    ("aris3000", 64, False, 7, 14),
    ("didson", 96, False, 6, 12),
    ("didson", 48, False, 10, 13),
)
_FAR_SONARS = (
    ("aris1200", 48, True, 22, 30),
    ("aris1200", 48, False, 22, 30),
    ("aris1800", 96, False, 20, 30),
    ("aris1800", 48, True, 22, 30),
    ("didson-lr", 48, False, 20, 24),
    ("didson-lr", 48, True, 20, 24),
)
# The shares of fish that pass, hold, mill and turn back.
_ORDINARY = (0.82, 0.1, 0.03, 0.05)
_RESTLESS = (0.15, 0.2, 0.35, 0.3)

Generator = np.random.Generator


def _pick(rng: Generator, choices: tuple) -> Any:
    return choices[rng.integers(len(choices))]


def _sometimes(rng: Generator, chance: float, low: float, high: float, otherwise: float = 0.0) -> float:
    """Return a uniform draw from `low` to `high` with this chance, and `otherwise` if not."""
    return rng.uniform(low, high) if rng.random() < chance else otherwise


def _sonar(rng: Generator, condition: str) -> SonarSettings:
    model, beams, large_lens, *far_edges_m = _pick(rng, _FAR_SONARS if condition == "far" else _NEAR_SONARS)
    end_m = rng.uniform(*far_edges_m)
    start_m = rng.uniform(2.0, 5.0) if large_lens else rng.uniform(0.7, 2.0)
    # A frame takes a ping for every 16 beams, and each ping must return before the next.
    fastest = min(15.0, 1 / (beams / 16 * (2 * end_m / 1450 + 0.0004)))
    return SonarSettings(
        model=model,
        beams=beams,
        samples=int(np.clip((end_m - start_m) / rng.uniform(0.008, 0.026), 400, 1600)),
        range_start_m=start_m,
        range_end_m=end_m,
        frame_rate=round(float(np.exp(rng.uniform(np.log(2.4), np.log(fastest)))), 2),
        large_lens=large_lens,
        reverse=rng.random() < 0.2,
    )


def random_imaging(rng: Generator, condition: str) -> Imaging:
    """Draw how the sonar sees under one of CONDITIONS."""
    # Most scenes keep the sonars' own scales of 80 and 90 dB; the rest are stretched, as on a display.
    levels_per_db = _pick(rng, (3.19, 3.19, 3.19, 2.83, rng.uniform(4, 8), rng.uniform(10, 30)))
    # On a stretched scale the same losses in dB would wipe a fish out.
    loss = (3.19 / levels_per_db) ** 0.4
    noise_levels, flood = rng.uniform(9, 16), condition == "flood"
    contrast = {"faint": (2.8, 3.8), "flood": (3.5, 6.0), "far": (3.5, 6.0)}.get(condition, (3.8, 7.5))
    return Imaging(
        levels_per_db=levels_per_db,
        near_level=rng.uniform(70, 145),
        far_level=rng.uniform(35, 75),
        texture_levels=rng.uniform(4, 13),
        stones=_sometimes(rng, 0.8, 0.0, 0.18),
        noise_levels=noise_levels,
        noise_looks=_pick(rng, (1, 2, 4)),
        contrast_levels=noise_levels * rng.uniform(*contrast),
        speckle_levels=rng.uniform(5, 15),
        beam_blur=rng.uniform(0.85, 1.7),
        pulse_samples=rng.uniform(0.4, 1.0),
        girth=rng.uniform(0.015, 0.028) / np.sqrt(loss),
        tail_db=loss * rng.uniform(2, 10),
        aspect_db=loss * rng.uniform(4, 14),
        edge_db=rng.uniform(0, 3.5) * loss,
        patch_db=loss * rng.uniform(0.7, 3.0),
        fade_db=loss * rng.uniform(0.5, 2.0),
        shadow_levels=_sometimes(rng, 0.8, 5, 30),
        second_echo_db=loss * _sometimes(rng, 0.4, 7, 15, np.inf),
        arc_db=loss * _sometimes(rng, 0.4, 15, 24, 60),
        sweep=rng.uniform(0, 0.7),
        flicker_levels=_sometimes(rng, 0.35, 3, 12),
        shimmer_levels=_sometimes(rng, 0.7 if flood else 0.25, 0.5, 3),
        shake_m=_sometimes(rng, 0.7 if flood else 0.15, 0.002, 0.012),
    )


def _clutter(rng: Generator, condition: str) -> Clutter:
    flood, weedy = condition == "flood", condition == "weedy"
    return Clutter(
        specks_per_min=rng.uniform(40, 250) if flood else _sometimes(rng, 0.7, 0, 20),
        sticks_per_min=rng.uniform(3, 14) if flood else _sometimes(rng, 0.4, 0, 1.5),
        plumes_per_min=_sometimes(rng, 0.6 if flood else 0.05, 0.5, 4),
        small_fish_per_min=_sometimes(rng, 0.7, 0.5, 5),
        schools_per_min=_sometimes(rng, 0.6 if weedy else 0.2, 0.5, 2.5),
        weeds=int(_sometimes(rng, 1.0 if weedy else 0.15, 1, 5)),
        weir_panels=int(_sometimes(rng, 0.6 if weedy else 0.05, 1, 3)),
    )


def random_salmon(rng: Generator, scene: Scene, behaviours: tuple[float, ...] = _ORDINARY) -> Swimmer:
    """Draw a chum or a Chinook of countable length, somewhere in the scene's time and range.

    `behaviours` are the shares of fish that pass, hold, mill and turn back.
    """
    true_mm = 0.0
    while not 450 <= true_mm <= 1150:
        true_mm = rng.normal(585, 50) if rng.random() < 0.55 else rng.normal(730, 130)
    window = scene.sonar.geometry
    range_m = window.range_start_m + 0.3 + rng.beta(1.6, 2.0) * (window.range_end_m - window.range_start_m - 0.8)
    downstream, speed_m_s = rng.random() < 0.08, float(np.clip(rng.lognormal(np.log(0.6), 0.35), 0.25, 1.6))
    if downstream:
        current_m_s = current_at(scene, range_m)
        speed_m_s = current_m_s + rng.uniform(0.0, 0.6) if rng.random() < 0.7 else current_m_s * rng.uniform(0.3, 0.5)
    return Swimmer(
        true_mm=round(true_mm),
        time_s=rng.uniform(0.03, 0.97) * scene.seconds,
        range_m=range_m,
        direction="down" if downstream else "up",
        behaviour="pass" if downstream else get_args(Behaviour)[rng.choice(len(behaviours), p=behaviours)],
        speed_m_s=speed_m_s,
        slant_deg=float(np.clip(rng.normal(0, 9), -25, 25)),
        gain_db=rng.normal(0, scene.imaging.fade_db),
    )


def companion(rng: Generator, scene: Scene, leader: Swimmer) -> Swimmer:
    """Draw another salmon within 2 s and 0.5 m, as one in eight on the Chena has: beside or behind, not inside."""
    lag_s = across_m = 0.0
    while abs(across_m) < 0.12 and abs(lag_s) * leader.speed_m_s < 0.8:
        lag_s, across_m = rng.uniform(-2, 2), rng.uniform(-0.5, 0.5)
    window = scene.sonar.geometry
    return replace(
        leader,
        true_mm=random_salmon(rng, scene).true_mm,
        time_s=leader.time_s + lag_s,
        range_m=float(np.clip(leader.range_m + across_m, window.range_start_m + 0.2, window.range_end_m - 0.3)),
        speed_m_s=leader.speed_m_s * rng.uniform(0.92, 1.08),
        gain_db=rng.normal(0, scene.imaging.fade_db),
    )


def random_run(rng: Generator, scene: Scene, condition: str) -> list[Swimmer]:
    """Draw about five salmon or parties of salmon a minute. None crosses in the first or last second."""
    fish = []
    for _ in range(rng.poisson((3.5 if condition == "group" else 5.0) * scene.seconds / 60)):
        fish.append(random_salmon(rng, scene, _RESTLESS if condition == "milling" else _ORDINARY))
        for _ in range(rng.integers(1, 5) if condition == "group" else int(rng.random() < 0.07)):
            fish.append(companion(rng, scene, fish[-1]))
    return [one for one in fish if 1 < one.time_s < scene.seconds - 1]


def _disturb(rng: Generator, scene: Scene) -> Scene:
    """Return the scene with a moved stand, a changed window or an outage part of the way through."""
    time_s, sonar = rng.uniform(0.25, 0.6) * scene.seconds, scene.sonar
    what = _pick(rng, ("stand", "stand", "window", "window", "outage"))
    if what == "stand":
        return replace(scene, stand_moved_s=time_s)
    if what == "window":
        start_m = sonar.range_start_m + rng.uniform(0, 1)
        end_m = max(start_m + 3, sonar.range_end_m * rng.uniform(0.7, 1.3))
        return replace(scene, window_change=WindowChange(time_s=time_s, range_start_m=start_m, range_end_m=end_m))
    outage = Outage(kind=_pick(rng, get_args(Trouble)), start_s=time_s, end_s=time_s + rng.uniform(12, 20))
    return replace(scene, outages=(outage,))


def random_scene(condition: str, *, seed: int, seconds: float = 60.0, salmon: bool = True) -> Scene:
    """Draw a scene under one of CONDITIONS. Without `salmon` it has only clutter, so its true count is zero."""
    if condition not in CONDITIONS:
        raise InputError(f'"{condition}" is not a kind of scene. Use one of: {", ".join(CONDITIONS)}.')
    rng = np.random.default_rng([seed, CONDITIONS.index(condition)])
    scene = Scene(
        sonar=_sonar(rng, condition),
        seconds=seconds,
        upstream=_pick(rng, ("left", "right")),
        clutter=_clutter(rng, condition),
        imaging=random_imaging(rng, condition),
        current_m_s=rng.uniform(0.8, 1.6) if condition == "flood" else rng.uniform(0.3, 1.0),
        skew_deg=float(np.clip(rng.normal(0, 7), -20, 20)),
        seed=seed,
    )
    if condition == "disturbed":
        scene = _disturb(rng, scene)
    return replace(scene, fish=random_run(rng, scene, condition)) if salmon else scene


def scene_set(name: str, count: int, *, seconds: float = 60.0, salmon: bool = True) -> Iterator[tuple[str, Scene]]:
    """Yield the first `count` scenes of the `tuning` or `test` set, each after its condition; those take turns."""
    for index in range(count):
        condition = CONDITIONS[index % len(CONDITIONS)]
        seed = _SEEDS[name] * 100_000 + 2 * index + (not salmon)
        yield condition, random_scene(condition, seed=seed, seconds=seconds, salmon=salmon)
