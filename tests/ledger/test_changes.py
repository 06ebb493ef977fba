"""Things that change in a season: each fault is named, stands until mended, and is mended by the lines printed."""

import shutil
from datetime import timedelta

import pandas as pd
import pytest

from sonarmix.ledger.entries import read_entries
from sonarmix.ledger.stations import stations_of
from sonarmix.report.daily_text import satellite_message
from sonarmix.season.season_file import load_season_file
from tests.camp import NOON, excerpt, salmon
from tests.paper_camp import at

HOURS = range(4)


def codes(notes):
    return [note.code for note in notes]


def times(days, hours=HOURS):
    return [at(day, hour) for day in days for hour in hours]


def test_a_sonar_turned_over_for_two_days_of_five_is_wrong_in_both_reports_until_mended(paper, cli):
    paper.calls_downstream_debris = True
    paper.rewrite('[[rivers.Salcha.stations]]\nname = "south"\nrecordings = "../drive/south"\nupstream = "right"\n', "")
    for time in times(range(5)):
        turned = time.day in (16, 17)
        paper.file("north", time, 3, turned=turned, roll_deg=178 if turned else -3, tilt_deg=-5)
    done = cli("daily", paper.season)
    assert "north turned over" in done.out and "2024-07-16 00:00 to 2024-07-17 03:00" in done.err
    assert "from = 2024-07-18T00:00:00" in (paper.out / "report.html").read_text("utf-8")
    assert "sonar-turned-over" in codes(paper.after_season()["Salcha", "north"].notes)
    paper.paste(done.err[: done.err.rindex('upstream = "left"')] + 'upstream = "left"')
    count = paper.count()
    assert (count.newly_tracked, count.reports[0].count.total.value) == (8, pytest.approx(5 * 3 * 72))
    assert {note.code for note in count.notes if note.kind == "warning"} == {"hours-never-counted"}


@pytest.mark.parametrize("called_debris", [False, True])
def test_fish_alone_show_a_turn_in_mid_day_and_it_is_mended_with_the_drive_gone(paper, called_debris):
    paper.calls_downstream_debris = called_debris
    for time in times(range(3)):
        paper.file("north", time, 4, turned=at(0, 3) <= time < at(2, 1))
    (warning,) = paper.warnings()
    assert warning.code == "fish-mostly-downstream" and "(24 of 24)" in warning.message
    paper.unplug()
    paper.paste(warning)
    assert set(codes(paper.warnings())) == {"recordings-stale", "count-from-cautioned-files"}
    assert paper.directions() == ["up"] * 48


def test_the_roll_shows_a_turn_with_no_fish_unless_fish_show_that_the_picture_was_mirrored_back(paper):
    for bank, fish in (("north", 0), ("south", 3)):
        for hour in HOURS:
            paper.file(bank, at(0, hour), fish, roll_deg=-179 if hour > 1 else 2)
    (warning,) = paper.warnings()
    assert (warning.code, warning.place) == ("sonar-turned-over", "Salcha north")
    paper.paste(warning)
    assert paper.warnings() == []


def test_a_setting_made_for_the_turned_sonar_blames_the_days_before_the_turn(paper):
    for hour in HOURS:
        paper.file("north", at(0, hour), 3, turned=hour < 2, roll_deg=1 if hour < 2 else 180)
    paper.paste(*paper.warnings())
    assert (paper.warnings(), paper.directions()) == ([], ["up"] * 12)


def test_a_warning_that_someone_has_checked_can_be_put_to_rest(paper):
    paper.file("north", at(), 3, turned=True, named=at(0, 8))
    assert codes(paper.warnings()) == ["fish-mostly-downstream", "clock-off-file-names"]
    paper.rewrite('upstream = "left"', 'upstream = "left"\nchecked_through = 2024-07-15')
    assert paper.warnings() == []


