"""Notes on a sonar file that could be read: damage, clocks and gaps. The caller adds the file's name."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from sonarmix.arrays import TimeArray
from sonarmix.notes import Note
from sonarmix.recordings.clock import SECOND_US, believable
from sonarmix.recordings.headers import Dialect, Headers
from sonarmix.recordings.layout import is_blank
from sonarmix.recordings.names import names_a_clip, names_motion_filter, time_in_name
from sonarmix.recordings.recording import Sampling, span_seconds
from sonarmix.recordings.timeline import FAULT_CODES, Timeline

# Recorders name a file a moment before its first frame.
_NAME_TOLERANCE_S = 60
_CLOCKS_TOLERANCE_S = 10


def _duration(seconds: float) -> str:
    seconds = abs(seconds)
    return f"{seconds:.1f} s" if seconds < 120 else str(timedelta(seconds=round(seconds)))


def file_header(dialect: Dialect, whole_frames: int, size: int) -> Iterator[Note]:
    """Yield notes on a file that is cut short, or whose header is wrong or swaps left and right."""
    header, stated = dialect.header, int(dialect.header["frames"])
    cut_short = size > dialect.offset(whole_frames)
    if cut_short:
        message = f"The file is cut short: 1 partial frame was dropped, after {whole_frames} whole ones."
        yield Note("warning", message, place=f"frame {whole_frames}", code="recording-cut-short")
    if is_blank(header) or (header["beams"], header["samples"]) != (dialect.beams, dialect.samples):
        yield Note(
            "check",
            "The file header is unfinished or damaged, so the frames' own were used.",
            place="header",
            code="file-header-damaged",
        )
    elif stated != whole_frames:
        message = f"The header counts {stated} frames, but the file holds {whole_frames}."
        yield Note(
            "warning" if stated > whole_frames + 1 and not cut_short else "check",
            message,
            place="header",
            code="frame-count-differs",
        )
    if header["reverse"]:
        message = "The Reverse flag is set, so left and right are swapped. Confirm upstream on a picture."
        yield Note("check" if header["reverse"] == 1 else "warning", message, place="header", code="reverse-flag-set")


def frames(timeline: Timeline) -> Iterator[Note]:
    """Yield notes on dropped or doubtful frames, and on changes of range window."""
    for fault, code in FAULT_CODES.items():
        if len(dropped := np.flatnonzero(timeline.setups == code)):
            message = f"{len(dropped)} of {timeline.known} frames were dropped because {fault.value}."
            yield Note("warning", message, place=f"frame {dropped[0]}", code="frames-dropped")
    usable = timeline.usable
    # A flag that is never set says nothing. One that comes and goes may mean what it says.
    if 0 < len(silent := usable[timeline.maybe_silent[usable]]) < len(usable):
        message = (
            f"{len(silent)} of {timeline.known} frames are marked as not transmitting. They are kept, as other readers "
            "keep them. If they show no river, the time covered is too long."
        )
        yield Note("warning", message, place=f"frame {silent[0]}", code="frames-maybe-silent")
    if changes := len(timeline.windows) - 1:
        message = f"The range window changes {'once' if changes == 1 else f'{changes} times'}."
        yield Note("check", message, place=f"frame {np.argmax(timeline.setups == 1)}", code="range-window-changes")


def clock(timeline: Timeline, ends: tuple[Headers, Headers], name: str) -> Iterator[Note]:
    """Yield notes on the frames' times. `ends` are the headers of the first and last usable frames."""
    if timeline.source is None:
        basis = "the time in the file's name" if time_in_name(name) else "1970-01-01, as the name has no time either,"
        yield Note(
            "warning",
            f"The frames carry no usable times. They were counted from {basis} at the frame rate.",
            code="frames-without-times",
        )
        return
    if timeline.source == 1:
        yield Note(
            "warning",
            "The sonar's clock was not set, so the computer's was used. Check its time zone.",
            code="sonar-clock-not-set",
        )
    elif timeline.dialect.format == "aris":
        yield from _two_clocks(timeline.dialect, ends)
    if jumps := timeline.clock.jumps:
        frame, seconds = jumps[0]
        more = f", and {len(jumps) - 1} more times later" if jumps[1:] else ""
        message = f"The clock jumps back {_duration(seconds)}{more}. Times keep to the clock that the file began with."
        yield Note("warning", message, place=f"frame {frame}", code="clock-jumps-back")
    if guessed := timeline.clock.guessed:
        message = f"{len(guessed)} frames have impossible times, and were timed from the frame before."
        yield Note("warning", message, place=f"frame {guessed[0]}", code="frame-times-impossible")
    yield from _against_name(timeline, name)


