import json
import random
import uuid
from datetime import timedelta

import pandas as pd
import pytest

from sonarmix.ledger import edits
from sonarmix.ledger.entries import read_entries
from sonarmix.ledger.stations import stations_of
from sonarmix.season.season_file import load_season_file
from sonarmix.workflows.keeping import merge_ledgers
from tests.paper_camp import at

NOTHING = "Added: 0 edits, 0 undos, 0 tower counts and 0 recordings. Clashes: 0."


@pytest.fixture
def laptops(paper, second_laptop):
    """Two laptops with the same file of four salmon."""
    paper.file("north", at(), up=4)
    paper.update()
    return paper, second_laptop(paper)


def entries(camp, db):
    return list(read_entries(db, stations_of(load_season_file(camp.season))).values())


def decide(camp, what, which=0, *, hour=9, file=0, initials="AB"):
    """Save one edit of a file's nth fish, made at this hour."""
    with camp.ledger.writing() as db:
        entry = entries(camp, db)[file]
        fish, (action, _, value) = list(entry.fish.values()), what.partition(":")
        changes = {
            "accept": lambda: edits.accept(fish[which]),
            "reject": lambda: edits.reject(fish[which]),
            "flip": lambda: edits.flip(entry, fish[which]),
            "measure": lambda: edits.measure(fish[which], 1, [(0, 5), (int(value) / 1000, 5)]),
            "merge": lambda: edits.merge(entry, fish[which], fish[int(value)]),
            "no count": lambda: edits.set_no_count(value),
            "add": lambda: edits.add(
                db, entry, (900, entry.header.start + timedelta(seconds=90), float(value)), "left"
            ),
        }[action]()
        edits.record(db, entry, action, changes, initials)
        db.execute("UPDATE edits SET time = ? WHERE id = last_insert_rowid()", (f"2024-07-16T{hour:02}:00:00-08:00",))


def undo(camp):
    camp.sql("UPDATE edits SET undone_by = 'AB', undone_time = time WHERE id = (SELECT max(id) FROM edits)")


def seen(camp):
    """The direction and length of each fish that stands, in time order."""
    with camp.ledger.reading() as db:
        return [
            f"{entry.direction(fish)} {fish.sonar_mm and round(fish.sonar_mm)}"
            for entry in entries(camp, db)
            for fish in entry.fish.values()
            if entry.counts(fish)
        ]


def exchange(one, other):
    """Merge each into the other, and give the first merge's clashes."""
    clashes = merge_ledgers(one.season, other.ledger.path).joined.clashes
    assert merge_ledgers(other.season, one.ledger.path).joined.clashes == []
    assert seen(one) == seen(other)
    return clashes


UP = "up 850"


def test_edits_of_different_fish_are_joined_once_and_the_other_ledger_is_only_read(laptops, cli):
    here, other = laptops
    decide(here, "reject", 0)
    decide(other, "reject", 1)
    decide(other, "measure:700", 2)
    before = other.ledger.path.read_bytes()
    first, again = (cli("merge", here.season, other.ledger.path) for _ in range(2))
    assert first.status == 0 and "Added: 2 edits" in first.out and NOTHING in again.out
    assert seen(here) == ["up 700", UP] and other.ledger.path.read_bytes() == before


@pytest.mark.parametrize(
    ("earlier", "later", "fish", "clashes"),
    [
        ("accept", "reject", [UP] * 3, 1),
        ("reject", "accept", [UP] * 4, 1),
        ("flip", "accept", [UP] * 4, 1),
        ("flip", "flip", ["down 850", UP, UP, UP], 0),
        ("accept", "accept", [UP] * 4, 0),
        ("measure:700", "measure:900", ["up 900", UP, UP, UP], 1),
        ("measure:700", "accept", ["up 700", UP, UP, UP], 1),
        ("merge:1", "flip", ["down 850", UP, UP, UP], 1),
        ("no count:weed", "no count:silt", [], 0),
        ("no count:weed", "reject", [], 0),
        ("add:4", "add:4.2", ["up None", *[UP] * 4], 1),
        ("add:4", "add:6", ["up None", "up None", *[UP] * 4], 0),
    ],
)
@pytest.mark.parametrize("later_here", [True, False])
def test_two_decisions_on_one_thing(laptops, earlier, later, fish, clashes, later_here):
    here, other = laptops
    decide(other if later_here else here, earlier, hour=9, initials="AB")
    decide(here if later_here else other, later, hour=10, initials="CD")
    assert len(exchange(here, other)) == clashes
    assert seen(here) == fish and here.sql("SELECT count(*) FROM edits") == [(2,)]


def test_a_clash_is_printed_and_saved_with_who_did_what(laptops, cli):
    here, other = laptops
    decide(here, "reject", 1, hour=11, initials="AB")
    decide(other, "measure:720", 1, hour=10, initials="CD")
    printed = cli("merge", here.season, other.season.parent).out
    (clash,) = pd.read_csv(next(here.season.parent.glob("clashes-*.csv"))).to_dict("records")
    assert clash == {
        "place": "north_2024-07-15_000000.aris",
        "subject": "fish #2 at 00:08:00, 5.0 m",
        "here": "reject by AB on 2024-07-16 at 11:00",
        "other": "measure 720 mm by CD on 2024-07-16 at 10:00",
        "stands": "here",
    }
    assert all(clash[name] in printed for name in ("place", "subject", "here", "other"))


