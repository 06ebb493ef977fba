"""Sonar files packed by hand from the formats' byte offsets, sharing no code with sonarmix's readers or writers."""

import struct
from datetime import datetime, timedelta

import numpy as np

START = datetime(2024, 7, 21, 8)
NAME = "2024-07-21_080000"


def put(size, fields):
    """`fields` maps an offset to a struct code and its value."""
    header = bytearray(size)
    for offset, (code, value) in fields.items():
        struct.pack_into(f"<{code}", header, offset, value)
    return bytes(header)


def stamp(seconds):
    return (START + timedelta(seconds=seconds) - datetime(1970, 1, 1)) // timedelta(microseconds=1)


def picture(index, samples=20, beams=48):
    return np.random.default_rng(index).integers(0, 256, (samples, beams), dtype=np.uint8)


def aris_frame(index, seconds, fields=None, pixels=None):
    """48 beams by 20 samples at 5 frames/s, from 1.45 m in steps of 14.5 mm."""
    pixels = picture(index) if pixels is None else pixels
    usual = {
        0: ("I", index), 4: ("Q", stamp(seconds)), 12: ("I", 0x05464444), 224: ("f", 10.5), 436: ("I", 1),
        452: ("I", 20), 456: ("I", 1), 460: ("f", 5), 464: ("f", 1450), 468: ("I", len(pixels)), 476: ("I", 2000),
        516: ("I", 1),
    }  # fmt: skip
    return put(1024, usual | (fields or {})) + pixels.tobytes()


def aris_bytes(seconds, *, header=None, every=None, some=None):
    """A frame at each time. `every` changes fields in all frames, and `some` in the frames that it numbers."""
    usual = {0: ("I", 0x05464444), 4: ("I", len(seconds)), 16: ("I", 48), 24: ("I", 20)}
    frames = (aris_frame(at, time, (every or {}) | (some or {}).get(at, {})) for at, time in enumerate(seconds))
    return put(1024, usual | (header or {})) + b"".join(frames)


def didson_bytes(seconds, *, version=4, beams=96, header=None, every=None, some=None):
    """High frequency with extended windows: start code 2 and length code 3, so 0.838 m to 10.838 m."""
    mark = 0x00464444 | version << 24
    usual = {0: ("I", mark), 4: ("I", len(seconds)), 8: ("I", 5), 12: ("I", 1), 16: ("I", beams), 24: ("I", 512)}
    parts = [put(512 if version == 3 else 1024, usual | {44: ("I", 300)} | (header or {}))]
    for index, offset_s in enumerate(seconds):
        time = START + timedelta(seconds=round(float(offset_s), 2))
        calendar = (time.year, time.month, time.day, time.hour, time.minute, time.second, time.microsecond // 10_000)
        fields = {0: ("I", index), 12: ("I", mark), 48: ("I", 3), 52: ("I", 2), 56: ("I", 3)}
        fields |= {20 + 4 * at: ("I", value) for at, value in enumerate(calendar)}
        fields |= (every or {}) | (some or {}).get(index, {})
        parts += [put(256 if version == 3 else 1024, fields), picture(index, 512, beams).tobytes()]
    return b"".join(parts)


def steady(frames, start_s=0.0):
    return [start_s + index / 5 for index in range(frames)]


def read_all(recording, *frames):
    """Frame numbers, seconds from START, and pixels."""
    blocks = [(b.first_frame, b.times.copy(), b.pixels.copy()) for b in recording.blocks(*frames)]
    numbers = [first + at for first, times, _ in blocks for at in range(len(times))]
    times = np.concatenate([times for _, times, _ in blocks])
    return numbers, (times - np.datetime64(START)) / np.timedelta64(1, "s"), np.concatenate([b[2] for b in blocks])


def spans_s(recording):
    return ((recording.spans - np.datetime64(START)) / np.timedelta64(1, "s")).round(3).tolist()


def warnings(recording):
    return " ".join(str(note) for note in recording.notes if note.kind == "warning")
