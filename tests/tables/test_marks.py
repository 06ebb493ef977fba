import codecs
from datetime import date, datetime, timedelta
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sonarmix.errors import InputError
from sonarmix.notes import thin_warnings
from sonarmix.tables.marks import read_marks, read_station_marks, recording_stem
from sonarmix.tables.marks.writers import MarkedRecording, write_arisfish_text, write_arisfish_xml, write_echotastic

SUMMER = (date(2024, 6, 23), date(2024, 8, 5))
MERGED = "Date,StartTime,EndTime,FileName,Frame#,Dir,R(m),Theta,Length,Time,Date\n"
PLACE = "N 00 d  0.00000 m  E 000 d  0.00000 m  -0.68  -2.81  0.0"
ARISFISH = f"""Total Fish       = 2
Upstream         = 1

*** Manual Marking (Manual Sizing: Q = Quality, N = Repeat Count) ***

File  Total  Frame#  Dir  R (m)  Theta  L(cm)  dR(cm)  L/dR  Aspect  Time  Date  Latitude  Longitude  Pan  Tilt  Roll
----------------------------------------
   1   1   3763   Up  13.42   1.5  70.0  0.0  0.00  0.0  15:14:29  2024-07-05  {PLACE}  Unknown  Running <--> 5 1 big
   1   2   4000  Down  6.50  99.0   0.0  0.0  0.00  0.0  15:15:00  2024-07-05  {PLACE}  Unknown  Running <-->  5  1


*** Source File Key ***

Source File Name: North_2024-07-05_150000.aris
Source File Date: 07/05/2024
Source File Start: 03:00:00
Source File End: 03:19:59
"""
DIDSON = f"""Total Fish      = 9
Count  File Name: FC_CSOT_2012-07-04_190000_HF_P1013.txt
Background Subtraction ENABLED
*** Manual Marking (Manual Sizing:  Q = Quality, N = Repeat Count) ***
File Total Frame# Dir R (m) Theta L(cm) T(cm) L/T Aspect Time Date Latitude Longitude Pan Tilt Roll Species Motion Q N
-------
1 1 10 Dn 3.10 0.5 61.0 9.0 6.7 0.0 19:00:02 2012-07-04 {PLACE}
Appending data from the next file
2 2 20 Up 4.00 0.5 72.0 9.0 8.0 0.0 20:00:04 2012-07-04 {PLACE} Milling <--> 3 2
*** Echogram Counting ***
File Total Mark Frame# Dir R (m) Theta L(frm) T(cm) L/T Track Time Date Latitude Longitude Pan Tilt Roll
2 3 1 30 ?? 5.00 0.0 44 0.0 0.0 0.0 20:00:06 2012-07-04 {PLACE}
*** Source File Key ***
1:  Source File Name: CSOT_2012-07-04_190000_HF.ddf
2:  Source File Name: CSOT_2012-07-04_200000_HF.ddf
3:  Source File Name: CSOT_2012-07-04_210000_HF.ddf
END
"""
ECHOTASTIC = """Version = 2.0
File Name = D:\\south\\2024-07-05_235000.aris
Total Number Of Marks = 2
Total Time = 19.500 minutes
Date = 07/05/2024
Start Time = 23:50:00

Sample\tPing\tTime\tRange\tAmplitude\tXAngle\tYAngle\tDirection\tLength\tArea\tOperator
310\t90\t1.250\t7.125\t0\t2\t0\t1\t0.705\t0\tAB
320\t900\t12.500\t8.250\t0\t-3\t0\t-1\t0.650\t0\tAB
"""


def fish(marks):
    return [
        (f"{one.time:%d %H:%M:%S}", one.direction, None if pd.isna(one.sonar_mm) else one.sonar_mm)
        for one in marks.fish.itertuples()
    ]


def files(marks):
    return [(one.source, f"{one.start:%d %H:%M:%S}", str(one.end)[11:]) for one in marks.files.itertuples()]


def row(length=70.0, folder="north", stem="2024-07-05_150000", frame=1, day="2024-07-05", clock="15:01:00"):
    return f"NA,15:00:00,03:19:59,D:\\{folder}/FCe_{stem}_ID_.txt,{frame},Up,5.0,1.0,{length},{clock},{day}\n"


