"""Remarks on the input that do not stop a run, and how a long list of them is thinned for display."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from sonarmix.errors import located

NoteKind = Literal["left out", "check", "warning", "unreadable"]
MAX_SHOWN_PER_CODE = 3


@dataclass(frozen=True)
class Note:
    """Something that a report must list. People read the `message`; programs go by `kind` and `code`.

    Attributes:
        kind: `left out` is a row that a stated rule excluded. `check` is kept, but worth a look. `warning` bears on
            the result. `unreadable` is a file of a batch that could not be read, which makes the exit status 1.
        message: What was found, and what to do about it.
        file: The file that it concerns, if any.
        place: Where in that file, or which river or station.
        code: A name for the cause, such as `mark-outside-season`, which stays when the message is reworded. It is
            empty in a note that release 0.1.0 stored.
    """

    kind: NoteKind
    message: str
    file: str = ""
    place: str = ""
    code: str = field(default="", kw_only=True)

    def __str__(self) -> str:
        return located(self.message, self.file, self.place)


class Warnings(NamedTuple):
    """The warnings and unreadable files to put before the reader, and those to keep for a fuller list."""

    shown: list[Note]
    hidden: list[Note]


def thin_warnings(notes: Iterable[Note], *, listed_in: str = "The report") -> Warnings:
    """Split the warnings and unreadable files among `notes` into the first few of each code, and the rest.

    One wrong clock can spoil every row of a file, and a thousand such warnings would bury the grave ones. So these
    are never hidden: an unreadable file; a warning that names no file, since it is about the result itself; and one
    without a code, whose cause is not known. Thin only at the moment of display: stored lists keep every note.

    Args:
        notes: Notes of any kind, those that matter most first. Kinds `left out` and `check` are in neither result.
        listed_in: Where the reader will find the hidden ones, worded to start a sentence.

    Returns:
        Both lists in the order given. The last warning shown of a code says how many more there are.
    """
    shown: list[Note] = []
    hidden: list[Note] = []
    seen: Counter[str] = Counter()
    last_shown: dict[str, int] = {}
    for note in notes:
        if note.kind == "warning" and note.file and note.code:
            seen[note.code] += 1
            if seen[note.code] > MAX_SHOWN_PER_CODE:
                hidden.append(note)
                continue
            last_shown[note.code] = len(shown)
        if note.kind in ("warning", "unreadable"):
            shown.append(note)
    for code, index in last_shown.items():
        if (more := seen[code] - MAX_SHOWN_PER_CODE) > 0:
            message = f"{shown[index].message} {listed_in} has {more:,} more like this."
            shown[index] = replace(shown[index], message=message)
    return Warnings(shown, hidden)