@pytest.mark.parametrize("with_uids", [True, False])
def test_what_was_decided_before_the_copy_is_no_clash_and_an_undo_carries_over(reviewed, second_laptop, with_uids):
    reviewed.sql(f"UPDATE edits SET uid = {'hex(randomblob(8))' if with_uids else 'NULL'}")
    other = second_laptop(reviewed)
    undo(other)
    decide(other, "accept", 0)
    assert exchange(reviewed, other) == []
    assert seen(reviewed) == [UP] * 6 and reviewed.sql("SELECT count(*) FROM edits") == [(3,)]


def test_laptops_that_tracked_apart_pair_their_fish_by_track_and_not_by_number(paper, second_laptop):
    other = second_laptop(paper)
    paper.file("north", at(hour=1), up=2)
    other.update()
    paper.file("north", at(hour=0), up=2)
    paper.update()
    paper.unplug()
    paper.file("north", at(hour=2), up=1)
    other.update()
    decide(other, "merge:1", file=0)
    decide(other, "flip", file=1)
    decide(paper, "measure:600", file=0)
    assert exchange(paper, other) == []
    assert seen(paper) == ["up 600", UP, UP, "down 850"], "the two tracks that were joined count once"
    with paper.ledger.reading() as db:
        absorbed, kept = entries(paper, db)[1].fish.values()
    assert (absorbed.merged_into, kept.verdict) == (kept.id, "fish")
    assert paper.update().tracked == 0


def test_a_laptop_that_saw_more_of_a_file_gives_its_tracks(laptops):
    here, other = laptops
    here.sql("DELETE FROM fish WHERE id > 2")
    here.sql("UPDATE recordings SET frames = 2, content = 'half copied'")
    decide(here, "reject", 0)
    decide(other, "flip", 3)
    assert exchange(here, other) == [] and seen(here) == [UP, UP, "down 850"]


def test_any_edits_on_two_laptops_end_in_one_count_with_every_edit_kept(laptops):
    chance, made = random.Random(0), 0
    for _ in range(4):
        for camp in chance.choices(laptops, k=6):
            what = chance.choice(["accept", "reject", "flip", "measure:600", "measure:900", "add:4", "add:6"])
            decide(camp, what, chance.randrange(4), hour=chance.randrange(24))
            made += 1
            if chance.random() < 0.2:
                undo(camp)
        exchange(*chance.sample(laptops, 2))
        assert [camp.sql("SELECT count(*) FROM edits") for camp in laptops] == [[(made,)]] * 2


def type_count(camp, hour, chinook, typed_at):
    count = json.dumps({"minutes": 20, "clarity": 1, "fish": {"chinook": chinook}})
    with camp.ledger.writing() as db:
        db.execute(
            "INSERT INTO tower_counts (uid, river, start, count, initials, time) VALUES (?, 'Salcha', ?, ?, 'AB', ?)",
            (uuid.uuid4().hex, f"2024-07-15T{hour:02}:00:00", count, f"2024-07-16T{typed_at:02}:00:00-08:00"),
        )


def typed(camp):
    rows = camp.sql("SELECT substr(start, 12, 2), count ->> '$.fish.chinook' FROM tower_counts ORDER BY id")
    return dict(rows)


def test_typed_tower_counts_are_joined_and_restored(laptops, cli):
    here, other = laptops
    for hour, ours, theirs, typed_at in [(1, 5, 5, 9), (2, 6, 7, 9), (3, 8, 9, 11)]:
        type_count(here, hour, ours, 10)
        type_count(other, hour, theirs, typed_at)
    type_count(other, 4, 1, 9)
    assert [clash.stands for clash in exchange(here, other)] == ["here", "other"]
    assert typed(here) == typed(other) == {"01": 5, "02": 6, "03": 9, "04": 1}
    type_count(here, 2, 60, 8)
    here.ledger.path.unlink()
    cli("restore", here.season)
    assert typed(here) == {"01": 5, "02": 60, "03": 9, "04": 1}


def test_what_is_not_this_seasons_other_ledger_is_refused(laptops, cli):
    here, other = laptops
    other.sql("UPDATE recordings SET start = replace(start, '2024', '2023')")
    other.sql("DELETE FROM fish")
    other.sql("UPDATE recordings SET id = 'another'")
    (here.root / "empty.sqlite").touch()
    before = here.ledger.path.read_bytes()
    for path, why in [
        (other.ledger.path, "nothing of this season"),
        (here.ledger.path, "own ledger"),
        (here.root / "absent.sqlite", "no such file"),
        (here.root / "empty.sqlite", "damaged"),
        (next(here.drive.rglob("*.aris")), "not a sonarmix ledger"),
    ]:
        done = cli("merge", here.season, path)
        assert (done.status, why in done.err, str(path) in done.err) == (2, True, True)
    assert here.ledger.path.read_bytes() == before


def test_another_stations_recordings_are_left_out_with_a_warning(laptops, cli):
    here, other = laptops
    other.file("south", at(), up=1)
    other.update()
    other.sql("UPDATE recordings SET station = 'island' WHERE station = 'south'")
    assert "Salcha island were left out" in cli("merge", here.season, other.season).err
    assert here.sql("SELECT station FROM recordings") == [("north",)]
