"""Setting up a season's folder: its season file, blank forms, and a picture from each sonar."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from sonarmix.errors import InputError, Note
from sonarmix.output import atomic_path, write_text
from sonarmix.recordings import Recording, open_recording
from sonarmix.recordings.names import time_in_name
from sonarmix.recordings.search import find_recordings
from sonarmix.season.config import SeasonFile, load_season_file
from sonarmix.season.init_template import CARCASS_FORM, NewStation, file_word, season_text, station_block
from sonarmix.tables import forms
from sonarmix.tables.dates import Window

_DEFAULT_RIVERS = ("Chena", "Salcha")
# Counting goes on until the run is over, which may be after the planned end.
_SPARE_DAYS = timedelta(days=14)
_FILES_TO_TRY = 20


@dataclass
class SetUp:
    """`to_add` is text for the user to paste into a season file that was already there."""

    written: list[Path] = field(default_factory=list)
    kept: list[Path] = field(default_factory=list)
    pictures: list[Path] = field(default_factory=list)
    to_add: str = ""
    notes: list[Note] = field(default_factory=list)

    def write_once(self, path: Path, write: Callable[[Path], None]) -> None:
        if path.exists():
            self.kept.append(path)
        else:
            write(path)
            self.written.append(path)


def init_season(
    folder: Path,
    *,
    year: int | None = None,
    rivers: Sequence[str] = (),
    recordings: Sequence[Path] = (),
    upstream: Sequence[str] = (),
) -> SetUp:
    """Write whatever the folder lacks. Nothing that a person may have edited is replaced; pictures are drawn anew."""
    if folder.is_file():
        raise InputError("this is a file. Name the folder that holds the season, or is to hold it.", folder)
    path, done = folder / "season.toml", SetUp()
    stations = _new_stations(recordings, upstream)
    if not path.exists():
        _check_rivers(rivers, stations)
    seen = [day for station in stations for day in _days_recorded(station.recordings)]
    text = season_text(rivers or _DEFAULT_RIVERS, _window(year, seen), stations)
    done.write_once(path, partial(write_text, text))
    season = load_season_file(path)
    if path in done.kept and year not in (None, season.year):
        done.notes.append(
            Note("warning", f"it is for {season.year} and was kept. Use a new folder for {year}.", str(path))
        )
    for form, write in _forms(season):
        if form.suffix.lower() == ".xlsx" and form.is_relative_to(season.path.parent):
            done.write_once(folder / form.relative_to(season.path.parent), write)
    _draw_stations(season, next(iter(rivers or season.rivers), "River"), stations, folder, done)
    return done


def _draw_stations(season: SeasonFile, river: str, stations: list[NewStation], folder: Path, done: SetUp) -> None:
    """A picture for each station of the season file, and for each of `stations` that it lacks."""
    listed = [
        (name, NewStation(one.name, one.recordings, one.upstream))
        for name, river in season.rivers.items()
        for one in river.stations
        if one.recordings and one.upstream
    ]
    known = {station.recordings.resolve() for _, station in listed}
    extra = [(river, station) for station in stations if station.recordings.resolve() not in known]
    done.to_add = "\n".join(station_block(*one) for one in extra)
    for name, station in [*listed, *extra]:
        _draw(name, station, folder, done)


def _new_stations(recordings: Sequence[Path], upstream: Sequence[str]) -> list[NewStation]:
    if upstream and len(upstream) != len(recordings):
        raise InputError("Give one --upstream for each --recordings, in the same order, or none.")
    names = [folder.resolve().name or "Sonar" for folder in recordings]
    if len({file_word(name) for name in names}) < len(names):
        names = [f"{name} {number}" for number, name in enumerate(names, 1)]
    sides = upstream or ["left"] * len(names)
    return [NewStation(*one) for one in zip(names, (folder.resolve() for folder in recordings), sides, strict=True)]


def _check_rivers(rivers: Sequence[str], stations: Sequence[NewStation]) -> None:
    if stations and len(rivers) != 1:
        raise InputError("Say which one river these sonars are on, such as --river Salcha.")
    words = [file_word(river) for river in rivers]
    if "" in words or len(set(words)) < len(words):
        raise InputError("Give each --river a name of its own.")


def _days_recorded(folder: Path) -> list[date]:
    named = [time_in_name(path.name) for path in find_recordings([folder], fans=False).values()]
    return [time.date() for time in named if time] or [next(_newest_recordings(folder)).start_time.date()]


def _window(year: int | None, recorded: list[date]) -> Window:
    """The Chena's and Salcha's usual season, moved if the recordings show that this one lies elsewhere."""
    year = year or max((day.year for day in recorded if 2000 <= day.year <= 2200), default=date.today().year)
    start, end = date(year, 6, 23), date(year, 8, 5)
    days = sorted(day for day in recorded if day.year == year)
    if days and not (start <= days[0] and days[-1] <= end):
        return days[0], max(days[-1], days[0] + (end - start))
    return start, end


def _forms(season: SeasonFile) -> Iterator[tuple[Path, Callable[[Path], None]]]:
    for name, river in season.rivers.items():
        if "form" in river.tower:
            end = river.end + _SPARE_DAYS
            write = partial(forms.write_tower_form, river=name, species=river.species, start=river.start, end=end)
            yield river.tower["form"].path, write
    species = list(dict.fromkeys(name for river in season.rivers.values() for name in river.species))
    for table in season.carcasses:
        if table.path.name == CARCASS_FORM:
            yield table.path, partial(forms.write_carcass_form, rivers=list(season.rivers), species=species)
    if season.coho and season.coho.survey:
        yield (
            season.coho.survey.path,
            partial(forms.write_coho_form, river=season.coho.name, sections=season.coho.sections),
        )


def _newest_recordings(folder: Path) -> Iterator[Recording]:
    """The newest by name that have frames, at least one. The sonar may have been moved since the first."""
    found = False
    problem = InputError("no recording here has a frame that can be used. Record for a minute and try again.", folder)
    for path in sorted(find_recordings([folder], fans=False).values(), reverse=True)[:_FILES_TO_TRY]:
        try:
            recording = open_recording(path)
            if next(recording.blocks(), None):
                found = True
                yield recording
        except InputError as error:
            problem = error
    if not found:
        raise problem


def _draw(river: str, station: NewStation, folder: Path, done: SetUp) -> None:
    from sonarmix.report.upstream import upstream_picture  # Matplotlib is slow to load.

    try:
        picture = upstream_picture(_newest_recordings(station.recordings), f"{river}, {station.name}", station.upstream)
    except InputError as error:
        done.notes.append(Note("warning", f"{error.message} There is no picture for {station.name}.", error.file))
        return
    path = folder / f"upstream-{file_word(river)}-{file_word(station.name)}.png"
    with atomic_path(path) as scratch:
        scratch.write_bytes(picture)
    done.pictures.append(path)
