"""One season's ledger, as the review page sees and changes it."""

import sqlite3
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from sonarmix.errors import InputError
from sonarmix.escapement.rules import Rules, preset
from sonarmix.ledger import edits
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.edits import SavedEdit
from sonarmix.ledger.entries import Entry, Fish, read_entry
from sonarmix.ledger.media import EchogramCollector, Excerpt, TimedEchogram, cut, read_clip, read_echogram
from sonarmix.ledger.stations import Stations, stations_of
from sonarmix.recordings import FrameBlock, Recording, open_recording
from sonarmix.review.requests import Changed, Edit, Gone, Redo, Undo
from sonarmix.season.season_file import SeasonFile

_AROUND_A_SPOT_S = 3.0
# A measured line is questioned if it strays this far out of the fan or from its fish, or is longer than any salmon.
_OUT_OF_FAN_M = 0.1
_OFF_THE_FISH_M = 1.0
_LONGEST_SALMON_MM = 1500


def fish_of(entry: Entry, fish_id: int | None) -> Fish:
    """Return a recording's fish by id, or raise `Gone`."""
    if fish_id is None or fish_id not in entry.fish:
        raise Gone("That track is no longer in the ledger: its file was tracked again. Click Queue to reload.")
    return entry.fish[fish_id]


@dataclass(frozen=True)
class Desk:
    """Gives the review server a ledger, with its stations and counting rules. A lone recording has no `season`."""

    ledger: Ledger
    stations: Stations
    rules: Rules
    season: SeasonFile | None = None

    @classmethod
    def of(cls, season: SeasonFile) -> "Desk":
        """Return the desk of a season file."""
        return cls(Ledger.beside(season.path), stations_of(season), preset("plan", season.rules), season)

    def entry(self, db: sqlite3.Connection, recording: str) -> Entry:
        """Read a recording by id within an open transaction, or raise `Gone`."""
        entry = read_entry(db, self.stations, recording)
        if entry is None:
            raise Gone("That recording is not in the ledger. Click Queue to reload.")
        return entry

    def read(self, recording: str) -> Entry:
        """Read a recording by id, with its edits applied."""
        with self.ledger.reading() as db:
            return self.entry(db, recording)

    def original(self, entry: Entry) -> Recording:
        """Open the fullest copy of the recording that is plugged in, or raise `Gone` saying what to do."""
        with self.ledger.reading() as db:
            copies = db.execute("SELECT path FROM files WHERE recording = ? ORDER BY size DESC", (entry.id,)).fetchall()
        for path in [*(copy["path"] for copy in copies), entry.header.path]:
            with suppress(InputError, OSError):
                recording = open_recording(Path(path))
                # A path may since have come to hold another recording.
                if recording.origin == entry.id or recording.identity == entry.header.identity:
                    return recording
        if entry.echogram is None:
            raise Gone(
                "This recording was tracked by `sonarmix track`, which saves no pictures.\n"
                f"To see it, plug in the drive that holds {entry.source}.\n"
                "If the drive has moved, correct `recordings` in the season file."
            )
        raise Gone(
            f"Only likely fish have a saved clip.\nTo see this one, plug in the drive that holds {entry.source}.\n"
            "You can still decide from the echogram."
        )

    def echogram(self, entry: Entry) -> TimedEchogram:
        """Read the saved echogram, on the true clock. If there is none, or it is damaged, it is drawn anew."""
        saved = self.ledger.clip_path(entry.echogram) if entry.echogram else None
        try:
            echogram = (
                _saved_echogram(saved, saved.stat().st_mtime_ns if saved.exists() else 0)
                if saved
                else self._drawn(entry)
            )
        except InputError as failure:
            try:
                echogram = self._drawn(entry)
            except Gone:
                raise failure from None
        return replace(echogram, times=echogram.times + np.timedelta64(entry.station.clock_offset))

    def _drawn(self, entry: Entry) -> TimedEchogram:
        recording = self.original(entry)
        return _draw_echogram(recording.path, recording.identity)

    def spot_blocks(self, entry: Entry, frame: int, range_m: float) -> list[FrameBlock]:
        """Cut a few seconds around a frame and range from the recording itself."""
        reach = round(_AROUND_A_SPOT_S * entry.header.frame_rate)
        return cut(self.original(entry), Excerpt(frame - reach, frame + reach, range_m, range_m, (frame,)))

    def fish_blocks(self, entry: Entry, fish: Fish) -> list[FrameBlock]:
        """Return a fish's frames from its saved clip if it has one, and else from the recording."""
        if fish.clip:
            with suppress(InputError, OSError):
                return read_clip(self.ledger.clip_path(fish.clip))
        if not len(fish.points):
            return self.spot_blocks(entry, fish.frame, fish.range_m)
        return cut(self.original(entry), Excerpt.around(fish.points, (fish.frame,)))

    def apply(self, recording: str, edit: Edit) -> SavedEdit:
        """Save an edit and return it. One that has been saved already is only returned."""
        with self.ledger.writing() as db:
            if saved := edits.find(db, edit.id):
                if (saved.recording, saved.action) != (recording, edit.action):
                    raise InputError("Another edit has this id. Give each edit an id of its own.")
                return saved
            entry = self.entry(db, recording)
            _check_seen(entry, edit)
            return edits.record(db, entry, edit.action, self._changes(db, entry, edit), edit.initials, edit.id)

    def to_undo(self, undo: Undo) -> SavedEdit:
        """Return the edit that an undo is for, which must be this person's."""
        with self.ledger.reading() as db:
            edit = edits.find(db, undo.edit) if undo.edit else edits.last_of(db, undo.initials)
        if not edit or edit.initials != undo.initials:
            raise InputError(f"{undo.initials} has no edit to undo.")
        return edit

    def undo(self, edit: SavedEdit) -> bool:
        """Take back an edit, unless a later one rests on it. Return False if it had been taken back already."""
        with self.ledger.writing() as db:
            if (edits.find(db, edit.uid) or edit).undone:
                return False
            self.entry(db, edit.recording)
            if later := edits.built_on(db, edit):
                raise Changed(f"{later.initials} has since changed this ({later.action}), so your {edit.action} stays.")
            edits.undo(db, edit, edit.initials)
            return True

    def redo(self, undone: SavedEdit, redo: Redo) -> SavedEdit:
        """Make an edit again as a new one, if all is still as undoing it left it."""
        with self.ledger.writing() as db:
            if saved := edits.find(db, redo.id):
                return saved
            entry = self.entry(db, undone.recording)
            if not undone.undone or edits.state(entry, *undone.changes) != redo.seen:
                raise Changed("This has changed since it was undone. Here it is as it now stands.")
            return edits.record(db, entry, undone.action, undone.changes, redo.initials, redo.id)

    def _changes(self, db: sqlite3.Connection, entry: Entry, edit: Edit) -> edits.Changes:
        match edit.action:
            case "no count":
                return edits.set_no_count(edit.reason)
            case "audit":
                return edits.finish_audit(entry)
            case "add":
                return self._add(db, entry, edit)
        fish = fish_of(entry, edit.fish)
        match edit.action:
            case "accept":
                return edits.accept(fish)
            case "reject":
                return edits.reject(fish)
            case "merge":
                return edits.merge(entry, fish, fish_of(entry, edit.other))
        if not edit.seen and not fish.verdict:
            # In 0.1's form, to flip or measure a track that awaits a verdict is to accept it.
            fish = replace(fish, verdict="fish")
        return edits.flip(entry, fish) if edit.action == "flip" else self._measure(entry, fish, edit)

    def _measure(self, entry: Entry, fish: Fish, edit: Edit) -> edits.Changes:
        if edit.frame is None or len(edit.points_m) < 2:
            raise InputError("A measurement needs its frame and at least two points.")
        changes, points = edits.measure(fish, edit.frame, edit.points_m), np.array(edit.points_m)
        blocks = []
        with suppress(Gone):
            blocks = self.fish_blocks(entry, fish)
        # A fish may be longer than the fan is wide, so the line is judged along its length and not by its ends.
        outside = _outside_fan_m(np.linspace(points[:-1], points[1:], 20).reshape(-1, 2), blocks) > _OUT_OF_FAN_M
        if outside.all():
            raise InputError("That line is outside the fan, where the sonar saw nothing. Click along the fish's body.")
        ranges_m = np.append(np.hypot(fish.points[:, 1], fish.points[:, 2]), fish.range_m)
        doubts = {
            "runs outside the fan": outside.any(),
            "is longer than any salmon": edits.length_mm(edit.points_m) > _LONGEST_SALMON_MM,
            f"is not on #{fish.id}": np.abs(np.hypot(*points.T)[:, None] - ranges_m).min() > _OFF_THE_FISH_M,
        }
        if found := [doubt for doubt, holds in doubts.items() if holds]:
            edit.ask(f"This line of {edits.length_mm(edit.points_m):,.0f} mm {' and '.join(found)}. Save it anyway?")
        return changes

    def _add(self, db: sqlite3.Connection, entry: Entry, edit: Edit) -> edits.Changes:
        if edit.frame is None or edit.range_m is None or edit.direction is None:
            raise InputError("A fish to add needs its frame, range and direction.")
        echogram = self.echogram(entry)
        at = min(int(np.searchsorted(echogram.frames, edit.frame)), len(echogram.frames) - 1)
        seen = echogram.picture.range_start_m <= edit.range_m <= echogram.picture.range_end_m
        if not seen or abs(echogram.frames[at] - edit.frame) > entry.header.frame_rate:
            raise InputError("The sonar recorded nothing at that place. Click on the fish's streak.")
        heading = "left" if (edit.direction == "up") == (entry.station.settings.upstream == "left") else "right"
        if near := edits.counted_near(entry, edit.frame, edit.range_m):
            edit.ask(f"#{near.id} already stands as a fish here, at {near.range_m:.1f} m. Is this another one?")
        return edits.add(db, entry, (int(echogram.frames[at]), echogram.times[at].item(), edit.range_m), heading)