@pytest.mark.parametrize("off_minutes", [25, -25, -24 * 60, 12 * 24 * 60])
def test_a_clock_off_its_file_names_is_named_and_mended_with_the_drive_gone(paper, off_minutes):
    for time in times(range(3)):
        paper.file("north", time + timedelta(minutes=off_minutes * (time.day == 16)), named=time)
    (warning,) = paper.warnings()
    assert warning.code == "clock-off-file-names" and f"clock_offset_minutes = {-off_minutes}" in warning.message
    paper.unplug()
    paper.paste(warning)
    assert (paper.warnings(), paper.starts()) == ([], times(range(3)))
    assert list(paper.tracked().fish["time"].dt.minute) == [10] * 12


def test_a_plain_change_mends_a_clock_set_back_where_the_names_tell_the_two_days_apart(paper):
    for time in times([0, 1]):
        paper.file("north", time.replace(day=15), named=time)
    change = "[[rivers.Salcha.stations.changes]]\nfrom = 2024-07-15\nclock_offset_minutes = 1440"
    paper.rewrite('"left"', f'"left"\n{change}')
    assert (paper.warnings(), paper.starts()) == ([], times([0, 1]))


def test_a_clock_that_is_put_right_after_its_change_was_entered_is_noticed(paper):
    for time in times([0]):
        paper.file("north", time + timedelta(minutes=25), named=time)
    paper.paste(*paper.warnings())
    paper.file("north", at(1))
    paper.paste(*paper.warnings())
    assert (paper.warnings(), paper.starts()) == ([], [*times([0]), at(1)])


@pytest.mark.parametrize(("minutes", "lag"), [(20, 11), (20, -11), (10, 11), (20, 5)])
def test_banks_whose_clocks_are_apart_are_named_and_mended(paper, minutes, lag):
    for time in times([1]):
        paper.file("north", time, minutes=minutes)
        paper.file("south", time + timedelta(minutes=lag), minutes=minutes)
    (warning,) = paper.warnings()
    assert (warning.code, warning.place) == ("clocks-of-banks-apart", "Salcha south")
    assert f"{abs(lag)} minutes {'ahead of' if lag > 0 else 'behind'} that of north" in warning.message
    paper.paste(warning)
    assert (paper.warnings(), paper.starts("south")) == ([], times([1]))


@pytest.mark.parametrize(("minutes", "lag"), [(10, 10), (20, 30), (20, 2)])
def test_banks_that_take_turns_or_start_a_little_late_are_tracked_and_not_accused(paper, minutes, lag):
    for time in times([0]):
        paper.file("north", time, minutes=minutes)
        paper.file("south", time + timedelta(minutes=lag), minutes=minutes)
    assert (paper.warnings(), len(paper.starts("south"))) == ([], 4)


@pytest.mark.parametrize(
    ("true", "wrong", "back_hours"),
    [
        (times([0, 1]), times([1]), 24),
        (times([0, 1, 2]), times([1]), 24),
        (times([0, 1, 2]), times([1, 2]), 24),
        (times([0], range(6)), times([0], range(3, 6)), 1),
    ],
    ids=["last day", "put right again", "left wrong", "end of summer time"],
)
def test_a_clock_set_back_names_and_all_is_named_and_mended(paper, true, wrong, back_hours):
    for n, time in enumerate(true):
        stamp = time - timedelta(hours=back_hours * (time in wrong))
        paper.file("north", stamp, n, folder="later" if time >= wrong[0] else "earlier")
    (warning,) = paper.warnings()
    assert warning.code == "clock-set-back" and "left out as overlaps" in warning.message
    paper.paste(warning)
    assert (paper.warnings(), paper.starts()) == ([], true)
    fish = paper.tracked().fish.groupby(paper.tracked().fish["time"].dt.floor("h")).size()
    assert fish.to_dict() == {time: n for n, time in enumerate(true) if n}


def test_another_sonars_files_under_the_same_names_are_not_taken_for_a_clock_set_back(paper, monkeypatch):
    paper.file("north", at())
    monkeypatch.setattr("sonarmix.recordings.writers._SERIAL", 1002)
    paper.file("north", at(), folder="other")
    assert codes(paper.warnings()) == ["two-sonars-in-one-station"]


