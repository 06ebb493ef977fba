"""Joining another ledger to this one: a second laptop's, a sync program's copy, or a backup.

Nothing is taken away, and joining twice changes nothing. A recording has the same id everywhere, but its fish do not,
so they are paired first. Where both sides changed one fish in different ways, the later side stands and the other's
edits are kept as undone. Two laptops that each join the other's ledger thus reach the same count.
"""

import json
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from sonarmix.ledger.soundness import rows_of
from sonarmix.ledger.store import match_tracks, replace_fish

Row = dict[str, Any]
# What an edit that lost a clash has in `undone_by`.
OVERRULED = "(merge)"


class Clash(NamedTuple):
    """Tells of one thing that two people decided differently: what each did, and which stands ("here" or "other")."""

    place: str
    subject: str
    here: str
    other: str
    stands: str


@dataclass
class Joined:
    """Tallies what was taken from the other ledger. `media` are the folders that the rows taken point to."""

    recordings: int = 0
    edits: int = 0
    undos: int = 0
    tower_counts: int = 0
    clashes: list[Clash] = field(default_factory=list)
    media: set[str] = field(default_factory=set)


def _rows(db: sqlite3.Connection, table: str, recording: str) -> list[Row]:
    return [dict(row) for row in db.execute(f"SELECT * FROM {table} WHERE recording = ? ORDER BY id", (recording,))]


def _edits(db: sqlite3.Connection, recording: str) -> list[Row]:
    return [{"uid": None} | row | {"changes": json.loads(row["changes"])} for row in _rows(db, "edits", recording)]


def _insert(db: sqlite3.Connection, table: str, row: Mapping[str, Any], verb: str = "INSERT") -> int:
    """Insert a row of the other ledger, and return its id here. Only this ledger's own column names reach the SQL."""
    names = [column[1] for column in db.execute(f"PRAGMA table_info({table})") if column[1] in row]
    return db.execute(f"{verb} INTO {table} ({', '.join(names)}) VALUES (:{', :'.join(names)})", row).lastrowid or 0


def _take_result(db: sqlite3.Connection, other: sqlite3.Connection, theirs: Row, joined: Joined) -> str:
    """Take the other's tracks if this ledger lacks the recording, or has less of it. Return the recording's id here."""
    # Until its file is seen, a result that `track` stored goes by its content.
    query = "SELECT * FROM recordings WHERE id IN (:id, :content)"
    ours = db.execute(query + (" OR content = :id" if theirs["id"] == theirs["content"] else ""), theirs).fetchone()
    own = {name: ours[name] for name in ("id", "river", "station", "drawn")} if ours else {}
    row = theirs | own | {"drawn": max(theirs["drawn"], own.get("drawn", 0))}
    if ours and ours["frames"] >= theirs["frames"]:
        db.execute("UPDATE recordings SET drawn = :drawn WHERE id = :id AND drawn != :drawn", row)
        return row["id"]
    tracks = [fish for fish in _rows(other, "fish", theirs["id"]) if fish["call"] != "absent"]
    _insert(db, "recordings", row, "INSERT OR REPLACE")
    _insert(db, "copies", row, "INSERT OR REPLACE")
    replace_fish(db, row["id"], tracks)
    if other.execute("SELECT 1 FROM sqlite_master WHERE name = 'aims'").fetchone():
        for (aim,) in other.execute("SELECT aim FROM aims WHERE recording = ?", (theirs["id"],)):
            db.execute("INSERT OR IGNORE INTO aims VALUES (?, ?)", (row["id"], aim))
    joined.recordings += 1
    joined.media |= {path.partition("/")[0] for path in (row["echogram"], *(f["clip"] for f in tracks)) if path}
    return row["id"]


def _pair_fish(ours: list[Row], theirs: list[Row], our_edits: list[Row], their_edits: list[Row]) -> dict[int, int]:
    """Return the id here of each of their fish that has one: by an edit that both hold, or by its track."""
    known = {edit["uid"]: edit for edit in our_edits if edit["uid"]}
    ids = {
        int(their_subject): int(our_subject)
        for edit in their_edits
        if edit["uid"] in known
        for their_subject, our_subject in zip(edit["changes"], known[edit["uid"]]["changes"], strict=True)
        if their_subject != "file"
    }

    def place(fish: Row) -> tuple[object, ...]:
        return fish["time"], fish["range_m"], fish["first_frame"], fish["last_frame"], fish["heading"]

    taken, free = set(ids.values()), defaultdict(list)
    for fish in ours:
        if fish["id"] not in taken:
            free[place(fish)].append(fish)
    for fish in theirs:
        if fish["id"] not in ids and free[place(fish)]:
            ids[fish["id"]] = free[place(fish)].pop(0)["id"]
    left = [fish for fish in theirs if fish["id"] not in ids]
    if any(fish["edited"] for fish in left):
        near = match_tracks([fish for group in free.values() for fish in group], left)
        ids |= {left[position]["id"]: our_id for position, our_id in near.items()}
    return ids