@lru_cache(maxsize=8)
def _saved_echogram(path: Path, modified_ns: int) -> TimedEchogram:
    """Read an echogram once for all the edits to its file. `modified_ns` keeps the cache from serving an old one."""
    return read_echogram(path)


@lru_cache(maxsize=8)
def _draw_echogram(path: Path, identity: str) -> TimedEchogram:
    """Read a whole recording for its echogram. `identity` keeps the cache from serving a file that has changed."""
    recording = open_recording(path)
    collector = EchogramCollector(recording)
    for block in recording.blocks():
        collector.add(block)
    return collector.finish()


def _outside_fan_m(points_m: np.ndarray, blocks: list[FrameBlock]) -> np.ndarray:
    """Return how far each point (x, y) lies beside the beams or behind the sonar; 0 if there are no frames to go by."""
    if not blocks:
        return np.zeros(len(points_m))
    half_width = np.radians(np.abs(blocks[0].geometry.angles_deg).max())
    return np.hypot(*points_m.T) * (np.abs(np.arctan2(*points_m.T)) - half_width)


def _check_seen(entry: Entry, edit: Edit) -> None:
    """Raise `Changed` if the file, or either fish, is no longer as the page showed it."""
    if edit.is_about_file:
        if edit.seen not in (None, edits.state(entry, "file")):
            raise Changed("This file has changed since it was shown. Here it is as it now stands.")
        return
    for fish_id, seen in ((edit.fish, edit.seen), (edit.other, edit.other_seen)):
        if fish_id is None or seen in (None, edits.state(entry, fish_id)):
            continue
        if fish_id not in entry.fish:
            raise Changed(f"The file was tracked again, and no longer has #{fish_id}.")
        by = entry.fish[fish_id].initials
        why = f"it was last edited by {by}" if by else "an edit was undone, or its file was changed or tracked again"
        raise Changed(f"#{fish_id} has changed since it was shown: {why}. Here it is as it now stands.")
