"""What the tracker and its reviewers found at each station, read from the ledger."""

import json
import shutil
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from difflib import SequenceMatcher
from pathlib import Path, PureWindowsPath

from sonarmix import schemas
from sonarmix.ledger.aims import never_examined
from sonarmix.ledger.clock_check import ClockFaults, check_clocks, name_prefix
from sonarmix.ledger.database import Ledger, exclusive
from sonarmix.ledger.entries import Entry, read_entries
from sonarmix.ledger.overlap import seconds
from sonarmix.ledger.side_check import Debris, check_side, read_debris
from sonarmix.ledger.stations import Station, Stations, present_key, stations_of
from sonarmix.ledger.strata import View, find_strata, strata_notes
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
# From this share of a station's salmon or files, those with a caution are a warning.
_WARNED_CAUTION_SHARE = 0.1
# What the reader says of one file's clock. The station's clock check says it once for all, until it is mended.
_CLOCK_CODES = ("clock-disagrees-with-name", "clock-disagrees-with-computer")


def _fish_rows(entry: Entry) -> list[dict[str, object]]:
    return [
        vars(fish)
        | {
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


def _entry_notes(entry: Entry, clock: ClockFaults) -> list[Note]:
    spoken_for = entry.id in clock.shifts or entry.station.clock_offset or entry.checked or entry.no_count is not None
    notes = [note for note in entry.header.notes if not (spoken_for and note.code in _CLOCK_CODES)]
    if entry.no_count is not None:
        notes.append(
            Note("left out", f"Marked no count in review: {entry.no_count}", entry.header.path, code="marked-no-count")
        )
    elif entry.copy_of:
        message = (
            f"It is filed under {entry.station.key}, but holds frames of a recording of {entry.copy_of}, so it is not "
            "counted. Keep each file only in its own station's folder, and mark this one no count in review."
        )
        notes.append(Note("warning", message, entry.header.path, code="recording-under-two-stations"))
    elif entry.id in clock.withheld:
        notes.append(Note("left out", "Its date is in doubt.", entry.header.path, code="recording-misdated"))
    elif (shared_s := seconds(entry.header.spans) - seconds(entry.kept)) > _NOTED_OVERLAP_S:
        message = (
            f"{shared_s:,.0f} s of it are counted from another file of the same time. "
            "If the two do not show the same water, check the sonar's clock and which folder each belongs in."
        )
        notes.append(Note("left out", message, entry.header.path, code="recordings-overlap"))
    if entry.caution:
        message = f"Its count may be well off: {entry.caution}."
        notes.append(Note("check", message, entry.header.path, code="recording-caution"))
    return notes


def _two_sonars(key: StationKey, entries: list[Entry]) -> list[Note]:
    """Return a warning if many files are lost to overlaps, though the clock check can pair none of them."""
    outranked = sum(
        entry.no_count is None and not entry.copy_of and seconds(entry.kept) < seconds(entry.header.spans) / 2
        for entry in entries
    )
    if outranked < max(2, _TWO_SONARS_SHARE * len(entries)):
        return []
    message = (
        f"{outranked:,} of {len(entries):,} recordings are left out, because other files here cover the same time. "
        "If this folder holds two sonars' files, give each its own station, with its own folder or `match`."
    )
    return [Note("warning", message, place=str(key), code="two-sonars-in-one-station")]


def _stale(key: StationKey, entries: list[Entry]) -> list[Note]:
    """Return a warning of the recordings that would be tracked again if they were at hand."""
    if not (stale := sum(entry.stale for entry in entries)):
        return []
    turned = ", but that debris which now goes upstream counts as fish" if any(e.turned for e in entries) else ""
    message = (
        f"{stale} recordings were tracked under other settings or by an older tracker. Their directions follow the "
        f"season file, and their fish stand as they were{turned}. Plug in their drive to track them again."
    )
    return [Note("warning", message, place=str(key), code="recordings-stale")]


def _cautions(key: StationKey, entries: list[Entry]) -> list[Note]:
    """Return a note of how much of a station's count comes from files whose count may be well off."""
    counted = [entry for entry in entries if entry.counted_spans]
    if not (doubted := [entry for entry in counted if entry.caution]):
        return []
    theirs, salmon = (sum(e.counts(fish) for e in some for fish in e.fish.values()) for some in (doubted, counted))
    share = theirs / max(salmon, 1)
    reasons = Counter(reason for entry in doubted for reason in entry.caution.split("; "))
    message = (
        f"{theirs:,} of the {salmon:,} salmon tracked here this season ({share:.0%}) are from files whose count may be "
        f"well off, {len(doubted):,} of {len(counted):,}: {'; '.join(reason for reason, _ in reasons.most_common(3))}. "
        "No SE allows for that. `sonarmix review` lists those files first."
    )
    grave = max(share, len(doubted) / len(counted)) >= _WARNED_CAUTION_SHARE
    return [Note("warning" if grave else "check", message, place=str(key), code="count-from-cautioned-files")]


def _strata_passed_over(station: Station, entries: list[Entry], strata: list[str], unseen: list[str]) -> list[Note]:
    """Return a warning if files that were never tracked, and whose drive has left, may be of further strata."""
    folders = {PureWindowsPath(entry.header.path).parent for entry in entries} if unseen else set()
    names = [path.name for path in map(PureWindowsPath, filter(station.matches, unseen)) if path.parent in folders]
    if not any(strata):
        prefixes = {name_prefix(entry.source) for entry in entries}
        names = [name for name in names if name_prefix(name) not in prefixes]
    if not (names and station.described.strata):
        return []
    message = (
        f"{len(names):,} recordings, such as {names[0]}, were passed over for starting late in the hour, and may be "
        "of range strata that the count lacks. Plug in their drive and run `sonarmix daily`."
    )
    return [Note("warning", message, place=str(station.key), code="strata-not-tracked")]


def _tracked(
    station: Station, held: list[Entry], clock: ClockFaults, debris: Debris, unseen: list[str]
) -> StationTracks:
    """Return a station's tables and notes, from all the recordings that the ledger holds for it."""
    key = station.key
    entries = [entry for entry in held if entry.id not in clock.withheld and not entry.copy_of]
    views = [View(entry.header.start, entry.header.end, entry.header.aim) for entry in entries]
    strata = find_strata(views) if station.described.strata else [""] * len(views)
    notes = [
        *check_side(entries, debris),
        *(clock.notes or _two_sonars(key, entries)),
        *strata_notes(views, strata, str(key)),
        *_strata_passed_over(station, entries, strata, unseen),
        *_cautions(key, entries),
        *(note for entry in held for note in _entry_notes(entry, clock)),
        *_stale(key, entries),
    ]
    # Different recordings may share a name, such as 2025-08-01_#012.
    names = Counter(entry.source for entry in entries)
    entries = [replace(e, source=f"{e.source} at {e.header.start}") if names[e.source] > 1 else e for e in entries]
    fish, spans = [], []
    for entry, stratum in zip(entries, strata, strict=True):
        shared = {"source": entry.source, "stratum": stratum, "caution": entry.caution}
        fish += [row | shared for row in _fish_rows(entry)]
        spans += [{"start": start, "end": end, **shared} for start, end in entry.counted_spans]
    return StationTracks(
        fish=schemas.LEDGER_FISH.from_rows(fish),
        spans=schemas.LEDGER_SPANS.from_rows(spans),
        audit=schemas.LEDGER_AUDIT.from_rows(map(_audit_row, entries)),
        notes=notes,
        checksums={entry.header.path: entry.header.identity for entry in held},
    )


def _unclaimed(old: StationKey, starts: list[str], stations: Stations, own: Mapping[StationKey, list[Entry]]) -> Note:
    """Return a warning of recordings that no station claims, which names the likeliest: one that lacks their hours."""
    hours = {start[:13] for start in starts}

    def unlikeness(key: StationKey) -> tuple[bool, int, float]:
        clashes = sum(f"{entry.sonar_start:%Y-%m-%dT%H}" in hours for entry in own[key])
        return key.river != old.river, clashes, -SequenceMatcher(None, str(old).lower(), str(key).lower()).ratio()

    heir = min(stations, key=unlikeness)
    names = [*stations[heir].described.former_names, old.station if heir.river == old.river else str(old)]
    message = (
        f"The ledger has {len(starts)} recordings of {old} ({min(starts)[:10]} to {max(starts)[:10]}), but the season "
        "file gives no such station a folder. They are not counted. If it was renamed, put this line under the `name` "
        f'of the station that it now is, probably "{heir.station}":\n\n'
        f"former_names = {json.dumps(names, ensure_ascii=False)}\n"
    )
    return Note("warning", message, code="station-not-in-season-file")


def read_tracked(
    ledger: Ledger, stations: Stations, notes: list[Note], now: datetime | None = None
) -> dict[StationKey, StationTracks]:
    """Return each station's fish, covered time and audit, with edits and changes applied and overlaps removed.

    Every recording's side and clock are checked each time, so a warning stands until its cause is mended. `notes`,
    which concern all the stations, are listed with the first.
    """
    if not stations:
        return {}
    with ledger.reading() as db:
        entries = read_entries(db, stations).values()
        debris = read_debris(db, next(iter(stations.values())).settings.min_length_mm)
        written_ns = dict(db.execute("SELECT recording, min(modified_ns) FROM files GROUP BY recording"))
        unseen, unclaimed = never_examined(db), defaultdict(list)
        for river, name, start in db.execute("SELECT river, station, start FROM recordings"):
            if not present_key(stations, river, name):
                unclaimed[StationKey(river, name)].append(start)
    own = {key: [entry for entry in entries if entry.station.key == key] for key in stations}
    notes = notes + [_unclaimed(old, starts, stations, own) for old, starts in unclaimed.items()]
    clocks = check_clocks(own, written_ns, now or datetime.now())
    tracked = {key: _tracked(station, own[key], clocks[key], debris, unseen) for key, station in stations.items()}
    first = next(iter(tracked))
    return tracked | {first: replace(tracked[first], notes=notes + tracked[first].notes)}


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
        original = Ledger.beside(season.path)
        ledger = original.copy_to(scratch / "ledger.sqlite")
        options = UpdateOptions(all_files=True, clips=False, cache=cache, media_of=original)
        update = update_ledger(ledger, stations, options, progress)
        tracked = read_tracked(ledger, stations, update.notes)
        shutil.rmtree(scratch)
        return tracked
