"""The one door to every kind of recording."""

from datetime import datetime
from os import PathLike
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.recordings.layout import is_sonar_file
from sonarmix.recordings.recording import Recording
from sonarmix.recordings.sonar_file import SonarFile

SONAR_SUFFIXES = (".aris", ".ddf")
CLIP_SUFFIXES = (".h5", ".hdf5")
VIDEO_SUFFIXES = (".mp4", ".avi", ".mov", ".mkv", ".m4v", ".mpg", ".mpeg", ".wmv", ".webm")
PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff")


def pictures_in(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if file.suffix.lower() in PICTURE_SUFFIXES and file.name[0] != "."]


def open_recording(
    path: str | PathLike[str],
    *,
    range_start_m: float | None = None,
    range_end_m: float | None = None,
    frame_rate: float | None = None,
    start_time: datetime | None = None,
) -> Recording:
    """Open an ARIS or DIDSON file, HDF5 frames, or fan pictures (a video, or a folder of frames).

    The options are for fan pictures, which need `range_end_m` (the far edge) and the sonar's `frame_rate`. The near
    range follows from the fan's shape, and the start from the name, unless given. Other kinds say all this themselves.
    """
    path = Path(path)
    if not path.exists():
        raise InputError("There is no such file or folder. Check the name, and that the drive is plugged in.", path)
    suffix = path.suffix.lower()
    if not path.is_dir():
        if not path.is_file() or not path.stat().st_size:
            raise InputError("The file is empty. Copy it again from the sonar's computer, or leave it out.", path)
        if suffix not in CLIP_SUFFIXES + VIDEO_SUFFIXES or is_sonar_file(path):
            return SonarFile(path)
        if suffix in CLIP_SUFFIXES:
            from sonarmix.recordings.clips import ClipFile

            return ClipFile(path)
    elif not pictures_in(path):
        raise InputError("This folder holds no pictures. Name one recording, or a folder of fan frames.", path)
    if range_end_m is None or frame_rate is None:
        raise InputError(
            "Fan pictures carry no scale. Give the range of the far edge in metres (--range-end) and the sonar's "
            "frames a second (--frame-rate), which is seldom the video's.",
            path,
        )
    # OpenCV is slow to load, and sonar files do not need it.
    from sonarmix.recordings.fan_file import FanFile, Scale
    from sonarmix.recordings.pictures import Folder, Video

    scale = Scale(range_start_m, range_end_m, frame_rate, start_time)
    return FanFile(Folder(path, pictures_in(path)) if path.is_dir() else Video(path), scale)
