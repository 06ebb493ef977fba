"""`daily` and `postseason` take what `track` has done."""

import json
import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest

from sonarmix import track
from sonarmix.errors import InputError
from sonarmix.ledger import track_files
from sonarmix.ledger.counts import tracked_for_postseason
from sonarmix.ledger.header import header_of
from sonarmix.ledger.media import SavedMedia
from sonarmix.ledger.stations import stations_of
from sonarmix.ledger.store import read_header, store
from sonarmix.notes import Note
from sonarmix.season.season_file import load_season_file
from tests.camp import SIDES, Camp, salmon


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A camp that tracked two hours of both banks itself: three salmon go up, and one down."""
    camp = Camp(tmp_path_factory.mktemp("archive"))
    camp.record("north", [salmon(), salmon(6, 560, range_m=4)])
    camp.record("north", [salmon(direction="down")], minutes=60)
    camp.record("south", [salmon()])
    camp.record("south", minutes=60)
    camp.update()
    for bank, side in SIDES.items():
        track(camp.drive / bank, upstream=side, out=camp.root / "tracked" / bank)
    # So that the paths in `track`'s results lead nowhere.
    camp.drive = camp.drive.rename(camp.root / "shelved")
    return camp


@pytest.fixture
def office(camp, archive):
    """Another camp, with the archive's recordings at another place, and `track`'s results for them."""
    shutil.copytree(archive.drive, camp.drive, dirs_exist_ok=True)
    shutil.copytree(archive.root / "tracked", camp.root / "tracked")
    camp.configure(tracks="tracked")
    return camp


@pytest.fixture
def no_tracker(office, monkeypatch):
    monkeypatch.setattr("sonarmix.tracking.track_frames", lambda *_: pytest.fail("The tracker was called."))


def codes(notes):
    return {note.code for note in notes}


def as_version_1(folder):
    """Rewrite `track`'s results with only the keys that sonarmix 0.1 wrote."""
    for path in folder.glob("*/tracks/*.json"):
        new = json.loads(path.read_bytes())
        kept = ("identity", "status", "start", "end", "spans", "notes", "untrusted", "fish", "points", "midlines")
        tracker = {"frames": new["frames"], "status": "ok", "note": ""}
        path.write_text(
            json.dumps({"format_version": 1, "tracker": tracker} | {key: new[key] for key in kept}), "utf-8"
        )


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("drive", ["drive", "unplugged", None])
def test_counts_equal_those_from_tracking_directly(archive, office, no_tracker, drive, version):
    if version == 1:
        as_version_1(office.root / "tracked")
    office.configure(drive=drive, tracks="tracked")
    after_season = tracked_for_postseason(load_season_file(office.season), office.root / "out")
    count, direct = office.count(), archive.count()
    assert (count.newly_tracked, count.newly_reused, office.count().newly_reused) == (0, 4, 0)
    assert sorted(office.directions("north") + office.directions("south")) == ["down", "up", "up", "up"]
    pd.testing.assert_frame_equal(count.reports[0].count.groups, direct.reports[0].count.groups, check_exact=True)
    for bank in SIDES:
        for table in ("fish", "spans", "audit"):
            got, expected = (
                getattr(one, table).drop(columns=["file", "place"], errors="ignore")
                for one in (after_season["Salcha", bank], archive.tracked(bank))
            )
            pd.testing.assert_frame_equal(got, expected, check_exact=True)


def test_results_that_release_0_1_wrote_are_counted_as_its_own_tables_count_them(camp, monkeypatch):
    monkeypatch.setattr("sonarmix.tracking.recording.TRACKER_VERSION", 3)
    shutil.copytree(Path(__file__).parents[1] / "released" / "0.1" / "tracked", camp.root / "tracked" / "north")
    camp.configure(drive=None, tracks="tracked")
    assert camp.update().reused == 2
    assert (camp.directions(), list(camp.tracked().fish["sonar_mm"]), camp.seconds()) == (
        ["up", "down"],
        [812, 598],
        11,
    )
    assert [(note.kind, note.code) for note in camp.tracked().notes] == [("warning", "")]


def test_results_of_other_settings_are_noted_and_the_recordings_tracked_when_at_hand(office):
    office.configure(drive="unplugged", tracks="tracked", north="right")
    assert "tracks-other-settings-recording-absent" in codes(office.update().notes)
    assert office.tracked("north").spans.empty
    office.configure(tracks="tracked", north="right")
    update = office.update()
    assert (update.tracked, codes(update.notes)) == (2, {"tracks-other-settings"})
    assert office.directions("north") == ["down", "down", "up"]


def test_results_of_another_tracker_are_not_used(office, monkeypatch):
    monkeypatch.setattr("sonarmix.tracking.recording.TRACKER_VERSION", 99)
    office.configure(drive=None, tracks="tracked")
    update = office.update()
    assert (update.reused, codes(update.notes)) == (0, {"tracks-other-settings-recording-absent"})


