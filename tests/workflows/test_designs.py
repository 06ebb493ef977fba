"""Rivers that are not counted as the Chena and Salcha are, from the season file to the total."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sonarmix
from sonarmix import InputError
from sonarmix.escapement import plan, recommended
from sonarmix.escapement.analysis import analyse
from sonarmix.escapement.inseason import DAY, estimate_inseason
from sonarmix.escapement.rules import preset
from sonarmix.inference.fit import run_directly
from sonarmix.season.inputs import load_season
from sonarmix.season.season_file import load_season_file

GUIDE = (Path(__file__).parents[2] / "docs/guide/another-river.md").read_text("utf-8")
MARKS = "FileName,StartTime,EndTime,Dir,Length,Time,Date,Species\n"
STATION = '[[rivers.Test.stations]]\nname = "{0}"\nmarks = "marks.csv"\nmatch = "{0}/"\n'
HOURS = range(24)


@pytest.fixture
def season(tmp_path):
    """Write a season of one river from 1 July, and its tables, and give the season file's path."""

    def write(keys, days=1, top='species = ["sockeye"]', **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text)
        river = f"[rivers.Test]\nstart = 2025-07-01\nend = 2025-07-{days:02d}\n"
        (tmp_path / "season.toml").write_text(f"year = 2025\n{top}\n{river}{keys}")
        return tmp_path / "season.toml"

    return write


def loaded(path, method="plan"):
    file = load_season_file(path)
    rules = preset(method, file.rules)
    data, notes = load_season(file, rules=rules)
    return data, rules, notes


def estimated(path, method="plan"):
    data, rules, _ = loaded(path, method)
    return (recommended if method == "recommended" else plan).estimate(data, rules)


def total(path, method="plan"):
    return estimated(path, method).totals["estimate"].iloc[0]


def warnings(path):
    return {note.code: note.message for note in loaded(path)[2] if note.kind == "warning"}


def assert_every_method_gives(path, fish):
    data, rules, _ = loaded(path)
    river = data.rivers[0]
    assert estimate_inseason(river, rules, river.days[-1] + DAY).total.value == pytest.approx(fish)
    assert plan.estimate(data, rules).totals["estimate"].iloc[0] == pytest.approx(fish)
    assert total(path, "agency") == pytest.approx(fish)
    assert recommended.estimate(data, rules).totals["estimate"].iloc[0] == pytest.approx(fish, rel=0.03)


def marked(folder, minute, minutes, fish, hours=HOURS, day=1, name=""):
    """Return the rows of a file in each of `hours`. A fish is its length in cm, perhaps with a label."""
    rows = []
    for hour in hours:
        start = pd.Timestamp(2025, 7, day, hour, minute)
        end = start + pd.Timedelta(minutes=minutes, seconds=-1)
        file = f"{folder}/{name}{start:%Y-%m-%d_%H%M%S}.aris,{start:%X},{end:%X}"
        for index, one in enumerate(fish, 1):
            cm, label = one if isinstance(one, tuple) else (one, "")
            rows.append(f"{file},Up,{cm},{start + pd.Timedelta(seconds=5 * index):%X},{start:%F},{label}\n")
    return "".join(rows)


def through_the_day(table):
    """Repeat a table's first hour in every hour."""
    header, *rows = table.splitlines()
    first = [row for row in rows if not row.startswith("2025-07-01,1,")]
    hours = (
        re.sub(r"(?<=07-01,)0(?=,)|(?<=07-01_)00|(?<=,)00(?=:)", f"{hour:02d}", row) for hour in HOURS for row in first
    )
    return "\n".join([header, *hours])


@pytest.mark.parametrize(
    ("design", "fish"), [("tower", 1872), ("weir", 480), ("strata", 576), ("turns", 144), ("tallies", 2592)]
)
def test_each_season_file_of_the_guide_gives_its_total(tmp_path, design, fish):
    for name, table in re.findall(r"```csv (\S+)\n(.*?)```", GUIDE, re.DOTALL):
        (tmp_path / name).write_text(table if design == "weir" else through_the_day(table))
    (tmp_path / "season.toml").write_text(re.search(f"```toml {design}\n(.*?)```", GUIDE, re.DOTALL)[1])
    assert_every_method_gives(tmp_path / "season.toml", fish)
    assert not warnings(tmp_path / "season.toml")