@pytest.mark.parametrize(
    "name",
    [
        "D:\\a/b/FCe_{}_ID_.txt",
        "FCe_{}_ID_JB.xml",
        "{}.aris.txt",
        "FC_CSOT_{}_P1013.txt",
        "/mnt/{}.ARIS",
        "CSOT_{}.ddf",
    ],
)
def test_a_recording_has_one_name_in_every_format(name):
    assert recording_stem(name.format("St. Mary 2024-07-05_150000")) == "St. Mary 2024-07-05_150000"


def test_arisfish_text_with_a_twelve_hour_footer_and_an_unmeasured_fish(write):
    marks = read_marks(write(ARISFISH, "FCe_North_2024-07-05_150000_ID_.txt"))
    assert fish(marks) == [("05 15:14:29", "up", 700), ("05 15:15:00", "down", None)]
    assert files(marks) == [("North_2024-07-05_150000", "05 15:00:00", "15:19:59")]
    assert marks.fish["angle_deg"].isna().tolist() == [False, True]
    assert [(note.kind, note.place) for note in marks.notes] == [("check", "line 9")]


def test_arisfish_text_cut_short_never_passes_for_fewer_fish_unsaid(write):
    for size in range(20, ARISFISH.index("15:15:00") + 18, 9):
        try:
            marks = read_marks(write(ARISFISH[:size], "FCe_North_2024-07-05_150000_ID_.txt"))
        except InputError:
            continue
        assert any(note.code == "marks-file-cut-short" for note in marks.notes), size


def test_didson_counts_merged_from_several_recordings(write):
    marks = read_marks(write(DIDSON, "FC_CSOT_2012-07-04_190000_HF_P1013.txt", "cp1252"))
    assert fish(marks) == [
        ("04 19:00:02", "down", 610),
        *[("04 20:00:04", "up", 720)] * 2,
        ("04 20:00:06", "none", None),
    ]
    assert marks.files["start"].dt.hour.tolist() == [19, 20, 21]
    assert "Total Fish says 9" in marks.notes[0].message


def test_echotastic_minutes_run_past_midnight(write):
    marks = read_marks(write(ECHOTASTIC, "a.aris.txt"))
    assert fish(marks) == [("05 23:51:15", "up", 705), ("06 00:02:30", "down", 650)]
    assert files(marks) == [("2024-07-05_235000", "05 23:50:00", "00:09:30")]
    assert (marks.fish["range_m"].tolist(), marks.notes) == ([7.125, 8.25], [])


def test_echotastic_lengths_in_centimetres_are_converted_with_a_warning(write):
    marks = read_marks(write(ECHOTASTIC.replace("0.705", "70.5").replace("0.650", "65"), "a.txt"))
    assert (marks.fish["sonar_mm"].tolist(), marks.notes[0].kind) == ([705, 650], "warning")


def test_the_real_xml_gives_its_traced_length_and_a_warning(reference_data):
    marks = read_marks(reference_data / "aris" / "*.xml")
    assert marks.fish["sonar_mm"].tolist() == [pytest.approx(2510.3, abs=0.1)]
    assert marks.notes[0].kind == "warning"


def test_xml_with_entities_is_refused(write):
    with pytest.raises(InputError, match="plain XML"):
        read_marks(write('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><MarkedFishMeasurements/>', "a.xml"))


def test_a_merged_table_tells_a_file_with_no_fish_from_a_fish(write):
    empty = "7/6/2024,0:40:00,12:59:59,FCe_2024-07-06_004000_ID_.txt,NA,NA,NA,NA,NA,NA,NA\n"
    marks = read_marks(write(MERGED + row(day="7/5/2024") + empty))
    assert fish(marks) == [("05 15:01:00", "up", 700)]
    assert [one[1:] for one in files(marks)] == [("05 15:00:00", "15:19:59"), ("06 00:40:00", "00:59:59")]


