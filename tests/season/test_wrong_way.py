"""Telling a sonar that was turned over from a river in which many fish truly go downstream."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from sonarmix.ledger.side_check import _salmon_called_debris
from sonarmix.season.station import Station, StationKey
from sonarmix.season.wrong_way import marks_going_wrong_way, wrong_way_files
from sonarmix.tables.marks.data import Mark, MarkedFile, Marks

DAYS = np.arange(30 * 24) // 24


def seasons(fish_per_file, downstream_share, count):
    rng = np.random.default_rng()
    for _ in range(count):
        fish = rng.poisson(fish_per_file * rng.gamma(2, 0.5, len(DAYS)))
        down = rng.binomial(fish, downstream_share)
        yield fish - down, down


@pytest.mark.parametrize("fish_per_file", [0.1, 1, 30])
def test_a_river_with_a_third_of_its_fish_going_downstream_is_not_accused(fish_per_file):
    accused = [wrong_way_files(up, down, DAYS).any() for up, down in seasons(fish_per_file, 1 / 3, 300)]
    assert sum(accused) <= 6


@pytest.mark.parametrize(("fish_per_file", "downstream_share"), [(1, 0.05), (10, 1 / 3)])
def test_two_turned_days_are_found_even_in_such_a_river(fish_per_file, downstream_share):
    turned, overlaps = np.isin(DAYS, [9, 10]), []
    for up, down in seasons(fish_per_file, downstream_share, 50):
        found = wrong_way_files(np.where(turned, down, up), np.where(turned, up, down), DAYS)
        overlaps.append((found & turned).sum() / (found | turned).sum())
    assert np.quantile(overlaps, 0.2) > 0.75


def test_two_turns_close_together_are_told_apart_and_a_pod_dropping_back_is_no_turn():
    turned = np.isin(DAYS, [3, 4, 6, 7])
    up, down = 5 * ~turned, 5 * turned
    down[500] = 40
    np.testing.assert_array_equal(wrong_way_files(up, down, DAYS), turned)


@pytest.mark.parametrize(
    ("up", "long", "short", "taken_for_salmon"),
    [
        ([50, 2, 50], [0, 48, 0], [0, 200, 0], 48),
        ([50, 45, 50], [0, 90, 0], [0, 20, 0], 0),
        ([10, 10, 10], [30, 30, 30], [0, 0, 0], 0),
        ([0, 0, 60], [6, 5, 5], [30, 40, 30], 0),
        ([0, 0, 0], [40, 40, 40], [0, 0, 0], 120),
    ],
    ids=["turned among grayling", "a flood", "always logs", "before the run", "wrong from the start"],
)
def test_debris_is_evidence_only_where_it_takes_the_place_of_the_run(up, long, short, taken_for_salmon):
    days = pd.DataFrame({"day": range(3), "hours": 8, "up": up, "down": 0, "long_debris": long, "short_debris": short})
    assert _salmon_called_debris(days).sum() == taken_for_salmon


def test_a_day_of_marks_going_downstream_gets_a_warning_until_it_is_vouched_for():
    times = [datetime(2025, 7, day, hour) for day in (1, 2, 3) for hour in range(6)]
    marks = [Mark(time, 1, "down" if time.day == 2 else "up", 5, 0, 800, "", fish=3) for time in times]
    marks = Marks.of([MarkedFile("a", times[0], None, "m.csv", marks=marks)], [])
    (note,) = marks_going_wrong_way(marks, Station(name="N"), StationKey("A", "N"))
    assert "(18 of 18) from 2025-07-02 00:00 to 2025-07-02 05:59" in note.message
    assert marks_going_wrong_way(marks, Station(name="N", checked_through="2025-07-02"), StationKey("A", "N")) == []
    assert marks_going_wrong_way(Marks.of([], []), Station(name="N"), StationKey("A", "N")) == []
