"""Marks as a season reads them: labels and strata, recordings of unstated time or length, and copies between banks."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.tables.marks import read_marks, read_station_marks
from sonarmix.tables.marks.labels import species_label

DAY = datetime(2025, 7, 1)
HEADER = "FileName,StartTime,EndTime,Dir,Length,Time,Date\n"
NAMES = "File Total Frame# Dir R (m) Theta L(cm) dR(cm) L/dR Aspect Time Date Latitude Longitude Pan Tilt Roll Species"


def at(hours=0, minutes=0, seconds=0):
    return DAY + timedelta(hours=hours, minutes=minutes, seconds=seconds)


def one_station(source, minutes=None):
    marks, notes = read_station_marks({"A": (source, None)}, minutes={"A": minutes})
    return marks["A"], warned([*notes, *marks["A"].notes])


def warned(notes):
    return [note.code for note in notes if note.kind in ("warning", "unreadable")]


def minutes_of(marks):
    return set(((marks.files["end"] - marks.files["start"]).dt.total_seconds() / 60).round())


def count_text(fish, head="", foot=""):
    """A count file whose fish are each a frame, a clock, and the words after the roll."""
    rows = [
        f"1 {n} {frame} Up {3 + n / 7:.2f} 0.3 78.0 0.0 0.0 0.0 {clock} 2025-07-01 "
        f"N 00 d  0.00000 m  E 000 d  0.00000 m  -14.4 -2.5 0.0 {rest}"
        for n, (frame, clock, rest) in enumerate(fish, 1)
    ]
    return "\n".join([head, "*** Manual Marking ***", "", NAMES, "-" * 40, *rows, foot])


@pytest.mark.parametrize(
    ("name", "cells"),
    {
        "": ["Unknown", "UNK", "Salmon", "unidentified fish", "chum?", "Chum/Coho"],
        "chinook": ["King", "Chinook salmon", "Jack Chinook", "410"],
        "pike": ["Northern Pike", "PIKE"],
        "debris": ["Debris", "logs"],
        "resident": ["Non-salmon"],
        "atlantic": ["Atlantic salmon"],
    }.items(),
)
def test_a_label_is_read_as_a_standard_name(name, cells):
    assert set(map(species_label, cells)) == {name}


def test_a_count_file_gives_each_fishs_label_and_its_window_and_aim(write):
    tails = ["Northern Pike Running <--> 5 1 chum", "Unknown Running <--> 5 1 pike", "Milling <--> 5 1", "", "King 5 1"]
    text = count_text(
        [(n, f"08:0{n}:00", tail) for n, tail in enumerate(tails)], "Window Start = 0.83 m\nWindow End = 10.8 m"
    )
    marks = read_marks(write(text, "FC_Left_Stratum2_2025-07-01_080000_HF.txt"))
    assert marks.fish["species"].tolist() == ["pike", "", "", "", "chinook"]
    aim = marks.files[["stratum", "range_start_m", "range_end_m", "pan_deg", "tilt_deg"]]
    assert aim.to_numpy().tolist() == [["stratum2", 0.83, 10.8, -14.4, -2.5]]


def test_a_merged_table_gives_labels_and_windows_even_of_empty_files(write):
    text = (
        "FileName,Dir,Length,Time,Species,Window Start,Window End\n2025-07-01_080000.aris,Up,60,8:01,Red,1,11\n"
        "2025-07-01_081000.aris,,,,,11,21\n2025-07-01_082000_F18_B96_S1064_T25_R0-16.aris,Up,61,8:21,NA,,\n"
    )
    marks = read_marks(write(text))
    assert marks.fish["species"].tolist() == ["sockeye", ""]
    assert marks.files[["range_start_m", "range_end_m"]].to_numpy().tolist() == [[1, 11], [11, 21], [0, 16]]


def test_a_table_of_lengths_covers_no_time_and_needs_tallies(write):
    path = write(
        "stratum,date,time,Dir,R(m),L(cm)\nLB1,2025-07-01,2:01:01,-1,5.4,55.3\nRB1,2025-07-01,2:01:01,1,6,60\n"
    )
    left = read_station_marks({"A": (path, "lb")}, tallied=["A"])[0]["A"]
    assert left.fish[["stratum", "time", "direction", "sonar_mm"]].to_numpy().tolist() == [
        ["LB1", at(2, 1, 1), "down", 553]
    ]
    assert left.files.empty
    with pytest.raises(InputError, match="tallies"):
        one_station(path)


@pytest.mark.parametrize("minus_one", ["(1)", "1-", "- 1"])
def test_a_negative_direction_keeps_its_sign_however_it_is_written(write, minus_one):
    marks = read_marks(write(f"{HEADER}2025-07-01_080000.aris,,,{minus_one},60,8:01,\n"))
    assert marks.fish["direction"].tolist() == ["down"]


def test_the_frasers_lengths_hold_one_banks_fish_under_the_other(reference_data, write):
    header, *lines = (reference_data / "rivers/fraser-2023/lengths.csv").read_text("utf-8").splitlines()
    path = write("\n".join([header, *(line for line in lines if "2023-08-2" in line)]))
    marks, notes = read_station_marks({"Mission": (path, None)}, tallied=["Mission"])
    rows = pd.read_csv(path)
    once = rows.drop_duplicates(["date", "time", "Dir", "R(m)", "L(cm)"])
    assert marks["Mission"].fish["stratum"].value_counts().to_dict() == once["stratum"].value_counts().to_dict()
    assert warned(notes).count("marks-under-two-stations") == 1


def test_the_salchas_two_banks_share_no_marks(reference_data):
    banks = {
        bank: (reference_data / f"season-2024/inputs/Salcha {bank} 2024.csv", None) for bank in ("Tower", "Gravel")
    }
    assert read_station_marks(banks)[1] == []


@pytest.mark.parametrize("clock", ["end", "start", "none"])
@pytest.mark.parametrize("busy", [range(0, 24, 2), range(14, 18)], ids=["every other", "afternoon"])
def test_numbered_files_keep_their_zeros(write, clock, busy):
    rows = []
    for hour in range(24):
        start = f"{at(hour):%I:%M:%S}" if clock == "start" else ""
        end = f"{at(hour, 19, 59):%I:%M:%S}" if clock != "none" else ""
        fish = f"Up,60,{hour}:03:00" if hour in busy else ",,"
        rows.append(f"FCe_2025-07-01_#{hour + 1:03d}_ID_.txt,{start},{end},{fish},2025-07-01\n")
    marks, warnings = one_station(write(HEADER + "".join(reversed(rows))))
    assert (marks.files["start"].tolist(), warnings) == ([at(hour) for hour in range(24)], [])


def test_a_numbered_day_with_no_fish_at_all_is_placed_by_its_order(write):
    rows = [f"2025-07-01_#{hour:03d}.aris,,{at(hour, 19, 59):%I:%M:%S},,,,\n" for hour in range(24)]
    assert one_station(write(HEADER + "".join(rows)))[0].files["start"].tolist() == [at(hour) for hour in range(24)]


@pytest.mark.parametrize(("first", "minutes"), [(0, 60), (10, 10)])
def test_numbered_files_are_as_long_as_their_marks_show(write, first, minutes):
    rows = [
        f"2025-07-01_#{hour:03d}.aris,,{at(hour, first + minutes, -1):%I:%M:%S},Up,60,"
        f"{at(hour, first + (hour + 0.5) / 24 * minutes):%H:%M:%S},\n"
        for hour in range(24)
    ]
    marks, _ = one_station(write(HEADER + "".join(rows)))
    assert (marks.files["start"].tolist(), minutes_of(marks)) == ([at(hour, first) for hour in range(24)], {minutes})


def test_files_with_no_end_and_no_times_need_their_length(write, tmp_path):
    fish = [(frame, "00:00:00", "Unknown") for frame in range(600, 21600, 1200)]
    for hour, own in ((0, fish), (22, []), (23, fish)):
        write(count_text(own), f"FCe_2025-07-01_{hour:02d}0000_ID_.txt")
    with pytest.raises(InputError, match="marks_minutes"):
        one_station(tmp_path)
    marks, warnings = one_station(tmp_path, minutes=60)
    assert (len(marks.files), minutes_of(marks), warnings) == (3, {60}, [])
    periods = marks.fish["time"].dt.floor("20min").value_counts().to_dict()
    assert periods == {at(hour, minute): 6 for hour in (0, 23) for minute in (0, 20, 40)}


@pytest.mark.parametrize(
    ("start", "end", "clocks", "expected"),
    [
        ("230000", "", ["00:00:00"], [at(23)]),
        ("230000", "12:00:00", ["00:00:00"], [at(23)]),
        ("230000", "11:19:59", ["00:00:00", "23:05:00", ""], [at(23), at(23), at(23, 5)]),
        ("235000", "12:09:59", ["00:00:00"], [at(24)]),
    ],
)
def test_a_fish_with_no_time_stays_in_its_recordings_day(write, start, end, clocks, expected):
    rows = [f"2025-07-01_{start}.aris,,{end},Up,6{n},{clock},2025-07-01\n" for n, clock in enumerate(clocks)]
    assert read_marks(write(HEADER + "".join(rows))).fish["time"].tolist() == expected


@pytest.mark.parametrize(
    ("spread_over", "late", "ended", "warnings"),
    [
        (60, 0, True, ["marks-length-assumed"]),
        (10, 0, False, ["marks-length-assumed"]),
        (20, 0, False, []),
        (20, 25, False, []),
    ],
)
def test_marks_times_test_the_twenty_minutes_assumed_of_a_file_with_no_end(write, spread_over, late, ended, warnings):
    rows = [
        f"2025-07-01_{hour:02d}0000.aris,,,Up,60,{at(hour, late + spread_over * n / 12, hour):%H:%M:%S},\n"
        for hour in range(4)
        for n in range(12)
    ]
    marks, found = one_station(write(HEADER + "".join(rows)))
    assert found == warnings
    assert minutes_of(marks) == {60} if ended else marks.files["end"].isna().all()


@pytest.mark.parametrize(("last", "given", "minutes"), [(11, None, 20), (48, None, 60), (8, 10, 10)])
def test_marks_on_a_motion_filtered_copy_stand_for_the_whole_recording(write, last, given, minutes):
    foot = (
        "*** Source File Key ***\n1: Source File Name: CSOT_2025-07-01_080000_HF.ddf\nSource File Date: 2025-07-01\n"
        f"Source File Start: 08:05:00\nSource File End: 08:{last:02d}:10\nEND\n"
    )
    marks, warnings = one_station(write(count_text([(20, "08:05:05", "")], foot=foot), "FC_a.txt"), given)
    assert (marks.files["start"].tolist(), minutes_of(marks), warnings) == (
        [at(8)],
        {minutes},
        ["marks-motion-filtered"],
    )


def bank(rng, hours=72, fish_an_hour=2.0, step_s=1, step_cm=0.1):
    """Each hour's fish, as seconds into the file and centimetres. Every fourth hour has none, and the others some."""
    seconds = np.arange(step_s, 1200, step_s)
    return {
        hour: [
            (int(second), round(round(rng.normal(60, 5) / step_cm) * step_cm, 1))
            for second in rng.permutation(seconds)[: 2 + rng.poisson(fish_an_hour) if hour % 4 != 2 else 0]
        ]
        for hour in range(hours)
    }


