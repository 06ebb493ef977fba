"""The `init` command: a season's folder, with a commented season file, blank forms, launchers and each sonar's view."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.output import atomic_path, write_text
from sonarmix.recordings import Recording, open_recording
from sonarmix.recordings.names import time_in_name
from sonarmix.recordings.opening import find_recordings
from sonarmix.season.season_file import FORMAT_VERSION, SeasonFile, load_season_file
from sonarmix.tables import forms
from sonarmix.tables.reading.cells import river_key
from sonarmix.tables.reading.dates import Window
from sonarmix.workflows.launchers import launchers

CARCASS_FORM = "carcasses.xlsx"
# ADF&G's Chinook escapement goals.
_GOALS = {"chena": [2800, 5700], "salcha": [3300, 6500]}

_TOP = """\
# A sonarmix season file. Lines that start with # are comments: remove the # to use one.
# Paths are taken from this file's folder, and may be written as Windows shows them.
# Any table may be CSV or Excel; name a sheet as {{ file = "book.xlsx", sheet = "Chinook" }}.
format_version = {version}
year = {year}

# Sex, length and age. With past years: carcasses = ["past_carcasses.csv", "{carcasses}"]
carcasses = "{carcasses}"
# tethered = "tethered_pairs.csv"     # sonar_mm and true_mm of your own fish; else the default calibration
# species = ["chinook", "chum"]       # the first is the one that goals speak of
"""
_RIVER = """
[rivers.{key}]
start = {start}
end = {end}
{goal}
tower.form = {form}
# Past years sharpen the species split and fill long gaps.
# species_history = "past_tower_counts.csv"
# daily_history.chinook = "past_chinook_estimates.csv"
# daily_history.chum = "past_chum_estimates.csv"

# A block for each sonar. `upstream` is the side of the picture that upstream fish swim towards:
# run `sonarmix init` on this folder again for a picture to check it by.
"""
_STATION = """\
[[rivers.{key}.stations]]
name = {name}
recordings = {recordings}
upstream = "{upstream}"
# marks = {marks:<27} # ARISFish, DIDSON or Echotastic files; they outrank the tracker
"""
_END = """
[coho]
name = "Delta Clearwater"
survey = "coho.xlsx"
goal = [5200, 17000]
sections = 18

# [rules]                             # changes to the method's rules
# min_length_mm = 450
# large_mm = 650
"""
_DEFAULT_RIVERS = ("Chena", "Salcha")
# Counting goes on until the run is over, which may be after the planned end.
_SPARE_DAYS = timedelta(days=14)
_FILES_TO_TRY = 20


class NewStation(NamedTuple):
    """Describes a sonar to write into the season file, or to draw."""

    name: str
    recordings: Path
    upstream: str


def _file_word(name: str) -> str:
    """Return a name in a form that can be part of a file's name on any system."""
    return re.sub(r"\W+", "-", name).strip("-").lower()[:60]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _station_block(river: str, station: NewStation) -> str:
    return _STATION.format(
        key=_key(river),
        name=_quoted(station.name),
        recordings=_quoted(station.recordings.as_posix()),
        upstream=station.upstream,
        marks=_quoted(f"marks/{_file_word(station.name)}"),
    )


def _season_text(rivers: Sequence[str], window: Window, stations: Sequence[NewStation]) -> str:
    """Return the text of a new season file. A river with no stations gets one as a comment."""
    parts = [_TOP.format(version=FORMAT_VERSION, year=window[0].year, carcasses=CARCASS_FORM)]
    for river in rivers:
        known = _GOALS.get(river_key(river))
        goal = f"goal = {known}" if known else "# goal = [2800, 5700]"
        form = _quoted(f"tower-{_file_word(river)}.xlsx")
        parts.append(_RIVER.format(key=_key(river), start=window[0], end=window[1], goal=goal, form=form))
        example = _station_block(river, NewStation("North", Path("E:/north"), "left"))
        blocks = [_station_block(river, station) for station in stations]
        parts.append("\n".join(blocks) or re.sub(r"(?m)^(?=[^#\n])", "# ", example))
    return "".join([*parts, _END])


