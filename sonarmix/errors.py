"""The error for input that cannot be used. Input that can be used with a remark gets a `notes.Note` instead."""

from os import PathLike


def located(message: str, file: str, place: str) -> str:
    """Return `message` with the file and the place in it put first."""
    where = ", ".join(part for part in (file, place) if part)
    return f"{where}: {message}" if where else message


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
