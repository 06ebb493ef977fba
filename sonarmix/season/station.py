"""A sonar station, as the season file describes it."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from sonarmix.tables.reading.toml import BadKey, PathField, Section, TableField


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


Name = Annotated[str, AfterValidator(_not_blank)]


class Station(Section):
    """Describes one sonar.

    `recordings` is the folder of its files, and `tracks` one or several folders that `sonarmix track` wrote for them.
    `match` is text that the paths of its own files hold, where stations share a folder. `marks` may be a file, a folder
    or a pattern. A calibration is a calibration.json or a table of pairs.
    """

    name: Name
    recordings: PathField | None = None
    tracks: Annotated[tuple[PathField, ...], BeforeValidator(_one_or_several)] = ()
    upstream: Annotated[Literal["left", "right"] | None, BeforeValidator(_lower)] = None
    marks: TableField | None = None
    tallies: TableField | None = None
    match: Name | None = None
    calibration: TableField | None = None
    tracker_calibration: TableField | None = None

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
