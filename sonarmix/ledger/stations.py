"""The sonars of a season file whose fish come from the tracker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from sonarmix.escapement.rules import preset
from sonarmix.season import station as season_station
from sonarmix.season.season_file import SeasonFile
from sonarmix.season.station import StationKey, value_in_force
from sonarmix.tables.reading.cells import name_key
from sonarmix.tables.reading.source import fold
from sonarmix.tracking import TrackSettings
from sonarmix.tracking.recording import signature_of


@dataclass(frozen=True)
class Station:
    """Says where one sonar's recordings (`folder`) and `track`'s results for them (`tracks`) are, and how to track.

    `described` is its block of the season file. `for_recording` applies that block's changes to `settings` and
    `clock_offset`.
    """

    key: StationKey
    folder: Path | None
    settings: TrackSettings
    described: season_station.Station
    match: str = ""
    tracks: tuple[Path, ...] = ()
    clock_offset: timedelta = timedelta()

    def for_recording(self, sonar_start: datetime, name: str, ids: Sequence[str]) -> "Station":
        """Return the station as it stood for one recording, given its start on the sonar's own clock."""
        if not self.described.changes:
            return self
        side, minutes = (
            value_in_force(self.described.changes, key, sonar_start, name, ids)
            for key in ("upstream", "clock_offset_minutes")
        )
        settings = replace(self.settings, upstream=side or self.described.upstream or self.settings.upstream)
        return replace(self, settings=settings, clock_offset=timedelta(minutes=minutes or 0))

    def on_every_side(self) -> list["Station"]:
        """Return the station as it is, and then with each upstream side that it has at some time in the season."""
        sides = [self.described.upstream, *(change.upstream for change in self.described.changes)]
        return [self, *(replace(self, settings=replace(self.settings, upstream=side)) for side in sides if side)]

    @property
    def signature(self) -> str:
        """Return the signature that its results must have. A recording tracked under another is tracked again."""
        return signature_of(self.settings.upstream, self.settings.min_length_mm)

    def matches(self, path: str) -> bool:
        """Return whether a recording's path, from any system, holds the station's `match`."""
        return fold(self.match.replace("\\", "/")) in fold(path.replace("\\", "/"))


Stations = Mapping[StationKey, Station]


def present_key(stations: Stations, river: str, station: str) -> StationKey | None:
    """Return the station that the ledger holds under these names: the same but for case and spacing, or a former one.

    A former name may begin with its river's, for a river that was renamed.
    """
    if (river, station) in stations:
        return StationKey(river, station)

    def same(one: str, other: str) -> bool:
        return (name_key(one) or one) == (name_key(other) or other)

    by_name = (key for key in stations if same(key.river, river) and same(key.station, station))
    by_former_name = (
        key
        for key, one in stations.items()
        for name in one.described.former_names
        if same(name, f"{river} {station}") or (same(key.river, river) and same(name, station))
    )
    return next(by_name, None) or next(by_former_name, None)


def stations_of(season: SeasonFile) -> dict[StationKey, Station]:
    """Return the stations that have `recordings` or `tracks`, in the season file's order."""
    min_length_mm = preset("plan", season.rules).min_length_mm
    stations = [
        Station(
            StationKey(name, one.name),
            one.recordings,
            TrackSettings(one.upstream, min_length_mm),
            one,
            one.match or "",
            one.tracks,
        )
        for name, river in season.rivers.items()
        for one in river.stations
        if (one.recordings or one.tracks) and one.upstream
    ]
    return {station.key: station for station in stations}