def test_another_recording_under_a_tracked_name_is_tracked_and_both_count(office):
    tracked = min((office.drive / "south").iterdir())
    office.record("south", [salmon(direction="down")], minutes=120).replace(tracked)
    assert (office.update().tracked, office.directions("south")) == (1, ["up", "down"])


def test_several_folders_may_hold_one_recording_and_it_counts_once(office, no_tracker):
    shutil.copytree(office.root / "tracked" / "south", office.root / "again")
    office.configure(drive=None, tracks="tracked")
    text = office.season.read_text("utf-8").replace('"../tracked/south"', '["../tracked/south", "../again", "../gone"]')
    office.season.write_text(text, "utf-8")
    assert codes(office.update().notes) == {"tracks-folder-empty"}
    assert (office.directions("south"), office.seconds("south")) == (["up"], pytest.approx(40))


@pytest.mark.parametrize("kept_bytes", [10, -10])
def test_a_damaged_result_is_reported_and_its_recording_tracked(office, kept_bytes):
    path = next(office.root.glob("tracked/south/tracks/*.json"))
    path.write_bytes(path.read_bytes()[:kept_bytes])
    update = office.update()
    assert (update.tracked, codes(update.notes), office.directions("south")) == (1, {"tracks-unreadable"}, ["up"])


def test_an_unfinished_batch_serves_only_recordings_that_are_at_hand(office, no_tracker):
    (office.root / "tracked" / "south" / "run.json").unlink()
    office.configure(drive=None, tracks="tracked")
    assert codes(office.update().notes) == {"tracks-unfinished"}
    office.configure(tracks="tracked")
    assert (office.update().notes, office.directions("south")) == ([], ["up"])


@pytest.mark.parametrize("version", [1, 2])
def test_review_works_without_the_drive_and_shows_pictures_once_it_is_back(office, no_tracker, version):
    if version == 1:
        as_version_1(office.root / "tracked")
    office.configure(drive="unplugged", tracks="tracked")
    office.update()
    page = office.page()
    (fish,) = (one for one in page.counted() if one["station"] == "Salcha south")
    assert "plug in the drive" in page.edit(fish, "flip")["recording"]["warnings"][0]
    refused = page.client.get(f"/api/recordings/{fish['recording']}/clip?fish={fish['id']}")
    assert refused.status_code == 404 and "plug in the drive" in refused.json["error"]
    office.configure(tracks="tracked")
    office.update()
    assert (office.directions("south"), office.sql("SELECT count(*) FROM recordings")) == (["down"], [(4,)])
    ((recording,),) = office.sql("SELECT recording FROM edits")
    assert page.get(f"recordings/{recording}/clip?fish={fish['id']}")["images"]
    added = page.edit_file("add", {"id": recording}, frame=20, range_m=6, direction="up")
    assert added["recording"]["echogram"] and office.directions("south") == ["up", "down"]


def test_both_stores_keep_every_field_of_the_header(office):
    moment = datetime(2024, 7, 15, 12, 0, 5)
    tracked = track_files.load_tracked(next(office.root.glob("tracked/north/tracks/*.json")))
    note = Note("warning", "Silt.", tracked.path, "frame 3", code="a-cause")
    tracked = replace(tracked, notes=[note], status="time-lapse", untrusted=[(moment, moment, "silt")])
    track_files.save_tracked(tracked, office.root / "saved.json")
    with office.ledger.writing() as db:
        store(db, stations_of(load_season_file(office.season))["Salcha", "north"], tracked, SavedMedia())
        from_ledger = read_header(db.execute("SELECT * FROM recordings").fetchone())
    from_json = track_files.load_tracked(office.root / "saved.json")
    assert header_of(from_ledger) == header_of(from_json) == header_of(tracked)


def test_a_version_1_ledger_is_read_as_it_is_and_migrated_when_first_written(office):
    office.update()
    office.sql("ALTER TABLE recordings DROP COLUMN details")
    office.sql("""UPDATE recordings SET notes = '[["check", "Old.", ""]]'""")
    office.sql("PRAGMA user_version = 1")
    assert [(note.message, note.code) for note in office.tracked().notes] == [("Old.", "")] * 2
    assert office.sql("PRAGMA user_version") == [(1,)]
    office.record("south", [salmon()], minutes=120)
    office.update()
    assert (office.sql("PRAGMA user_version"), office.directions("south")) == ([(2,)], ["up", "up"])


def test_tracks_need_an_upstream_side(camp):
    camp.configure(drive=None, tracks="tracked")
    camp.season.write_text(camp.season.read_text("utf-8").replace('upstream = "left"', ""), "utf-8")
    with pytest.raises(InputError, match="tracks needs upstream"):
        load_season_file(camp.season)
