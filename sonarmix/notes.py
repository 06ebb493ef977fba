"""Remarks on the input that do not stop a run, and that its report must list."""

from dataclasses import dataclass, field
from typing import Literal

from sonarmix.errors import located


@dataclass(frozen=True)
class Note:
    """Something that a report must list. People read the `message`; programs go by `kind` and `code`.

    Attributes:
        kind: `left out` is a row that a stated rule excluded. `check` is kept, but worth a look. `warning` bears on
            the result. `unreadable` is a file of a batch that could not be read, which makes the exit status 1.
        message: What was found, and what to do about it.
        file: The file that it concerns, if any.
        place: Where in that file, or which river or station.
        code: A name for the cause, such as `mark-outside-season`, which stays when the message is reworded.
    """

    kind: Literal["left out", "check", "warning", "unreadable"]
    message: str
    file: str = ""
    place: str = ""
    code: str = field(default="", kw_only=True)

    def __str__(self) -> str:
        return located(self.message, self.file, self.place)
