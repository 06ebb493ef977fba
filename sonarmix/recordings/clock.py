"""Mending a sonar's time stamps so that they always rise, and finding the time that its frames cover."""

from collections.abc import Callable

import numpy as np

from sonarmix.arrays import BoolArray, IntArray, TimeArray
from sonarmix.recordings.recording import MAX_FRAME_RATE

SECOND_US = 1_000_000
# Smaller steps back are jitter or rounding in the stamps, not a clock being set.
JUMP_US = 2 * SECOND_US
# No pause is this long: a lone stamp so far from the rest is damage.
WILD_US = 3600 * SECOND_US
LOOKAHEAD_FRAMES = 8
_EARLIEST_US, LATEST_US = np.array(["1999", "2100"], "datetime64[us]").astype(np.int64).tolist()


def believable(stamps_us: IntArray) -> BoolArray:
    """Return which stamps lie between 1999 and 2100. Others come from a clock that was not set, or from damage."""
    return (stamps_us >= _EARLIEST_US) & (stamps_us < LATEST_US)


def gap_us(step_us: float) -> float:
    """Return the longest wait between frames that counts as watching. A fish is in view for 3 s or more."""
    return max(2.5 * step_us, SECOND_US)


def frame_rate(frames: IntArray, stamps_us: IntArray, stated: float) -> float | None:
    """Return the stated rate if these frames' stamps bear it out, else their own rate, or None if neither is usable."""
    usable = stated if 0.05 <= stated <= MAX_FRAME_RATE else None
    # Stamps in whole seconds repeat, so the rate is measured between the frames at which they change.
    changes = np.r_[True, np.diff(stamps_us) != 0]
    waits_us, counts = np.diff(stamps_us[changes]), np.diff(frames[changes])
    steps_us = waits_us / counts
    forward = steps_us >= SECOND_US / MAX_FRAME_RATE
    if not forward.any():
        return usable
    steady = forward & (steps_us <= min(2.5 * np.median(steps_us[forward]), SECOND_US))
    if not steady.any():
        # Frames over a second apart are snapshots, each of which covers no more than the sonar's own frame period.
        return usable or 1.0
    measured = float(SECOND_US * counts[steady].sum() / waits_us[steady].sum())
    # A whole number is nominal, as on a DIDSON, and must agree more closely than stamps in hundredths can tell.
    tolerance = 0.2 if stated % 1 else 10_000 / waits_us[steady].sum()
    return usable if usable and abs(measured / usable - 1) <= tolerance else measured


class Clock:
    """Turns the stamps of usable frames, taken in order, into times that always rise.

    Time that seemed to run backwards would be covered twice but credited once, which inflates an estimate. So after
    a jump back the frames keep to the clock that the file began with. A jump forward cannot be told from a pause.
    """

    def __init__(self, start_us: int, rate: float) -> None:
        self.step_us = round(SECOND_US / rate)
        self.gap_us = gap_us(self.step_us)
        self.jumps: list[tuple[int, float]] = []
        self.guessed: list[int] = []
        self._stamp_us = self._time_us = start_us - self.step_us
        self._frame = -1
        self._shift_us = 0

    def advance(self, first: int, stamps_us: IntArray, peek: Callable[[], IntArray]) -> IntArray:
        """Return the times of consecutive frames. `peek` gives the stamps that follow, which show up wild ones."""
        steps = stamps_us[1:] - stamps_us[:-1]
        joins = self._time_us - self._shift_us < int(stamps_us[0]) <= self._stamp_us + self.gap_us
        if joins and (not len(steps) or (steps.min() > 0 and steps.max() <= self.gap_us)):
            self._frame, self._stamp_us = first + len(steps), int(stamps_us[-1])
            self._time_us = self._stamp_us + self._shift_us
            return stamps_us + self._shift_us
        stamps = np.r_[stamps_us, peek()]
        stamps = np.where(believable(stamps), stamps, 0).tolist()
        ahead = (stamps[at : at + LOOKAHEAD_FRAMES + 1] for at in range(len(stamps_us)))
        return np.array([self._tick(first + at, stamp, later) for at, (stamp, *later) in enumerate(ahead)])

    def _is_wild(self, stamp_us: int, later_us: list[int], due_us: int) -> bool:
        """Return whether a stamp is impossible, or is out of line while those after it carry on as before."""
        error_us = abs(stamp_us - self._stamp_us - due_us)
        if not stamp_us or error_us <= JUMP_US:
            return not stamp_us
        expected_us = self._stamp_us + due_us
        resumed = (abs(later - expected_us - at * self.step_us) < SECOND_US / 2 for at, later in enumerate(later_us, 1))
        return any(resumed) or (error_us > WILD_US and not any(later_us))

    def _tick(self, frame: int, stamp_us: int, later_us: list[int]) -> int:
        """Return one frame's time, and record any jump or guess."""
        due_us = (frame - self._frame) * self.step_us
        if self._is_wild(stamp_us, later_us, due_us):
            self.guessed.append(frame)
            stamp_us = self._stamp_us + due_us
        step_us = stamp_us - self._stamp_us
        if step_us < -JUMP_US:
            self.jumps.append((frame, (step_us - due_us) / SECOND_US))
            self._shift_us = self._time_us + due_us - stamp_us
        elif self._shift_us and abs(step_us - due_us - self._shift_us) < JUMP_US:
            self._shift_us = 0
        time_us = stamp_us + self._shift_us
        if time_us <= self._time_us:
            # Half steps let stamps that are still moving catch up.
            time_us = self._time_us + (due_us // 2 if step_us else due_us)
        self._frame, self._stamp_us, self._time_us = frame, stamp_us, time_us
        return time_us


def covered_spans(times_us: IntArray, rate: float, watched: BoolArray | None = None) -> TimeArray:
    """Return the stretches that frames cover, as rows of start and end.

    `watched` marks waits between frames that count as covered however long they are.
    """
    if not len(times_us):
        return np.empty((0, 2), "datetime64[us]")
    step_us = round(SECOND_US / rate)
    broken = np.diff(times_us) > gap_us(step_us)
    breaks = np.flatnonzero(broken if watched is None else broken & ~watched)
    starts, lasts = np.r_[0, breaks + 1], np.r_[breaks, len(times_us) - 1]
    return np.column_stack([times_us[starts], times_us[lasts] + step_us]).astype("datetime64[us]")
