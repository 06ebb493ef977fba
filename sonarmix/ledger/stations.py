"""The sonars of a season file whose fish come from the tracker."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sonarmix.escapement.rules import preset
from sonarmix.season.season_file import SeasonFile
from sonarmix.season.station import StationKey
from sonarmix.tables.reading.source import fold
from sonarmix.tracking import TrackSettings
from sonarmix.tracking.recording import signature_of


@dataclass(frozen=True)
class Station:
    """Says where one sonar's recordings (`folder`) and `track`'s results for them (`tracks`) are, and how to track."""

    key: StationKey
    folder: Path | None
    settings: TrackSettings
    match: str = ""
    tracks: tuple[Path, ...] = ()

    @property
    def signature(self) -> str:
        """Return the signature that its results must have. A recording tracked under another is tracked again."""
        return signature_of(self.settings.upstream, self.settings.min_length_mm)

    def matches(self, path: str) -> bool:
        """Return whether a recording's path, from any system, holds the station's `match`."""
        return fold(self.match.replace("\\", "/")) in fold(path.replace("\\", "/"))


Stations = Mapping[StationKey, Station]


def stations_of(season: SeasonFile) -> dict[StationKey, Station]:
    """Return the stations that have `recordings` or `tracks`, in the season file's order."""
    min_length_mm = preset("plan", season.rules).min_length_mm
    stations = [
        Station(
            StationKey(name, one.name),
            one.recordings,
            TrackSettings(one.upstream, min_length_mm),
            one.match or "",
            one.tracks,
        )
        for name, river in season.rivers.items()
        for one in river.stations
        if (one.recordings or one.tracks) and one.upstream
    ]
    return {station.key: station for station in stations}
