"""A camp whose recordings are real files of three tiny frames, and whose fish come from a script, not the tracker."""

import re
import shutil
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from sonarmix import open_recording, schemas
from sonarmix.ledger import scan
from sonarmix.ledger.counts import read_tracked, tracked_for_postseason
from sonarmix.ledger.header import iso
from sonarmix.ledger.media import SavedMedia
from sonarmix.ledger.stations import stations_of
from sonarmix.recordings.writers import SonarSettings, recording_writer
from sonarmix.season.season_file import load_season_file
from sonarmix.tracking.recording import TrackedRecording, signature_of
from tests.camp import SIDES, Camp

_OTHER = {"left": "right", "right": "left"}


def at(day=0, hour=0, minute=0):
    """A time so long after the season's start."""
    return datetime(2024, 7, 15) + timedelta(days=day, hours=hour, minutes=minute)


class PaperCamp(Camp):
    """A file stands for as many minutes as its script says. Salmon that seem to go down may be called debris."""

    def __init__(self, root, monkeypatch):
        super().__init__(root)
        self.script, self.calls_downstream_debris, self._real_look = {}, False, scan._look_at
        monkeypatch.setattr("sonarmix.ledger.update._track", self._track)
        monkeypatch.setattr("sonarmix.ledger.update.default_jobs", lambda: 1)
        monkeypatch.setattr(scan, "_look_at", self._look_at)

    def file(self, bank, start, up=1, *, named=None, folder="", minutes=20, turned=False, caution="", **aim):
        """A recording stamped `start`, in which `up` salmon truly go upstream. `turned` mirrors its picture."""
        path = self.drive / bank / folder / f"{bank}_{named or start:%Y-%m-%d_%H%M%S}.aris"
        path.parent.mkdir(parents=True, exist_ok=True)
        sonar = SonarSettings(**{"beams": 48, "samples": 64, "range_start_m": 3, "range_end_m": 7, **aim})
        pixels = np.random.default_rng(len(self.script)).integers(0, 255, (3, 64, 48), np.uint8)
        with recording_writer(path, sonar) as writer:
            writer.write(pixels, np.datetime64(start, "us") + np.arange(3) * np.timedelta64(166_667, "us"))
        heading = _OTHER[SIDES[bank]] if turned else SIDES[bank]
        self.script[open_recording(path).origin] = (timedelta(minutes=minutes), up, heading, caution)
        return path

    def _look_at(self, path, known):
        file = self._real_look(path, known)
        end = iso(datetime.fromisoformat(file.start) + self.script[file.recording][0])
        return file if file.end == end else file._replace(end=end)

    def _track(self, job):
        recording = open_recording(job.path)
        (length, count, heading, caution), start = self.script[recording.origin], recording.start_time
        direction = "up" if heading == job.settings.upstream else "down"
        counted = direction == "up" or not self.calls_downstream_debris
        fish = [
            (
                n,
                start + length * (n + 1) / (count + 1),
                1,
                direction,
                5,
                0,
                850,
                20,
                0,
                float(counted),
                counted,
                "" if counted else "debris",
                0,
                2,
            )
            for n in range(count)
        ]
        tracked = TrackedRecording(
            path=str(job.path),
            identity=recording.identity,
            origin=recording.origin,
            signature=signature_of(job.settings.upstream, job.settings.min_length_mm),
            status="ok",
            start=start,
            end=start + length,
            frames=3,
            frame_rate=6,
            spans=[(start, start + length)],
            caution=caution,
            aim=recording.aim,
            serial=recording.serial,
        )
        if fish:
            points = schemas.TRACK_POINTS.from_rows(
                (n, frame, x_m, 5, x_m - 0.4, x_m + 0.4, 5, 5)
                for n in range(count)
                for frame, x_m in enumerate((0.2, 0, -0.2) if heading == "left" else (-0.2, 0, 0.2))
            )
            tracked = replace(tracked, fish=schemas.TRACKS.from_rows(fish), points=points)
        return tracked, SavedMedia()

    def unplug(self):
        for bank in SIDES:
            shutil.rmtree(self.drive / bank)
            (self.drive / bank).mkdir()

    def rewrite(self, old, new):
        text = self.season.read_text("utf-8")
        assert old in text
        self.season.write_text(text.replace(old, new, 1), "utf-8")

    def paste(self, warning):
        """Do as a warning says: put its lines after the last line of its station."""
        station, lines = re.search(r'station "(.*?)".*?:\n\n(.*)', str(warning), re.DOTALL).groups()
        blocks = self.season.read_text("utf-8").split("[[rivers.Salcha.stations]]")
        blocks = [f"{block}{lines}\n" if f'name = "{station}"' in block else block for block in blocks]
        self.season.write_text("[[rivers.Salcha.stations]]".join(blocks), "utf-8")

    def warnings(self, now=None):
        """Update the ledger, and give the stations' warnings."""
        notes = self.update().notes
        tracked = read_tracked(self.ledger, stations_of(load_season_file(self.season)), notes, now)
        return [note for one in tracked.values() for note in one.notes if note.kind == "warning"]

    def after_season(self):
        return tracked_for_postseason(load_season_file(self.season), self.root / "out")

    def starts(self, bank="north"):
        return sorted(self.tracked(bank).spans["start"])