def _renumbered(changes: Row, ids: Mapping[int, int]) -> Row:
    return {
        subject if subject == "file" else str(ids[int(subject)]): change
        | ({"merged_into": ids[change["merged_into"]]} if change.get("merged_into") else {})
        for subject, change in changes.items()
    }


def _by_identity(edits: Iterable[Row]) -> dict[object, Row]:
    """Return edits by what is the same for them in every ledger. Those of 0.1.0, with no uid, go by content."""
    seen: Counter[str] = Counter()
    found: dict[object, Row] = {}
    for edit in edits:
        key = edit["uid"] or json.dumps([edit[name] for name in ("time", "initials", "action", "changes")])
        seen[key] += 1
        found[key, seen[key]] = edit
    return found


def _subjects(edit: Row) -> set[str]:
    """Return the ids of the fish that an edit changes, or the names of the fields of the file."""
    return {name for one, change in edit["changes"].items() for name in (change if one == "file" else [one])}


def _related(edits: Iterable[Row]) -> list[set[str]]:
    """Return the edits' subjects in groups. Tracks that some edit joins must be settled together."""
    groups: list[set[str]] = []
    for subjects in map(_subjects, edits):
        linked = [group for group in groups if group & subjects]
        groups = [*(group for group in groups if not group & subjects), subjects.union(*linked)]
    return groups


def _outcome(edits: Iterable[Row], subjects: set[str]) -> dict[str, object]:
    """Return what these edits leave of each subject, in so far as a person chose it."""
    state: dict[str, Row] = defaultdict(dict)
    for edit in edits:
        for subject, change in edit["changes"].items():
            state[subject] |= change

    def chosen(fish: Row) -> object:
        if fish.get("verdict") != "fish":
            return fish.get("verdict"), fish.get("merged_into")
        length = fish.get("sonar_mm") if fish.get("measured_by") == "person" else None
        return fish.get("heading"), fish.get("stated_direction"), length

    return {one: chosen(state[one]) if one.isdigit() else bool(state["file"].get(one)) for one in subjects}


def _told(edits: Iterable[Row]) -> str:
    """Return one side of a clash in words."""

    def words(edit: Row) -> str:
        change = next(iter(edit["changes"].values()))
        detail = {
            "measure": f"{change.get('sonar_mm') or 0:.0f} mm",
            "flip": f"to {change.get('stated_direction')}",
            "no count": change.get("no_count") or "lifted",
        }.get(edit["action"])
        return f"{' '.join(filter(None, (edit['action'], detail)))} by {_signed(edit)}"

    return ", then ".join(map(words, edits))


def _signed(row: Row) -> str:
    return f"{row['initials']} on {datetime.fromisoformat(row['time']):%Y-%m-%d at %H:%M}"


def _lateness(row: Row) -> tuple[float, str, str]:
    return datetime.fromisoformat(row["time"]).timestamp(), row["initials"], row["uid"] or row["action"]


def _settle(db: sqlite3.Connection, recording: str, shared: list[Row], new: Mapping[str, list[Row]]) -> list[Clash]:
    """Find where each side's `new` standing edits disagree, and mark the losing side's as undone."""
    clashes = []
    for subjects in _related([*new["here"], *new["other"]]):
        sides = {side: [edit for edit in edits if _subjects(edit) & subjects] for side, edits in new.items()}
        if not all(sides.values()):
            continue
        actions = {side: {edit["action"] for edit in edits} for side, edits in sides.items()}
        stands = "both, as one fish"
        if _outcome(shared + sides["here"], subjects) != _outcome(shared + sides["other"], subjects):
            # To accept a fish at the tracker's length is no objection to someone's measuring it.
            measured = {"measure"} <= actions["here"] | actions["other"] <= {"accept", "measure"}
            loser, stands = sorted(sides, key=lambda s: (measured and "measure" in actions[s], _lateness(sides[s][-1])))
            now = datetime.now().astimezone().isoformat(timespec="seconds")
            for edit in sides[loser]:
                edit.update(undone_by=OVERRULED, undone_time=now)
        elif not all("add" in own for own in actions.values()):
            continue
        clashes.append(Clash(*_described(db, recording, subjects), _told(sides["here"]), _told(sides["other"]), stands))
    return clashes


def _described(db: sqlite3.Connection, recording: str, subjects: set[str]) -> tuple[str, str]:
    """Return a recording's file name, and its fish as the review page numbers them."""
    (path,) = db.execute("SELECT path FROM recordings WHERE id = ?", (recording,)).fetchone()
    fish = [row for row in _rows(db, "fish", recording) if str(row["id"]) in subjects]
    named = " and ".join(f"#{row['id']} at {row['time'][11:19]}, {row['range_m']:.1f} m" for row in fish)
    return PureWindowsPath(path).name, f"fish {named}" if named else "the whole file"


