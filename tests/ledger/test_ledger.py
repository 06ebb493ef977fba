import shutil
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sonarmix.errors import InputError
from sonarmix.ledger import scan
from sonarmix.ledger.counts import tracked_for_postseason
from sonarmix.ledger.overlap import joined, seconds, share_out
from sonarmix.ledger.strata import at_top_of_hour
from sonarmix.season.season_file import load_season_file
from sonarmix.simulate import Outage
from sonarmix.tracking import recording
from tests.camp import NOON, excerpt, salmon


def said(notes, code):
    return " ".join(str(note) for note in notes if note.code == code)


def test_a_second_run_opens_and_tracks_nothing(camp, monkeypatch):
    camp.record(fish=[salmon()])
    assert camp.update().tracked == 1
    monkeypatch.setattr(scan, "open_recording", None)
    again = camp.update()
    assert (again.tracked, again.notes, camp.directions()) == (0, [], ["up"])


def test_a_copy_a_rename_and_a_new_drive_letter_count_once(camp):
    path = camp.record(fish=[salmon()])
    shutil.copy(path, path.with_stem(f"{path.stem} (2)"))
    assert camp.update().tracked == 1
    assert list(camp.tracked().fish["source"]) == [path.stem]
    path.rename(path.with_name("renamed.aris"))
    camp.drive.rename(camp.root / "other")
    camp.configure(drive="other")
    assert camp.update().tracked == 0
    assert (camp.directions(), camp.seconds()) == (["up"], pytest.approx(20))


def test_another_recording_under_an_old_name_is_new_work(camp):
    first = camp.record(fish=[salmon()])
    camp.update()
    camp.record(fish=[salmon(direction="down")], minutes=60).replace(first)
    assert camp.update().tracked == 1
    assert camp.directions() == ["up", "down"]
    assert camp.tracked().spans["source"].is_unique


def test_two_sonars_under_one_station_get_a_warning(camp):
    for minutes in (0, 60):
        camp.record(minutes=minutes, seconds=12)
        south = camp.record("south", minutes=minutes, seconds=12)
        south.rename(camp.drive / "north" / south.name)
    camp.update()
    assert "2 of 4 recordings are left out" in said(camp.tracked().notes, "two-sonars-in-one-station")


def test_overlapping_files_count_their_shared_time_and_fish_once(camp):
    whole = camp.record(fish=[salmon(8), salmon(29), salmon(52)], seconds=60)
    for name, cut in {"early": (0, 40), "late": (18, 60), "clip": (24, 36)}.items():
        whole.with_stem(name).write_bytes(excerpt(whole, *cut))
    whole.unlink()
    assert camp.update().tracked == 3
    assert (camp.directions(), camp.seconds()) == (["up"] * 3, pytest.approx(60))
    assert said(camp.tracked().notes, "recordings-overlap")


def test_a_growing_file_replaces_its_earlier_self(camp):
    path = camp.record(fish=[salmon(8), salmon(30)], seconds=40)
    whole = path.read_bytes()
    path.write_bytes(excerpt(path, 0, 18.5)[:-100])
    camp.update()
    assert camp.directions() == ["up"]
    path.write_bytes(whole)
    camp.update()
    assert (camp.directions(), camp.seconds()) == (["up", "up"], pytest.approx(40))
    assert len(list(camp.ledger.clips.iterdir())) == 1


@pytest.mark.parametrize("padded", [False, True])
def test_a_half_copied_file_never_displaces_the_whole_one(camp, padded):
    path = camp.record(fish=[salmon(8), salmon(30)], seconds=40)
    camp.update()
    # Windows gives a copy its full size before it fills it.
    path.write_bytes(excerpt(path, 0, 18).ljust(path.stat().st_size * padded, b"\0"))
    camp.update()
    assert (camp.directions(), camp.seconds()) == (["up", "up"], pytest.approx(40))
    assert camp.update().tracked == 0


def test_a_copy_in_the_other_banks_folder_stays_with_its_own_bank(camp):
    camp.record("north")
    shutil.copy(camp.record("south", [salmon()]), camp.drive / "north")
    notes = camp.update().notes
    assert (camp.directions("north"), camp.directions("south")) == ([], ["up"])
    assert "under both Salcha south and Salcha north" in said(notes, "recording-under-two-stations")


def test_folders_that_were_swapped_by_mistake_can_be_put_right(camp):
    north, south = camp.record("north", [salmon()]), camp.record("south")
    swapped = north.rename(south.with_name(north.name)), south.rename(north.with_name(south.name))
    camp.update()
    assert (camp.directions("north"), camp.directions("south")) == ([], ["down"])
    swapped[0].rename(north), swapped[1].rename(south)
    camp.update()
    assert (camp.directions("north"), camp.directions("south")) == (["up"], [])


def test_two_stations_can_share_a_folder_by_match(camp):
    for path in (camp.record("north", [salmon()]), camp.record("south", [salmon(direction="down")])):
        path.rename(camp.drive / path.name)
    (camp.drive / "stray.aris").touch()
    text = camp.season.read_text(encoding="utf-8")
    for bank in ("north", "south"):
        text = text.replace(f'drive/{bank}"', f'drive"\nmatch = "{bank.upper()}_2024"')
    camp.season.write_text(text, encoding="utf-8")
    assert "stray.aris" in said(camp.update().notes, "recording-matches-no-station")
    assert (camp.directions("north"), camp.directions("south")) == (["up"], ["down"])