def rows_of(folder, unit, hours):
    return "".join(
        f"{folder}/{unit}_{at(hour):%Y-%m-%d_%H%M%S}.aris,,{at(hour, 19, 59):%H:%M:%S},{cells},\n"
        for hour, fish in hours.items()
        for cells in [f"Up,{cm},{at(hour, 0, second):%H:%M:%S}" for second, cm in fish] or [",,"]
    )


def two_banks(write, text):
    path = write(HEADER + text)
    marks, notes = read_station_marks({name: (path, f"{name}/") for name in ("north", "south")})
    return marks["north"], marks["south"], warned(notes)


def fish_in(hours):
    return sum(map(len, hours.values()))


def test_a_bank_that_is_wholly_a_copy_is_refused(write):
    north = bank(np.random.default_rng(), 24)
    with pytest.raises(InputError, match="every fish of the station south"):
        two_banks(write, rows_of("north", "A", north) + rows_of("south", "B", north))


@pytest.mark.parametrize("copied", [range(24, 48), range(5, 8)], ids=["a day", "three files"])
def test_copied_files_and_their_zeros_become_unwatched_time(write, copied):
    north, south = bank(np.random.default_rng()), bank(np.random.default_rng())
    own = {hour: fish for hour, fish in south.items() if hour not in copied}
    text = rows_of("north", "A", north) + rows_of("south", "A", own | {hour: north[hour] for hour in copied})
    first, second, warnings = two_banks(write, text)
    assert (len(first.fish), len(second.fish), warnings) == (fish_in(north), fish_in(own), ["marks-under-two-stations"])
    assert second.files["start"].tolist() == [at(hour) for hour in own]


