"""What the page may ask of the server, and the ways in which it can be turned down."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NaiveDatetime, StringConstraints

from sonarmix.errors import InputError

Metres = Annotated[float, Field(ge=-200, le=200)]
Frame = Annotated[int, Field(ge=0, lt=2**31)]
Token = Annotated[str, Field(min_length=1, max_length=64)]
Json = dict[str, Any]


class Gone(InputError):
    """Signals that the page asked for something that is not in the ledger, or not at hand."""


class Changed(InputError):
    """Signals that an edit was made on something that has changed since it was shown."""


class Question(InputError):
    """Signals that an edit looks like a slip, and will be saved only if it is sent again as `confirmed`."""


class Signed(BaseModel):
    """Carries the initials of whoever makes a request. However often it is sent with one `id`, it is done once."""

    model_config = ConfigDict(allow_inf_nan=False)
    initials: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=12)]
    id: Annotated[str, Field(pattern=r"^[\w-]{1,64}$")] | None = None


class Edit(Signed):
    """Carries one action from the page. Each action uses only some of the fields.

    `seen` is the `state` that was shown of the fish, or of the file if the action is about no fish, and `other_seen`
    that of the `other`. A request without it is in 0.1's form: it is taken as it stands, and asked no question.
    """

    action: Literal["accept", "reject", "flip", "merge", "measure", "add", "no count", "audit"]
    fish: int | None = None
    other: int | None = None
    frame: Frame | None = None
    range_m: Metres | None = None
    direction: Literal["up", "down"] | None = None
    points_m: list[tuple[Metres, Metres]] = Field([], max_length=200)
    reason: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    seen: Token | None = None
    other_seen: Token | None = None
    confirmed: bool = False

    @property
    def is_about_file(self) -> bool:
        return self.action in ("add", "no count", "audit")

    def ask(self, question: str) -> None:
        """Raise `Question`, unless the sender has answered it or cannot."""
        if self.seen and not self.confirmed:
            raise Question(question)


class Undo(Signed):
    """Names the `edit` to take back by its id. Without one, it is this person's latest."""

    edit: Token | None = None


class Redo(Signed):
    """Names an `edit` that was undone, with the state that undoing it left."""

    edit: Token
    seen: Token


class ClipQuery(BaseModel):
    """Names a track to show, or a place that has none, or with `whole` a few seconds of the whole fan."""

    fish: int | None = None
    frame: Frame = 0
    range_m: Metres = 0
    whole: bool = False
    background: Literal["removed", "kept"] = "removed"
    still: Frame | None = None


class Filter(BaseModel):
    """Narrows a list to one day or one station."""

    day: date | None = None
    station: str | None = None

    def passes(self, station: str, time: datetime) -> bool:
        return self.station in (None, station) and self.day in (None, time.date())


class TowerDay(BaseModel):
    """Names a day of a river's tower."""

    river: str
    day: date


class TowerEdit(Signed):
    """Carries one hour's tower count, or with no `fish` and no `clarity` clears it. `seen` is the id that was shown."""

    river: str
    start: NaiveDatetime
    bank: str = ""
    clarity: float | None = None
    fish: dict[str, Annotated[int, Field(gt=-100_000, lt=100_000)]] = {}
    seen: Token | None = None
