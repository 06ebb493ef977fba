"""What the ARIS and DIDSON formats have in common, and what each must supply to the one reader."""

from abc import ABC, abstractmethod
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.recordings.beams import mean_spacing_deg
from sonarmix.recordings.recording import Geometry

Headers = NDArray[np.void]
MAGIC = b"DDF"
_MAGIC_NUMBER = int.from_bytes(MAGIC, "little")

# Both makes keep the compass's heading, pitch and roll, and the rotator's pan, tilt and roll, at the same offsets.
AIM_FIELDS = {"compass_deg": (160, "3<f4"), "rotator_deg": (244, "3<f4")}


def signature(version: int) -> int:
    return _MAGIC_NUMBER | version << 24


def is_signed(value: int) -> bool:
    return value & 0xFFFFFF == _MAGIC_NUMBER


def packed(size: int, **fields: tuple[int, str]) -> np.dtype[np.void]:
    """A header of `size` bytes, from each field's offset and type."""
    offsets, formats = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


def file_header(size: int) -> np.dtype[np.void]:
    """The fields from `time_lapse` on are DIDSON's."""
    return packed(
        size,
        signature=(0, "<u4"),
        frames=(4, "<u4"),
        frame_rate=(8, "<u4"),
        high_frequency=(12, "<u4"),
        beams=(16, "<u4"),
        sample_rate_hz=(20, "<f4"),
        samples=(24, "<u4"),
        start_code=(32, "<u4"),
        length_code=(36, "<u4"),
        reverse=(40, "<u4"),
        serial=(44, "<u4"),
        comment=(80, "S256"),
        time_lapse=(360, "<u4"),
        flags=(376, "<u4"),
        sound_speed_m_s=(384, "<u4"),
    )


def pan_tilt_roll_deg(frames: Headers) -> tuple[float | None, float | None, float | None]:
    """Return the pan, tilt and roll that `Aim` describes, as medians over these frames."""
    compass, rotator = (_median_angles_deg(frames[name]) for name in AIM_FIELDS)
    # Roll is the compass's first, since a rotator does not know when its whole stand has been turned over.
    choices = (rotator[0], compass[0]), (rotator[1], compass[1]), (compass[2], rotator[2])
    pan, tilt, roll = (second if first is None else first for first, second in choices)
    return pan, tilt, roll


def _median_angles_deg(readings: FloatArray) -> list[float | None]:
    """Return one instrument's three angles. One that is not fitted writes NaN, junk or nothing but zeros."""
    medians: list[float | None] = []
    with np.errstate(invalid="ignore"):
        axes = [axis[np.abs(axis) <= 720].astype(float) for axis in readings.T]
    for axis in axes:
        # Sorted about their mean direction, so that 359 and 1 are neighbours.
        turned = np.exp(1j * np.radians(axis))
        ordered = axis[np.argsort(np.angle(turned * turned.sum().conjugate()))]
        medians.append(round(float(ordered[len(axis) // 2]), 2) + 0.0 if len(axis) else None)
    return medians if any(medians) else [None] * 3


class Window(NamedTuple):
    """How a sound frame's bytes lie in the water."""

    range_start_m: float
    sample_m: float
    large_lens: bool
    unordered: bool = False


class Fault(Enum):
    """Why a frame is dropped. The values finish the sentence "3 frames were dropped because ..."."""

    DAMAGED = "their headers are damaged"
    NO_WINDOW = "their range window is not one that the sonar can have"
    SILENT = "the sonar was not transmitting"


class Dialect(ABC):
    """One format's reading of the headers of one file, whose frames are taken to be `samples` by `beams`."""

    format: str
    frame_header: np.dtype[np.void]
    # The frame fields that `window` takes.
    window_fields: list[str]

    def __init__(self, header: np.void, beams: int, samples: int) -> None:
        self.header, self.beams, self.samples = header, beams, samples

    @property
    def stride(self) -> int:
        return self.frame_header.itemsize + self.beams * self.samples

    def offset(self, frame: int) -> int:
        return self.header.dtype.itemsize + frame * self.stride

    def geometry(self, window: Window) -> Geometry:
        angles = self.angles_deg(window.large_lens)
        angles = -angles if self.header["reverse"] else angles.copy()
        return Geometry(window.range_start_m, window.sample_m, self.samples, angles, mean_spacing_deg(angles))

    @property
    def time_lapse(self) -> bool:
        return False

    def maybe_silent(self, frames: Headers) -> BoolArray:
        """Return which frames are marked as not transmitting by a flag too doubtful to drop them for."""
        return np.zeros(len(frames), bool)

    @abstractmethod
    def angles_deg(self, large_lens: bool) -> FloatArray: ...

    @abstractmethod
    def window(self, fields: tuple[Any, ...]) -> Window | Fault: ...

    @abstractmethod
    def stamps_us(self, frames: Headers, clock: int) -> IntArray:
        """Microseconds since 1970 by the sonar's clock (0) or the computer's (1); junk where the field is."""

    @abstractmethod
    def stated_rate(self, frame: np.void) -> float: ...

    @abstractmethod
    def details(self, frame: np.void) -> dict[str, object]: ...

    @abstractmethod
    def doubts(self, frame: np.void, window: Window) -> list[str]:
        """Settings that would make ranges or lengths wrong."""
