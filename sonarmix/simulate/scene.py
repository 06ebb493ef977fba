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
    """One fish, which first reaches the centre line `time_s` into the recording, at `range_m`.

    `pass` swims through. `hold` pauses on the way. `mill` crosses, drops back and crosses again, so counts once.
    `turn back` leaves the way it came, and `tethered` swims on the spot throughout; neither counts.
    """

    true_mm: float
    time_s: float
    range_m: float
    direction: Literal["up", "down"] = "up"
    behaviour: Behaviour = "pass"
    # Over the ground. A downstream fish slower than the current drops back tail first.
    speed_m_s: float = 0.6
    # The angle between its path and the river's axis.
    slant_deg: float = 0.0
    # How much brighter it is than other fish of its length.
    gain_db: float = 0.0

    def __post_init__(self) -> None:
        for name in ("true_mm", "range_m", "speed_m_s"):
            _require(0 < getattr(self, name) < np.inf, f"A swimmer's {name} must be a number above 0.")
        _require(bool(np.isfinite(self.time_s)), "A swimmer's time_s must be a number.")
        _require(abs(self.slant_deg) <= 30, "A swimmer's slant_deg must be between -30 and 30.")
        _one_of("direction", self.direction, ("up", "down"))
        _one_of("behaviour", self.behaviour, get_args(Behaviour))


@dataclass(frozen=True, kw_only=True)
class Clutter:
    """Everything that moves and is not a salmon. Rates are crossings of the centre line."""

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
    """How the sonar sees. Levels are steps of the 0-255 scale; the defaults follow a real ARIS recording."""

    # 80 dB over 255 levels. A large figure makes echoes add to the bed in levels, as on a linear display.
    levels_per_db: float = 3.19
    near_level: float = 138.0
    far_level: float = 60.0
    texture_levels: float = 9.0
    # The share of the bed that is bright stones and branches, which can hide a fish.
    stones: float = 0.05
    noise_levels: float = 12.5
    # Echoes averaged in one sample: the fewer, the more the noise leans dark.
    noise_looks: int = 3
    # How far the brightest part of a 600 mm fish, side on, stands above the bed.
    contrast_levels: float = 60.0
    speckle_levels: float = 10.0
    # The beam's width as a multiple of the nominal one, and the pulse's SD in samples.
    beam_blur: float = 1.0
    pulse_samples: float = 0.6
    # The SD of a body's echo across its thickest part, as a share of its length.
    girth: float = 0.022
    # Losses: at the tail, end on, and at the fan's edge. SDs: along the body, and from frame to frame.
    tail_db: float = 7.0
    aspect_db: float = 10.0
    edge_db: float = 2.0
    patch_db: float = 2.0
    fade_db: float = 1.5
    shadow_levels: float = 15.0
    # How much weaker than its target a second echo, or an arc across all beams, is.
    second_echo_db: float = np.inf
    arc_db: float = 30.0
    # The share of a frame's period over which its pings are spread, which serrates a moving outline.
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
    """A stretch in which the sonar shows nothing of the river."""

    kind: Trouble
    start_s: float = 0.0
    end_s: float = np.inf

    def __post_init__(self) -> None:
        _one_of("kind of outage", self.kind, get_args(Trouble))


@dataclass(frozen=True, kw_only=True)
class WindowChange:
    """The operator sets a new range window."""

    time_s: float
    range_start_m: float
    range_end_m: float


@dataclass(frozen=True, kw_only=True)
class Scene:
    """One recording. The same scene always gives the same frames."""

    sonar: SonarSettings = field(default_factory=SonarSettings)
    seconds: float = 30.0
    start_time: datetime = datetime(2024, 7, 15, 12)
    # The side of the picture that upstream fish swim towards.
    upstream: Literal["left", "right"] = "left"
    fish: Sequence[Swimmer] = ()
    clutter: Clutter = field(default_factory=Clutter)
    imaging: Imaging = field(default_factory=Imaging)
    current_m_s: float = 0.7
    # How far the sonar is from square to the river.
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
        """The sign of x in which upstream fish travel."""
        return -1 if self.upstream == "left" else 1

    def sonar_at(self, time_s: float) -> SonarSettings:
        change = self.window_change
        if change is None or time_s < change.time_s:
            return self.sonar
        return replace(self.sonar, range_start_m=change.range_start_m, range_end_m=change.range_end_m)

    def outage_at(self, time_s: float) -> Trouble | None:
        return next((outage.kind for outage in self.outages if outage.start_s <= time_s < outage.end_s), None)

    def random(self, purpose: str, index: int = 0) -> np.random.Generator:
        """A stream of its own for each purpose, so that adding a fish changes nothing else in the scene."""
        return np.random.default_rng([self.seed, index, *purpose.encode("ascii")])
