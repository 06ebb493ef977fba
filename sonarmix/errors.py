"""The error for input that cannot be used. Input that can be used with a remark gets a `notes.Note` instead."""

import os
from os import PathLike
from pathlib import Path

# Of Windows' 260 characters, a folder's path may take 248.
_LONGEST_PATH = 248


def located(message: str, file: str, place: str) -> str:
    """Return `message` with the file and the place in it put first."""
    where = ", ".join(part for part in (file, place) if part)
    return f"{where}: {message}" if where else message


def long_path_cure(path: object) -> str:
    """Return what to do if a file could not be used for the length of its path, or else nothing.

    Unless it is set otherwise, Windows reports such a file as not found.
    """
    if os.name != "nt" or not isinstance(path, str | PathLike) or len(str(Path(path).absolute())) < _LONGEST_PATH:
        return ""
    return r"The path is too long for Windows. Move the folder nearer the top of its drive, such as C:\salcha."


class InputError(ValueError):
    """Input that cannot be used. The message gives the place, the cause and the cure.

    Args:
        message: What is wrong, and what to do about it.
        file: The file at fault, if any.
        place: Where in that file, such as `row 41, column 5`.

    Example:
        >>> error = InputError("there is no date. Fill it in.", "tower.csv", "row 4")
        >>> print(error)
        tower.csv, row 4: there is no date. Fill it in.
        >>> error.place
        'row 4'
    """

    def __init__(self, message: str, file: str | PathLike[str] = "", place: str = "") -> None:
        # All three go to the base class so that the error survives the trip back from a worker process.
        super().__init__(message, str(file), place)
        self.message, self.file, self.place = message, str(file), place

    def __str__(self) -> str:
        return located(self.message, self.file, self.place)