@pytest.mark.parametrize(("span", "fish"), [("{0}00-{0}10", 1440), ("{0}00-{0}59", 240), ("{0}:15-{0}:45", 480)])
def test_a_tower_count_is_expanded_by_its_own_length(season, span, fish):
    rows = "".join(f"2025-07-01,{span.format(f'{hour:02d}')},10\n" for hour in HOURS)
    assert_every_method_gives(season('tower.form = "form.csv"', form="Date,Hour,Sockeye net\n" + rows), fish)


def test_banks_that_alternate_hours_add(season):
    rows = "".join(f"2025-07-01,{hour},{'LR'[hour % 2]},{(10, 3)[hour % 2]}\n" for hour in HOURS)
    assert_every_method_gives(season('tower.form = "form.csv"', form="Date,Hour,Bank,Sockeye\n" + rows), 13 * 72)


def test_hours_that_are_never_counted_are_reported_with_their_share(season):
    rows = "".join(f"2025-07-0{day},{hour},5\n" for day in (1, 2, 3) for hour in range(4, 24))
    message = warnings(season('tower.form = "form.csv"', 3, form="Date,Hour,Sockeye\n" + rows))["hours-never-counted"]
    assert "00:00-03:59" in message
    assert "17%" in message


def test_a_weirs_gap_and_its_estimated_day_are_uncertain_and_its_counts_are_not(season):
    rows = "Date,Count,Estimated\n1-Jul,100,\n2-Jul,,\n3-Jul,200,\n4-Jul,150,yes\n5-Jul,90,\n"
    path = season('daily_counts = "weir.csv"', 5, weir=rows)
    for method, filled in (("plan", "average"), ("recommended", "model")):
        days = estimated(path, method).daily
        assert days["source"].tolist() == ["weir", filled, "weir", "estimated", "weir"]
        assert (days["variance"] > 0).tolist() == [False, True, False, True, False]


def test_whole_days_under_tower_are_refused_with_the_cure(season):
    with pytest.raises(InputError, match="name the file as `daily_counts`"):
        loaded(season('tower.sockeye = "weir.csv"', weir="Date,Count\n2025-07-01,120\n"))


@pytest.mark.parametrize(
    ("near", "far", "fish"),
    [
        ((0, 10, HOURS), (10, 10, HOURS), (2 + 1) * 144),
        ((0, 15, HOURS), (15, 30, HOURS), 2 * 96 + 48),
        ((0, 20, HOURS[::2]), (0, 20, HOURS[1::2]), (2 + 1) * 72),
    ],
)
def test_stations_that_take_turns_are_each_expanded_by_their_own_time(season, near, far, fish):
    marks = MARKS + marked("near", *near[:2], [60, 61], near[2]) + marked("far", *far[:2], [62], far[2])
    assert_every_method_gives(season(STATION.format("near") + STATION.format("far"), marks=marks), fish)


def stepping(day, names=("Near_", "Far_"), far_hours=HOURS):
    return marked("a", 0, 10, [60, 61], HOURS, day, names[0]) + marked("a", 10, 10, [62], far_hours, day, names[1])


def test_strata_are_found_in_file_names_and_one_that_misses_a_shift_keeps_its_own_time(season):
    assert_every_method_gives(season(STATION.format("a"), marks=MARKS + stepping(1, far_hours=range(16))), 432)


@pytest.mark.parametrize(("far_m", "fish"), [(15, 576), (5, 288)])
def test_files_whose_fish_keep_to_different_ranges_are_strata(season, far_m, fish):
    near, far = marked("a", 0, 10, [60, 61]), marked("a", 10, 10, [62, 63])
    marks = MARKS.replace("\n", ",R(m)\n") + near.replace("\n", ",5\n") + far.replace("\n", f",{far_m}\n")
    assert total(season(STATION.format("a"), marks=marks)) == pytest.approx(fish)


def test_a_stratum_that_is_renamed_is_not_counted_twice(season):
    marks = MARKS + stepping(1) + stepping(2, ("Near_", "Moved_"))
    assert total(season(STATION.format("a"), 2, marks=marks)) == pytest.approx(2 * 432)


def test_a_name_that_changes_once_is_no_stratum(season):
    marks = (
        MARKS + marked("a", 0, 20, [60], range(12), name="Old_") + marked("a", 0, 20, [60], range(12, 24), name="New_")
    )
    assert total(season(STATION.format("a"), marks=marks)) == pytest.approx(72)


