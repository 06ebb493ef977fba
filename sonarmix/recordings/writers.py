"""Writing .aris and .ddf files, a block of frames at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from sonarmix.arrays import ByteArray, TimeArray
from sonarmix.errors import InputError
from sonarmix.output import atomic_path
from sonarmix.recordings import aris, didson
from sonarmix.recordings.headers import Dialect, Headers, Window, signature
from sonarmix.recordings.recording import MAX_FRAME_RATE, MAX_RANGE_M, MAX_SAMPLES, Geometry

Model = Literal["aris1200", "aris1800", "aris3000", "didson", "didson-lr"]
_BEAMS = {"aris1200": (48,), "aris1800": (48, 96), "aris3000": (64, 128), "didson": (48, 96), "didson-lr": (48,)}
_ARIS_SYSTEMS = {"aris1800": 0, "aris3000": 1, "aris1200": 2}
_PING_MODES = {48: 1, 96: 3, 64: 6, 128: 9}
_SERIAL = 1001


@dataclass(frozen=True, kw_only=True)
class SonarSettings:
    """Describes a sonar and its settings, for writing a recording.

    The range window is rounded to one that the sonar can have: `geometry` is what a reader will see.

    Args:
        model: "aris1200", "aris1800", "aris3000", "didson" or "didson-lr".
        beams: A number of beams that the model has.
        samples: Samples along each beam. A DIDSON always has 512.
        range_start_m: The near end of the range window.
        range_end_m: Its far end.
        frame_rate: Frames a second.
        large_lens: Whether the telephoto lens is fitted.
        reverse: Whether the header's Reverse flag is set, which swaps left and right.
        water_c: The water's temperature, which with `salinity_ppt` sets the speed of sound.
        salinity_ppt: The salinity setting; 0 is fresh.
        ddf_version: The format version of a DIDSON file.
        pan_deg: The pan to write in the headers. Like tilt and roll, it changes nothing in the picture.
        tilt_deg: The tilt.
        roll_deg: The roll.

    Example:
        >>> SonarSettings(model="didson", beams=48).geometry.samples
        512
    """

    model: Model = "aris1800"
    beams: int = 96
    samples: int = 1064
    range_start_m: float = 1.0
    range_end_m: float = 16.0
    frame_rate: float = 6.0
    large_lens: bool = False
    reverse: bool = False
    water_c: float = 10.0
    salinity_ppt: int = 0
    ddf_version: Literal[3, 4] = 4
    pan_deg: float | None = None
    tilt_deg: float | None = None
    roll_deg: float | None = None

    def __post_init__(self) -> None:
        if self.model not in _BEAMS:
            raise InputError(f'"{self.model}" is not a sonar model. Choose from {", ".join(_BEAMS)}.')
        if self.beams not in _BEAMS[self.model]:
            raise InputError(f"An {self.model} has {' or '.join(map(str, _BEAMS[self.model]))} beams.")
        if not 0 <= self.range_start_m < self.range_end_m <= MAX_RANGE_M / 2:
            raise InputError(f"The range window must run outwards, between 0 and {MAX_RANGE_M / 2:.0f} m.")
        if not (2 <= self.samples <= MAX_SAMPLES and 0 < self.frame_rate <= MAX_FRAME_RATE):
            raise InputError(f"Give 2 to {MAX_SAMPLES} samples, and up to {MAX_FRAME_RATE:.0f} frames a second.")

    @property
    def suffix(self) -> str:
        """Return the ending of this model's file names."""
        return ".aris" if self.model in _ARIS_SYSTEMS else ".ddf"

    @cached_property
    def geometry(self) -> Geometry:
        """Return the geometry that a reader will find."""
        header, frame = _headers(self)
        kind: type[Dialect] = aris.Aris if self.model in _ARIS_SYSTEMS else didson.Didson
        dialect = kind(header[0], self.beams, int(header["samples"][0]))
        window = dialect.window(frame[dialect.window_fields].tolist()[0])
        if not isinstance(window, Window):
            raise InputError(f"No sonar has these settings: {self}.")
        return dialect.geometry(window)


def _record(dtype: np.dtype[np.void], **fields: float) -> Headers:
    record = np.zeros(1, dtype)
    for name, value in fields.items():
        record[name] = value
    return record


def _headers(settings: SonarSettings) -> tuple[Headers, Headers]:
    """Return the file header, and the frame header less its number and time."""
    header, frame = _aris_headers(settings) if settings.model in _ARIS_SYSTEMS else _didson_headers(settings)
    header["signature"] = frame["signature"]
    header["beams"], header["reverse"], header["serial"] = settings.beams, settings.reverse, _SERIAL
    angles_deg = [settings.pan_deg, settings.tilt_deg, settings.roll_deg]
    if angles_deg != [None] * 3:
        frame["compass_deg"] = frame["rotator_deg"] = np.array(angles_deg, float)
    return header, frame