@dataclass
class SetUp:
    """Lists what `init` did. `to_add` is text for the user to paste into a season file that was already there."""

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
    text = _season_text(rivers or _DEFAULT_RIVERS, _window(year, seen), stations)
    done.write_once(path, partial(write_text, text))
    season = load_season_file(path)
    if path in done.kept and year not in (None, season.year):
        done.notes.append(
            Note(
                "warning",
                f"it is for {season.year} and was kept. Use a new folder for {year}.",
                str(path),
                code="season-file-of-another-year",
            )
        )
    for form, write in _forms(season):
        if form.suffix.lower() == ".xlsx" and form.is_relative_to(season.path.parent):
            done.write_once(folder / form.relative_to(season.path.parent), write)
    for name, write in launchers():
        done.write_once(folder / name, write)
    _draw_stations(season, next(iter(rivers or season.rivers), "River"), stations, folder, done)
    return done


def _draw_stations(season: SeasonFile, river: str, stations: list[NewStation], folder: Path, done: SetUp) -> None:
    """Draw a picture for each station of the season file, and for each of `stations` that it lacks."""
    listed = [
        (name, NewStation(one.name, one.recordings, one.upstream))
        for name, river in season.rivers.items()
        for one in river.stations
        if one.recordings and one.upstream
    ]
    known = {station.recordings.resolve() for _, station in listed}
    extra = [(river, station) for station in stations if station.recordings.resolve() not in known]
    done.to_add = "\n".join(_station_block(*one) for one in extra)
    for name, station in [*listed, *extra]:
        _draw(name, station, folder, done)


def _new_stations(recordings: Sequence[Path], upstream: Sequence[str]) -> list[NewStation]:
    if upstream and len(upstream) != len(recordings):
        raise InputError("Give one --upstream for each --recordings, in the same order, or none.")
    names = [folder.resolve().name or "Sonar" for folder in recordings]
    if len({_file_word(name) for name in names}) < len(names):
        names = [f"{name} {number}" for number, name in enumerate(names, 1)]
    sides = upstream or ["left"] * len(names)
    return [NewStation(*one) for one in zip(names, (folder.resolve() for folder in recordings), sides, strict=True)]


def _check_rivers(rivers: Sequence[str], stations: Sequence[NewStation]) -> None:
    if stations and len(rivers) != 1:
        raise InputError("Say which one river these sonars are on, such as --river Salcha.")
    words = [_file_word(river) for river in rivers]
    if "" in words or len(set(words)) < len(words):
        raise InputError("Give each --river a name of its own.")


def _days_recorded(folder: Path) -> list[date]:
    named = [time_in_name(path.name) for path in find_recordings([folder], fans=False).values()]
    return [time.date() for time in named if time] or [next(_newest_recordings(folder)).start_time.date()]


def _window(year: int | None, recorded: list[date]) -> Window:
    """Return the Chena's and Salcha's usual season, moved if the recordings show that this one lies elsewhere."""
    year = year or max((day.year for day in recorded if 2000 <= day.year <= 2200), default=date.today().year)
    start, end = date(year, 6, 23), date(year, 8, 5)
    days = sorted(day for day in recorded if day.year == year)
    if days and not (start <= days[0] and days[-1] <= end):
        return days[0], max(days[-1], days[0] + (end - start))
    return start, end


def _forms(season: SeasonFile) -> Iterator[tuple[Path, Callable[[Path], None]]]:
    """Yield the path of each blank form that the season file names, with a function that writes it."""
    for name, river in season.rivers.items():
        if "form" in river.tower:
            end = river.end + _SPARE_DAYS
            write = partial(
                forms.write_tower_form,
                river=name,
                species=river.species,
                start=river.start,
                end=end,
                minutes=river.tower_minutes,
                clarity_limit=river.clarity_limit,
            )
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
    """Yield at least one recording with frames, newest by name first: the sonar may have been moved."""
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
    from sonarmix.report.upstream import upstream_picture

    try:
        picture = upstream_picture(_newest_recordings(station.recordings), f"{river}, {station.name}", station.upstream)
    except InputError as error:
        done.notes.append(
            Note(
                "warning",
                f"{error.message} There is no picture for {station.name}.",
                error.file,
                code="no-upstream-picture",
            )
        )
        return
    path = folder / f"upstream-{_file_word(river)}-{_file_word(station.name)}.png"
    with atomic_path(path) as scratch:
        scratch.write_bytes(picture)
    done.pictures.append(path)
