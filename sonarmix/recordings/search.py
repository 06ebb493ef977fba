"""Finding the recordings under the paths that a user names."""

import os
from collections.abc import Iterable
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.recordings.opening import SONAR_SUFFIXES, VIDEO_SUFFIXES, pictures_in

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