def _aris_headers(settings: SonarSettings) -> tuple[Headers, Headers]:
    speed = aris.sound_speed_m_s(settings.water_c, settings.salinity_ppt)
    delay_us = round(2e6 * settings.range_start_m / speed)
    sample_us = max(round(2e6 * (settings.range_end_m - settings.range_start_m) / settings.samples / speed), 1)
    frame = _record(
        aris.FRAME_HEADER,
        signature=signature(5),
        window_start_m=delay_us * speed / 2e6,
        window_length_m=sample_us * settings.samples * speed / 2e6,
        gain_db=18,
        water_c=settings.water_c,
        sample_rate_hz=1e6 / sample_us,
        ping_mode=_PING_MODES[settings.beams],
        high_frequency=settings.beams == _BEAMS[settings.model][-1],
        cycle_us=delay_us + sample_us * settings.samples + 360,
        sample_us=sample_us,
        transmitting=1,
        frame_rate=settings.frame_rate,
        sound_speed_m_s=speed,
        samples=settings.samples,
        delay_us=delay_us,
        large_lens=settings.large_lens,
        system=_ARIS_SYSTEMS[settings.model],
        serial=_SERIAL,
        reordered=1,
        salinity=settings.salinity_ppt,
    )
    return _record(aris.FILE_HEADER, samples=settings.samples), frame


def _didson_headers(settings: SonarSettings) -> tuple[Headers, Headers]:
    wanted_m = settings.range_end_m - settings.range_start_m
    long_range = settings.model == "didson-lr"
    high = wanted_m < 28 if long_range else settings.beams == 96
    configuration = didson.LONG_RANGE if long_range else 0
    step_m, shortest_m = didson.window_steps_m(configuration, high)
    length_code = int(np.clip(round(np.log2(wanted_m / shortest_m)), 0, 3))
    codes = {"start_code": min(round(settings.range_start_m / step_m), 31), "length_code": length_code}
    speed = round(aris.sound_speed_m_s(settings.water_c, settings.salinity_ppt))
    header = _record(
        didson.FILE_HEADERS[settings.ddf_version],
        frame_rate=round(settings.frame_rate),
        high_frequency=high,
        sample_rate_hz=didson.SAMPLES * speed / (2 * shortest_m * 2**length_code),
        samples=didson.SAMPLES,
        flags=2 << 8 if settings.large_lens else 0,
        sound_speed_m_s=speed,
        **codes,
    )
    frame = _record(
        didson.FRAME_HEADERS[settings.ddf_version],
        signature=signature(settings.ddf_version),
        transmit_mode=didson.TRANSMITTING | high,
        gain_db=40,
        configuration=configuration,
        **codes,
    )
    return header, frame


def _stamp(headers: Headers, times: TimeArray) -> None:
    microseconds = times.astype("datetime64[us]").astype(np.int64)
    if headers.dtype == aris.FRAME_HEADER:
        headers["sonar_us"] = headers["computer_us"] = microseconds
        return
    headers["computer_s"] = microseconds // 1_000_000
    nearest = ((microseconds + 5_000) // 10_000 * 10_000).astype("datetime64[us]").tolist()
    headers["calendar"] = [(*time.timetuple()[:6], time.microsecond // 10_000) for time in nearest]


class FrameWriter:
    """Appends frames to a file that `recording_writer` opened."""

    def __init__(self, handle: BinaryIO, settings: SonarSettings) -> None:
        self._handle, self._settings, self.frames = handle, settings, 0

    def write(self, pixels: ByteArray, times: TimeArray, settings: SonarSettings | None = None) -> None:
        """Append frames, given as (frames, samples, beams) in stored order. `settings` apply from here on."""
        shape = (len(times), self._settings.geometry.samples, self._settings.beams)
        settings = settings or self._settings
        same_sonar = (settings.model, settings.geometry.samples, settings.beams) == (self._settings.model, *shape[1:])
        if pixels.shape != shape or pixels.dtype != np.uint8 or not same_sonar:
            raise ValueError(f"Frames must be bytes of shape {shape}, from one sonar; got {pixels.shape}.")
        self._settings = settings
        if not len(times):
            return
        template = _headers(settings)[1]
        # Copying as bytes keeps the padding between the fields zero.
        raw = np.tile(template.view(np.uint8), (len(times), 1))
        headers = raw.view(template.dtype)[:, 0]
        headers["index"] = self.frames + np.arange(len(times))
        _stamp(headers, times)
        for header, frame in zip(raw, np.ascontiguousarray(pixels), strict=True):
            self._handle.write(header.data)
            self._handle.write(frame.data)
        self.frames += len(times)


@contextmanager
def recording_writer(path: Path, settings: SonarSettings) -> Iterator[FrameWriter]:
    """Yield a writer of frames to a new sonar file, which appears at `path` only once it is whole."""
    header = _headers(settings)[0]
    with atomic_path(path) as scratch, scratch.open("wb") as handle:
        handle.seek(header.itemsize)
        writer = FrameWriter(handle, settings)
        yield writer
        header["frames"] = writer.frames
        handle.seek(0)
        handle.write(header.view(np.uint8).data)
