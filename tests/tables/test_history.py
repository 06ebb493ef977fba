import csv
from datetime import date, datetime

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.tables.history import read_daily_history, read_species_history
from sonarmix.tables.next_year import write_daily_history, write_species_history

SPECIES = "day,King,chum,year,julian\n"
DAILY = "Salcha,,,,\n,2019,,2020,\n,Expand,Expand,Expand,Expand\nDate,Daily,Cum,Daily,Cum\n"


def days(rows):
    return [
        (f"{row.date:%Y-%m-%d}", None if pd.isna(row.estimate) else row.estimate, row.code) for row in rows.itertuples()
    ]


def test_species_history_keeps_the_files_day_number_beside_the_true_date(write):
    rows, notes = read_species_history(
        write(SPECIES + "1-Jul,8,-1,2020,182\n45839,3,NA,2021,182\n2-Jul,1,2,2021,200\n")
    )
    assert rows.to_numpy().tolist()[:2] == [
        [2020, datetime(2020, 7, 1), 182, "chinook", 8],
        [2020, datetime(2020, 7, 1), 182, "chum", -1],
    ]
    assert [(note.kind, note.place) for note in notes] == [("warning", "row 4, column 5"), ("left out", "row 3")]


def test_a_day_twice_with_other_counts_is_refused(write):
    with pytest.raises(InputError, match="row 3: this day is also in row 2"):
        read_species_history(write(SPECIES + "1-Jul,8,1,2020,182\n1-Jul,9,1,2020,182\n"))


def test_daily_history_has_a_row_for_every_day_and_year(write):
    rows, notes = read_daily_history(write(DAILY + '1-Jul,"2,010",V,,\n2-Jul,-3,0,2019,s\nTotal,2007,,2019,\n'), "chum")
    assert days(rows) == [
        ("2019-07-01", 2010, "v"),
        ("2019-07-02", -3, "0"),
        ("2020-07-01", None, ""),
        ("2020-07-02", 2019, "s"),
    ]
    assert [note.place for note in notes] == ["row 7"]


def test_daily_history_may_have_one_column_a_year(write):
    rows, _ = read_daily_history(write("Date;2019;2020;Average\n1-Jul;1.200;300;750\n"), "chum")
    assert days(rows) == [("2019-07-01", 1200, ""), ("2020-07-01", 300, "")]


def test_true_running_totals_are_not_taken_for_method_codes(write):
    rows, notes = read_daily_history(write(DAILY + "1-Jul,0,0,,\n2-Jul,3,3,,\n3-Jul,4,7,,\n"), "chum")
    assert set(rows["code"]) == {""}
    assert notes[0].code == "history-running-totals"


def test_a_mistyped_year_is_reported(write):
    text = ",2018,,2019,,2O20,\nDate,Daily,Cum,Daily,Cum,Daily,Cum\n1-Jul,1,v,2,v,3,v\n"
    assert [note.place for note in read_daily_history(write(text), "chum")[1]] == ["row 1, column 6"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DAILY.replace("2020", "2019"), "2019 heads two columns"),
        (",2020,,2019,\nCum,Daily,Cum,Daily,Date\n0,1,v,2,1-Jul\n", "codes must follow"),
        ("Date,Daily\n1-Jul,3\n", "no row of years"),
    ],
)
def test_a_daily_history_whose_years_are_unclear_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_daily_history(write(text), "chum")


def test_the_real_daily_history_is_read_cell_for_cell(reference_data):
    path = reference_data / "season-2024/inputs/ChenaKing_historic_runtiming.csv"
    with path.open(encoding="utf-8") as file:
        lines = list(csv.reader(file))[5:59]
    expected = [
        (float(line[spot]) if line[spot] else None, line[spot + 1]) for spot in range(1, 63, 2) for line in lines
    ]
    assert [day[1:] for day in days(read_daily_history(path, "chinook")[0])] == expected


def test_this_season_replaces_its_year_and_is_numbered_like_the_history(write, tmp_path):
    history, _ = read_species_history(write(SPECIES + "1-Jul,8,1,2020,182\n1-Jul,99,99,2024,182\n"))
    season = pd.DataFrame({"date": datetime(2024, 7, 2), "species": ["chum", "chinook"], "count": [5.0, 6.0]})
    write_species_history(history, season, tmp_path / "next.csv")
    assert (tmp_path / "next.csv").read_text("utf-8").splitlines() == [
        "day,chinook,chum,year,julian",
        "1-Jul,8,1,2020,182",
        "2-Jul,6,5,2024,183",
    ]


def test_this_season_becomes_two_more_columns(write, tmp_path):
    history, _ = read_daily_history(write(DAILY + "1-Jul,3,v,,0\n"), "chum")
    season = pd.DataFrame({"date": [datetime(2021, 6, 30)], "estimate": [-1.5], "code": ["s"]})
    write_daily_history(history, season, tmp_path / "next.csv", title="=Salcha")
    lines = (tmp_path / "next.csv").read_text("utf-8").splitlines()
    assert lines[:2] + lines[4:] == ["'=Salcha,,,,,,", ",2019,,2020,,2021,", "30-Jun,,,,,-1.5,s", "1-Jul,3,v,,0,,"]


@settings(max_examples=15)
@given(
    st.dictionaries(
        st.dates(date(2024, 1, 1), date(2024, 12, 31)), st.integers(-9000, 9_000_000), min_size=1, max_size=6
    )
)
def test_any_season_written_as_history_is_read_back(tmp_path_factory, figures):
    path = tmp_path_factory.mktemp("history") / "next.csv"
    dates = pd.to_datetime(sorted(figures)).as_unit("us")
    numbers = [figures[day] / 1000 for day in sorted(figures)]
    write_daily_history(
        schemas.DAILY_HISTORY.empty(), pd.DataFrame({"date": dates, "estimate": numbers, "code": "v"}), path
    )
    rows, _ = read_daily_history(path, "coho")
    assert (rows["date"].tolist(), rows["estimate"].tolist()) == (dates.tolist(), numbers)
    write_species_history(
        schemas.SPECIES_HISTORY.empty(), pd.DataFrame({"date": dates, "species": "coho", "count": numbers}), path
    )
    rows, _ = read_species_history(path, ["coho"])
    assert (rows["date"].tolist(), rows["count"].tolist()) == (dates.tolist(), numbers)