def _two_clocks(dialect: Dialect, ends: tuple[Headers, Headers]) -> Iterator[Note]:
    """Yield a warning if an ARIS's clock and its computer's disagree."""
    sonar_us, computer_us = (np.concatenate([dialect.stamps_us(end, source) for end in ends]) for source in (0, 1))
    if not (believable(sonar_us) & believable(computer_us)).all():
        return
    first_s, last_s = (sonar_us - computer_us) / SECOND_US
    if abs(last_s - first_s) > _CLOCKS_TOLERANCE_S:
        yield Note(
            "warning",
            f"The sonar's clock jumps {_duration(last_s - first_s)} against the computer's.",
            code="clock-jumps-against-computer",
        )
    elif abs(first_s) > _CLOCKS_TOLERANCE_S:
        side = "ahead of" if first_s > 0 else "behind"
        yield Note(
            "warning",
            f"The sonar's clock, which is used, is {_duration(first_s)} {side} the computer's.",
            code="clock-disagrees-with-computer",
        )


def _against_name(timeline: Timeline, name: str) -> Iterator[Note]:
    """Yield a note if the first frame's time is not borne out by the file's name."""
    named = time_in_name(name)
    if named is None:
        yield Note(
            "check",
            "The file's name has no time, so the sonar's clock could not be checked against it.",
            code="name-without-time",
        )
        return
    start = np.datetime64(timeline.origin_us, "us").item()
    late_s = (start - named).total_seconds()
    cut_from_parent = names_a_clip(name) or timeline.source_frames[timeline.usable[0]] > 0 or names_motion_filter(name)
    if not -_NAME_TOLERANCE_S <= late_s <= (3600 if cut_from_parent else _NAME_TOLERANCE_S):
        message = (
            f"The sonar's clock disagrees with the file name by {_duration(late_s)}: the frames start at "
            f"{start:%Y-%m-%d %H:%M:%S}. The frames' times are used; check the sonar's clock."
        )
        yield Note("warning", message, code="clock-disagrees-with-name")


def coverage(spans: TimeArray, sampling: Sampling, kept_s: float) -> Iterator[Note]:
    """Yield a warning if the file did not watch all of its time. `kept_s` is the length of its usable frames."""
    covered_s = span_seconds(spans)
    elapsed_s = float((spans[-1, 1] - spans[0, 0]) / np.timedelta64(1, "s"))
    if sampling == "motion-filtered":
        yield Note(
            "warning",
            f"This file is motion-filtered (CSOT): {_duration(kept_s)} of frames were kept. Only the "
            f"{_duration(covered_s)} from its first frame to its last count as watched, so an expansion from it may "
            "run high; and fish that the filter missed are lost. Use the unfiltered recording if there is one.",
            code="recording-motion-filtered",
        )
    elif sampling == "time-lapse":
        yield Note(
            "warning",
            f"This is a time-lapse file: it covers {_duration(covered_s)} of {_duration(elapsed_s)}.",
            code="recording-time-lapse",
        )
    elif len(spans) > 1:
        gaps = "A gap or pause leaves" if len(spans) == 2 else f"{len(spans) - 1} gaps or pauses leave"
        message = f"{gaps} {_duration(covered_s)} covered out of {_duration(elapsed_s)}."
        yield Note("warning", message, place=f"from {spans[0, 1].item():%H:%M:%S}", code="recording-has-gaps")
