"""What every kind of recording offers: frames of samples by beams, their times, and where they lie in the water."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, TimeArray
from sonarmix.errors import InputError
from sonarmix.notes import Note

# The largest recordings that are read: far above real use, and checked before anything is allocated.
MAX_FILE_BYTES = 256 * 2**30
MAX_FRAMES = 2_000_000
MAX_SAMPLES = 16_384
MAX_RANGE_M = 1_000.0
MAX_FRAME_RATE = 200.0
MAX_PICTURE_PIXELS = 4096 * 4096


@dataclass(frozen=True, eq=False)
class Geometry:
    """Says where a frame's samples lie in the water.

    Attributes:
        range_start_m: The range of row 0.
        sample_m: The step in range from one row to the next.
        samples: The number of rows.
        angles_deg: Each column's bearing, positive to the right with the sonar at the bottom, so that
            x = r sin(angle) and y = r cos(angle). They are unevenly spaced, and follow the stored column order
            (descending on most sonars), which spares a flip of every frame.
        beam_width_deg: The nominal two-way width of one beam, which blurs a target across the fan.
    """

    range_start_m: float
    sample_m: float
    samples: int
    angles_deg: FloatArray
    beam_width_deg: float

    @property
    def beams(self) -> int:
        """Return the number of columns."""
        return len(self.angles_deg)

    @property
    def range_end_m(self) -> float:
        """Return the far end of the range window."""
        return self.range_start_m + self.samples * self.sample_m

    @property
    def ranges_m(self) -> FloatArray:
        """Return each row's range."""
        return self.range_start_m + self.sample_m * np.arange(self.samples)


@dataclass(frozen=True, eq=False)
class FrameBlock:
    """Holds consecutive frames that share one geometry.

    Attributes:
        first_frame: The number of the first.
        pixels: C-contiguous bytes, (frames, samples, beams). A reader may reuse them: copy what you keep.
        times: Each frame's time in microseconds, on the camp's clock.
        geometry: Where the samples lie.
    """

    first_frame: int
    pixels: ByteArray
    times: TimeArray
    geometry: Geometry


@dataclass(frozen=True)
class Aim:
    """Says where a sonar was looking as a recording began. An angle that the file does not hold is None.

    Attributes:
        range_start_m: The near end of the range window.
        range_end_m: Its far end.
        pan_deg: The rotator's pan or, without a rotator, the compass heading, which wanders by a few degrees.
        tilt_deg: The rotator's tilt or, without a rotator, the compass's pitch. Negative is downwards.
        roll_deg: The compass's roll or, without a compass, the rotator's. Turning a sonar over changes it by 180.
    """

    range_start_m: float
    range_end_m: float
    pan_deg: float | None = None
    tilt_deg: float | None = None
    roll_deg: float | None = None


