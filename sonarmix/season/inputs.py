"""Read everything that a season file names into one `SeasonData`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import pandas as pd
from pydantic import BaseModel

from sonarmix import schemas
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.rules import Rules, preset
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration, MeasuredBy
from sonarmix.notes import Note
from sonarmix.season.calibration import load_calibration
from sonarmix.season.design_notes import design_notes
from sonarmix.season.season_file import River, SeasonFile
from sonarmix.season.sonar import StationCounts, StationTracks, stack, with_sonar
from sonarmix.season.station import Station, StationKey, marks_on_true_clock
from sonarmix.season.typed_tower import TypedCount, tower_sheets, typed_for_no_river, with_typed
from sonarmix.season.wrong_way import marks_going_wrong_way
from sonarmix.tables.carcasses import read_carcass_tables
from sonarmix.tables.daily_counts import read_daily_counts
from sonarmix.tables.history import read_daily_history, read_species_history
from sonarmix.tables.length_priors import read_length_priors
from sonarmix.tables.marks import Marks, read_station_marks
from sonarmix.tables.marks.reading import SUFFIXES
from sonarmix.tables.reading.dates import Window
from sonarmix.tables.reading.source import TableSource, find_files
from sonarmix.tables.tallies import Claim, read_tallies

_Read = TypeVar("_Read")
_WHOSE = {"person": "people's", "tracker": "the tracker's"}


@dataclass(eq=False)
class _Reading:
    """Gathers the notes and calibration lines while a season's files are read."""

    season: SeasonFile
    rules: Rules
    notes: list[Note] = field(default_factory=list)
    lines: dict[str, Calibration] = field(default_factory=dict)
    line_names: dict[tuple[TableSource | None, MeasuredBy], str] = field(default_factory=dict)

    def keep(self, result: tuple[_Read, list[Note]]) -> _Read:
        """Keep a reader's notes, and return what it read."""
        self.notes += result[1]
        return result[0]

    def line(self, source: TableSource | None, who: MeasuredBy) -> str:
        """Load a calibration once, and give its name. One table may hold a line for people and one for the tracker."""
        if (source, who) not in self.line_names:
            line = DEFAULT_CALIBRATION if source is None else self.keep(load_calibration(source, prefer=who))
            if self.season.length_conversion:
                offset_mm, factor = self.season.length_conversion
                line = line.converted(offset_mm=offset_mm, factor=factor)
            origin = ["default"] if source is None else [shown(source.path, self.season), source.sheet]
            name = " ".join(filter(None, [*origin, "(tracker)" if line.measured_by == "tracker" else ""]))
            self.line_names[source, who], self.lines[name] = name, line
        return self.line_names[source, who]


def _with_lines(fish: pd.DataFrame, station: Station, place: str, reading: _Reading) -> pd.DataFrame:
    """Name each fish's calibration: its station's before the season's, and the tracker's own where it has one."""
    people = station.calibration or reading.season.tethered
    sources = {"person": people, "tracker": station.tracker_calibration or reading.season.tracker_calibration or people}
    names = {who: reading.line(sources[who], who) for who in fish["measured_by"].unique()}
    for who, name in names.items():
        if (other := reading.lines[name].measured_by) != who:
            message = (
                f"{_WHOSE[who].capitalize()} lengths are calibrated with a line from {_WHOSE[other]} measurements. If "
                "the two measure differently, the species split is off. See `sonarmix calibrate` and "
                "`tracker_calibration`."
            )
            reading.notes.append(Note("warning", message, place=place, code="calibration-of-other-measurer"))
    return fish.assign(line=fish["measured_by"].map(names))


def _with_sonar(
    river: RiverData, marks: Mapping[StationKey, Marks], tracked: Mapping[StationKey, StationTracks], reading: _Reading
) -> RiverData:
    """Return the river with its stations' counts, from people's marks and tallies and from the tracker."""
    stations, tallies = reading.season.rivers[river.name].stations, dict[str, pd.DataFrame]()
    for source in dict.fromkeys(station.tallies for station in stations if station.tallies):
        claims = {
            one.name: Claim((one.name, *one.former_names), one.match) for one in stations if one.tallies == source
        }
        tallies |= reading.keep(read_tallies(source, claims, (river.start, river.end)))
    counts = {}
    for station in stations:
        key = StationKey(river.name, station.name)
        own = station.on_true_clock(tallies[station.name], "time").sort_values("time") if station.tallies else None
        counts[station.name] = StationCounts(marks.get(key), tracked.get(key), own, station.strata)
    river = reading.keep(with_sonar(river, counts, reading.rules))
    reading.notes += design_notes(river, reading.rules)
    return river


def _past_days(days: pd.DataFrame) -> pd.DataFrame:
    """Return a weir's days of other years as a `schemas.DAILY_HISTORY` table."""
    code = days["counted"].map({True: "v", False: "0"})
    return stack(
        [days.assign(year=days["date"].dt.year, estimate=days["count"], code=code)], schemas.DAILY_HISTORY.empty()
    )


def _with_history(river: RiverData, config: River, reading: _Reading) -> RiverData:
    """Return the river with what only the models need: its past years, and each fish's calibration."""
    daily = [reading.keep(read_daily_history(table, species)) for species, table in config.daily_history.items()]
    daily.append(river.daily_history[~river.daily_history["species"].isin(config.daily_history)])
    by_species = (
        [reading.keep(read_species_history(config.species_history, config.species))] if config.species_history else []
    )
    fish = [
        _with_lines(
            river.fish[river.fish["station"] == station.name], station, f"{river.name}, {station.name}", reading
        )
        for station in config.stations
    ]
    return replace(
        river,
        fish=stack(fish, schemas.SONAR_FISH.empty()).sort_values("time", kind="stable", ignore_index=True),
        daily_history=stack(daily, schemas.DAILY_HISTORY.empty()),
        species_history=stack(by_species, schemas.SPECIES_HISTORY.empty()),
    )