def test_one_window_may_give_way_to_strata(season):
    marks = MARKS + marked("a", 0, 20, [60, 61, 62, 63], day=1) + stepping(2)
    assert estimated(season(STATION.format("a"), 2, marks=marks)).daily["estimate"].tolist() == pytest.approx(
        [288, 432]
    )


def test_a_day_without_one_stratum_has_no_count(season):
    path = season(STATION.format("a"), 3, marks=MARKS + stepping(1) + stepping(2) + stepping(3, far_hours=[]))
    assert estimated(path).daily["source"].tolist() == ["sonar", "sonar", "missing"]
    assert "2025-07-03" in warnings(path)["stratum-not-watched"]


def test_banks_eleven_minutes_apart_give_a_total_and_the_cure(season):
    marks = MARKS + marked("n", 0, 20, [60, 61]) + marked("s", 11, 20, [62, 63])
    path = season(STATION.format("n") + STATION.format("s"), marks=marks)
    assert total(path) == pytest.approx(288)
    assert "clock_offset_minutes" in warnings(path)["stations-out-of-step"]
    change = "[[rivers.Test.stations.changes]]\nfrom = 2025-07-01T00:00:00\nclock_offset_minutes = -11\n"
    assert not warnings(season(STATION.format("n") + STATION.format("s") + change))


def test_a_run_that_estimates_nothing_says_why_and_fails(season, cli, tmp_path):
    marks = MARKS + marked("n", 0, 20, [60], day=1) + marked("s", 0, 20, [62], day=2)
    path = season(STATION.format("n") + STATION.format("s"), 2, marks=marks)
    run = cli("postseason", path, "--out", tmp_path / "out", "--method", "plan")
    assert run.status == 1
    assert "never all watched" in run.err


def test_unmeasured_marks_follow_the_measured_ones_and_widen_the_interval(season):
    path = season(STATION.format("a"), marks=MARKS + marked("a", 0, 20, [60, 25, *[""] * 8]))
    assert_every_method_gives(path, 360)
    # The counts never vary, so the whole error is that of a half share among 48 measured fish.
    assert estimated(path).totals["se"].iloc[0] == pytest.approx(np.sqrt((720**2 - 144**2) * 0.25 / 47))


def test_unmeasured_marks_follow_their_own_day(season):
    marks = MARKS + marked("a", 0, 20, [60, "", ""], day=1) + marked("a", 0, 20, [25, ""], day=2)
    assert estimated(season(STATION.format("a"), 2, marks=marks)).daily["estimate"].tolist() == pytest.approx([216, 0])


def test_tallies_with_no_lengths_all_count_with_a_warning(season):
    rows = "date,hour,minutes,net\n" + "".join(f"2025-07-01,{hour},15,{(9, -1)[hour % 2]}\n" for hour in HOURS)
    path = season('[[rivers.Test.stations]]\nname = "a"\ntallies = "tallies.csv"', tallies=rows)
    assert total(path) == pytest.approx(4 * 96)
    assert "tallies-without-lengths" in warnings(path)


def test_a_pike_or_debris_is_no_salmon_and_an_unknown_label_is_questioned(season):
    path = season(
        STATION.format("a"), marks=MARKS + marked("a", 0, 20, [(60, "Red"), (61, "Pike"), (62, "Large"), ("", "log")])
    )
    assert_every_method_gives(path, 144)
    assert list(warnings(path)) == ["marks-label-unknown"]


@pytest.mark.parametrize("method", ["plan", "recommended"])
def test_a_stated_species_outranks_the_length(season, method):
    # By its length and date, a fish of 90 cm would be a Chinook.
    marks = MARKS + marked("a", 0, 20, [(90, "Chum"), (91, "Chum"), 92])
    totals = estimated(season(STATION.format("a"), top="", marks=marks), method).totals
    assert totals["estimate"].tolist() == pytest.approx([72, 144], abs=6)


def ages_of(path):
    return analyse(loaded(path)[0], "plan", {}, seed=0, run=run_directly).ages.set_index(["sex", "age"])


