"""Carcasses and tethered pairs given twice, and honest rows that only look so."""

from datetime import date, datetime

import numpy as np
import pytest

from sonarmix.tables.carcasses import read_carcass_tables, read_carcasses
from sonarmix.tables.pairs import read_pairs

HEADER = "date,species,sex,length,age\n"
# Lengths that all differ, in no order.
FISH = [f"2024-08-{1 + n // 20:02d},chum,{'MF'[n % 3 % 2]},{500 + n * 37 % 101},\n" for n in range(60)]
PAIRS = [f"{600 + 20 * n + n * 37 % 50},{600 + 20 * n}\n" for n in range(17)]


def read(write, *tables):
    paths = [write(HEADER + "".join(rows), f"{number}.csv") for number, rows in enumerate(tables)]
    rows, notes = read_carcass_tables(paths, 2024, ["Chena"])
    return rows, [note.code for note in notes if note.kind == "warning"]


def undated(rows):
    return [f"2024-08-01{row[10:]}" for row in rows]


@pytest.mark.parametrize(
    "rows",
    [FISH * 2, FISH * 3, sorted(FISH * 2), [*FISH, HEADER, *FISH], FISH + FISH[25:37], FISH[:40] + FISH[20:]],
    ids=["twice", "thrice", "then sorted", "with its header", "a page", "a day"],
)
def test_carcasses_pasted_twice_are_used_once(write, rows):
    found, warnings = read(write, rows)
    assert sorted(found["length_mm"]) == sorted(500 + n * 37 % 101 for n in range(60))
    assert warnings == ["carcasses-pasted-twice"]


def test_a_copy_that_was_aged_later_gives_its_ages(write):
    found, _ = read(write, FISH + [row.replace(",\n", ",0.3\n") for row in FISH])
    assert found["age"].tolist() == ["0.3"] * 60


@pytest.mark.parametrize(
    "tables",
    [(FISH, FISH), (FISH[:40], FISH[20:]), (FISH[5:15], FISH), (undated(FISH[:40]), undated(FISH[28:]))],
    ids=["the same", "sharing a day", "a part", "sharing a page"],
)
def test_fish_in_two_tables_are_used_once(write, tables):
    found, warnings = read(write, *tables)
    assert (len(found), warnings) == (60, [])


def test_equal_rows_are_not_copies(write):
    rng = np.random.default_rng()
    rounded = [f"2024-08-01,chum,{rng.choice(['M', 'F'])},{10 * round(rng.normal(58, 3))},\n" for _ in range(1500)]
    layers = [f"2024-08-01,chum,M,{mm},\n" for low in (500, 480, 520) for mm in range(low, 650, 5)]
    for rows in (rounded, sorted(rounded), layers, [FISH[0]] * 200, FISH[:2] * 2):
        found, warnings = read(write, rows)
        assert (len(found), warnings) == (len(rows), [])
    # A large sample holds the like of any three fish.
    assert len(read(write, rounded, [f"2024-08-01,chum,M,{mm},\n" for mm in (570, 580, 590)])[0]) == 1503
    found, warnings = read(write, FISH[:20], FISH[20:])
    assert (len(found), warnings) == (60, [])


def test_real_samples_of_many_days_and_species_pasted_twice_count_once(reference_data, write):
    header, *lines = (reference_data / "asl/Takotna_asl.csv").read_text("utf-8").splitlines()
    rows, _ = read_carcasses(write("\n".join([header, *lines, *lines[3000:6000]])))
    assert (len(rows), rows["date"].notna().all()) == (len(lines), True)


def test_the_season_settles_a_samples_day_and_month_or_the_date_is_missing(write):
    path = write(HEADER + "7/8/2024,chum,F,600,\n7/9/2024,chum,F,610,\n")
    rows, notes = read_carcasses(path, 2024, ["Chena"])
    assert (rows["date"].isna().all(), notes[0].code) == (True, "carcass-dates-doubtful")
    rows, _ = read_carcasses(path, 2024, ["Chena"], (date(2024, 6, 23), date(2024, 8, 5)))
    assert rows["date"].tolist() == [datetime(2024, 7, 8), datetime(2024, 7, 9)]


@pytest.mark.parametrize(
    ("rows", "kept"),
    [(PAIRS * 2, 17), (sorted(PAIRS * 2), 17), (PAIRS + PAIRS[4:10], 17), (PAIRS + PAIRS[3:4] + PAIRS[9:10], 19)],
    ids=["twice", "then sorted", "a part", "two equal by chance"],
)
def test_pairs_pasted_twice_are_used_once(write, rows, kept):
    found, notes = read_pairs(write("sonar_mm,true_mm\n" + "".join(rows)))
    assert len(found) == kept
    assert [note.code for note in notes if note.kind == "warning"] == ["pairs-pasted-twice"] * (kept < len(rows))