def _tower_river(name: str, config: River, typed: Sequence[TypedCount], reading: _Reading) -> RiverData:
    """Return a river with its settings, and the counts of its tower and weir. The weir's other years are history."""
    counts = with_typed(tower_sheets(config), typed, name, config)
    days = schemas.WHOLE_DAYS.empty()
    if config.daily_counts:
        window = (config.start, config.end)
        days = reading.keep(read_daily_counts(config.daily_counts, river=name, species=config.species, window=window))
    this_year = days["date"].between(pd.Timestamp(config.start.year, 1, 1), pd.Timestamp(config.end.year, 12, 31))
    return RiverData(
        name=name,
        start=config.start,
        end=config.end,
        species=config.species,
        goal=config.goal,
        stations=tuple(station.name for station in config.stations),
        sonar_in_totals=config.sonar_in_totals,
        species_timing=config.species_timing,
        timing_ignore_years=config.timing_ignore_years,
        carcass_bias=config.carcass_bias,
        tower=reading.keep(counts),
        whole_days=days[this_year],
        daily_history=_past_days(days[~this_year]),
        sampled_in_passing=bool(config.daily_counts)
        if config.sampled_in_passing is None
        else config.sampled_in_passing,
    )


def _window(season: SeasonFile) -> Window:
    """Return the first and last day of any river's season."""
    return min(river.start for river in season.rivers.values()), max(river.end for river in season.rivers.values())


def _read_marks(reading: _Reading) -> dict[StationKey, Marks]:
    """Read the marks of every station that has any, and put them on the true clock."""
    stations = {
        StationKey(name, station.name): station
        for name, river in reading.season.rivers.items()
        for station in river.stations
    }
    sources = {key: (station.marks, station.match) for key, station in stations.items() if station.marks}
    if not sources:
        return {}
    (start, end), slack = _window(reading.season), max(station.max_clock_offset for station in stations.values())
    marks = reading.keep(
        read_station_marks(
            sources,
            window=(start - slack, end + slack),
            minutes={key: station.marks_minutes for key, station in stations.items()},
            tallied={key for key, station in stations.items() if station.tallies},
        )
    )
    reading.notes += [note for station in marks.values() for note in station.notes]
    marks = {key: marks_on_true_clock(own, stations[key]) for key, own in marks.items()}
    reading.notes += [note for key, own in marks.items() for note in marks_going_wrong_way(own, stations[key], key)]
    return marks


def load_season(
    season: SeasonFile,
    tracked: Mapping[StationKey, StationTracks] | None = None,
    rules: Rules | None = None,
    *,
    counts_only: bool = False,
    typed: Sequence[TypedCount] = (),
) -> tuple[SeasonData, list[Note]]:
    """Read a season's tables, and return them with the notes that reading them raised.

    Args:
        season: The season file.
        tracked: What the tracker found at each station that has recordings.
        rules: Decide which periods count as covered; by default the plan's, with the season file's overrides.
        counts_only: Leave out what only the models need: history, carcasses, priors and calibrations.
        typed: The tower counts that were typed on the page, which the ledger keeps.
    """
    reading = _Reading(season, rules or preset("plan", season.rules))
    marks = _read_marks(reading)
    rivers = [_tower_river(name, config, typed, reading) for name, config in season.rivers.items()]
    reading.notes += typed_for_no_river(typed, season)
    rivers = [_with_sonar(river, marks, tracked or {}, reading) for river in rivers]
    if counts_only:
        return SeasonData(season.year, tuple(rivers), {}), list(dict.fromkeys(reading.notes))
    rivers = [_with_history(river, season.rivers[river.name], reading) for river in rivers]
    names = list(season.rivers)
    window = _window(season) if names else None
    carcasses = (
        [reading.keep(read_carcass_tables(season.carcasses, season.year, names, window))] if season.carcasses else []
    )
    priors = (
        reading.keep(read_length_priors(season.length_priors, season.year, names)) if season.length_priors else None
    )
    loaded = SeasonData(season.year, tuple(rivers), reading.lines, stack(carcasses, schemas.CARCASSES.empty()), priors)
    return loaded, list(dict.fromkeys(reading.notes))


def _tables_in(value: object) -> Iterator[TableSource]:
    """Yield every table that a part of the season file names, however deep."""
    if isinstance(value, TableSource):
        yield value
    elif isinstance(value, BaseModel | dict | tuple):
        parts = value if isinstance(value, tuple) else dict(value).values()
        for part in parts:
            yield from _tables_in(part)


def input_files(season: SeasonFile) -> list[Path]:
    """Return the paths of the season file and every table that it names."""
    tables = (path for table in _tables_in(season) for path in find_files(table.path, SUFFIXES))
    return list(dict.fromkeys([season.path, *tables]))


def shown(path: str | Path, season: SeasonFile) -> str:
    """Return a path as the season file would give it, so that reports read the same wherever the folder lies."""
    folder = season.path.parent
    return Path(path).relative_to(folder).as_posix() if Path(path).is_relative_to(folder) else str(path)
