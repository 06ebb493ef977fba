"""Reading the headers of DIDSON recordings (versions 3 and 4).

The layout is as other open readers describe it. No real file has been tried.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.notes import Note
from sonarmix.recordings.beams import didson_angles_deg
from sonarmix.recordings.headers import AIM_FIELDS, Dialect, Fault, Headers, Window, file_header, is_signed, packed

_FRAME_FIELDS = {
    "index": (0, "<u4"),
    "computer_s": (4, "<u4"),
    "signature": (12, "<u4"),
    # Year, month, day, hour, minute, second and hundredths.
    "calendar": (20, "7<u4"),
    "transmit_mode": (48, "<u4"),
    "start_code": (52, "<u4"),
    "length_code": (56, "<u4"),
    "gain_db": (68, "<u4"),
    "configuration": (192, "<u4"),
    "source_frame": (220, "<u4"),
    **AIM_FIELDS,
}
FILE_HEADERS = {3: file_header(512), 4: file_header(1024)}
FRAME_HEADERS = {3: packed(256, **_FRAME_FIELDS), 4: packed(1024, **_FRAME_FIELDS)}
BEAMS = (48, 96)
SAMPLES = 512
HIGH_FREQUENCY, TRANSMITTING = 1, 2
CLASSIC, LONG_RANGE = 1, 2
_MIN_CALENDAR = np.array([1970, 1, 1, 0, 0, 0, 0])
_MAX_CALENDAR = np.array([2200, 12, 31, 23, 59, 60, 100])
_CLOCK_US = np.array([3_600_000_000, 60_000_000, 1_000_000, 10_000])


def window_steps_m(configuration: int, high_frequency: bool) -> tuple[float, float]:
    """Return the metres in a step of the start code, and the window's length at length code 0. Each code doubles it."""
    start_m, length_m = (0.375, 1.125) if configuration & CLASSIC else (0.419, 1.25)
    if configuration & LONG_RANGE:
        length_m *= 2
    return (start_m, length_m) if high_frequency else (2 * start_m, 4 * length_m)


class Didson(Dialect):
    """Interprets a DIDSON file's headers."""

    format = "didson"
    window_fields = ["signature", "transmit_mode", "start_code", "length_code", "configuration"]  # noqa: RUF012

    def __init__(self, header: np.void, beams: int, samples: int) -> None:
        super().__init__(header, beams, samples)
        self.version = int(header["signature"]) >> 24
        self.frame_header = FRAME_HEADERS[self.version]
        self._serial = int(header["serial"])
        self._large_lens = int(header["flags"]) >> 8 & 15 in (2, 3)

    @property
    def time_lapse(self) -> bool:
        return bool(self.header["time_lapse"])

    def angles_deg(self, large_lens: bool) -> FloatArray:
        return didson_angles_deg(self.beams, large_lens)

    def _configuration(self, stated: int) -> int:
        # The first units did not record theirs. Serial 0 is no unit, but a header that was never filled in.
        if 0 < self._serial < 19:
            return CLASSIC | LONG_RANGE if self._serial == 15 else CLASSIC
        return stated & (CLASSIC | LONG_RANGE)

    def window(self, fields: tuple[Any, ...]) -> Window | Fault:
        mark, mode, start_code, length_code, configuration = fields
        if not is_signed(mark):
            return Fault.DAMAGED
        if start_code > 31 or length_code > 3:
            return Fault.NO_WINDOW
        step_m, shortest_m = window_steps_m(self._configuration(configuration), bool(mode & HIGH_FREQUENCY))
        return Window(start_code * step_m, shortest_m * 2**length_code / self.samples, self._large_lens)

    def maybe_silent(self, frames: Headers) -> BoolArray:
        # Other readers ignore this bit, and nothing shows that every recorder sets it.
        return (frames["transmit_mode"] & TRANSMITTING) == 0

    def stamps_us(self, frames: Headers, clock: int) -> IntArray:
        if clock:
            return frames["computer_s"].astype(np.int64) * 1_000_000
        calendar = frames["calendar"].astype(np.int64)
        valid = ((calendar >= _MIN_CALENDAR) & (calendar <= _MAX_CALENDAR)).all(axis=1)
        calendar[~valid] = _MIN_CALENDAR
        months = (calendar[:, 0] - 1970) * 12 + calendar[:, 1] - 1
        days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + calendar[:, 2] - 1
        return days * 86_400_000_000 + calendar[:, 3:] @ _CLOCK_US

    def stated_rate(self, frame: np.void) -> float:
        return float(self.header["frame_rate"])

    def details(self, frame: np.void) -> dict[str, object]:
        long_range = self._configuration(int(frame["configuration"])) & LONG_RANGE
        return {
            "version": self.version,
            "sonar": "DIDSON long range" if long_range else "DIDSON",
            "serial": self._serial,
            "high_frequency": bool(frame["transmit_mode"] & HIGH_FREQUENCY),
            "gain_db": int(frame["gain_db"]),
            "sound_speed_m_s": int(self.header["sound_speed_m_s"]) or None,
        }

    def doubts(self, frame: np.void, window: Window) -> Iterator[Note]:
        speed, rate_hz = int(self.header["sound_speed_m_s"]), float(self.header["sample_rate_hz"])
        # Fresh water reaches this only at 28 C.
        if 1505 < speed < 1700:
            message = f"The sound speed, {speed} m/s, is that of salt water. In a river, set the sonar to fresh."
            yield Note("warning", message, code="sonar-set-for-salt-water")
        if 1300 < speed < 1700 and 1e3 < rate_hz < 1e6:
            by_code_m, by_timing_m = window.sample_m * self.samples, self.samples * speed / (2 * rate_hz)
            if abs(by_timing_m / by_code_m - 1) > 0.05:
                message = (
                    f"The window is {by_code_m:.2f} m long by its code, which is used, but {by_timing_m:.2f} m by the "
                    "sample rate. Check ranges and lengths against the vendor's viewer."
                )
                yield Note("warning", message, code="range-window-doubtful")