def test_each_doubtful_mark_is_listed_with_its_row(write):
    rows = [row(), row(), row(170, frame=2), row(0, frame=3), row(640, frame=4), row(frame=5, clock="16:30:00")]
    marks = read_marks(write(MERGED + "".join(rows) + row(50, frame=6) + row(51, frame=7)))
    assert [one[2] for one in fish(marks)] == [700, 1700, None, None, 500, 510, 700]
    assert {note.place: note.code for note in marks.notes} == {
        "row 3": "duplicate-mark",
        "row 4": "mark-too-long",
        "row 5": "mark-not-measured",
        "row 6": "mark-length-impossible",
        "row 7": "mark-outside-recording",
    }
    assert "wrong unit" in next(note.message for note in marks.notes if note.place == "row 6")


def test_a_file_name_without_a_time_is_placed_by_its_marks_or_left_out(write):
    text = MERGED + "_#05,#0:52,NA,FCe_2024-08-01_#052_ID_.txt,1,Up,5,1,70,10:25:00,2024-08-01\n"
    marks = read_marks(write(text + "_#05,#0:53,NA,FCe_2024-08-01_#053_ID_.txt,,,,,,,\n"))
    assert files(marks) == [("2024-08-01_#052", "01 10:20:00", "")]
    assert [(note.kind, note.place, note.code) for note in marks.notes if note.code.startswith("marked-file")] == [
        ("warning", "row 3", "marked-file-without-time"),
        ("check", "row 2", "marked-file-placed-by-first-mark"),
    ]


def test_a_start_that_disagrees_with_the_name_and_dates_outside_the_season_are_listed(write):
    rows = [
        row(stem="2024-07-05_140000"),
        *(row(stem=f"{day}_150000", day=day) for day in ("2024-08-09", "2023-07-05")),
    ]
    marks = read_marks(write(MERGED + "".join(rows)), window=SUMMER)
    assert [one[1] for one in files(marks)] == ["05 15:00:00", "09 15:00:00"]
    assert {(note.kind, note.place) for note in marks.notes} == {
        ("check", "row 2"),
        ("check", "row 3"),
        ("warning", "row 4"),
    }


def test_match_shares_one_table_among_stations(write):
    path = write(MERGED + row(60, "TowerSide") + row(70, "gravel") + row(80, "Chena"), "towerside and gravel.csv")
    marks, notes = read_station_marks({"North": (path, "towerside"), "South": (path, "GRAVEL"), "Mid": (path, "mid")})
    assert {name: one.fish["sonar_mm"].tolist() for name, one in marks.items()} == {
        "North": [600],
        "South": [700],
        "Mid": [],
    }
    assert [(note.kind, note.place) for note in notes] == [("left out", "row 4"), ("warning", "")]
    with pytest.raises(InputError, match="would count twice"):
        read_station_marks({"North": (path, "towerside"), "South": (path, None)})


def test_a_folder_survives_a_bad_file_and_counts_a_copy_once(write, tmp_path):
    name = "FCe_North_2024-07-05_150000_ID_"
    for folder in ("Rivière [2024]/a", "Rivière [2024]/a copy"):
        write(ARISFISH, f"{folder}/{name}.TXT")
    write("<MarkedFishMeasurements/>", f"Rivière [2024]/a/{name}.xml")
    write("", "Rivière [2024]/FCe_North_2024-07-05_160000_ID_.txt")
    write(b"\x89PNG\0", "Rivière [2024]/broken.txt")
    for source in ("Rivière [2024]", "Rivière [2024]/**/*.txt"):
        marks = read_marks(tmp_path / source)
        assert (len(marks.fish), len(marks.files)) == (2, 1)
        assert sorted(note.kind for note in marks.notes) == ["check", "left out", "left out", "unreadable"]


def test_two_markings_of_one_recording_are_not_added(write, tmp_path):
    write(ARISFISH, "one.txt")
    write(ARISFISH.replace("Down", "Up"), "two.txt")
    marks = read_marks(tmp_path)
    assert len(marks.fish) == 2
    assert warnings(marks)[0].code == "conflicting-marked-files"


def test_folders_above_the_marks_do_not_match_a_station(write, tmp_path):
    write(ARISFISH.replace("North_", ""), "south camp/marks/north/a.txt")
    assert len(read_marks(tmp_path / "south camp/marks", match="north").fish) == 2
    assert read_marks(tmp_path / "south camp/marks", match="south").fish.empty


