"""The season file: which rivers, which days, and where their tables and recordings lie."""

from datetime import date
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sonarmix.escapement.rules import Rules
from sonarmix.season.station import Name, Station
from sonarmix.tables.count_times import MAX_COUNT_MINUTES
from sonarmix.tables.reading.cells import Grid, known_species, name_key, species_name
from sonarmix.tables.reading.dates import Dates
from sonarmix.tables.reading.source import TableSource
from sonarmix.tables.reading.toml import (
    BadKey,
    Goal,
    Section,
    TableField,
    TableListField,
    check_keys,
    load_toml,
)
from sonarmix.tables.tower import USUAL_CLARITY_LIMIT

FORMAT_VERSION = 1
DEFAULT_SPECIES = ("chinook", "chum")
_TOWER_EXTRAS = ("clarity", "form")


def _written_day(value: Any) -> Any:
    """Read a date in quotes, in any form that a table's may take."""
    return Dates()([value.strip()], Grid([], ""))[0].date() if isinstance(value, str) else value


def _distinct_species(names: tuple[str, ...]) -> tuple[str, ...]:
    species = tuple(species_name(name) for name in names)
    if not species or "" in species or len(set(species)) < len(species):
        raise ValueError('name each species once, such as ["chinook", "chum"].')
    return species


def _by_species(tables: dict[str, TableSource]) -> dict[str, TableSource]:
    named = {species_name(key): table for key, table in tables.items()}
    if len(named) < len(tables):
        raise ValueError("two keys name one species. Remove one.")
    for key, table in tables.items():
        first = next(other for other in tables if tables[other] == table)
        if first != key:
            raise BadKey(f"this is the same table as {first}'s. Give each its own file or sheet.", key)
    return named


def _form_alone(value: Any) -> Any:
    """Read `tower = "file"` as `tower.form = "file"`."""
    return {"form": value} if isinstance(value, str) or (isinstance(value, dict) and "file" in value) else value


Day = Annotated[date, BeforeValidator(_written_day)]
Positive = Annotated[float, Field(gt=0)]
Species = Annotated[tuple[str, ...], AfterValidator(_distinct_species)]
TablesBySpecies = Annotated[dict[str, TableField], AfterValidator(_by_species)]


class River(Section):
    """Describes one river. `tower` maps each species, and `clarity`, to its sheet; or `form` to the paper forms.

    `daily_counts` are whole days, as from a weir. `sampled_in_passing` says that the fish in `carcasses` were sampled
    alive on their way up; it is taken to be so on a river with `daily_counts`.
    """

    start: Day
    end: Day
    species: Species = DEFAULT_SPECIES
    goal: Goal | None = None
    tower: Annotated[TablesBySpecies, BeforeValidator(_form_alone)] = Field(default_factory=dict)
    tower_minutes: Annotated[float, Field(gt=0, le=MAX_COUNT_MINUTES, strict=True)] | None = None
    clarity_limit: Annotated[float, Field(ge=1, le=10, strict=True)] = USUAL_CLARITY_LIMIT
    daily_counts: TableField | None = None
    sampled_in_passing: bool | None = None
    species_history: TableField | None = None
    daily_history: TablesBySpecies = Field(default_factory=dict)
    timing_ignore_years: tuple[int, ...] = ()
    species_timing: tuple[float, float] | None = None
    sonar_in_totals: bool = True
    carcass_bias: tuple[Positive, Annotated[float, Field(ge=0)]] | None = None
    stations: tuple[Station, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end < self.start:
            raise BadKey(f"the season ends before its start, {self.start}. Correct one of the two.", "end")
        for section, extras in (("tower", _TOWER_EXTRAS), ("daily_history", ())):
            try:
                check_keys(getattr(self, section), (*self.species, *extras))
            except BadKey as error:
                raise BadKey(f"{error} Another species must be listed in `species`.", section, *error.keys) from None
        if "form" in self.tower and len(self.tower) > 1:
            raise BadKey("give the form or the sheets by species, not both.", "tower", "form")
        if set(self.tower) == {"clarity"}:
            raise BadKey("there is clarity but no count. Add a sheet such as tower.chinook.", "tower", "clarity")
        names = [name_key(station.name) or station.name for station in self.stations]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise BadKey("two stations of this river have this name. Rename one.", "stations", index, "name")
        return self


class Coho(Section):
    """Describes a boat survey. `sections` is how many there are, numbered from 1, or a list of their names."""

    survey: TableField | None = None
    name: Name = "Delta Clearwater"
    goal: Goal | None = None
    sections: tuple[str, ...] = tuple(str(mile) for mile in range(1, 19))

    @field_validator("sections", mode="before")
    @classmethod
    def _numbered(cls, value: Any) -> Any:
        return [str(mile) for mile in range(1, value + 1)] if isinstance(value, int) and 0 < value <= 1000 else value


class SeasonFile(Section):
    """Holds a checked season file, with every path resolved. `rules` has only what the file overrides."""

    year: int = Field(ge=1900, le=2200)
    species: Species | None = None
    carcasses: TableListField = ()
    length_priors: TableField | None = None
    length_conversion: tuple[float, Positive] | None = None
    tethered: TableField | None = None
    tracker_calibration: TableField | None = None
    rules: dict[str, Any] = Field(default_factory=dict)
    rivers: dict[Name, River] = Field(default_factory=dict)
    coho: Coho | None = None
    _path: Path = PrivateAttr(Path("season.toml"))

    @property
    def path(self) -> Path:
        return self._path

    @field_validator("rules")
    @classmethod
    def _known_rules(cls, overrides: dict[str, Any]) -> dict[str, Any]:
        check_keys(overrides, Rules.model_fields)
        return Rules.model_validate(overrides).model_dump(exclude_unset=True)

    @field_validator("rivers", mode="before")
    @classmethod
    def _with_species(cls, rivers: Any, info: ValidationInfo) -> Any:
        if not isinstance(rivers, dict):
            return rivers
        return {
            name: {"species": info.data.get("species") or _tower_species(river), **river}
            if isinstance(river, dict)
            else river
            for name, river in rivers.items()
        }

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        if not self.rivers and not self.coho:
            raise ValueError("there is no river. Add a section such as [rivers.Chena], with its start and end.")
        for name, river in self.rivers.items():
            if river.start.year != self.year:
                raise BadKey(f"this is not in {self.year}, the file's year. Correct one.", "rivers", name, "start")
            if (river.end - river.start).days > 365:
                raise BadKey("the season is over a year long. Correct the date.", "rivers", name, "end")
        self._path = (info.context or {}).get("path", self._path)
        return self


def _tower_species(river: dict[str, Any]) -> tuple[str, ...]:
    """Return Chinook and chum, unless the tower counts other salmon. A mistyped key never becomes a species."""
    tower = river.get("tower")
    counted = [species_name(key) for key in tower] if isinstance(tower, dict) else []
    salmon = tuple(dict.fromkeys(name for name in counted if name in known_species()))
    return DEFAULT_SPECIES if set(salmon) <= set(DEFAULT_SPECIES) else salmon


def load_season_file(path: str | PathLike[str]) -> SeasonFile:
    """Read a season file, or the season.toml of a folder. A mistake raises `InputError` with its line."""
    file = Path(path)
    return load_toml(file / "season.toml" if file.is_dir() else file, SeasonFile, newest_version=FORMAT_VERSION)
