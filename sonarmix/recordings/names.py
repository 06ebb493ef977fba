"""What a recording's file name says."""

import re
from datetime import datetime

_TIME = re.compile(r"(?<!\d)(19[7-9]\d|20\d\d)-(\d\d)-(\d\d)[_ T](\d\d)(\d\d)(\d\d)(?!\d)", re.ASCII)
_CLIP = re.compile(r"_(raw_\d+_\d+|frame_\d+-\d+|f\d+-\d+)", re.IGNORECASE)
_MOTION_FILTERED = re.compile(r"(?<![a-z])csot(?![a-z])", re.IGNORECASE)


def time_in_name(name: str) -> datetime | None:
    """Return the last `YYYY-MM-DD_HHMMSS` in a name, or None."""
    for year, month, day, hour, minute, second in reversed(_TIME.findall(name)):
        try:
            return datetime(int(year), int(month), int(day), int(hour), int(minute), int(second))
        except ValueError:
            continue
    return None


def names_a_clip(name: str) -> bool:
    """Return whether a name is that of a clip, which carries its parent's start time and not its own."""
    return bool(_CLIP.search(name))


def names_motion_filter(name: str) -> bool:
    """Return whether a name holds CSOT, which marks a file whose still frames were removed."""
    return bool(_MOTION_FILTERED.search(name))