@pytest.mark.parametrize(("key", "female"), [("", 0.26), ("sampled_in_passing = false", 0.5)])
def test_fish_sampled_at_a_weir_are_weighted_by_passage(season, key, female):
    weir = "date,count\n" + "".join(f"2025-07-{day:02d},{90 if day <= 14 else 10}\n" for day in range(1, 29))
    fish = [(7, "F" if i < 20 else "M", 600 + i) for i in range(100)]
    fish += [(21, "F" if i < 80 else "M", 800 + i) for i in range(100)]
    asl = "date,species,sex,length\n" + "".join(f"2025-07-{day:02d},sockeye,{sex},{mm}\n" for day, sex, mm in fish)
    top = 'species = ["sockeye"]\ncarcasses = "asl.csv"'
    row = ages_of(season(f'daily_counts = "weir.csv"\n{key}', 28, top, weir=weir, asl=asl)).loc["female", "all"]
    assert row["proportion"] == pytest.approx(female)
    if not key:
        assert row["se"] == pytest.approx(np.sqrt((1260**2 + 140**2) * 0.16 / 99))
        assert row["mean_length_mm"] == pytest.approx((0.18 * 609.5 + 0.08 * 839.5) / 0.26)


def real_season(tmp_path, year, river, start, end, keys, top=""):
    text = f"year = {year}\n{top}\n[rivers.{river}]\nstart = {year}-{start}\nend = {year}-{end}\n{keys}"
    (tmp_path / "season.toml").write_text(text)
    return tmp_path / "season.toml"


def test_the_gulkanas_whole_days_are_six_times_their_counts(reference_data, tmp_path):
    table = reference_data / "rivers/gulkana/2014.csv"
    keys = f"species = ['chinook', 'sockeye']\ntower.form = '{table}'\ntower_minutes = 10\nclarity_limit = 4"
    path = real_season(tmp_path, 2014, "Gulkana", "06-04", "08-12", keys)
    days = sonarmix.postseason(path, tmp_path / "out", method="plan").daily.set_index(["species", "date"])["estimate"]
    whole = (
        pd.read_csv(table, parse_dates=["date"])
        .query("clarity <= 4")
        .groupby("date")
        .filter(lambda day: len(day) == 24)
    )
    counts = whole.groupby("date")[["chin", "sock"]].sum()
    assert len(counts) > 40
    assert days["chinook"][counts.index].tolist() == pytest.approx(6 * counts["chin"])
    assert days["sockeye"][counts.index].tolist() == pytest.approx(6 * counts["sock"])


def test_the_frasers_tallies_give_each_day_as_a_hand_calculation_does(reference_data, tmp_path):
    folder = reference_data / "rivers/fraser-2023"
    keys = f"[[rivers.Fraser.stations]]\nname = 'Mission'\ntallies = '{folder / 'tallies.csv'}'"
    path = real_season(tmp_path, 2023, "Fraser", "07-20", "09-12", keys, "species = ['sockeye']")
    days = estimated(path).daily.set_index("date")["estimate"]
    rows = pd.read_csv(folder / "tallies.csv", parse_dates=["date"])
    whole = rows.groupby("date").filter(lambda day: (day["minutes"] == 5).all() and len(day) % 24 == 0)
    by_hand = 12 * whole.groupby("date")["net"].sum()
    assert len(by_hand) > 10
    assert days[by_hand.index].tolist() == pytest.approx(by_hand.tolist())
    sums = rows.groupby(["date", "stratum"])[["net", "minutes"]].sum()
    assert days.sum() == pytest.approx((1440 * sums["net"] / sums["minutes"]).sum(), rel=0.02)


def test_the_takotnas_chinook_shares_are_the_authors(reference_data, tmp_path):
    folder = reference_data / "asl"
    keys, top = f"daily_counts = '{folder / 'Takotna_esc.csv'}'", f"carcasses = '{folder / 'Takotna_asl.csv'}'"
    ages = ages_of(real_season(tmp_path, 2006, "Takotna", "06-24", "09-20", "species = ['chinook']\n" + keys, top))
    fish = ages.query("sex != 'all' and 4 <= total_age <= 7").groupby(["sex", "total_age"])["estimate"].sum()
    theirs = pd.read_csv(folder / "Takotna_age_comps.csv", index_col="year").loc[2006, "f4":"m7"]
    ours = {f"{sex[0]}{age}": share for (sex, age), share in (fish / fish.sum()).items()}
    assert [ours.get(name, 0) for name in theirs.index] == pytest.approx(theirs.tolist(), abs=0.03)
