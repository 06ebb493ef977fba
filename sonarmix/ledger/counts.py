"""What the tracker and its reviewers found at each station, read from the ledger."""

import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

from sonarmix import schemas
from sonarmix.ledger.database import Ledger, exclusive
from sonarmix.ledger.entries import Entry, read_entries
from sonarmix.ledger.overlap import seconds
from sonarmix.ledger.stations import Stations, stations_of
from sonarmix.ledger.update import UpdateOptions, update_ledger
from sonarmix.notes import Note
from sonarmix.progress import Progress, silent
from sonarmix.season.season_file import SeasonFile
from sonarmix.season.sonar import StationTracks
from sonarmix.season.station import StationKey

# Neighbouring files share a frame's worth of time, which is not worth a line in a report.
_NOTED_OVERLAP_S = 2
# A few clips or restarts overlap their neighbours. This share of a station's files is a second sonar's.
_TWO_SONARS_SHARE = 0.25


def _fish_rows(entry: Entry) -> list[dict[str, object]]:
    return [
        vars(fish)
        | {
            "source": entry.source,
            "direction": entry.direction(fish),
            "file": entry.header.path,
            "place": f"track {fish.id}",
        }
        for fish in entry.fish.values()
        if entry.crossed(fish)
    ]


def _audit_row(entry: Entry) -> dict[str, object]:
    """Return a recording's row of `schemas.LEDGER_AUDIT`.

    A fish that changes sides of the cut-off by being measured again is an error of length, not of detection.
    """
    hours = seconds(entry.counted_spans) / 3600
    row: dict[str, object] = dict.fromkeys(schemas.LEDGER_AUDIT.columns, 0) | {"source": entry.source}
    if not entry.audited:
        return row | {"unaudited_fish": len(entry.awaiting_verdict), "unaudited_hours": hours}
    fish = [one for one in entry.fish.values() if entry.in_count(one)]
    counted = [one for one in fish if one.call == "counted"]
    found = sum(entry.crossed(one) for one in counted)
    missed = sum(entry.counts(one) for one in fish if one.call not in ("counted", "short"))
    return row | {"files": 1, "hours": hours, "found": found, "false": len(counted) - found, "missed": missed}


def _entry_notes(entry: Entry) -> list[Note]:
    notes = list(entry.header.notes)
    if entry.no_count is not None:
        notes.append(
            Note("left out", f"Marked no count in review: {entry.no_count}", entry.header.path, code="marked-no-count")
        )
    elif (shared_s := seconds(entry.header.spans) - seconds(entry.kept)) > _NOTED_OVERLAP_S:
        message = (
            f"{shared_s:,.0f} s of it are counted from another file of the same time. "
            "If the two do not show the same water, check the sonar's clock and which folder each belongs in."
        )
        notes.append(Note("left out", message, entry.header.path, code="recordings-overlap"))
    return notes


def _two_sonars(key: StationKey, entries: list[Entry]) -> list[Note]:
    """Return a warning if one station seems to hold both banks' files, which would lose half of the run."""
    outranked = sum(
        entry.no_count is None and seconds(entry.kept) < seconds(entry.header.spans) / 2 for entry in entries
    )
    if outranked < max(2, _TWO_SONARS_SHARE * len(entries)):
        return []
    message = (
        f"{outranked:,} of {len(entries):,} recordings are left out, because other files here cover the same time. "
        "If this folder holds two sonars' files, give each its own station, with its own folder or `match`."
    )
    return [Note("warning", message, place=str(key), code="two-sonars-in-one-station")]


def _tracked(key: StationKey, entries: list[Entry]) -> StationTracks:
    notes = [note for entry in entries for note in _entry_notes(entry)] + _two_sonars(key, entries)
    if stale := sum(entry.stale for entry in entries):
        message = (
            f"{stale} recordings were tracked under other settings or by an older tracker. Their directions follow "
            "the season file, but their fish stand as they were. Plug in their drive to track them again."
        )
        notes.append(Note("warning", message, place=str(key), code="recordings-stale"))
    # Different recordings may share a name, such as 2025-08-01_#012.
    names = Counter(entry.source for entry in entries)
    entries = [replace(e, source=f"{e.source} at {e.header.start}") if names[e.source] > 1 else e for e in entries]
    spans = [{"source": e.source, "start": start, "end": end} for e in entries for start, end in e.counted_spans]
    return StationTracks(
        fish=schemas.LEDGER_FISH.from_rows(row for entry in entries for row in _fish_rows(entry)),
        spans=schemas.LEDGER_SPANS.from_rows(spans),
        audit=schemas.LEDGER_AUDIT.from_rows(map(_audit_row, entries)),
        notes=notes,
        checksums={entry.header.path: entry.header.identity for entry in entries},
    )


def read_tracked(ledger: Ledger, stations: Stations, notes: list[Note]) -> dict[StationKey, StationTracks]:
    """Return each station's fish, covered time and audit, with edits applied and overlaps removed.

    `notes`, which concern all the stations, are listed with the first.
    """
    with ledger.reading() as db:
        entries = read_entries(db, stations).values()
        held = Counter(StationKey(*row) for row in db.execute("SELECT river, station FROM recordings"))
    lost = (
        "The ledger has {} recordings of {}, but the season file gives no such station a folder. They are not counted."
    )
    notes = notes + [
        Note("warning", lost.format(n, key), code="station-not-in-season-file")
        for key, n in held.items()
        if key not in stations
    ]
    tracked = {key: _tracked(key, [entry for entry in entries if entry.station.key == key]) for key in stations}
    for key in list(tracked)[:1]:
        tracked[key] = replace(tracked[key], notes=notes + tracked[key].notes)
    return tracked


def tracked_for_postseason(
    season: SeasonFile, out_dir: Path, progress: Progress = silent
) -> dict[StationKey, StationTracks]:
    """Return `read_tracked` of the camp's ledger, if there is one, and every recording that it lacks.

    Nothing is written outside `out_dir`: the work is done in a throwaway copy of the ledger. What had to be tracked is
    kept in `out_dir/cache/tracks`, in `track`'s own format, for the next run.
    """
    stations = stations_of(season)
    if not stations:
        return {}
    cache = out_dir / "cache"
    with exclusive(cache / "tracked.lock", progress):
        scratch = cache / "scratch"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        ledger = Ledger.beside(season.path).copy_to(scratch / "ledger.sqlite")
        update = update_ledger(ledger, stations, UpdateOptions(all_files=True, clips=False, cache=cache), progress)
        tracked = read_tracked(ledger, stations, update.notes)
        shutil.rmtree(scratch)
        return tracked
