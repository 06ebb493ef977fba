"""A sonar station, as the season file describes it, with the dated changes to its upstream side and its clock."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sonarmix.tables.reading.toml import BadKey, PathField, Section, TableField

if TYPE_CHECKING:
    from sonarmix.tables.marks import Marks

# A file meant for 09:00:00 may begin a moment early, and must still follow a change from 09:00:00.
_EARLY_START = timedelta(seconds=10)
_MAX_OFFSET_MINUTES = 100 * 366 * 24 * 60


class StationKey(NamedTuple):
    """Names a station by its river and its own name."""

    river: str
    station: str

    def __str__(self) -> str:
        return f"{self.river} {self.station}"


def _not_blank(name: str) -> str:
    if not name.strip():
        raise ValueError("it is blank. Put some text between the quotes.")
    return name


def _one_or_several(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _sonar_time(value: Any) -> datetime:
    """Read a date and time, in quotes or not. A date alone is its midnight."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.fromisoformat(value.strip())
    if not isinstance(value, date):
        raise ValueError("give a date and time on the sonar's own clock, such as 2025-07-14T09:30:00.")
    moment = value if isinstance(value, datetime) else datetime.combine(value, time())
    if moment.tzinfo:
        raise ValueError("a sonar's clock has no time zone. Remove the Z, or the offset, that follows the time.")
    return moment


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number of minutes, such as -25.")
    return value


Name = Annotated[str, AfterValidator(_not_blank)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_one_or_several)]
Side = Annotated[Literal["left", "right"] | None, BeforeValidator(_lower)]
Minutes = Annotated[float, BeforeValidator(_not_a_truth_value), Field(ge=-_MAX_OFFSET_MINUTES, le=_MAX_OFFSET_MINUTES)]


class Change(Section):
    """Describes a change to a station's upstream side or clock, for the recordings that start at or after `from`.

    A value holds until a later change states the same key. With `files` it holds for those recordings alone, and
    outranks the other changes: a clock that was set back shows some times twice, so a time cannot tell them apart. Each
    is a recording's name, to which " @" and the start of its id in the ledger may be added.
    """

    start: Annotated[datetime, BeforeValidator(_sonar_time)] = Field(alias="from")
    upstream: Side = None
    clock_offset_minutes: Minutes | None = None
    files: Names = ()

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.upstream is None and self.clock_offset_minutes is None:
            raise BadKey("this change changes nothing. Give it `upstream` or `clock_offset_minutes`.", "from")
        return self

    def holds_for(self, start: datetime, name: str, ids: Sequence[str]) -> bool:
        """Return whether it speaks of the recording with this start (on the sonar's clock), name and ids."""
        if self.start - start > _EARLY_START:
            return False
        listed = (file.partition(" @") for file in self.files)
        return not self.files or any(
            any(one.startswith(digest) for one in ids) if digest else _same_name(stem, name)
            for stem, _, digest in listed
        )


def _same_name(listed: str, name: str) -> bool:
    return listed.casefold().removesuffix(".aris").removesuffix(".ddf") == name.casefold()


def value_in_force(
    changes: Sequence[Change], key: str, start: datetime, name: str = "", ids: Sequence[str] = ()
) -> Any:
    """Return what `changes` make of one key for a recording, or None if none of them speaks of it.

    Of two changes from one moment, or two that list the recording, the one written later holds.
    """
    stated = [one for one in changes if getattr(one, key) is not None and one.holds_for(start, name, ids)]
    ranked = sorted(stated, key=lambda one: datetime.max if one.files else one.start)
    return getattr(ranked[-1], key) if ranked else None


class Station(Section):
    """Describes one sonar.

    `recordings` is the folder of its files, and `tracks` one or several folders that `sonarmix track` wrote for them.
    `match` is text that the paths of its own files hold, where stations share a folder. `marks` may be a file, a folder
    or a pattern. A calibration is a calibration.json or a table of pairs. `former_names` are those that the ledger may
    still hold its recordings under. With `strata` false, all of its recordings are taken to show the same water. Up to
    the day `checked_through`, someone has made sure of its upstream side and its clock, so neither is questioned.
    `marks_minutes` is the length of each marked recording, where the marks state none.
    """

    name: Name
    recordings: PathField | None = None
    tracks: Annotated[tuple[PathField, ...], BeforeValidator(_one_or_several)] = ()
    upstream: Side = None
    marks: TableField | None = None
    marks_minutes: Annotated[float, Field(gt=0, le=1440)] | None = None
    tallies: TableField | None = None
    match: Name | None = None
    calibration: TableField | None = None
    tracker_calibration: TableField | None = None
    former_names: Names = ()
    changes: Annotated[tuple[Change, ...], BeforeValidator(_one_or_several)] = ()
    strata: bool = True
    checked_through: date | None = None

    @model_validator(mode="after")
    def _knows_upstream(self) -> Self:
        if self.recordings and not self.upstream:
            raise BadKey(
                'a station with recordings needs upstream = "left" or "right". Enter either, '
                "then run `sonarmix init` on this folder for a picture to check it by.",
                "recordings",
            )
        if self.tracks and not self.upstream:
            raise BadKey('a station with tracks needs upstream = "left" or "right", as `track` was told.', "tracks")
        return self

    @property
    def max_clock_offset(self) -> timedelta:
        """Return the farthest that any change moves a time, either way."""
        return timedelta(minutes=max((abs(one.clock_offset_minutes or 0) for one in self.changes), default=0))

    def clock_offsets(self, starts: pd.Series, names: pd.Series | None = None) -> pd.Series:
        """Return what to add to each of these times on the sonar's clock. `names` are their recordings'."""
        minutes = [
            0 if pd.isna(start) else value_in_force(self.changes, "clock_offset_minutes", start, name) or 0
            for start, name in zip(starts, [""] * len(starts) if names is None else names, strict=True)
        ]
        return pd.to_timedelta(pd.Series(minutes, starts.index, float), unit="min").dt.as_unit("us")

    def on_true_clock(self, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
        """Return `table` with the clock's changes applied to these columns. The first decides each row's offset."""
        if not self.max_clock_offset:
            return table
        offsets = self.clock_offsets(table[columns[0]], table.get("source"))
        return table.assign(**{column: table[column] + offsets for column in columns})


def marks_on_true_clock(marks: "Marks", station: Station) -> "Marks":
    """Return a station's marks with its clock's changes applied. A fish moves with the recording that it is in."""
    if not station.max_clock_offset:
        return marks
    starts = marks.files.dropna(subset="start").drop_duplicates("source", keep=False).set_index("source")["start"]
    begun = starts.reindex(marks.fish["source"]).set_axis(marks.fish.index).fillna(marks.fish["time"])
    fish = marks.fish.assign(time=marks.fish["time"] + station.clock_offsets(begun, marks.fish["source"]))
    files = station.on_true_clock(marks.files, "start", "end")
    return replace(
        marks,
        fish=fish.sort_values("time", kind="stable", ignore_index=True),
        files=files.sort_values("start", kind="stable", ignore_index=True),
    )
