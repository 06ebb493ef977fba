"""What the ARIS and DIDSON formats have in common, and what each must supply to the one reader."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.notes import Note
from sonarmix.recordings.beams import mean_spacing_deg
from sonarmix.recordings.recording import Geometry

Headers = NDArray[np.void]
MAGIC = b"DDF"
_MAGIC_NUMBER = int.from_bytes(MAGIC, "little")

# Both makes keep the compass's heading, pitch and roll, and the rotator's pan, tilt and roll, at the same offsets.
AIM_FIELDS = {"compass_deg": (160, "3<f4"), "rotator_deg": (244, "3<f4")}


def signature(version: int) -> int:
    """Return the number that marks a header of this format version."""
    return _MAGIC_NUMBER | version << 24


def is_signed(value: int) -> bool:
    """Return whether a header's signature is that of any version."""
    return value & 0xFFFFFF == _MAGIC_NUMBER


def packed(size: int, **fields: tuple[int, str]) -> np.dtype[np.void]:
    """Return the type of a header of `size` bytes, given each field's offset and type."""
    offsets, formats = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


def file_header(size: int) -> np.dtype[np.void]:
    """Return the type of a file header of `size` bytes. The fields from `time_lapse` on are DIDSON's."""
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
    """Holds a frame's range window and lens, and whether its samples are still in the order of the pings."""

    range_start_m: float
    sample_m: float
    large_lens: bool
    unordered: bool = False


class Fault(Enum):
    """Says why a frame is dropped. The values finish the sentence "3 frames were dropped because ..."."""

    DAMAGED = "their headers are damaged"
    NO_WINDOW = "their range window is not one that the sonar can have"
    SILENT = "the sonar was not transmitting"


class Dialect(ABC):
    """Interprets the headers of one file by one format, taking its frames to be `samples` by `beams`."""

    format: str
    frame_header: np.dtype[np.void]
    # The frame fields that `window` takes.
    window_fields: list[str]

    def __init__(self, header: np.void, beams: int, samples: int) -> None:
        self.header, self.beams, self.samples = header, beams, samples

    @property
    def stride(self) -> int:
        """Return the bytes from one frame to the next."""
        return self.frame_header.itemsize + self.beams * self.samples

    def offset(self, frame: int) -> int:
        """Return the byte at which a frame's header begins."""
        return self.header.dtype.itemsize + frame * self.stride

    def geometry(self, window: Window) -> Geometry:
        """Return where the samples of a frame with this window lie."""
        angles = self.angles_deg(window.large_lens)
        angles = -angles if self.header["reverse"] else angles.copy()
        return Geometry(window.range_start_m, window.sample_m, self.samples, angles, mean_spacing_deg(angles))

    @property
    def time_lapse(self) -> bool:
        """Return whether the sonar was set to record in bursts."""
        return False

    def serial(self, frame: np.void) -> int:
        """Return the sonar's serial number, or 0 if it was not recorded."""
        return int(self.header["serial"])

    def maybe_silent(self, frames: Headers) -> BoolArray:
        """Return which frames are marked as not transmitting by a flag too doubtful to drop them for."""
        return np.zeros(len(frames), bool)

    @abstractmethod
    def angles_deg(self, large_lens: bool) -> FloatArray:
        """Return each stored column's bearing, positive to the right, before any Reverse flag."""

    @abstractmethod
    def window(self, fields: tuple[Any,]) -> Window | Fault:
        """Return a frame's range window, or why it must be dropped, from the values of `window_fields`."""

    @abstractmethod
    def stamps_us(self, frames: Headers, clock: int) -> IntArray:
        """Return microseconds since 1970 by the sonar's clock (0) or the computer's (1), unchecked."""

    @abstractmethod
    def stated_rate(self, frame: np.void) -> float:
        """Return the frame rate that the headers state, unchecked."""

    @abstractmethod
    def details(self, frame: np.void) -> dict[str, object]:
        """Return the sonar's model and settings, for `info`."""

    @abstractmethod
    def doubts(self, frame: np.void, window: Window) -> Iterator[Note]:
        """Yield a warning for each setting that would make ranges or lengths wrong."""
