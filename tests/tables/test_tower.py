from datetime import date, datetime, time

import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.season.season_file import load_season_file
from sonarmix.tables.tower import read_tower

SEASON = {"species": ("chinook", "chum"), "start": date(2024, 6, 23), "end": date(2024, 8, 5)}
HEADER = "Day,Shift,Period 1,2,3,4,5,6,7,8\n"
FORM = "Date,Hour,King up,King dn,King net,Chum up,Chum down,Chum net,Clarity,Comment\n"


@pytest.fixture
def sheets(write):
    def read(counts, clarity=None):
        tables = {"chinook": counts} | ({} if clarity is None else {"clarity": clarity})
        return read_tower({name: write(HEADER + rows, f"{name}.csv") for name, rows in tables.items()}, **SEASON)

    return read


def counts(rows, species="chinook"):
    own = rows[rows["species"] == species]
    return dict(zip(own["time"].dt.strftime("%d %H"), own["count"], strict=True))


def test_clarity_voids_counts_and_turns_blanks_into_zeros(sheets):
    rows, notes = sheets("5-Jul,2,3,,2,2,2,7,,-1\n", "5-Jul,2,1,3,4,5,-1,,,2\n")
    assert counts(rows) == {"05 08": 3, "05 09": 0, "05 13": 7, "05 15": -1}
    assert [(note.kind, note.place) for note in notes] == [
        *(("left out", f"row 2, column {column}") for column in (5, 6, 7)),
        ("check", "row 2, column 8"),
    ]


def test_sheets_are_joined_by_day_and_shift_and_not_by_row(sheets):
    rows, notes = sheets(
        "6-Jul,0000,4,,,,,,,\n,1600,9,,,,,,,\n", "7/5/2024,1,1,,,,,,,\n7/6/2024,3,5,,,,,,,\n7/6/2024,1,1,,,,,,,\n"
    )
    assert counts(rows) == {"06 00": 4}
    assert next(note.code for note in notes if note.kind == "warning") == "tower-shift-missing"


def test_without_a_clarity_sheet_a_blank_is_no_count(sheets):
    assert counts(sheets("5-Jul,1,0,,.,NA, ,2,,\n")[0]) == {"05 00": 0, "05 05": 2}


def test_a_shift_entered_twice_counts_once(sheets):
    rows, notes = sheets("5-Jul,1,,,,,,,,\n5-Jul,1,3,,,,,,,\n5-Jul,1,3,,,,,,,\n", "5-Jul,1,1,,,,,,,\n")
    assert counts(rows) == {"05 00": 3}
    assert {note.place for note in notes if note.kind == "left out"} == {"row 2", "row 4"}


def test_a_day_outside_the_season_is_kept_and_one_in_another_year_is_not(sheets):
    rows, notes = sheets("9-Aug,1,3,,,,,,,\n2023-07-05,1,8,,,,,,,\n", "9-Aug,1,1,,,,,,,\n")
    assert counts(rows) == {"09 00": 3}
    assert {(note.kind, note.place) for note in notes} == {("check", "row 2"), ("warning", "row 3")}


@pytest.mark.parametrize(
    ("rows", "clarity", "message"),
    [
        ("5-Jul,1,1,1,l2,,,,,\n", "", r'chinook.csv, row 2, column 5: "l2" is not a count'),
        ("5-Jul,1,3,,,,,,,\n5-Jul,1,4,,,,,,,\n", "", "row 3: this shift is also in row 2"),
        ("5-Jul,4,3,,,,,,,\n", "", "is not a shift"),
        ("5-Jul,3,3,,,,,,,\n,1,4,,,,,,,\n", "", "row 3, column 1: there is no date"),
        ("2023-07-05,1,3,,,,,,,\n", "", "the dates are in 2023"),
        ("", "5-Jul,1,1,0,,,,,,\n", 'clarity.csv, row 2, column 4: "0" is not a clarity'),
        ("", "5-Jul,1,6,,,,,,,\n", '"6" is not a clarity'),
    ],
)
def test_a_doubtful_sheet_is_refused(sheets, rows, clarity, message):
    with pytest.raises(InputError, match=message):
        sheets(rows, clarity)


def test_a_sheet_with_more_periods_than_hours_is_refused(write):
    with pytest.raises(InputError, match="eight counts"):
        read_tower({"chinook": write(HEADER.strip() + ",9\n")}, **SEASON)


def test_the_form_gives_net_counts(write):
    text = FORM + "5-Jul,0800,3,1,2,,2,,1,\n,9:00,,,4,,,,,glare\n,10,,,,,,,2,\n,11,,,,,,,,\n"
    rows, _ = read_tower({"form": write(text)}, **SEASON)
    assert counts(rows) == {"05 08": 2, "05 09": 4, "05 10": 0}
    assert counts(rows, "chum") == {"05 08": -2, "05 10": 0}


def test_a_net_that_is_not_up_minus_down_is_refused(write):
    with pytest.raises(InputError, match="row 2, column 5: chinook up minus down is 2, but the net is 4"):
        read_tower({"form": write(FORM + "5-Jul,8,3,1,4,,,,1,\n")}, **SEASON)


def test_a_workbook_with_species_over_directions_and_dates_typed_a_year_later(workbook):
    path = workbook(
        Tower=[
            ["Date", "Hour", "Chinook", None, None, "Chum", None, None, "Clarity"],
            [None, None, "Up", "Down", "Net", "Up", "Down", "Net"],
            [(datetime(2025, 7, 5), "d-mmm"), time(8), 5, 1, "=C3-D3", 2, 0, "=F3-G3", 1],
        ]
    )
    rows, notes = read_tower({"form": path}, **SEASON)
    assert rows[["time", "count"]].to_numpy().tolist() == [[datetime(2024, 7, 5, 8), 4], [datetime(2024, 7, 5, 8), 2]]
    assert "Excel holds 2025" in notes[0].message


@pytest.mark.parametrize("name", ["Chena", "Salcha"])
def test_the_real_sheets_give_the_agencys_raw_counts(reference_data, name):
    river = load_season_file(reference_data / "season-2024").rivers[name]
    rows, _ = read_tower(river.tower, species=river.species, start=river.start, end=river.end)
    for species in ("Chinook", "Chum"):
        results = reference_data / f"season-2024/agency-results/ChenaSalcha_{name}{species}_2024.csv"
        agency = pd.read_csv(results, index_col=0, parse_dates=True).query("DailyMethod == 'Visual'")
        own = rows[rows["species"] == species.lower()]
        shifts = own.groupby([own["time"].dt.normalize(), own["time"].dt.hour // 8])["count"]
        assert shifts.sum().groupby(level=0).sum()[agency.index].tolist() == agency["vis_count_raw"].tolist()
        periods = shifts.size().unstack(fill_value=0).loc[agency.index]
        # The agency reports a shift of under four periods as having none.
        assert (
            periods.mask(periods < 4, 0).to_numpy().tolist() == agency.filter(like="vis_nperiods").to_numpy().tolist()
        )


def test_a_count_far_above_any_other_stands_with_a_warning(sheets):
    rows, notes = sheets("5-Jul,1,3,1111,12,,,,,\n", "5-Jul,1,1,1,1,,,,,\n")
    assert (rows["count"].max(), [(note.kind, note.place) for note in notes]) == (
        1111,
        [("warning", "row 2, column 4")],
    )
