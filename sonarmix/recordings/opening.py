"""Opening any kind of recording, and finding the recordings under the paths that a user names."""

import os
from collections.abc import Iterable, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.recordings.layout import is_sonar_file
from sonarmix.recordings.recording import Recording, Scale
from sonarmix.recordings.sonar_file import SonarFile

SONAR_SUFFIXES = (".aris", ".ddf")
CLIP_SUFFIXES = (".h5", ".hdf5")
VIDEO_SUFFIXES = (".mp4", ".avi", ".mov", ".mkv", ".m4v", ".mpg", ".mpeg", ".wmv", ".webm", ".gif")
PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff")


def pictures_in(folder: Path) -> list[Path]:
    """Return the picture files in a folder, in no order."""
    return [file for file in folder.iterdir() if file.suffix.lower() in PICTURE_SUFFIXES and file.name[0] != "."]


def is_fan(path: Path) -> bool:
    """Return whether a path names fan pictures, which need a scale."""
    return path.is_dir() or (path.suffix.lower() in VIDEO_SUFFIXES and path.is_file() and not is_sonar_file(path))


def no_scale(path: Path) -> InputError:
    """Return the error for fan pictures that were given no scale."""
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
    fan_px: Sequence[float] | None = None,
) -> Recording:
    """Open an ARIS or DIDSON file, HDF5 frames, or fan pictures (a video, a GIF or a folder of frames).

    The options are for fan pictures, which need `range_end_m` and `frame_rate`. Other kinds ignore them.

    Args:
        path: The file or folder.
        range_start_m: The range of the fan's near edge. By default it follows from the fan's shape.
        range_end_m: The range of its far edge.
        frame_rate: The sonar's frames a second, which is seldom the video's.
        start_time: The time of the first frame. By default it is the time in the name.
        fan_px: Where the fan is, if it cannot be found: the column and row of its apex, those of the middle of its
            far edge and, optionally, its width in degrees.

    Returns:
        The recording. Its `blocks` method gives the frames, and `info` a summary.

    Raises:
        InputError: If it is missing, of no known kind or too damaged, or fan pictures lack a scale or a sure fan.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> from sonarmix.simulate import Scene, write_recording
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     truth = write_recording(Scene(seconds=1), Path(folder, "river.aris"))
        ...     recording = open_recording(Path(folder, "river.aris"))
        ...     shapes = [block.pixels.shape for block in recording.blocks()]
        >>> shapes
        [(6, 1064, 96)]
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
        from sonarmix.recordings.pictures import Folder, Gif, Video

        scale = Scale(range_start_m, range_end_m, frame_rate, start_time, None if fan_px is None else tuple(fan_px))
        if path.is_dir():
            return FanFile(Folder(path, pictures_in(path)), scale)
        with path.open("rb") as handle:
            is_gif = handle.read(4) == b"GIF8"
        return FanFile(Gif(path) if is_gif else Video(path), scale)
    if path.suffix.lower() in CLIP_SUFFIXES and not is_sonar_file(path):
        from sonarmix.recordings.clips import ClipFile

        return ClipFile(path)
    return SonarFile(path)


# Deleted recordings linger in the first, and the second cannot be listed.
_SYSTEM_FOLDERS = ("$recycle.bin", "system volume information")


def _visible(names: list[str]) -> list[str]:
    """Return the names in order, less hidden ones such as half-written outputs and the `._` twins that a Mac leaves."""
    return sorted(name for name in names if not name.startswith(".") and name.lower() not in _SYSTEM_FOLDERS)


def search_folder(top: Path, *, fans: bool = False) -> list[Path]:
    """Return the sonar files at any depth and, with `fans`, the videos, GIFs and folders of frames.

    A folder that cannot be listed is returned too, so that it is reported as unreadable and not passed over.
    """
    suffixes = SONAR_SUFFIXES + VIDEO_SUFFIXES if fans else SONAR_SUFFIXES
    found: list[Path] = []
    unlisted: list[OSError] = []
    for folder, folders, files in os.walk(top, onerror=unlisted.append):
        folders[:] = _visible(folders)
        here = [Path(folder, name) for name in _visible(files) if name.lower().endswith(suffixes)]
        # A GIF among many pictures is a preview of them.
        gifs = sum(file.suffix.lower() == ".gif" for file in here)
        of_frames = fans and gifs == len(here) and len(pictures_in(Path(folder))) > max(4 * gifs, 1)
        found += [Path(folder)] if of_frames else here
    return found + [Path(error.filename) for error in unlisted]


def find_recordings(paths: Iterable[Path], *, fans: bool) -> dict[str, Path]:
    """Return each recording once, by its path below the folder named, or by its whole path where those clash.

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
