"""Reading the headers of ARIS recordings (version 5)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.notes import Note
from sonarmix.recordings.beams import aris_angles_deg, has_aris_table
from sonarmix.recordings.headers import AIM_FIELDS, Dialect, Fault, Headers, Window, file_header, is_signed, packed
from sonarmix.recordings.recording import MAX_RANGE_M

FILE_HEADER = file_header(1024)
FRAME_HEADER = packed(
    1024,
    index=(0, "<u4"),
    sonar_us=(4, "<i8"),
    signature=(12, "<u4"),
    computer_us=(20, "<i8"),
    window_start_m=(52, "<f4"),
    window_length_m=(56, "<f4"),
    gain_db=(68, "<u4"),
    source_frame=(220, "<u4"),
    **AIM_FIELDS,
    water_c=(224, "<f4"),
    sample_rate_hz=(420, "<f4"),
    ping_mode=(436, "<u4"),
    high_frequency=(440, "<u4"),
    cycle_us=(448, "<u4"),
    sample_us=(452, "<u4"),
    transmitting=(456, "<u4"),
    frame_rate=(460, "<f4"),
    sound_speed_m_s=(464, "<f4"),
    samples=(468, "<u4"),
    delay_us=(476, "<u4"),
    large_lens=(480, "<u4"),
    system=(484, "<u4"),
    serial=(488, "<u4"),
    reordered=(516, "<u4"),
    salinity=(520, "<u4"),
)
BEAMS_BY_PING_MODE = {1: 48, 2: 48, 3: 96, 4: 96, 5: 96, 6: 64, 7: 64, 8: 64, 9: 128, 10: 128, 11: 128, 12: 128}
# By system type: the model, and its low and high frequencies in MHz.
_SYSTEMS = {0: ("1800", 1.1, 1.8), 1: ("3000", 1.8, 3.0), 2: ("1200", 0.7, 1.2)}
# Where each of the 16 receive channels lies across the fan.
_CHANNEL_PLACES = (10, 2, 14, 6, 8, 0, 12, 4, 11, 3, 15, 7, 9, 1, 13, 5)
# The vendor's own sample is 7 m/s off the formula.
_SOUND_SPEED_TOLERANCE_M_S = 12


def sound_speed_m_s(water_c: float, salinity_ppt: float) -> float:
    """Return the speed of sound at the surface, by the formula in the vendor's SDK."""
    fresh = 1402.5 + 5 * water_c - 0.0544 * water_c**2 + 0.00021 * water_c**3
    return fresh + salinity_ppt * (1.33 - 0.0123 * water_c + 0.000087 * water_c**2)


def reorder(pixels: ByteArray) -> ByteArray:
    """Return frames in picture order, given them ping by ping as the sonar sends them."""
    frames, samples, beams = pixels.shape
    by_ping = pixels.reshape(frames, beams // 16, samples, 16)[..., np.argsort(_CHANNEL_PLACES)]
    return np.ascontiguousarray(by_ping.transpose(0, 2, 3, 1)).reshape(pixels.shape)


class Aris(Dialect):
    """Interprets an ARIS file's headers."""

    format = "aris"
    frame_header = FRAME_HEADER
    window_fields = [  # noqa: RUF012
        "signature", "ping_mode", "samples", "delay_us", "sample_us", "sound_speed_m_s", "large_lens", "reordered",
        "transmitting",
    ]  # fmt: skip

    def angles_deg(self, large_lens: bool) -> FloatArray:
        return aris_angles_deg(self.beams, large_lens)

    def window(self, fields: tuple[Any, ...]) -> Window | Fault:
        mark, ping_mode, samples, delay_us, sample_us, speed, large_lens, reordered, transmitting = fields
        if not is_signed(mark) or BEAMS_BY_PING_MODE.get(ping_mode) != self.beams or samples != self.samples:
            return Fault.DAMAGED
        # The stored window floats are not used: old software worked them out at a fixed 1450 m/s.
        start_m, sample_m = delay_us * speed / 2e6, sample_us * speed / 2e6
        if not (1300 < speed < 1700 and sample_us > 0 and start_m + samples * sample_m <= MAX_RANGE_M):
            return Fault.NO_WINDOW
        return Window(start_m, sample_m, large_lens != 0, not reordered) if transmitting else Fault.SILENT

    def stamps_us(self, frames: Headers, clock: int) -> IntArray:
        return frames["computer_us" if clock else "sonar_us"].astype(np.int64)

    def serial(self, frame: np.void) -> int:
        return int(frame["serial"])

    def stated_rate(self, frame: np.void) -> float:
        return float(frame["frame_rate"])

    def details(self, frame: np.void) -> dict[str, object]:
        model, low_mhz, high_mhz = _SYSTEMS.get(int(frame["system"]), ("of unknown model", None, None))
        return {
            "version": 5,
            "sonar": f"ARIS {model}",
            "serial": int(frame["serial"]),
            "frequency_mhz": high_mhz if frame["high_frequency"] else low_mhz,
            "gain_db": int(frame["gain_db"]),
            "water_c": float(frame["water_c"]),
            "salinity_ppt": int(frame["salinity"]),
            "sound_speed_m_s": float(frame["sound_speed_m_s"]),
        }

    def doubts(self, frame: np.void, window: Window) -> Iterator[Note]:
        yield from _sound_speed_doubts(float(frame["sound_speed_m_s"]), float(frame["water_c"]), int(frame["salinity"]))
        if not has_aris_table(self.beams, window.large_lens):
            message = (
                f"The header names a telephoto lens, for which the vendor gives no angles at {self.beams} beams. "
                "Half the standard angles are used; check lengths against a target of known size."
            )
            yield Note("warning", message, code="lens-angles-unknown")


def _sound_speed_doubts(speed: float, water_c: float, salinity_ppt: int) -> Iterator[Note]:
    # Exactly zero is a field that was never filled in.
    known = -3 < water_c < 45 and water_c != 0
    fresh = sound_speed_m_s(water_c, 0) if known else speed
    size = (
        f"{abs(speed / fresh - 1):.1%} too {'large' if speed > fresh else 'small'}" if known else "up to 3% too large"
    )
    if salinity_ppt:
        message = (
            f"The sonar was set for salt water (salinity {salinity_ppt}, sound speed {speed:.0f} m/s). In a river, "
            f"ranges and lengths come out {size}. Set the salinity to fresh."
        )
        yield Note("warning", message, code="sonar-set-for-salt-water")
    elif abs(speed - fresh) > _SOUND_SPEED_TOLERANCE_M_S:
        message = (
            f"The sound speed is {speed:.0f} m/s, but fresh water at {water_c:.0f} C gives {fresh:.0f}, so ranges and "
            f"lengths may be {size}. Check that the sonar is not set for salt water."
        )
        yield Note("warning", message, code="sound-speed-doubtful")
