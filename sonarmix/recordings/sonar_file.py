"""Reading .aris and .ddf files."""

import hashlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from io import FileIO
from pathlib import Path

import numpy as np

from sonarmix.arrays import IntArray, TimeArray
from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.recordings import aris, checks
from sonarmix.recordings.headers import Fault, Headers, Window, pan_tilt_roll_deg
from sonarmix.recordings.layout import find_dialect, read_headers
from sonarmix.recordings.names import names_motion_filter, time_in_name
from sonarmix.recordings.read_ahead import FileReader
from sonarmix.recordings.recording import Aim, FrameBlock, Geometry, Recording, Sampling
from sonarmix.recordings.timeline import Timeline

_PROBE_FRAMES = 64
_SCAN_FRAMES = 1024
_IDENTITY_FRAMES = 16


class SonarFile(Recording):
    """Reads an ARIS or DIDSON file, up to the length that it had when it was opened."""

    def __init__(self, path: Path) -> None:
        self.path, self._size = path, path.stat().st_size
        with FileIO(path) as handle:
            self._dialect = dialect = find_dialect(handle, self._size, path)
        self.format = dialect.format
        self.frames = (self._size - dialect.offset(0)) // dialect.stride
        self._timeline = timeline = Timeline(dialect, self.frames, self._headers)
        numbers, headers, self._window = self._first_usable()
        self._first_frame, self._first_header = int(numbers[0]), headers[0]
        if not timeline.set_clock(numbers, headers, time_in_name(path.name)):
            cause = "Neither the frames' times nor the header give a frame rate, so the time covered is unknown."
            raise InputError(f"{cause} Leave the file out.", path, f"frame {numbers[0]}")
        self.frame_rate = timeline.rate
        self.geometry = timeline.geometry(timeline.setup_of(self._window))
        self.serial = dialect.serial(self._first_header) or None
        self._angles_deg = pan_tilt_roll_deg(headers)
        self._scan_to(self._first_frame + 1)
        self.start_time = timeline.times_us[numbers[0]].astype("datetime64[us]").item()

    def _headers(self, first: int, count: int) -> Headers:
        with FileIO(self.path) as handle:
            return read_headers(handle, self._dialect, first, count)

    def _first_usable(self) -> tuple[IntArray, Headers, Window]:
        """Return the numbers and headers of the first frames that can be used, and their window."""
        dialect, faults = self._dialect, set()
        for first in range(0, self.frames, _PROBE_FRAMES):
            headers = self._headers(first, min(2 * _PROBE_FRAMES, self.frames - first))
            windows = [dialect.window(fields) for fields in headers[dialect.window_fields].tolist()]
            usable = {at: window for at, window in enumerate(windows) if isinstance(window, Window)}
            if usable and min(usable) < _PROBE_FRAMES:
                return first + np.array(list(usable)), headers[list(usable)], usable[min(usable)]
            faults.update(windows)
        causes = " or ".join(fault.value for fault in Fault if fault in faults)
        raise InputError(f"None of the {self.frames} frames can be used, because {causes}. Leave it out.", self.path)

    def _scan_to(self, stop: int) -> Timeline:
        """Return the timeline, having read any headers before `stop` that it lacks."""
        timeline = self._timeline
        while timeline.known < stop:
            timeline.extend(self._headers(timeline.known, min(_SCAN_FRAMES, stop - timeline.known)))
        return timeline

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[FrameBlock]:
        start, stop = self._frame_range(start, stop)
        timeline, dialect = self._scan_to(start), self._dialect
        size = max(min(self._frames_per_block(), stop - start), 1)
        pixels = np.empty((size, dialect.samples, dialect.beams), np.uint8)
        raw = np.empty((size, dialect.frame_header.itemsize), np.uint8)
        headers = raw.view(dialect.frame_header)[:, 0]
        # Headers and pixels are read straight into their own arrays, so that nothing is copied twice.
        targets = [part.reshape(-1).data for frame in zip(raw, pixels, strict=True) for part in frame]
        with closing(FileReader(self.path, dialect.offset(start), dialect.offset(stop))) as reader:
            for first in range(start, stop, size):
                count = min(size, stop - first)
                if reader.fill(targets[: 2 * count]) != count * dialect.stride:
                    cause = "The file became shorter while it was being read. Check the drive and try again."
                    raise InputError(cause, self.path, f"frame {first}")
                if timeline.known < first + count:
                    timeline.extend(headers[timeline.known - first : count])
                for begin, end, setup in timeline.runs(first, first + count):
                    run = pixels[begin - first : end - first]
                    run = aris.reorder(run) if timeline.windows[setup].unordered else run
                    times = timeline.times_us[begin:end].astype("datetime64[us]")
                    yield FrameBlock(begin, run, times, timeline.geometry(setup))

    @property
    def geometries(self) -> Iterator[Geometry]:
        return map(self._dialect.geometry, self._scan_to(self.frames).windows)

    @property
    def aim(self) -> Aim:
        return Aim(self.geometry.range_start_m, self.geometry.range_end_m, *self._angles_deg)

    @cached_property
    def sampling(self) -> Sampling:
        if self._dialect.time_lapse:
            return "time-lapse"
        if names_motion_filter(self.path.name) or self._scan_to(self.frames).skips_source_frames():
            return "motion-filtered"
        return "continuous"

    @cached_property
    def spans(self) -> TimeArray:
        return self._scan_to(self.frames).spans(self.sampling == "motion-filtered")

    @cached_property
    def notes(self) -> list[Note]:
        timeline = self._scan_to(self.frames)
        ends = self._headers(int(timeline.usable[0]), 1), self._headers(int(timeline.usable[-1]), 1)
        found = [
            *checks.file_header(self._dialect, self.frames, self._size),
            *checks.frames(timeline),
            *checks.clock(timeline, ends, self.path.name),
            *checks.coverage(self.spans, self.sampling, len(timeline.usable) / self.frame_rate),
            *self._dialect.doubts(self._first_header, self._window),
        ]
        return [replace(note, file=str(self.path)) for note in found]

    @cached_property
    def identity(self) -> str:
        return self._digest(np.unique(np.linspace(0, self.frames - 1, _IDENTITY_FRAMES).astype(int)).tolist())

    @cached_property
    def origin(self) -> str:
        return self._digest([self._first_frame])

    def _digest(self, frames: list[int]) -> str:
        # The file header is left out, because recorders and repair tools rewrite it.
        digest = hashlib.sha256(str(frames).encode())
        with self.path.open("rb") as handle:
            for frame in frames:
                handle.seek(self._dialect.offset(frame))
                digest.update(handle.read(self._dialect.stride))
        return digest.hexdigest()

    def _details(self) -> dict[str, object]:
        header = self._dialect.header
        return {
            "dropped_frames": self.frames - len(self._scan_to(self.frames).usable),
            **self._dialect.details(self._first_header),
            "large_lens": self._window.large_lens,
            "reverse": bool(header["reverse"]),
            "comment": bytes(header["comment"]).split(b"\0")[0].decode("cp1252", errors="replace"),
        }