@dataclass(frozen=True)
class Scale:
    """Holds what fan pictures cannot tell, as a user gives it. `open_recording` describes the fields."""

    range_start_m: float | None
    range_end_m: float
    frame_rate: float
    start_time: datetime | None
    # The repr goes into stored identities, which must stay as they are.
    fan_px: tuple[float, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not 0 <= (self.range_start_m or 0) < self.range_end_m <= MAX_RANGE_M:
            raise InputError(f"The range window must run outwards, between 0 and {MAX_RANGE_M:.0f} m.")
        if not 0.05 <= self.frame_rate <= MAX_FRAME_RATE:
            raise InputError(f"The frame rate must be between 0.05 and {MAX_FRAME_RATE:.0f} a second.")
        if self.start_time and (self.start_time.tzinfo or not 1970 <= self.start_time.year < 2100):
            raise InputError("The start time must be on the camp's clock, with no time zone, between 1970 and 2099.")
        if self.fan_px is not None:
            numbers = tuple(map(float, self.fan_px))
            object.__setattr__(self, "fan_px", numbers)
            sound = len(numbers) in (4, 5) and all(abs(number) < 20_000 for number in numbers)
            if not (sound and all(5 <= field_deg <= 150 for field_deg in numbers[4:])):
                raise InputError(
                    "Give the fan as the column and row of its apex, those of the middle of its far edge and, unless "
                    "it is about 28, its width in degrees (5 to 150): such as 262,568,262,12."
                )


Sampling = Literal["continuous", "motion-filtered", "time-lapse"]
# Enough frames to spread the cost of a Python call, few enough to stay in the processor's cache.
BLOCK_BYTES = 2 * 2**20


def span_seconds(spans: TimeArray) -> float:
    """Return the total length of stretches given as rows of start and end."""
    return float((spans[:, 1] - spans[:, 0]).sum() / np.timedelta64(1, "s"))


class Recording(ABC):
    """Reads frames from disk, a block at a time. `open_recording` makes one.

    No file is held open between calls, and none is written to. `spans`, `notes` and `sampling` depend on every
    frame's header: they cost nothing after a full pass of `blocks`, and one pass over the headers before it.

    Attributes:
        path: The file or folder.
        format: "aris", "didson", "hdf5", "video" or "pictures".
        frames: How many frames it has, with those that cannot be used. They are numbered from 0.
        frame_rate: Frames a second.
        geometry: The first frame's.
        start_time: The first frame's time, on the camp's clock.
        serial: The sonar's serial number, if it is recorded.
    """

    path: Path
    format: str
    frames: int
    frame_rate: float
    geometry: Geometry
    start_time: datetime
    serial: int | None = None

    @abstractmethod
    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[FrameBlock]:
        """Yield the usable frames in blocks, with times that always rise.

        Args:
            start: The first frame.
            stop: The frame to stop before. By default all are read.

        Yields:
            Blocks of a few MB. The next block may overwrite the pixels, so copy those that you keep.
        """

    @property
    @abstractmethod
    def spans(self) -> TimeArray:
        """Return the stretches of time really covered, as rows of start and end."""

    @property
    @abstractmethod
    def notes(self) -> list[Note]:
        """Return notes on damage, gaps and doubtful settings."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """Return a digest of the content (of a sample, for a sonar file), which a copy or a rename leaves the same."""

    @property
    def origin(self) -> str:
        """Return a digest like `identity` that also stays the same as a sonar file grows or is cut short."""
        return self.identity

    @property
    def geometries(self) -> Iterator[Geometry]:
        """Yield a geometry for each range window that the recording has."""
        yield self.geometry

    @property
    def aim(self) -> Aim:
        """Return the range window, pan, tilt and roll at the start. It reads nothing more from the drive."""
        return Aim(self.geometry.range_start_m, self.geometry.range_end_m)

    @property
    def sampling(self) -> Sampling:
        """Return whether every frame was kept, or only those with motion, or only bursts."""
        return "continuous"

    def _details(self) -> dict[str, object]:
        return {}

    def _frame_range(self, start: int, stop: int | None) -> tuple[int, int]:
        stop = self.frames if stop is None else min(int(stop), self.frames)
        return min(max(int(start), 0), self.frames), stop

    def _frames_per_block(self) -> int:
        return min(max(BLOCK_BYTES // (self.geometry.samples * self.geometry.beams), 1), 256)

    def info(self) -> dict[str, object]:
        """Return what the recording holds as plain values, by the names that `sonarmix info` prints."""
        geometry, spans = self.geometry, self.spans
        return {
            "format": self.format,
            "beams": geometry.beams,
            "samples": geometry.samples,
            "frames": self.frames,
            "frame_rate": self.frame_rate,
            **asdict(self.aim),
            "field_deg": float(np.ptp(geometry.angles_deg)) + geometry.beam_width_deg,
            "start_time": self.start_time.isoformat(),
            "end_time": spans[-1, 1].item().isoformat() if len(spans) else None,
            "seconds": span_seconds(spans),
            "sampling": self.sampling,
            **self._details(),
            "notes": [f"{note.place}: {note.message}" if note.place else note.message for note in self.notes],
        }