def test_the_real_marks_hold_the_agencys_fish(reference_data):
    season = reference_data / "season-2024"
    found = pd.concat(read_marks(season / f"inputs/Salcha {bank} 2024.csv").fish for bank in ("Tower", "Gravel"))
    found = found[found["sonar_mm"] >= 400]
    agency = pd.read_csv(season / "agency-results/chinook_probability_by_fish.csv")
    assert sorted(
        (f"{one.time:%Y-%m-%d}", one.time.hour, one.time.minute, one.sonar_mm) for one in found.itertuples()
    ) == sorted((one.date, one.hour, one.minute, round(one.sonar_mm, 6)) for one in agency.itertuples())


def table(start, swimmers):
    rows = [(start + timedelta(seconds=second), number, *rest) for number, (second, *rest) in enumerate(swimmers)]
    columns = ["time", "frame", "direction", "range_m", "angle_deg", "sonar_mm"]
    return pd.DataFrame(rows, columns=columns).astype({"time": "datetime64[us]"}).sort_values("time", kind="stable")


@pytest.mark.parametrize("writer", [write_arisfish_text, write_arisfish_xml, write_echotastic])
@settings(max_examples=20)
@given(
    minute=st.integers(0, 24 * 60).map(lambda minute: (minute - 10) % 1440),
    swimmers=st.lists(
        st.tuples(
            st.integers(0, 1199),
            st.sampled_from(["up", "down", "none"]),
            st.integers(100, 4000).map(lambda cm: cm / 100),
            st.integers(-140, 140).map(lambda tenths: tenths / 10),
            st.integers(200, 1400).map(float),
        ),
        max_size=5,
    ),
)
def test_written_marks_are_read_back(tmp_path_factory, writer, minute, swimmers):
    start = datetime(2024, 7, 5) + timedelta(minutes=minute)
    stem, written = f"Rivière_{start:%Y-%m-%d_%H%M%S}", table(start, swimmers)
    path = tmp_path_factory.mktemp("marks") / f"FCe_{stem}_ID_.txt"
    writer(written, MarkedRecording(f"{stem}.aris", start, start + timedelta(minutes=20)), path)
    marks = read_marks(path)
    assert marks.files[["source", "start", "end"]].to_numpy().tolist() == [[stem, start, start + timedelta(minutes=20)]]
    for name in ("time", "frame", "direction"):
        assert marks.fish[name].tolist() == written[name].tolist()
    for name in ("range_m", "angle_deg", "sonar_mm"):
        assert marks.fish[name].tolist() == pytest.approx(written[name].tolist(), abs=1e-3)


def test_arisfish_text_has_its_parts_on_the_lines_that_scripts_read(tmp_path):
    start = datetime(2024, 7, 5, 15)
    recording = MarkedRecording("a.aris", start, start + timedelta(seconds=1199), water_c=12.2)
    write_arisfish_text(table(start, [(60, "up", 5.0, 1.0, 700.0)]), recording, tmp_path / "a.txt")
    lines = [line.split() for line in (tmp_path / "a.txt").read_text("utf-8").splitlines()]
    assert (lines[0][3], lines[18][3], lines[33][3], len(lines[25])) == ("1", "12", "03:19:59", 30)
    assert [lines[25][token - 1] for token in (4, 7, 11, 26)] == ["Up", "70.0", "15:01:00", "Unknown"]


def test_xml_lengths_add_up_along_the_midline(tmp_path):
    start = datetime(2024, 7, 5, 15)
    bent = {0: (7, np.array([[0, 5], [0.3, 5], [0.3, 5.1]]))}
    write_arisfish_xml(
        table(start, [(1, "up", 5.0, 1.0, 800.0)]), MarkedRecording("a", start, start), tmp_path / "a.xml", bent
    )
    assert (tmp_path / "a.xml").read_bytes().startswith(codecs.BOM_UTF8)
    (trace,) = ElementTree.parse(tmp_path / "a.xml").getroot()
    assert (trace.get("FrameIndex"), [float(node.get("Length")) for node in trace]) == ("7", [0, 60, 80])


