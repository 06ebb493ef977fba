"""Carcasses, tethered pairs, length priors and coho."""

from datetime import datetime

import pytest

from sonarmix.errors import InputError
from sonarmix.tables.carcasses import read_carcass_tables, read_carcasses
from sonarmix.tables.coho import read_coho
from sonarmix.tables.length_priors import read_length_priors
from sonarmix.tables.next_year import write_carcasses
from sonarmix.tables.pairs import read_pairs

CARCASSES = "river,year,species,sex,length,age\n"
PRIORS = "analysis_year,river,species,sex,mean_mm,mean_se_mm,sd_mm,sd_se_mm\n"


def plain(rows, *dropped):
    return rows.drop(columns=["file", "place", *dropped], errors="ignore").astype(object).fillna("").to_numpy().tolist()


def test_carcass_words_are_made_uniform(write):
    text = "Date,Location,Species,Sex,Length (cm),Age\n7/8/2023,CHENA River,King,M,64,1.3\n9-Aug,Chena,dog,UNK,--,R\n"
    assert plain(read_carcasses(write(text), 2024, ["Chena"])[0]) == [
        ["Chena", 2023, "chinook", "male", 640, "1.3", ""],
        ["Chena", 2024, "chum", "", "", "", datetime(2024, 8, 9)],
    ]


@pytest.mark.parametrize(
    ("header", "cell", "warned"), [("length", "0.8", 1), ("length_mm", "80", 1), ("length_m", "0.8", 0)]
)
def test_a_column_in_another_unit_is_converted_and_says_so(write, header, cell, warned):
    rows, notes = read_carcasses(write(f"{CARCASSES.replace('length', header)}Chena,2024,chum,F,{cell},\n"))
    assert rows["length_mm"].tolist() == [800]
    assert [note.kind for note in notes] == ["warning"] * warned


def test_inches_are_not_taken_for_centimetres(write):
    rows, _ = read_carcasses(write(CARCASSES.replace("length", "Length (in)") + "Chena,2024,chum,F,30,\n"))
    assert rows["length_mm"].tolist() == [762]


def test_a_length_that_no_salmon_has_is_listed_and_its_fish_kept(write):
    text = CARCASSES + "".join(f"Chena,2024,chum,F,{length},\n" for length in (600, 610, 620, 61, 1700, 0))
    rows, notes = read_carcasses(write(text))
    assert rows["length_mm"].fillna(0).tolist() == [600, 610, 620, 0, 0, 0]
    assert [note.place for note in notes if note.kind == "left out"] == [f"row {row}, column 5" for row in (5, 6, 7)]


def test_a_mistyped_river_or_species_is_listed(write):
    _, notes = read_carcasses(write(CARCASSES + "Chna,2024,chinok,F,800,\n"), rivers=["Chena", "Salcha"])
    assert [note.message.split('"')[1] for note in notes] == ["chinok", "Chna"]


def test_a_sample_in_both_the_history_and_the_form_is_used_once(write, tmp_path):
    history = write(CARCASSES + "Chena,2023,chum,F,500,\nChena,2024,chum,F,600,\n", "history.csv")
    form = write(CARCASSES + "Chena,2024,chum,F,600,0.3\nChena,2024,chum,,610,1.0\n", "form.csv")
    rows, notes = read_carcass_tables([history, form])
    expected = [
        ["Chena", 2023, "chum", "female", 500, ""],
        ["Chena", 2024, "chum", "female", 600, "0.3"],
        ["Chena", 2024, "chum", "", 610, "1.0"],
    ]
    assert plain(rows, "date") == expected
    assert notes[-1].kind == "left out"
    write_carcasses(rows, tmp_path / "next.csv")
    assert plain(read_carcasses(tmp_path / "next.csv")[0], "date") == expected


def test_two_different_samples_of_one_year_are_added_with_a_warning(write):
    tables = [write(f"{CARCASSES}Chena,2024,chum,F,{length},\n", f"{length}.csv") for length in (500, 600)]
    rows, notes = read_carcass_tables(tables)
    assert (len(rows), notes[-1].kind) == (2, "warning")


def test_the_real_carcasses_and_ages_are_all_read(reference_data):
    rows, notes = read_carcasses(reference_data / "season-2024/inputs/AllCarcassData_upto2024.csv")
    assert rows["sex"].value_counts().to_dict() == {"male": 24246, "female": 18666}
    assert len(rows) == 43155
    # Rows 341-348 and 403-410 are the same eight fish, to the millimetre.
    assert [note.place for note in notes if note.code == "carcasses-repeated"] == ["row 403"]
    rows, _ = read_carcasses(reference_data / "asl/Takotna_asl.csv")
    assert plain(rows[:2]) == [
        ["Takotna River", 2000, "chinook", "male", *fish, datetime(2000, 7, 5)] for fish in ((437, "1.2"), (665, "1.3"))
    ]


def test_a_pair_without_both_lengths_is_left_out_aloud(write):
    rows, notes = read_pairs(
        write("Fish;True (cm);Sonar mm;Range\na;74,0;632;5,5\nb;117;1.049;7\nc;;600;3\nMean;95;760;5\n")
    )
    assert plain(rows) == [[632, 740, 5.5], [1049, 1170, 7]]
    assert {note.place for note in notes} == {"row 4", "row 5"}


def test_priors_are_those_of_the_seasons_year(write):
    path = write(PRIORS + "2023,Chena,King,M,600,30,120,1\n2024,chena,Chinook,male,614,34,124,1\n")
    assert plain(read_length_priors(path, 2024, ["Chena"])[0]) == [["Chena", "chinook", "male", 614, 34, 124, 1]]
    with pytest.raises(InputError, match="not for 2025"):
        read_length_priors(path, 2025)


def test_priors_in_centimetres_are_refused(write):
    with pytest.raises(InputError, match="row 2, column 5"):
        read_length_priors(write(PRIORS + "2024,Chena,chum,F,55.4,1.6,3.1,0.1\n"))


def test_a_coho_section_with_no_count_was_not_surveyed(write):
    text = 'Date,Mile,Live,Dead\n11/3/2024,Mile 1,"1,250",0\n,02,7,\n,3,,\nTotal,,1257,0\n'
    rows, notes = read_coho(write(text), 2024, ["1", "2", "3"])
    assert plain(rows) == [[datetime(2024, 11, 3), "1", 1250, 0, ""], [datetime(2024, 11, 3), "2", 7, "", ""]]
    assert [note.kind for note in notes] == ["left out", "check"]


@pytest.mark.parametrize(
    ("row", "message"), [("1,4,0", "also in row 2"), ("19,4,0", "not one of"), ("2,-4,0", "not a count")]
)
def test_a_doubtful_coho_row_is_refused(write, row, message):
    with pytest.raises(InputError, match=f"row 3.*{message}"):
        read_coho(write(f"date,section,live,dead\n25-Oct,1,3,0\n25-Oct,{row}\n"), 2024, ["1", "2"])


def test_carcasses_dated_after_the_season_are_warned_of(workbook):
    path = workbook(S=[["date", "species", "sex", "length"], [(datetime(2025, 8, 2), "d-mmm"), "chum", "F", 600]])
    assert read_carcasses(path, 2024, ["Chena"])[1][0].code == "carcasses-after-season"