@pytest.mark.parametrize("name_is_right", [False, True])
def test_one_file_dated_12_days_ahead_never_takes_yesterdays_place(paper, name_is_right):
    paper.rewrite("2024-07-20", "2024-08-20")
    for time in times([0, 1], range(5)):
        paper.file("south", time)
        if time != at(1, 2):
            paper.file("north", time)
    stray = paper.file("north", at(13, 2), named=at(1, 2) if name_is_right else None)
    paper.update()
    stray.unlink()
    for now in (at(2, 7), at(400)):
        count = paper.count(now=now)
        assert satellite_message(count.reports[0])[0].startswith("Salcha 16 Jul: Chinook 144 ")
    (warning,) = paper.warnings()
    assert "clock" in warning.code
    paper.paste(warning)
    paper.file("north", at(13, 2), folder="true")
    paper.file("north", at(13, 3), folder="true")
    paper.file("north", at(13, 4), folder="true")
    assert (paper.warnings(), paper.starts()) == ([], times([0, 1], range(5)) + times([13], [2, 3, 4]))


def test_a_change_moves_the_edits_with_their_fish_and_review_and_export_keep_to_their_clocks(camp):
    camp.record(fish=[salmon()])
    camp.update()
    page = camp.page()
    page.edit(page.counted()[0], "flip")
    change = "[[rivers.Salcha.stations.changes]]\nfrom = 2024-07-15\nclock_offset_minutes = -60\n"
    camp.season.write_text(camp.season.read_text("utf-8").replace('"left"\n', f'"left"\n{change}'), "utf-8")
    file = camp.page().edit_file("add", frame=90, range_m=6, direction="up")["recording"]
    assert (file["time"], file["echogram"]["uncounted"], camp.update().tracked) == ("11:00:00", [], 0)
    assert camp.directions() == ["down", "up"] and set(camp.tracked().fish["time"].dt.hour) == {11}
    with camp.ledger.reading() as db:
        (entry,) = read_entries(db, stations_of(load_season_file(camp.season))).values()
    exported = entry.with_edits()
    assert (exported.spans[0][0], set(exported.fish["time"].dt.hour)) == (NOON, {12})


@pytest.mark.parametrize(("old", "new"), [('"north"', '"North"'), ('"north"', '"Left bank"'), ("Salcha", "Chena")])
def test_a_station_renamed_after_its_drive_left_keeps_its_days_and_edits(paper, old, new):
    paper.file("north", at(), 2)
    paper.file("south", at())
    paper.update()
    page = paper.page()
    page.edit(page.counted()[0], "reject")
    paper.unplug()
    paper.season.write_text(paper.season.read_text("utf-8").replace(old, new), "utf-8")
    warnings = paper.warnings()
    assert len(warnings) == {'"North"': 0, '"Left bank"': 1, "Chena": 2}[new]
    for warning in warnings:
        words, line = warning.message.split("\n\n")
        name = f"name = {words[words.index('probably') + 9 : -1]}"
        paper.rewrite(name, f"{name}\n{line}")
    assert paper.warnings() == []
    assert [len(one.fish) for one in paper.after_season().values()] == [1, 1]


def test_a_part_cut_from_one_banks_recording_and_filed_under_the_other_counts_once(camp):
    whole = camp.record("south", [salmon(22)], seconds=30)
    (camp.drive / "north" / "cut.aris").write_bytes(excerpt(whole, 7, 30))
    camp.update()
    assert (camp.directions("north"), camp.seconds("north"), camp.directions("south")) == ([], 0, ["up"])
    assert "recording-under-two-stations" in codes(camp.tracked("north").notes)


def test_a_whole_bank_copied_under_the_other_counts_once(paper):
    for time in times([0]):
        shutil.copy(paper.file("north", time), paper.drive / "south")
    count = paper.count()
    assert count.reports[0].count.run["raw"].tolist() == [4] and pd.isna(count.reports[0].count.total.value)
    said = {note.code: note.message for note in count.notes}
    assert "recording-under-two-stations" in said and "Nothing was counted at south" in said["nothing-estimated"]