def test_changing_upstream_turns_the_fish_even_with_the_drive_unplugged(camp):
    camp.record(fish=[salmon()])
    camp.configure(north="right")
    camp.update()
    assert camp.directions() == ["down"]
    camp.configure(drive="unplugged")
    assert said(camp.update().notes, "recordings-folder-absent")
    assert camp.directions() == ["up"]
    assert "Plug in their drive" in said(camp.tracked().notes, "recordings-stale")
    camp.configure()
    assert camp.update().tracked == 1
    assert (camp.directions(), camp.tracked().notes) == (["up"], [])


def test_a_new_tracker_tracks_everything_again_once(camp, monkeypatch):
    camp.record(fish=[salmon()])
    camp.update()
    monkeypatch.setattr(recording, "TRACKER_VERSION", recording.TRACKER_VERSION + 1)
    assert [camp.update().tracked, camp.update().tracked] == [1, 0]
    assert camp.directions() == ["up"]


def test_lost_clips_are_made_again_when_the_drive_is_there(camp):
    camp.record(fish=[salmon()])
    camp.update()
    shutil.rmtree(camp.ledger.clips)
    page = camp.page()
    assert page.edit(page.counted()[0], "flip")["recording"]["echogram"]
    camp.drive.rename(camp.root / "unplugged")
    assert "echogram is missing" in page.file()["warnings"][0]
    (camp.root / "unplugged").rename(camp.drive)
    assert camp.update().tracked == 1
    assert camp.directions() == ["down"] and list(camp.ledger.clips.glob("*/track-*.h5"))


def test_only_top_of_the_hour_files_are_tracked_unless_all_are_asked_for(camp):
    for minutes in (0, 20, 40):
        camp.record(minutes=minutes)
    first = camp.update()
    assert first.tracked == 1
    assert "not at the top of an hour: 2" in said(first.notes, "recordings-not-top-of-hour")
    assert camp.update(all_files=True).tracked == 2


@pytest.mark.parametrize(
    ("start", "minutes", "expected"),
    [
        ("12:00:05", 20, True),
        ("12:02:00", 20, True),
        ("11:59:58", 20, True),
        ("12:19:59", 20, False),
        ("12:40:05", 20, False),
        ("12:30:00", 60, True),
        ("12:00:00", 0.1, True),
    ],
)
def test_the_top_of_the_hour_allows_for_files_that_start_early_or_late(start, minutes, expected):
    begun = datetime.fromisoformat(f"2024-07-15T{start}")
    assert at_top_of_hour(begun, begun + timedelta(minutes=minutes)) == expected


def test_a_blank_file_is_no_count_and_an_empty_river_is_a_zero(camp):
    camp.record("north", outages=(Outage(kind="blank"),))
    camp.record("south")
    camp.update()
    assert (camp.tracked("north").spans.empty, camp.seconds("south")) == (True, pytest.approx(20))


def test_recordings_are_left_as_they_were(camp):
    path = camp.record(fish=[salmon()])
    before = path.read_bytes(), path.stat().st_mtime_ns, sorted(camp.drive.rglob("*"))
    camp.update()
    assert (path.read_bytes(), path.stat().st_mtime_ns, sorted(camp.drive.rglob("*"))) == before


def test_recordings_of_a_station_no_longer_named_are_reported(camp):
    camp.record(fish=[salmon()])
    camp.update()
    camp.season.write_text(camp.season.read_text("utf-8").replace('name = "north"', 'name = "North bank"'), "utf-8")
    assert "1 recordings of Salcha north" in said(camp.tracked("North bank").notes, "station-not-in-season-file")
    assert camp.update().tracked == 0
    assert camp.directions("North bank") == ["up"]


def test_a_newer_ledger_is_refused(camp):
    camp.record()
    camp.update()
    camp.sql("PRAGMA user_version = 3")
    with pytest.raises(InputError, match=r"schema version 3.*newer sonarmix"):
        camp.update()


def test_a_file_that_is_not_a_ledger_is_refused_and_left_alone(camp):
    camp.ledger.path.write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="not a sonarmix ledger"):
        camp.update()
    assert camp.ledger.path.read_bytes() == b"not a database" * 100


def test_postseason_tracks_what_the_ledger_lacks_and_writes_only_under_out(camp, monkeypatch):
    camp.record(fish=[salmon()])
    later = camp.record(fish=[salmon(direction="down")], minutes=20)
    camp.update()
    page = camp.page()
    page.edit(page.counted()[0], "reject")
    before = {path: path.read_bytes() for path in camp.season.parent.rglob("*") if path.is_file()}

    def directions():
        tracked = tracked_for_postseason(load_season_file(camp.season), camp.root / "out")
        assert not [note for note in tracked["Salcha", "north"].notes if note.kind == "unreadable"]
        return list(tracked["Salcha", "north"].fish["direction"])

    assert directions() == ["down"]
    assert {path: path.read_bytes() for path in camp.season.parent.rglob("*") if path.is_file()} == before
    monkeypatch.setattr("sonarmix.ledger.update.track_recording", None)
    page.post("undo")
    assert directions() == ["up", "down"]
    later.unlink()
    assert directions() == ["up"]


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 90)), max_size=8))
def test_every_covered_second_goes_to_exactly_one_recording(files):
    recordings = [[(NOON + timedelta(seconds=at), NOON + timedelta(seconds=at + span))] for at, span in files]
    kept = share_out(recordings)
    covered = {second for at, span in files for second in range(at, at + span)}
    assert sum(map(seconds, kept)) == seconds(joined(span for own in kept for span in own)) == len(covered)
    assert all(start <= a and b <= end for own, [(start, end)] in zip(kept, recordings, strict=True) for a, b in own)