def test_a_mark_under_two_file_names_counts_once(write):
    marks = read_marks(write(MERGED + row() + row(stem="Renamed_2024-07-05_150000")))
    assert (len(marks.fish), [note.place for note in marks.notes]) == (1, ["row 3"])


def hourly(lengths, first=datetime(2024, 7, 5)):
    """A merged table of only the columns that it must have, with an hourly file for each length; None is no fish."""
    starts = pd.date_range(first, periods=len(lengths), freq="h")
    return "FileName,Dir,Length,Time\n" + "".join(
        f"D:\\north bank\\FCe_{start:%Y-%m-%d_%H%M%S}_ID_.txt," + (f"Up,{cm},{start:%H}:05:00\n" if cm else ",,\n")
        for start, cm in zip(starts, lengths, strict=True)
    )


def warnings(marks):
    return [note for note in marks.notes if note.kind == "warning"]


def test_a_row_with_only_a_file_name_is_a_zero_and_not_a_remark(write):
    marks = read_marks(write(hourly([70, None, None]) + "Checked by AB,,,\n"))
    assert (len(marks.files), len(marks.fish)) == (3, 1)
    assert [note.place for note in marks.notes] == ["row 5"]


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [("15:00", "3:19", "15:19:59"), ("15:00", "15:20", "15:20:00"), ("15:00:43", "15:19:00", "15:19:00")],
)
def test_times_that_excel_saved_without_seconds_cover_the_same_minutes(write, start, end, expected):
    marks = read_marks(write(MERGED + row(stem="2024-07-05_150043").replace("15:00:00,03:19:59", f"{start},{end}")))
    assert (files(marks), marks.notes) == ([("2024-07-05_150043", "05 15:00:43", expected)], [])


@pytest.mark.parametrize(
    ("lengths", "code", "words"),
    [
        ([60, 70] * 10, "zero-counts-missing", "none were left out"),
        ([None, *[60, 70] * 4, 600, 700, 650], "lengths-in-mixed-units", "3 of 11 lengths"),
        ([None, *[600, 700] * 4, 60, 70, 65], "lengths-in-mixed-units", "3 of 11 lengths"),
        ([None, 24, 27, 31], "lengths-may-be-inches", "inches"),
    ],
)
def test_a_table_that_would_bias_the_count_gets_a_warning(write, lengths, code, words):
    last = warnings(read_marks(write(hourly(lengths))))[-1]
    assert (last.code, words in last.message) == (code, True)


def test_one_zero_and_one_slip_are_no_cause_for_a_warning(write):
    assert warnings(read_marks(write(hourly([None, *[60, 70] * 10, 600])))) == []


def test_a_fault_in_every_row_is_a_warning_for_each_of_which_a_few_are_shown(write):
    marks = read_marks(write(hourly([None] * 50, datetime(2023, 7, 5))), window=SUMMER)
    assert sum(note.code == "marked-file-in-another-year" for note in warnings(marks)) == 50
    shown = thin_warnings(marks.notes).shown
    assert [note.code for note in shown] == ["station-without-marks", *["marked-file-in-another-year"] * 3]
    assert "47 more" in shown[-1].message


@pytest.mark.parametrize(
    ("hour", "clock", "expected"), [(15, "3:05", "15:05"), (0, "12:05", "00:05"), (15, "5:05", "05:05")]
)
def test_a_mark_is_on_a_twelve_hour_clock_only_if_that_puts_it_in_its_recording(write, hour, clock, expected):
    marks = read_marks(write(f"FileName,Dir,Length,Time\n2024-07-05_{hour:02d}0000.aris,Up,70,{clock}\n"))
    assert fish(marks) == [(f"05 {expected}:00", "up", 700)]


def test_row_numbers_headed_n_do_not_multiply_the_fish_unsaid(write):
    rows = "".join(f"{n},2024-07-05_150000.aris,Up,70,15:0{n}\n" for n in range(1, 6))
    assert "15 fish of 5 marks" in warnings(read_marks(write(f"N,FileName,Dir,Length,Time\n{rows}")))[0].message


def test_an_optional_column_with_words_added_to_its_name_is_pointed_out(write):
    marks = read_marks(write(MERGED.replace("EndTime", "Recording end time (local)") + row()))
    assert 'If it is "end time"' in warnings(marks)[0].message
