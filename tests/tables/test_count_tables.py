"""Towers of other layouts, whole days and tallies."""

from datetime import date

import openpyxl
import pytest

from sonarmix import InputError
from sonarmix.tables.daily_counts import read_daily_counts
from sonarmix.tables.tallies import Claim, read_tallies
from sonarmix.tables.tower import read_tower

WINDOW = (date(2025, 7, 1), date(2025, 7, 10))


def tower(path, key="form", **options):
    return read_tower({key: path}, species=["sockeye"], start=WINDOW[0], end=WINDOW[1], **options)


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("Date,Hour,Sockeye\n1-Jul,0800,4", 20),
        ("Date,Hour,Sockeye\n1-Jul,2350-2400,4", 10),
        ("Date,Hour,Sockeye\n1-Jul,23:55 to 00:10,4", 15),
        ("Date,Hour,Sockeye\n1-Jul,08:00:00-08:09:59,4", 10),
        ("Date,Start,End time,Sockeye\n1-Jul,8:00,8:14,4", 15),
        ("Date,Hour,Duration (min),Sockeye\n1-Jul,8,7.5,4\n1-Jul,9,0,", 7.5),
        ("Day,Shift,Minutes,1,2,3,4,5,6,7,8\n1-Jul,1,10,4,,,,,,,", 10),
    ],
)
def test_a_table_may_state_how_long_a_count_took(write, text, minutes):
    rows, _ = tower(write(text), "sockeye")
    assert rows[["count", "minutes"]].to_numpy().tolist() == [[4, minutes]]


@pytest.mark.parametrize(
    ("text", "minutes", "message"),
    [
        ("Date,Hour,Sockeye\n1-Jul,0800-0810,4", 20, "10 minutes long, but `tower_minutes` makes it 20"),
        ("Date,Hour,Minutes,Sockeye\n1-Jul,0800-0820,10,4", None, '20 minutes long, but "Minutes" makes it 10'),
        ("Date,Hour,Sockeye\n1-Jul,0800,4\n1-Jul,0830,5", 60, "row 3: this count begins at 08:30"),
        ("Date,Hour,Sockeye\n1-Jul,0800,4\n1-Jul,0810,5", None, "within the 20 minutes"),
        ("Date,Hour,Minutes,Sockeye\n1-Jul,8,0,4", None, "in 0 minutes"),
        ("Date,Hour,Minutes,Sockeye\n1-Jul,8,10,4\n1-Jul,9,20,4\n1-Jul,10,,4", None, "row 4.*length is not given"),
        ("Date,Hour,Min,Sockeye\n1-Jul,8,10,4", None, "a start or a length"),
        ("Date,Hour,Bank,Sockeye\n1-Jul,8,L,4\n1-Jul,8,,5", None, "there is no bank"),
        ("Date,Hour,Bank,Sockeye\n1-Jul,8,L,4\n1-Jul,8,Both,5", None, "for both banks"),
    ],
)
def test_a_tower_table_that_contradicts_itself_is_refused(write, text, minutes, message):
    with pytest.raises(InputError, match=message):
        tower(write(text), minutes=minutes)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Hour,Bank,Sockeye net\n1-Jul,8,L,10\n,8,Right bank,3",
        "Date,Hour,LBank,RBank,Total\n1-Jul,8,10,3,13",
        "Date,Hour,Left sockeye,Sockeye RB,Sockeye\n1-Jul,8,10,3,13",
        "Date,Hour,Sockeye left up,Sockeye left down,Sockeye right up,Sockeye right down\n1-Jul,8,11,1,3,",
        "Date,Hour,Species,Side,Count\n1-Jul,8,red,left,10\n1-Jul,8,red,right,3\n1-Jul,8,pink,left,99",
        "Day,Shift,Bank,1,2,3,4,5,6,7,8\n1-Jul,2,L,10,,,,,,,\n1-Jul,2,R,3,,,,,,,",
    ],
)
def test_banks_may_be_rows_or_columns(write, text):
    assert tower(write(text), "sockeye")[0].set_index("bank")["count"].to_dict() == {"left": 10, "right": 3}


def test_a_bank_that_is_blank_throughout_is_warned_of_though_the_water_was_clear(write):
    _, notes = tower(write("Date,Hour,Clarity,LBank,RBank\n1-Jul,8,1,10,\n1-Jul,9,1,4,"))
    assert [note.code for note in notes if note.kind == "warning"] == ["tower-bank-never-counted"]


def test_a_bank_with_no_usable_count_is_warned_of(write):
    rows, notes = tower(write("Date,Hour,LBank,RBank,LBank clarity,RBank clarity\n1-Jul,8,10,3,1,5"))
    assert rows["count"].tolist() == [10]
    assert [note.code for note in notes if note.kind == "warning"] == ["tower-bank-never-counted"]


@pytest.mark.parametrize(("limit", "kept"), [(3, [1]), (4, [1, 2]), (4.5, [1, 2, 3])])
def test_the_clarity_limit_decides_which_counts_stand(write, limit, kept):
    text = "Date,Hour,Sockeye,Clarity\n1-Jul,0,1,3\n1-Jul,1,2,4\n1-Jul,2,3,4.5\n1-Jul,3,4,-1"
    assert tower(write(text), clarity_limit=limit)[0]["count"].tolist() == kept


