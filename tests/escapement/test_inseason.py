from datetime import date

import numpy as np
import pandas as pd
import pytest

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.inseason import counted_until, estimate_inseason, missing_hours, silent_since
from sonarmix.escapement.rules import Rules
from sonarmix.report import daily_text
from sonarmix.report.daily_text import satellite_message

ALL_DAY = range(24)


def at(day, hour=0):
    return pd.Timestamp(2024, 7, day) + pd.Timedelta(hours=hour)


def table(rows, columns, empty):
    return pd.DataFrame(rows, columns=columns).reindex(columns=empty.columns).astype(empty.dtypes)


def count(covered=None, fish=(), tower=None, until=None, **river):
    """`covered` gives each day's hours at both banks, or at each; `fish` are (day, hour, mm, direction)."""
    covered, tower = covered or {}, tower or {}
    banks = {day: hours if isinstance(hours, dict) else {"N": hours, "S": hours} for day, hours in covered.items()}
    coverage = [(bank, at(day, h), 1.0) for day, by in banks.items() for bank, hours in by.items() for h in hours]
    seen = [("N", at(day, hour + 0.1), mm, direction) for day, hour, mm, direction in fish]
    counts = [(at(day, hour), "chinook", each) for day, each in tower.items() for hour in ALL_DAY]
    data = RiverData(
        **{"name": "Salcha", "start": date(2024, 7, 1), "end": date(2024, 7, 10), "goal": (300, 600)} | river,
        stations=("N", "S") if covered else (),
        coverage=table(coverage, ["station", "time", "share"], schemas.COVERAGE.empty()),
        fish=table(seen, ["station", "time", "sonar_mm", "direction"], schemas.SONAR_FISH.empty()),
        tower=table(counts, ["time", "species", "count"], schemas.TOWER_COUNTS.empty()),
    )
    return estimate_inseason(data, Rules(), until or at(max([*covered, *tower]) + 1))


def group(result, name):
    return result.groups[result.groups["group"] == name].reset_index(drop=True)


def test_fish_are_split_at_650_and_expanded_as_by_hand():
    lengths = [650, 649, 450, 449, np.nan]
    result = count({1: ALL_DAY}, [(1, 3, mm, "up") for mm in lengths] + [(1, 3, 500, "down")])
    large, small = group(result, "large").iloc[0], group(result, "small").iloc[0]
    # One fish in the fourth of a shift's 8 periods: s2 = 2 / 14, and V = (1 - 8/24) 24^2 s2 / 8.
    assert (large["periods"], large["raw"], large["estimate"]) == (24, 1, 3)
    assert large["variance"] == pytest.approx(48 / 7)
    assert (small["raw"], small["estimate"]) == (2, 6)


def test_a_thin_day_has_its_raw_count_and_no_estimate_and_an_unwatched_day_has_neither():
    result = count({1: [5], 3: {"N": ALL_DAY}}, [(1, 5, 700, "up"), (3, 2, 700, "up")])
    large = group(result, "large")
    assert large["raw"].tolist() == [1, pd.NA, 1]
    assert large["periods"].tolist() == [1, 0, 0]
    assert large["estimate"].isna().all() and large["cumulative"].isna().all()


def test_the_run_takes_the_tower_then_the_sonar_then_the_average():
    result = count({1: ALL_DAY, 2: ALL_DAY}, [(1, 3, 700, "up"), (2, 3, 700, "up")], tower={1: 1, 4: 2})
    assert result.run["source"].tolist() == ["tower", "sonar", "average", "tower"]
    assert result.run["estimate"].tolist() == [72, 3, 73.5, 144]
    assert result.total.value == 292.5


def test_sonar_left_out_of_the_totals_is_only_shown():
    result = count({1: ALL_DAY}, [(1, 3, 700, "up")], tower={2: 1}, sonar_in_totals=False)
    assert (result.total.value, group(result, "large")["estimate"][0]) == (72, 3)


def test_gaps_of_three_days_are_averaged_and_longer_ones_left_out():
    result = count(tower={1: 1, 5: 1, 10: 1})
    assert result.run["source"].tolist() == ["tower", *["average"] * 3, "tower", *["missing"] * 4, "tower"]
    assert (result.total.value, result.uncounted_days) == (6 * 72, 4)


def test_a_past_days_report_ignores_later_counts():
    assert count(tower={1: 1, 3: 1}, until=at(3)).run["source"].tolist() == ["tower", "missing"]


@pytest.mark.parametrize(
    ("tower", "met"),
    [
        ({1: 1, 2: 0, 3: 0, 4: 0}, 4),
        ({1: 1, 2: 0, 3: -1, 4: 0, 5: 0}, 4),
        ({1: 1, 2: 0, 3: 0}, None),
        ({1: 0, 2: 0, 3: 0, 4: 0}, None),
        ({1: 1, 2: 0, 4: 0}, None),
        ({1: 1, 2: 0, 3: 0, 4: 0, 5: 1}, None),
    ],
)
def test_the_stop_rule_needs_a_run_and_then_three_counted_days_without_chinook(tower, met):
    assert count(tower=tower).stop_rule_met == (met and date(2024, 7, met))


def test_the_stop_rule_waits_for_an_unfinished_day_and_for_the_sonar():
    tower = {1: 1, 2: 0, 3: 0, 4: 0}
    assert count(tower=tower, until=at(4, 12)).stop_rule_met is None
    assert count({3: ALL_DAY}, [(3, 3, 700, "up")], tower=tower).stop_rule_met is None


def test_missing_hours_and_a_silent_sonar_are_named():
    result = count({1: {"N": [h for h in ALL_DAY if h not in (3, 4, 23)], "S": range(14)}})
    assert missing_hours(result, at(1)) == {"N": [(3, 4), (23, 23)], "S": [(14, 23)]}
    assert silent_since(result) == {"S": at(1, 14)}


def test_hours_still_to_come_are_not_missing():
    result = count({1: range(6)}, until=at(1, 6))
    assert (missing_hours(result, at(1)), silent_since(result)) == ({}, {})


def test_silence_counts_as_missing_only_while_the_season_is_open():
    river = count(tower={1: 1}).river
    assert counted_until(at(2, 6), river, expected=at(2)) == at(2, 6)
    assert counted_until(at(2, 6), river, expected=at(5)) == at(5)
    assert counted_until(at(2, 6), river, expected=at(30)) == at(3)


@pytest.mark.parametrize(
    ("goal", "words"),
    [((72.2, 100), "99% of the lower goal"), ((72, 100), "within the goal"), ((10, 71), "above the goal")],
)
def test_the_run_is_set_against_its_goal(goal, words):
    assert words in daily_text.summary(daily_text.RiverReport(count(tower={1: 1}, goal=goal), Rules()))


def test_the_satellite_message_is_short_plain_and_gives_yesterday_when_today_is_unfinished():
    fish = [(1, hour, mm, "down") for hour in ALL_DAY for mm in (500, 700)]
    result = count({1: ALL_DAY, 2: {"N": range(6)}}, fish, tower={1: 40}, until=at(2, 6), name="Rivi\u00e8re")
    lines = satellite_message(daily_text.RiverReport(result, Rules()))
    assert all(line.isascii() and len(line) <= 160 and line.startswith("Riviere ") for line in lines)
    assert "1 Jul: Chinook 2880 SE0 tower" in lines[0]
    assert all(words in " ".join(lines) for words in ("2 Jul to 06:00", "S silent since 2 Jul 00h"))
