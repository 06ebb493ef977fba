"""Case files and tables as people save them, and postseason's results as inputs."""

import re

import numpy as np
import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.escapement.composition import compose
from sonarmix.escapement.variance import Estimate
from sonarmix.output import write_csv
from sonarmix.tables.reading.toml import load_toml
from sonarmix.tables.stock import RecruitCase, read_age_counts, read_recruit_tables
from sonarmix.workflows.stock import copy_example

POSTSEASON = (
    '[postseason]\nriver = "chena river"\nspecies = "King"\ntotals = "results/*/totals.csv"\nages = "results"\n'
)


def write(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


def write_season(folder, year, chinook, partial=False):
    stocks = {"river": ["Chena", "Chena", "Salcha"], "species": ["chinook", "chum", "chinook"]}
    totals = pd.DataFrame({**stocks, "estimate": [chinook, 9, 9], "se": 120.5, "year": year, "partial": partial})
    write_csv(totals, folder / "totals.csv")
    carcasses = pd.DataFrame(
        {"sex": ["male", "female"] * 20, "age": ["1.2"] * 10 + ["1.3"] * 20 + ["2.2"] * 10, "length_mm": 700.0}
    )
    ages = compose(carcasses, Estimate(chinook, 1), None)
    write_csv(ages.assign(river="Chena", species="chinook", year=year), folder / "ages.csv")


def read_case(folder, text):
    read = read_recruit_tables(load_toml(write(folder / "case.toml", text), RecruitCase))
    return read.tables["years"].set_index("year"), read.tables["ages"].set_index("year"), read.notes


def read_years(folder, text, encoding="utf-8"):
    write(folder / "years.csv", text, encoding)
    write(folder / "ages.csv", "year,age5\n2020,1\n")
    return read_case(folder, 'years = "years.csv"\nages = "ages.csv"')


def test_postseason_results_join_the_years_before_them(tmp_path):
    write_season(tmp_path / "results" / "a", 2023, 3000)
    write_season(tmp_path / "results" / "b", 2024, 500, partial=True)
    write(tmp_path / "years.csv", "year,escapement,escapement_cv,harvest_below\n2022,2000,0.2,5\n2023,,0.2,6\n")
    write(tmp_path / "ages.csv", "year,age5,age6\n2022,7,3\n2023,,\n")
    years, ages, notes = read_case(tmp_path, 'years = "years.csv"\nages = "ages.csv"\n' + POSTSEASON)
    np.testing.assert_equal(
        years[["escapement", "escapement_cv", "escapement_se", "harvest_below"]].to_numpy(float),
        [[2000, 0.2, np.nan, 5], [3000, np.nan, 120.5, 6], [np.nan] * 4],
    )
    np.testing.assert_allclose(ages[["age4", "age5", "age6"]], [[0, 7, 3], [10, 30, 0], [10, 30, 0]])
    assert [note.message for note in notes if note.kind == "warning"] == [
        "the 2024 total covers only part of the run, so it is not used."
    ]


def test_two_results_for_one_year_are_refused(tmp_path):
    write_season(tmp_path / "results" / "plan", 2023, 3000)
    write_season(tmp_path / "results" / "recommended", 2023, 3100)
    with pytest.raises(InputError, match=r"a total for 2023 is also in .*plan"):
        read_case(tmp_path, POSTSEASON)


def test_a_year_both_typed_and_from_postseason_is_refused(tmp_path):
    write_season(tmp_path / "results" / "a", 2023, 3000)
    write(tmp_path / "years.csv", "year,escapement,escapement_cv\n2023,2000,0.2\n")
    with pytest.raises(InputError, match=r"escapement estimate for 2023 is also in .*years"):
        read_case(tmp_path, 'years = "years.csv"\n' + POSTSEASON)


def test_a_river_that_the_results_lack_is_refused(tmp_path):
    write_season(tmp_path / "results" / "a", 2023, 3000)
    with pytest.raises(InputError, match="rows for Yukon chinook"):
        read_case(tmp_path, POSTSEASON.replace("chena river", "Yukon"))


def test_a_table_from_a_european_excel_reads_as_a_clean_one(tmp_path):
    text = (
        "Chena kings\n\nYEAR;Escapement CV;Escapement\n2020;0,15;12.345\n2021;--;NA\n2020;0,15;12.345\nTotal;;12.345\n"
    )
    rows, _, notes = read_years(tmp_path, text, "utf-16")
    np.testing.assert_equal(rows.reset_index().iloc[:, :3].to_numpy(), [[2020, 12345, 0.15], [2021, np.nan, np.nan]])
    assert [note.kind for note in notes] == ["left out", "left out"]


def test_numbers_under_an_unknown_header_are_not_passed_over_in_silence(tmp_path):
    (note,) = read_years(tmp_path, "year,escapement,Catch,remark\n2020,500,80,high water\n")[2]
    assert (note.kind, '"Catch" was not read' in note.message) == ("warning", True)


@pytest.mark.parametrize(("header", "age5"), [("Age 4,Age-5,6", 2), ("1.2,1.3,2.2", 5), ("age 1.1,age 0.4,age 1.4", 2)])
def test_age_columns_may_be_total_or_european_ages(tmp_path, header, age5):
    assert read_age_counts(write(tmp_path / "ages.csv", f"year,{header}\n2020,1,2,3\n"))[0]["age5"][0] == age5


@pytest.mark.parametrize("header", ["03,04,05", "11,12,13", "age4,1.3,1.4"])
def test_age_columns_that_could_be_either_kind_are_refused(tmp_path, header):
    with pytest.raises(InputError, match=r"column 2: .* total age or a European one"):
        read_age_counts(write(tmp_path / "ages.csv", f"year,{header}\n2020,1,2,3\n"))


def test_shares_may_be_saved_as_percentages(tmp_path):
    ages = read_age_counts(write(tmp_path / "ages.csv", "year;age4;age5\n2020;12,5%;87,5 %\n2021;0,25;75%\n"))[0]
    assert ages[["age4", "age5"]].to_numpy().tolist() == [[0.125, 0.875], [0.25, 0.75]]
    with pytest.raises(InputError, match="row 2, column 3"):
        read_age_counts(write(tmp_path / "ages.csv", "year,age4,age5\n2020,5%,x%\n"))


def test_a_subtotal_row_is_not_counted_as_a_fishery(cli, tmp_path):
    case = copy_example("russian-sockeye", tmp_path)
    clean = cli("stock", "reconstruct", case, "--out", tmp_path / "out").out
    with (tmp_path / "harvests.csv").open("a", encoding="utf-8") as table:
        table.write("2008,Total,,,2659958,,,82454,6661\n")
    assert cli("stock", "reconstruct", case, "--out", tmp_path / "out").out == clean


def test_an_impossible_cell_is_named_by_file_and_row(cli, tmp_path):
    case = copy_example("russian-sockeye", tmp_path)
    write(tmp_path / "tagging.csv", "year,tags_applied,genotyped,share,share_se\n2006,6864,1115,3.6,0.006\n")
    done = cli("stock", "reconstruct", case, "--out", tmp_path / "out")
    assert done.status == 2
    assert re.search(r"tagging.csv, row 2: share is 3.6, but it must be a share", done.err)


def test_results_never_overwrite_inputs_or_an_edited_example(cli, tmp_path):
    case = copy_example("russian-sockeye", tmp_path / "case")
    assert "would overwrite this input" in cli("stock", "reconstruct", case, "--out", case.parent).err
    write(case, "# mine")
    assert cli("stock", "reconstruct", "--example", "russian-sockeye", "--out", tmp_path).status == 2
    assert case.read_text(encoding="utf-8") == "# mine"


def test_names_stay_text_in_the_report_and_the_tables(cli, tmp_path):
    case = copy_example("russian-sockeye", tmp_path)
    harvests = tmp_path / "harvests.csv"
    write(harvests, harvests.read_text(encoding="utf-8").replace("2006,commercial,", "2006,=<i>x,"))
    cli("stock", "reconstruct", case, "--out", tmp_path / "out")
    assert "=&lt;i&gt;x" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "'=<i>x" in (tmp_path / "out" / "harvests.csv").read_text(encoding="utf-8")