def merged(path, *blocks):
    book = openpyxl.load_workbook(path)
    for block in blocks:
        book.active.merge_cells(block)
    book.save(path)
    return path


def test_a_merged_clarity_holds_for_every_hour_of_its_block(workbook):
    hours = [
        ("2025-07-01", hour, count, clarity)
        for hour, (count, clarity) in enumerate([(2, 1), (None, 1), (7, 5), (8, 5)])
    ]
    sheet = [["Date", "Hour", "Sockeye", "Clarity"], *map(list, hours)]
    assert tower(merged(workbook(Tower=sheet), "A2:A5", "D2:D3", "D4:D5"))[0]["count"].tolist() == [2, 0]
    with pytest.raises(InputError, match="row 2, column 3: a count is merged"):
        tower(merged(workbook(Tower=sheet), "C2:C3"))


def test_a_clarity_merged_across_a_shift_holds_for_its_eight_hours(workbook, write):
    clarity = merged(workbook(Clarity=[["Day", "Shift", *range(1, 9)], ["1-Jul", 1, 2]]), "C2:J2")
    counts = write("Day,Shift,1,2,3,4,5,6,7,8\n1-Jul,1,3,,,,,,,")
    rows, _ = read_tower({"sockeye": counts, "clarity": clarity}, species=["sockeye"], start=WINDOW[0], end=WINDOW[1])
    assert rows["count"].tolist() == [3, 0, 0, 0, 0, 0, 0, 0]


def whole_days(path, species=("chinook",)):
    rows, _ = read_daily_counts(path, river="Takotna", species=species, window=WINDOW)
    return [(f"{day.date:%F}", day.count, day.counted) for day in rows.itertuples()]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Count\n2024-07-02,5\n2025-07-02,7\n2025-07-03,",
        "Date,King,Chum\n2024-07-02,5,1\n2025-07-02,7,1",
        "Day,2024,2025\n2-Jul,5,7\n3-Jul,,",
        "date,year,location,species,count\n7/2,2024,Takotna River,Chinook,5\n7/2,2025,Takotna River,Chinook,7\n"
        "7/2,2025,Takotna River,Chum,9\n7/2,2025,George River,Chinook,8",
    ],
)
def test_whole_days_may_be_long_or_wide(write, text):
    assert whole_days(write(text)) == [("2024-07-02", 5, True), ("2025-07-02", 7, True)]


def test_an_estimated_day_is_told_from_a_count_and_a_partial_one_is_neither(write):
    text = "Date,Type,Count\n1-Jul,Counted Live,5\n2-Jul,Calculated,6.5\n3-Jul,Partial day,2"
    assert whole_days(write(text)) == [("2025-07-01", 5, True), ("2025-07-02", 6.5, False)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Chinook\n1-Jul,5\n1-Jul,6", "also in row 2"),
        ("Date,Count\n1-Jul,5", "name no species"),
        ("Date,Hour,Chinook\n1-Jul,8,5", "not whole days"),
        ("Date,Type,Chinook\n1-Jul,guess,5", "not a type of count"),
    ],
)
def test_doubtful_whole_days_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        whole_days(write(text), ("chinook", "chum"))


TALLIES = "stratum,date,hour,start_minute,minutes,up,down,net\nA.LB,1-Jul,8,0,5,4,1,3\nB.RB,1-Jul,8,10,5,,,-2\n"


def test_tallies_go_to_the_station_that_matches_them_and_no_count_is_no_zero(write):
    path = write(TALLIES + "A.LB,1-Jul,9,0,0,,,0\nC.XB,1-Jul,8,20,5,1,0,1")
    found, notes = read_tallies(path, {"left": Claim(["left"], "lb"), "right": Claim(["right"], "rb")}, WINDOW)
    assert found["left"][["up", "down"]].to_numpy().tolist() == [[4, 1]]
    assert found["right"].astype(str).to_numpy().tolist() == [["B.RB", "2025-07-01 08:10:00", "5.0", "0.0", "2.0"]]
    assert [note.code for note in notes] == ["tally-not-counted", "tallies-match-no-station"]


@pytest.mark.parametrize(
    ("text", "stations", "message"),
    [
        (TALLIES, "ab", "would count twice"),
        (TALLIES + "A.LB,1-Jul,8,2,5,1,0,1", "a", "within the 5 minutes"),
        ("date,hour,net\n1-Jul,8,4", "a", "has no length"),
    ],
)
def test_doubtful_tallies_are_refused(write, text, stations, message):
    with pytest.raises(InputError, match=message):
        read_tallies(write(text), {name: Claim([name]) for name in stations}, WINDOW)


def test_an_aim_and_a_bin_together_name_a_stratum(write):
    text = "aim,bin,date,time,minutes,net\n1,1,1-Jul,8:00,5,4\n2,1,1-Jul,8:10,5,6"
    found, _ = read_tallies(write(text), {"a": Claim(["a"])}, WINDOW)
    assert found["a"]["stratum"].tolist() == ["aim 1 bin 1", "aim 2 bin 1"]


def test_an_unread_column_that_may_name_the_banks_is_warned_of(write):
    rows = "".join(f"1-Jul,{hour}:00,10,near,4\n1-Jul,{hour}:10,10,far,2\n" for hour in range(6))
    _, notes = tower(write("Date,Hour,Minutes,Shore,Sockeye\n" + rows))
    assert [note.code for note in notes if note.kind == "warning"] == ["column-may-name-parts"]
