"""What sonarmix says about bad input: an error when it must stop, a note when it can go on."""

from dataclasses import dataclass
from os import PathLike
from typing import Literal


def _located(message: str, file: str, place: str) -> str:
    where = ", ".join(part for part in (file, place) if part)
    return f"{where}: {message}" if where else message


class InputError(ValueError):
    """Input that cannot be used. The message gives the cause and the cure."""

    def __init__(self, message: str, file: str | PathLike[str] = "", place: str = "") -> None:
        # All three go to the base class so that the error survives the trip back from a worker process.
        super().__init__(message, str(file), place)
        self.message, self.file, self.place = message, str(file), place

    def __str__(self) -> str:
        return _located(self.message, self.file, self.place)


@dataclass(frozen=True)
class Note:
    """Something a report must list.

    `left out`: a row that a stated rule excluded. `check`: kept, but worth a look. `warning`: bears on the result.
    `unreadable`: a file of a batch that could not be read, which makes the exit status 1.
    """

    kind: Literal["left out", "check", "warning", "unreadable"]
    message: str
    file: str = ""
    place: str = ""

    def __str__(self) -> str:
        return _located(self.message, self.file, self.place)
