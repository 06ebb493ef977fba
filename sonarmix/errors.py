"""The error for input that cannot be used. Input that can be used with a remark gets a `notes.Note` instead."""

from os import PathLike


def located(message: str, file: str, place: str) -> str:
    """Return `message` with the file and the place in it put first."""
    where = ", ".join(part for part in (file, place) if part)
    return f"{where}: {message}" if where else message


class InputError(ValueError):
    """Input that cannot be used. The message gives the cause and the cure."""

    def __init__(self, message: str, file: str | PathLike[str] = "", place: str = "") -> None:
        # All three go to the base class so that the error survives the trip back from a worker process.
        super().__init__(message, str(file), place)
        self.message, self.file, self.place = message, str(file), place

    def __str__(self) -> str:
        return located(self.message, self.file, self.place)
