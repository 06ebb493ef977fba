"""One recording on the page with no season: it plays at once, and its tracks come when the tracker has been through."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.escapement.rules import preset
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.entries import Entry
from sonarmix.ledger.media import EchogramCollector, SavedMedia, TimedEchogram
from sonarmix.ledger.stations import Station
from sonarmix.ledger.store import store
from sonarmix.recordings import FrameBlock, Recording
from sonarmix.review.desk import Desk
from sonarmix.review.requests import Gone, Json
from sonarmix.season import station as season_station
from sonarmix.season.station import StationKey
from sonarmix.tracking import TrackSettings
from sonarmix.tracking.recording import TrackedRecording, track_recording
from sonarmix.workers import guarded


@dataclass(frozen=True, kw_only=True)
class _LoneDesk(Desk):
    """Takes its frames straight from the one recording, and holds its echogram once that has been drawn."""

    recording: Recording
    drawn: list[TimedEchogram] = field(default_factory=list)

    def original(self, entry: Entry) -> Recording:
        return self.recording

    def echogram(self, entry: Entry) -> TimedEchogram:
        if not self.drawn:
            raise Gone("The echogram and the tracks come when tracking is done.")
        return self.drawn[0]


class Viewer:
    """Holds a recording in a throwaway ledger, where the page can read it as it would a season's."""

    def __init__(self, recording: Recording, settings: TrackSettings, folder: Path) -> None:
        key = StationKey("", "")
        described = season_station.Station.model_construct(name="", upstream=settings.upstream)
        self._station = Station(key, None, settings, described)
        ledger = Ledger(folder / "ledger.sqlite")
        self.desk = _LoneDesk(ledger, {key: self._station}, preset("plan"), recording=recording)
        self._frames_done, self._finished, self._stopping = 0, False, False
        self._troubles: list[str] = []
        untracked = TrackedRecording(
            path=str(recording.path),
            identity=recording.identity,
            origin=recording.origin,
            signature="",
            status="ok",
            start=recording.start_time,
            end=recording.start_time,
            frames=recording.frames,
            frame_rate=float(recording.frame_rate),
            spans=[],
        )
        self._store(untracked)

    def _store(self, tracked: TrackedRecording) -> None:
        with self.desk.ledger.writing() as db:
            store(db, self._station, tracked, SavedMedia())

    def _track(self, reopen: Callable[[], Recording]) -> None:
        recording = reopen()
        echogram = EchogramCollector(recording)

        def on_block(block: FrameBlock) -> None:
            if self._stopping:
                raise InputError("sonarmix is stopping.")
            echogram.add(block)
            self._frames_done = block.first_frame + len(block.times)

        tracked = track_recording(recording, self._station.settings, on_block)
        self.desk.drawn.append(echogram.finish())
        self._store(tracked)

    def track(self, reopen: Callable[[], Recording]) -> None:
        """Track the recording, which `reopen` opens afresh. If that fails, the page says why and can still play it."""
        if isinstance(error := guarded(self._track, reopen), InputError):
            self._troubles = [f"It could not be tracked. {error}"]
        self._finished = True

    def reach(self) -> None:
        """Return None, as there is no day's count for its fish to reach."""

    def status(self, version: str | None) -> Json:
        """Return the recording's id, and how its tracking stands."""
        recording = self.desk.recording
        return {
            "mode": "view",
            "ledger": recording.identity[:12],
            "recording": recording.origin,
            "frames": recording.frames,
            "tracking": None
            if self._finished
            else {"task": "Tracking", "done": self._frames_done, "total": recording.frames},
            "troubles": self._troubles,
            "version": str(self._finished),
        }

    def stop(self) -> None:
        self._stopping = True


@contextmanager
def viewing(opener: Callable[[], Recording], settings: TrackSettings) -> Iterator[Viewer]:
    """Open a recording, and track it in the background. Nothing is written beside it, and nothing is kept."""
    with tempfile.TemporaryDirectory(prefix="sonarmix-view-", ignore_cleanup_errors=True) as folder:
        viewer = Viewer(opener(), settings, Path(folder))
        thread = threading.Thread(target=viewer.track, args=(opener,), daemon=True)
        thread.start()
        try:
            yield viewer
        finally:
            viewer.stop()
            thread.join()
