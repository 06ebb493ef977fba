"""What the frame headers of a sonar file say: which frames can be used, where they look, and when."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from itertools import groupby

import numpy as np

from sonarmix.arrays import BoolArray, IntArray, TimeArray
from sonarmix.recordings.clock import (
    JUMP_US,
    LOOKAHEAD_FRAMES,
    SECOND_US,
    WILD_US,
    Clock,
    believable,
    covered_spans,
    frame_rate,
)
from sonarmix.recordings.headers import Dialect, Fault, Headers, Window
from sonarmix.recordings.recording import Geometry

FAULT_CODES = {fault: -1 - at for at, fault in enumerate(Fault)}
# Sound speed follows the thermometer from frame to frame. Less than this is not a new window.
_SAME_WINDOW = 0.005


def _alike(one: Window, other: Window) -> bool:
    return (
        one[2:] == other[2:]
        and abs(one.sample_m - other.sample_m) <= _SAME_WINDOW * one.sample_m
        and abs(one.range_start_m - other.range_start_m) <= _SAME_WINDOW * one.range_start_m
    )


class Timeline:
    """Records each frame's window and time as headers are read, so that tracking a file reads each byte once.

    `setups` holds, for each frame read so far, a place in `windows`, or a negative code from FAULT_CODES.
    """

    def __init__(self, dialect: Dialect, frames: int, read_headers: Callable[[int, int], Headers]) -> None:
        self.dialect, self.known = dialect, 0
        self.setups = np.empty(frames, np.int32)
        self.times_us = np.empty(frames, np.int64)
        self.source_frames = np.empty(frames, np.int64)
        self.maybe_silent = np.zeros(frames, bool)
        self.windows: list[Window] = []
        self._geometry: tuple[int, Geometry] | None = None
        self._read_headers = read_headers

    def set_clock(self, numbers: IntArray, headers: Headers, named: datetime | None) -> bool:
        """Choose the source of time from the first sound frames. False if nothing gives a frame rate.

        `source` becomes 0 for the sonar's stamps, 1 for the computer's, or None for the time in the file's name.
        """
        self.source: int | None = None
        stated = self.dialect.stated_rate(headers[0])
        timed, stamps = numbers[:1], np.array([named or datetime(1970, 1, 1)], "datetime64[us]").astype(np.int64)
        for source in (0, 1):
            offered = self.dialect.stamps_us(headers, source)
            valid = believable(offered)
            if valid.mean() > 0.5 and (valid.sum() == 1 or np.ptp(offered[valid]) > 0):
                self.source, timed, stamps = source, numbers[valid], offered[valid].astype(np.int64)
                break
        rate = frame_rate(timed, stamps, stated)
        if rate is None:
            return False
        self.rate = rate
        origins_us = (stamps - np.round(timed * SECOND_US / rate).astype(np.int64))[:3]
        # A first stamp that is a little early is a pause; one that is late, or very early, is damage.
        wild = (
            len(origins_us) == 3
            and not ((origins_us[0] - origins_us[1:] < JUMP_US) & (origins_us[1:] - origins_us[0] < WILD_US)).any()
        )
        self.origin_us = int(origins_us[int(wild)]) if self.source is not None else int(stamps[0])
        self.clock = Clock(self.origin_us, rate)
        return True

    def extend(self, headers: Headers) -> None:
        """Take in the headers of the next frames."""
        first = at = self.known
        for fields, alike in groupby(headers[self.dialect.window_fields].tolist()):
            count = len(list(alike))
            self.setups[at : at + count] = self.setup_of(self.dialect.window(fields))
            at += count
        self.known = at
        self.source_frames[first:at] = headers["source_frame"]
        self.maybe_silent[first:at] = self.dialect.maybe_silent(headers)
        if self.source is None:
            self.times_us[first:at] = self.origin_us + np.round(np.arange(first, at) * SECOND_US / self.rate)
            return
        stamps = self.dialect.stamps_us(headers, self.source)
        for start, stop, _ in self.runs(first, at):
            run = stamps[start - first : stop - first]
            self.times_us[start:stop] = self.clock.advance(start, run, partial(self._stamps_from, stop))

    def _stamps_from(self, frame: int) -> IntArray:
        return self.dialect.stamps_us(self._read_headers(frame, LOOKAHEAD_FRAMES), self.source or 0)

    def setup_of(self, window: Window | Fault) -> int:
        """Return the entry of `setups` for a window or a fault, adding the window if it is new."""
        if isinstance(window, Fault):
            return FAULT_CODES[window]
        if not self.windows or not _alike(self.windows[-1], window):
            self.windows.append(window)
        return len(self.windows) - 1

    def geometry(self, setup: int) -> Geometry:
        """Return the geometry of a setup: the same object for as long as the window stays the same."""
        if self._geometry is None or self._geometry[0] != setup:
            self._geometry = setup, self.dialect.geometry(self.windows[setup])
        return self._geometry[1]

    def runs(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """Yield the start, stop and setup of each run of usable frames that share a window."""
        for setup, alike in groupby(self.setups[start:stop].tolist()):
            count = len(list(alike))
            if setup >= 0:
                yield start, start + count, setup
            start += count

    @property
    def usable(self) -> IntArray:
        """Return the numbers of the usable frames read so far."""
        return np.flatnonzero(self.setups[: self.known] >= 0)

    def skips_source_frames(self) -> bool:
        """Return whether frames carry their numbers in a parent recording, and those skip where the time does."""
        usable = self.usable
        numbers, waits_us = np.diff(self.source_frames[usable]), np.diff(self.times_us[usable])
        return bool((self._accounted_for(numbers, waits_us) & (numbers > np.diff(usable))).any())

    def _accounted_for(self, numbers: IntArray, waits_us: IntArray) -> BoolArray:
        """Return which waits are as long as the source frames skipped would have taken."""
        return (numbers > 0) & (np.abs(numbers * self.clock.step_us - waits_us) <= 0.1 * waits_us + SECOND_US / 2)

    def spans(self, motion_filtered: bool) -> TimeArray:
        """Return the stretches covered, as rows of start and end.

        A motion filter watched the water between the frames that it kept, unless their numbers show a real pause.
        """
        usable = self.usable
        times_us = self.times_us[usable]
        if not motion_filtered:
            return covered_spans(times_us, self.rate)
        watched = np.diff(usable) == 1
        numbers = np.diff(self.source_frames[usable])
        if self.skips_source_frames():
            watched &= self._accounted_for(numbers, np.diff(times_us))
        return covered_spans(times_us, self.rate, watched)
