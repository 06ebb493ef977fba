"""The one door to every kind of recording.

Finding the recordings under the paths that a user names.
"""

import os
from collections.abc import Iterable
from datetime import datetime
from os import PathLike
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.recordings.layout import is_sonar_file
from sonarmix.recordings.recording import Recording
from sonarmix.recordings.scale import Scale
from sonarmix.recordings.sonar_file import SonarFile

SONAR_SUFFIXES = (".aris", ".ddf")
CLIP_SUFFIXES = (".h5", ".hdf5")
VIDEO_SUFFIXES = (".mp4", ".avi", ".mov", ".mkv", ".m4v", ".mpg", ".mpeg", ".wmv", ".webm")
PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff")


def pictures_in(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if file.suffix.lower() in PICTURE_SUFFIXES and file.name[0] != "."]


def is_fan(path: Path) -> bool:
    """Whether a path names fan pictures, which need a scale."""
    return path.is_dir() or (path.suffix.lower() in VIDEO_SUFFIXES and path.is_file() and not is_sonar_file(path))


def no_scale(path: Path) -> InputError:
    return InputError(
        "Fan pictures carry no scale. Give the range of the far edge in metres (--range-end) and the sonar's "
        "frames a second (--frame-rate), which is seldom the video's.",
        path,
    )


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
    if path.is_dir() and not pictures_in(path):
        raise InputError("This folder holds no pictures. Name one recording, or a folder of fan frames.", path)
    if not path.is_dir() and not path.stat().st_size:
        raise InputError("The file is empty. Copy it again from the sonar's computer, or leave it out.", path)
    # OpenCV and h5py are slow to load, and sonar files need neither.
    if is_fan(path):
        if range_end_m is None or frame_rate is None:
            raise no_scale(path)
        from sonarmix.recordings.fan_file import FanFile
        from sonarmix.recordings.pictures import Folder, Video

        scale = Scale(range_start_m, range_end_m, frame_rate, start_time)
        return FanFile(Folder(path, pictures_in(path)) if path.is_dir() else Video(path), scale)
    if path.suffix.lower() in CLIP_SUFFIXES and not is_sonar_file(path):
        from sonarmix.recordings.clips import ClipFile

        return ClipFile(path)
    return SonarFile(path)


# Deleted recordings linger in the first, and the second cannot be listed.
_SYSTEM_FOLDERS = ("$recycle.bin", "system volume information")


def _visible(names: list[str]) -> list[str]:
    """Without hidden names, which include half-written outputs and the `._` twins that a Mac leaves on a drive."""
    return sorted(name for name in names if not name.startswith(".") and name.lower() not in _SYSTEM_FOLDERS)


def search_folder(top: Path, *, fans: bool = False) -> list[Path]:
    """Sonar files at any depth; with `fans`, also videos and folders of frames.

    A folder that cannot be listed is returned too, so that it is reported as unreadable and not passed over.
    """
    suffixes = SONAR_SUFFIXES + VIDEO_SUFFIXES if fans else SONAR_SUFFIXES
    found: list[Path] = []
    unlisted: list[OSError] = []
    for folder, folders, files in os.walk(top, onerror=unlisted.append):
        folders[:] = _visible(folders)
        here = [Path(folder, name) for name in _visible(files) if name.lower().endswith(suffixes)]
        found += here or ([Path(folder)] if fans and len(pictures_in(Path(folder))) > 1 else [])
    return found + [Path(error.filename) for error in unlisted]


def find_recordings(paths: Iterable[Path], *, fans: bool) -> dict[str, Path]:
    """Each recording once, by a short name: its path below the folder named, or its whole path where those clash.

    Folders are searched for fan pictures if `fans` is set, or if they hold nothing else.
    """
    names: dict[Path, str] = {}
    for path in paths:
        found = (search_folder(path, fans=fans) or search_folder(path, fans=True)) if path.is_dir() else [path]
        if not found:
            raise InputError("This folder holds no .aris or .ddf files, videos or frames. Check the name.", path)
        for file in found:
            whole = file.parent.resolve() / file.name if file.name not in ("", "..") else file.resolve()
            names.setdefault(whole, whole.name if file == path else file.relative_to(path).as_posix())
    if not any(path.exists() for path in names):
        first = next(iter(names), "")
        raise InputError("There is no such file or folder. Check the name, and that the drive is plugged in.", first)
    clash = len(set(names.values())) < len(names)
    return {str(path) if clash else name: path for path, name in names.items()}
