"""The one door to every kind of recording."""

from datetime import datetime
from os import PathLike
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.recordings.layout import is_sonar_file
from sonarmix.recordings.recording import Recording
from sonarmix.recordings.sonar_file import SonarFile


def open_recording(
    path: str | PathLike[str],
    *,
    range_start_m: float | None = None,
    range_end_m: float | None = None,
    frame_rate: float | None = None,
    start_time: datetime | None = None,
) -> Recording:
    return SonarFile(Path(path))
