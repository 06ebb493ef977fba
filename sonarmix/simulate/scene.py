"""What a simulated recording holds: a sonar, a river, the fish in it and what goes wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal, get_args

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.recordings.writers import SonarSettings

Behaviour = Literal["pass", "hold", "mill", "turn back", "tethered"]
Trouble = Literal["blank", "blocked", "out of water"]
# Effects that an infinite loss switches off.
_OPTIONAL = ("second_echo_db", "arc_db")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def _one_of(name: str, value: str, choices: tuple[str, ...]) -> None:
    _require(value in choices, f'"{value}" is not a {name}. Use one of: {", ".join(choices)}.')


@dataclass(frozen=True, kw_only=True)
class Swimmer:
    """Describes one fish of a scene.

    Args:
        true_mm: Its length.
        time_s: When it first reaches the centre line, from the start of the recording.
        range_m: Its range there.
        direction: The way that it sets out.
        behaviour: `pass` swims through. `hold` pauses on the way. `mill` crosses, drops back and crosses again, so
            counts once. `turn back` leaves the way it came, and `tethered` swims on the spot; neither counts.
        speed_m_s: Its speed over the ground. A downstream fish slower than the current drops back tail first.
        slant_deg: The angle between its path and the river's axis, at most 30 either way.
        gain_db: How much brighter it is than other fish of its length.

    Example:
        >>> chinook = Swimmer(true_mm=820, time_s=12, range_m=6, behaviour="hold")
    """

    true_mm: float
    time_s: float
    range_m: float
    direction: Literal["up", "down"] = "up"
    behaviour: Behaviour = "pass"
    speed_m_s: float = 0.6
    slant_deg: float = 0.0
    gain_db: float = 0.0

    def __post_init__(self) -> None:
        for name in ("true_mm", "range_m", "speed_m_s"):
            _require(0 < getattr(self, name) < np.inf, f"A swimmer's {name} must be a number above 0.")
        _require(bool(np.isfinite(self.time_s)), "A swimmer's time_s must be a number.")
        _require(abs(self.slant_deg) <= 40, "A swimmer's slant_deg must be between -40 and 40.")
        _one_of("direction", self.direction, ("up", "down"))
        _one_of("behaviour", self.behaviour, get_args(Behaviour))


@dataclass(frozen=True, kw_only=True)
class Clutter:
    """Describes everything that moves and is not a salmon. Rates are crossings of the centre line.

    Args:
        specks_per_min: Drifting bits of 2 to 12 cm.
        sticks_per_min: Drifting sticks of 0.2 to 1.6 m.
        plumes_per_min: Faint drifting clouds.
        small_fish_per_min: Fish of 120 to 380 mm.
        schools_per_min: Schools of smolts or fry.
        weeds: The number of clumps that wave in place.
        weir_panels: The number of bright edges that rock in place.

    Example:
        >>> flood = Clutter(specks_per_min=100, sticks_per_min=8)
    """

    specks_per_min: float = 0.0
    sticks_per_min: float = 0.0
    plumes_per_min: float = 0.0
    small_fish_per_min: float = 0.0
    schools_per_min: float = 0.0
    weeds: int = 0
    weir_panels: int = 0

    def __post_init__(self) -> None:
        for name, amount in vars(self).items():
            _require(0 <= amount < np.inf, f"{name} must be a number, 0 or more.")


@dataclass(frozen=True, kw_only=True)
class Imaging:
    """Describes how the sonar sees. Levels are steps of the 0-255 scale; the defaults follow a real ARIS recording.

    Args:
        levels_per_db: 80 dB over 255 levels by default. A large figure makes echoes add to the bed in levels, as on
            a linear display.
        near_level: The bed's level at the near edge of the window.
        far_level: Its level at the far edge.
        texture_levels: The SD of the bed's fixed texture.
        stones: The share of the bed that is bright stones and branches, which can hide a fish.
        noise_levels: The SD of the noise.
        noise_looks: The echoes averaged in one sample: the fewer, the more the noise leans dark.
        contrast_levels: How far the brightest part of a 600 mm fish, side on, stands above the bed.
        speckle_levels: The SD of the speckle on a body.
        beam_blur: The beam's width as a multiple of the nominal one.
        pulse_samples: The pulse's SD in samples.
        girth: The SD of a body's echo across its thickest part, as a share of its length.
        tail_db: The loss of echo at the tail.
        aspect_db: The loss end on.
        edge_db: The loss at the fan's edge.
        patch_db: The SD of the echo along a body.
        fade_db: Its SD from frame to frame.
        shadow_levels: The depth of a body's shadow.
        second_echo_db: How much weaker than its target a second echo is; infinite for none.
        arc_db: The same for an arc across all beams.
        sweep: The share of a frame's period over which its pings are spread, which serrates a moving outline.
        flicker_levels: The SD of the few beams that flicker, and of bursts of interference.
        shimmer_levels: The height of the bands that surface waves send across the bed.
        shake_m: The SD of the stand's shaking in range.

    Example:
        >>> faint = Imaging(contrast_levels=35, second_echo_db=10)
    """

    levels_per_db: float = 3.19
    near_level: float = 138.0
    far_level: float = 60.0
    texture_levels: float = 9.0
    stones: float = 0.05
    noise_levels: float = 12.5
    noise_looks: int = 3
    contrast_levels: float = 60.0
    speckle_levels: float = 10.0
    beam_blur: float = 1.0
    pulse_samples: float = 0.6
    girth: float = 0.022
    tail_db: float = 7.0
    aspect_db: float = 10.0
    edge_db: float = 2.0
    patch_db: float = 2.0
    fade_db: float = 1.5
    shadow_levels: float = 15.0
    second_echo_db: float = np.inf
    arc_db: float = 30.0
    sweep: float = 0.5
    flicker_levels: float = 0.0
    shimmer_levels: float = 0.0
    shake_m: float = 0.0

    def __post_init__(self) -> None:
        for name, amount in vars(self).items():
            _require(0 <= amount < np.inf or (amount > 0 and name in _OPTIONAL), f"{name} must be a number, 0 or more.")
        for name in ("noise_looks", "beam_blur", "pulse_samples"):
            _require(getattr(self, name) > 0, f"{name} must be above 0.")
        _require(self.levels_per_db >= 1, "levels_per_db must be 1 or more.")
        _require(self.stones < 1, "stones is a share of the bed, and must be under 1.")
        _require(max(self.near_level, self.far_level, self.contrast_levels) <= 255, "Levels run from 0 to 255.")


@dataclass(frozen=True, kw_only=True)
class Outage:
    """Describes a stretch of time in which the sonar shows nothing of the river.

    Args:
        kind: `blank`, `blocked` or `out of water`.
        start_s: When it begins, from the start of the recording.
        end_s: When it ends; by default, never.

    Example:
        >>> scene = Scene(seconds=60, outages=(Outage(kind="blocked", start_s=20, end_s=40),))
        >>> scene.outage_at(30)
        'blocked'
    """

    kind: Trouble
    start_s: float = 0.0
    end_s: float = np.inf

    def __post_init__(self) -> None:
        _one_of("kind of outage", self.kind, get_args(Trouble))


@dataclass(frozen=True, kw_only=True)
class WindowChange:
    """Describes the operator's setting a new range window during a recording.

    Args:
        time_s: When, from the start of the recording.
        range_start_m: The new window's near edge.
        range_end_m: Its far edge.

    Example:
        >>> scene = Scene(window_change=WindowChange(time_s=10, range_start_m=2, range_end_m=9))
        >>> scene.sonar_at(15).range_end_m
        9
    """

    time_s: float
    range_start_m: float
    range_end_m: float


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Describes one simulated recording. The same scene always gives the same frames.

    Args:
        sonar: The sonar and its settings.
        seconds: The recording's length.
        start_time: The time of its first frame.
        upstream: The side of the picture that upstream fish swim towards.
        fish: The fish whose truth `scene_truth` gives.
        clutter: Everything else that moves.
        imaging: How the sonar sees.
        current_m_s: The current's speed at a range of 7 m.
        skew_deg: How far the sonar is from square to the river, at most 30 either way.
        stand_moved_s: When the stand is shifted, if it is.
        window_change: A change of range window, if any.
        outages: The stretches in which the river cannot be seen.
        seed: Decides the bed, the noise, the clutter and the details of each fish's path.

    Example:
        >>> scene = Scene(seconds=20, fish=[Swimmer(true_mm=700, time_s=10, range_m=5)], clutter=Clutter(weeds=1))
    """

    sonar: SonarSettings = field(default_factory=SonarSettings)
    seconds: float = 30.0
    start_time: datetime = datetime(2024, 7, 15, 12)
    upstream: Literal["left", "right"] = "left"
    fish: Sequence[Swimmer] = ()
    clutter: Clutter = field(default_factory=Clutter)
    imaging: Imaging = field(default_factory=Imaging)
    current_m_s: float = 0.7
    skew_deg: float = 0.0
    stand_moved_s: float | None = None
    window_change: WindowChange | None = None
    outages: tuple[Outage, ...] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "fish", tuple(self.fish))
        _require(0 < self.seconds < np.inf, "A scene's seconds must be a number above 0.")
        _require(0 < self.current_m_s < np.inf, "A scene's current_m_s must be a number above 0.")
        _require(abs(self.skew_deg) <= 30, "A scene's skew_deg must be between -30 and 30.")
        _require(self.seed >= 0, "A scene's seed must be 0 or more.")
        _one_of("side", self.upstream, ("left", "right"))

    @property
    def frames(self) -> int:
        return max(1, round(self.seconds * self.sonar.frame_rate))

    @property
    def frame_times_s(self) -> FloatArray:
        return np.arange(self.frames) / self.sonar.frame_rate

    @property
    def upstream_sign(self) -> int:
        """Return the sign of x in which upstream fish travel."""
        return -1 if self.upstream == "left" else 1

    def sonar_at(self, time_s: float) -> SonarSettings:
        """Return the sonar's settings at this time, after any change of window."""
        change = self.window_change
        if change is None or time_s < change.time_s:
            return self.sonar
        return replace(self.sonar, range_start_m=change.range_start_m, range_end_m=change.range_end_m)

    def outage_at(self, time_s: float) -> Trouble | None:
        """Return the kind of outage at this time, or None."""
        return next((outage.kind for outage in self.outages if outage.start_s <= time_s < outage.end_s), None)

    def random(self, purpose: str, index: int = 0) -> np.random.Generator:
        """Return a random stream for one purpose, so that adding a fish changes nothing else in the scene."""
        return np.random.default_rng([self.seed, index, *purpose.encode("ascii")])