@pytest.mark.parametrize("how", ["in place of its own", "beside its own", "within its own"])
def test_the_copy_is_taken_from_the_bank_where_it_does_not_belong(write, how):
    north, south = bank(np.random.default_rng(), 24, 6), bank(np.random.default_rng(), 24, 6)
    copies = {hour: south[hour][:6] for hour in (7, 8, 9)}
    south |= copies
    if how == "in place of its own":
        north = {hour: fish for hour, fish in north.items() if hour not in copies}
    if how == "within its own":
        text = rows_of("north", "A", north | {hour: north[hour] + fish for hour, fish in copies.items()})
    else:
        text = rows_of("north", "A", north) + rows_of("north", "B", copies)
    first, second, _ = two_banks(write, text + rows_of("south", "B", south))
    assert (len(first.fish), len(second.fish), len(first.files)) == (fish_in(north), fish_in(south), len(north))


def test_coarse_marks_that_agree_by_chance_are_no_copies(write):
    north, south = (bank(np.random.default_rng(), 300, 0, step_s=60, step_cm=5) for _ in range(2))
    north, south = ({hour: fish[:1] for hour, fish in hours.items()} for hours in (north, south))
    south[9] = north[9]
    first, second, warnings = two_banks(write, rows_of("north", "A", north) + rows_of("south", "A", south))
    assert (len(first.fish), len(second.fish), warnings) == (fish_in(north), fish_in(south), [])