def _take_edits(db: sqlite3.Connection, other: sqlite3.Connection, ours: str, theirs: str, joined: Joined) -> None:
    """Take one recording's edits. `ours` and `theirs` are its ids."""
    their_edits = _edits(other, theirs)
    if not their_edits:
        return
    our_edits, their_fish = _edits(db, ours), _rows(other, "fish", theirs)
    ids = _pair_fish(_rows(db, "fish", ours), their_fish, our_edits, their_edits)
    for fish in their_fish:
        if fish["edited"] and fish["id"] not in ids:
            ids[fish["id"]] = _insert(db, "fish", fish | {"id": None, "recording": ours, "call": "absent"})
            joined.media |= {fish["clip"].partition("/")[0]} if fish["clip"] else set()
        elif fish["edited"]:
            db.execute("UPDATE fish SET edited = 1 WHERE id = ? AND NOT edited", (ids[fish["id"]],))
    here = _by_identity(our_edits)
    there = _by_identity(edit | {"changes": _renumbered(edit["changes"], ids)} for edit in their_edits)
    for key in here.keys() & there.keys():
        if there[key]["undone_by"] is not None and here[key]["undone_by"] is None:
            here[key].update(undone_by=there[key]["undone_by"], undone_time=there[key]["undone_time"])
            joined.undos += 1

    def standing(edits: Mapping[object, Row], keys: set[object]) -> list[Row]:
        return [edit for key, edit in edits.items() if key in keys and edit["undone_by"] is None]

    new = {"here": standing(here, here.keys() - there.keys()), "other": standing(there, there.keys() - here.keys())}
    joined.clashes += _settle(db, ours, standing(here, set(there)), new)
    db.executemany(
        "UPDATE edits SET undone_by = :undone_by, undone_time = :undone_time WHERE id = :id AND undone_by IS NULL",
        [edit for edit in here.values() if edit["undone_by"] is not None],
    )
    for key, edit in there.items():
        if key not in here:
            _insert(db, "edits", edit | {"id": None, "recording": ours, "changes": json.dumps(edit["changes"])})
            joined.edits += 1


def join_recordings(
    db: sqlite3.Connection, other: sqlite3.Connection, joined: Joined, only: Iterable[str] | None = None
) -> None:
    """Take the other ledger's recordings and their edits, or `only` those with these ids. The caller holds both."""
    every = [row["id"] for row in other.execute("SELECT id FROM recordings ORDER BY start")] if only is None else only
    for recording in every:
        for theirs in other.execute("SELECT * FROM recordings WHERE id = ?", (recording,)).fetchall():
            _take_edits(db, other, _take_result(db, other, dict(theirs), joined), recording, joined)


def _tower_words(row: Row) -> str:
    count = json.loads(row["count"])
    values = count["fish"] | {name: count.get(name) for name in ("minutes", "clarity")} if count else {}
    told = ", ".join(f"{name} {value}" for name, value in values.items() if value is not None)
    return f"{told or 'cleared'} by {_signed(row)}"


def join_tower_counts(db: sqlite3.Connection, other: sqlite3.Connection, joined: Joined) -> None:
    """Take the tower counts typed into the other ledger. Where both typed the same period, the later stands."""
    periods: dict[tuple[str, str, str], tuple[list[Row], list[Row]]] = defaultdict(lambda: ([], []))
    for side, ledger in enumerate((db, other)):
        for row in map(dict, rows_of(ledger, "tower_counts")):
            periods[row["river"], row["start"], row["bank"]][side].append(row)
    for (river, start, bank), (ours, theirs) in periods.items():
        here, there = ({row["uid"] for row in rows} for rows in (ours, theirs))
        if there <= here:
            continue
        for row in theirs:
            if row["uid"] not in here:
                _insert(db, "tower_counts", row | {"id": None})
                joined.tower_counts += 1
        stands = theirs[-1] if here <= there else max(ours[-1], theirs[-1], key=_lateness)
        db.execute("UPDATE tower_counts SET id = 1 + (SELECT max(id) FROM tower_counts) WHERE uid = :uid", stands)
        if not here <= there and json.loads(ours[-1]["count"]) != json.loads(theirs[-1]["count"]):
            subject = f"the count at {start[:16].replace('T', ' ')} {bank}".strip()
            words = _tower_words(ours[-1]), _tower_words(theirs[-1])
            joined.clashes.append(Clash(f"{river} tower", subject, *words, "here" if stands is ours[-1] else "other"))


def decisions(db: sqlite3.Connection) -> Counter[tuple[object, ...]]:
    """Return a ledger's edits, undos and tower counts in a form that can be subtracted from another ledger's."""
    found: Counter[tuple[object, ...]] = Counter((row["uid"],) for row in rows_of(db, "tower_counts"))
    for row in map(dict, rows_of(db, "edits")):
        key = row.get("uid"), row["time"], row["initials"], row["action"]
        found.update([key] if row["undone_by"] is None else [key, (*key, "undone")])
    return found
