import json
import re
import subprocess
import sys
from datetime import date, datetime, timedelta

import openpyxl
import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.escapement.rules import preset
from sonarmix.notes import Note
from sonarmix.progress import silent
from sonarmix.report.daily import write_daily_page
from sonarmix.season.season_file import load_season_file
from sonarmix.simulate import RiverSetup, SeasonSetup, simulate_season, write_season
from sonarmix.tables.marks.writers import MarkedRecording, write_arisfish_text
from sonarmix.workflows.daily import Request, count_season, watch_daily
from tests.camp import NOON, excerpt, salmon
from tests.paper_camp import at


def raw(count):
    groups = count.reports[0].count.groups
    return groups.groupby("group")["raw"].sum().to_dict()


def test_one_command_gives_the_summary_the_message_and_every_file(camp, cli):
    for hour in range(4):
        camp.record("north", [salmon()] * (hour == 1), minutes=60 * hour)
        camp.record("south", [salmon(true_mm=570)] * (hour < 2), minutes=60 * hour)
    done = cli("daily", camp.season, "--jobs", 1)
    table = pd.read_csv(camp.out / "inseason.csv").set_index("group")
    assert done.status == 0
    # 20 seconds are a 60th of a period, 4 periods a 6th of a shift, and one shift a third of a day.
    assert table.loc["large", ["date", "source", "periods", "raw"]].tolist() == ["2024-07-15", "sonar", 4, 1]
    assert table["estimate"].to_dict() == pytest.approx({"large": 1080, "small": 2160})
    message = (camp.out / "message.txt").read_text(encoding="ascii")
    assert "15 Jul: Chinook 1080" in message and message in done.out
    assert "1,080" in (camp.out / "report.html").read_text(encoding="utf-8")
    assert openpyxl.load_workbook(camp.out / "inseason.xlsx")["Sonar fish"].max_row == 4
    assert len(json.loads((camp.out / "run.json").read_bytes())["inputs"]) == 9


def test_a_broken_file_is_named_and_the_rest_are_counted(camp, cli):
    camp.record(fish=[salmon()])
    (camp.drive / "south" / "broken.aris").write_bytes(b"junk" * 1000)
    done = cli("daily", camp.season, "--out", camp.root / "elsewhere")
    assert done.status == 1 and "broken.aris" in done.err and "1 Chinook seen" in done.out
    assert (camp.root / "elsewhere" / "inseason.csv").exists() and not camp.out.exists()


def test_a_season_with_nothing_counted_yet_says_so(camp, cli):
    done = cli("daily", camp.season)
    assert done.status == 0 and "Nothing has been counted yet" in done.err
    assert pd.read_csv(camp.out / "inseason.csv").empty


def test_a_new_season_file_with_blank_forms_gives_no_count_not_zero(tmp_path, cli):
    cli("init", tmp_path, "--year", 2024)
    done = cli("daily", tmp_path / "season.toml", "--date", "2024-06-24")
    assert done.status == 0 and "Chena, 24 Jun: no count" in done.out
    table = pd.read_csv(tmp_path / "daily" / "inseason.csv")
    assert len(table) == 8 and table[["raw", "estimate", "cumulative"]].isna().all(axis=None)


def test_a_date_tracks_and_reports_nothing_later(camp):
    camp.record(fish=[salmon()])
    camp.record(fish=[salmon()], minutes=24 * 60)
    count = camp.count(day=date(2024, 7, 15))
    assert (count.newly_tracked, raw(count)["large"]) == (1, 1)
    assert raw(camp.count())["large"] == 2
    assert raw(camp.count(day=date(2024, 7, 15)))["large"] == 1


def test_a_date_outside_the_season_is_refused(camp, cli):
    done = cli("daily", camp.season, "--date", "2023-07-15")
    assert done.status == 2 and "outside the season" in done.err


def test_counts_after_the_planned_end_are_not_dropped_silently(camp):
    camp.record()
    camp.record(fish=[salmon()], minutes=7 * 24 * 60)
    assert any(note.kind == "warning" and note.code == "counts-outside-season" for note in camp.count().notes)


def test_a_camp_whose_sonars_both_died_is_told_so(camp):
    camp.record("north")
    camp.record("south")
    count = camp.count(now=datetime(2024, 7, 18, 6))
    assert count.reports[0].count.day == pd.Timestamp("2024-07-17")
    assert sum(note.code == "sonar-silent" and "15 Jul 13:00" in note.message for note in count.notes) == 2


def test_the_wrong_upstream_gets_a_warning(camp):
    camp.record(fish=[salmon(8), salmon(22)], seconds=30)
    assert not [note for note in camp.count().notes if note.code == "fish-mostly-downstream"]
    camp.configure(north="right")
    (note,) = (note for note in camp.count().notes if note.code == "fish-mostly-downstream")
    assert note.place == "Salcha north" and "(2 of 2)" in note.message


def test_peoples_marks_outrank_the_tracker_for_their_file(camp):
    marked = camp.record(fish=[salmon()])
    camp.record(fish=[salmon()], minutes=60)
    fish = pd.DataFrame(
        {"time": [NOON], "frame": [1], "direction": ["up"], "range_m": [5.0], "angle_deg": [0.0], "sonar_mm": [500.0]}
    )
    recording = MarkedRecording(marked.name, NOON, NOON + pd.Timedelta(minutes=20))
    write_arisfish_text(fish, recording, camp.season.parent / "marks" / f"FCe_{marked.stem}_ID_.txt")
    camp.season.write_text(camp.season.read_text("utf-8").replace('"left"', '"left"\nmarks = "marks"'), "utf-8")
    assert raw(camp.count()) == {"large": 1, "small": 1}


def test_names_and_comments_stay_text_in_every_output(camp, cli):
    camp.record(fish=[salmon()])
    camp.record(minutes=60)
    camp.season.write_text(camp.season.read_text("utf-8").replace("Salcha", '"=1+1<b>"'), "utf-8")
    camp.update()
    camp.page().edit_file("no count", reason="<script>x</script>")
    assert cli("daily", camp.season).status == 0
    page = (camp.out / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;x" in page and "<script" not in page and "1+1<b>" not in page
    assert set(pd.read_csv(camp.out / "inseason.csv")["river"]) == {"'=1+1<b>"}
    cells = [cell for sheet in openpyxl.load_workbook(camp.out / "inseason.xlsx") for row in sheet for cell in row]
    assert "=1+1<b>" in [cell.value for cell in cells] and "f" not in {cell.data_type for cell in cells}


def test_the_watch_follows_a_file_as_it_is_written_and_outlasts_a_bad_save(camp):
    path = camp.record(fish=[salmon(8), salmon(30)], seconds=40)
    whole, part, text = path.read_bytes(), excerpt(path, 0, 18)[:-777], camp.season.read_bytes()
    path.write_bytes(whole[:1500])
    watch = watch_daily(Request(camp.season, jobs=1), every_s=0.01)
    assert not [note for note in next(watch).count.notes if note.kind == "unreadable"]
    path.write_bytes(part)
    assert raw(next(watch).count)["large"] == 1
    camp.season.write_bytes(text[:30])
    assert isinstance(next(watch), InputError)
    camp.season.write_bytes(text)
    path.write_bytes(whole)
    assert raw(next(watch).count)["large"] == 2
    page = camp.page()
    page.edit(page.counted()[0], "reject")
    next(watch)
    assert pd.read_csv(camp.out / "inseason.csv")["raw"].sum() == 1


def test_the_daily_count_never_loads_jax(camp):
    camp.record(fish=[salmon()])
    script = (
        "import atexit, sys; from sonarmix.cli.app import main; "
        "atexit.register(lambda: print('JAX', 'jax' in sys.modules)); main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "daily", camp.season], capture_output=True, text=True, check=True
    )
    assert "1 tracked now" in done.stdout and done.stdout.endswith("JAX False\n")


@pytest.mark.parametrize(("name", "column"), [("chinook", "vis"), ("large", "650thresh")])
def test_the_real_seasons_days_equal_the_agencys(reference_data, name, column):
    path = reference_data / "season-2024" / "season.toml"
    season = load_season_file(path).model_copy(update={"rules": preset("agency").model_dump()})
    salcha = count_season(season, Request(path), silent, datetime(2025, 1, 1)).reports[1].count
    ours = salcha.groups.query("group == @name and source != 'average'").dropna(subset="estimate").set_index("date")
    theirs = pd.read_csv(
        path.parent / "agency-results/ChenaSalcha_SalchaChinook_2024.csv", index_col=0, parse_dates=True
    )
    theirs = theirs.dropna(subset=f"{column}_count_expanded")
    assert list(ours.index) == list(theirs.index) != []
    assert list(ours["estimate"]) == pytest.approx(list(theirs[f"{column}_count_expanded"]))
    assert list(ours["variance"]) == pytest.approx(list(theirs[f"{column}_var_expansion"]))


def test_the_projection_of_a_simulated_season_holds_its_true_total(tmp_path, cli):
    setup = SeasonSetup(rivers=(RiverSetup(name="Salcha", stations=()),), history_years=12, floods=0, outages=0)
    simulated = simulate_season(setup)
    season, day = write_season(simulated, tmp_path), setup.start + timedelta(days=26)
    done = cli("daily", season, "--date", day, "--project")
    projected, lower, upper = map(int, re.search(r"Projected (\d+) \((\d+)-(\d+)\)", done.out).groups())
    assert int(re.search(r"Season (\d+)", done.out)[1]) < projected
    assert lower < simulated.totals.set_index("species").loc["chinook", "escapement"] < upper


def test_a_season_of_warnings_about_recordings_does_not_bury_the_count(tmp_path):
    cut = [
        Note("warning", f"Cut on day {day}.", f"north_2024-07-{day}_080000.aris", code="cut") for day in range(11, 21)
    ]
    write_daily_page([], [*cut, Note("warning", "The sonar is silent.")], tmp_path / "report.html")
    shown, folded = (tmp_path / "report.html").read_text("utf-8").split("<details", 1)
    assert re.findall(r"Cut on day (\d+)", shown) == ["20", "19", "18"]
    assert ("silent" in shown, folded.count("Cut on day")) == (True, 7)


def test_every_output_says_how_much_of_the_count_comes_from_files_in_doubt(paper, cli):
    for day, hour in [(day, hour) for day in (0, 1) for hour in range(4)]:
        paper.file("north", at(day, hour), 3, caution="fish are crowded" * (day == 1 and hour < 2))
        paper.file("south", at(day, hour), 0, caution="the bed is shaded" * (day == 1 and hour == 0))
    done = cli("daily", paper.season)
    assert "16 Jul sonar: 50% from 3 files in doubt." in (paper.out / "message.txt").read_text("ascii")
    assert "50% of the salmon" in done.out and "50% (3 files)" in (paper.out / "report.html").read_text("utf-8")
    table = pd.read_csv(paper.out / "inseason.csv").query("group == 'large'")
    assert table[["caution_files", "caution_fish", "caution_share"]].to_numpy().tolist() == [[0, 0, 0], [3, 6, 0.5]]
    (note,) = (one for one in paper.after_season()["Salcha", "north"].notes if one.code == "count-from-cautioned-files")
    assert note.kind == "warning" and "6 of the 24 salmon" in note.message and "fish are crowded" in note.message
    overview = paper.page().get("overview")
    assert [bool(file["caution"]) for file in overview["files"]] == [True] * 3 + [False] * 13
    assert [fish["reasons"] for fish in overview["queue"]] == [["file in doubt"]] * 6 + [[]] * 18


def test_a_run_that_estimates_nothing_says_why(paper, cli):
    paper.file("north", at())
    paper.file("south", at())
    assert "There is no estimate. No shift of 8 hours has" in cli("daily", paper.season).err


def counted_by_hand(folder, cli, keys, name, rows):
    """Run `daily` on three days of a sockeye river that has one table, and give what it printed."""
    (folder / name).write_text("\n".join(rows), "utf-8")
    top = 'year = 2025\nspecies = ["sockeye"]\n[rivers.Wood]\nstart = 2025-07-01\nend = 2025-07-03\n'
    (folder / "season.toml").write_text(top + keys, "utf-8")
    done = cli("daily", folder / "season.toml")
    assert done.status == 0 and name in json.loads((folder / "daily" / "run.json").read_bytes())["inputs"]
    return done


def test_a_weirs_days_are_told_from_those_that_it_estimated(tmp_path, cli):
    rows = ["Date,Count,Estimated", "2025-07-01,120,no", "2025-07-02,340,yes", "2025-07-03,200,no"]
    said = counted_by_hand(tmp_path, cli, 'daily_counts = "weir.csv"', "weir.csv", rows).out
    assert "Wood 3 Jul: sockeye 200 weir. Season 660 " in said and re.search(r"340 \(SE \d+\) est", said)
    assert "Weir sockeye" in said and "tower" not in said.lower().replace(str(tmp_path).lower(), "")


def test_hours_that_a_ten_minute_tower_never_counts_are_told_from_one_that_it_missed(tmp_path, cli):
    counts = [(day, hour) for day in (1, 2, 3) for hour in range(4, 24) if (day, hour) != (3, 14)]
    rows = ["Date,Hour,Sockeye net", *(f"2025-07-0{day},{hour:02}00-{hour:02}10,10" for day, hour in counts)]
    said = counted_by_hand(tmp_path, cli, 'tower = "form.csv"', "form.csv", rows).out
    assert "sockeye 1440 SE0 tower. Season 4320 SE0. Tower missed 1h. Tower never counts 4h a day." in said


def test_tallies_of_one_species_are_all_in_the_message_and_a_sonar_off_every_night_is_not_silent(tmp_path, cli):
    counts = [f"2025-07-0{day},{hour:02}:00,5,3,1" for day in (1, 2, 3) for hour in range(20)]
    keys = '[[rivers.Wood.stations]]\nname = "L"\ntallies = "tallies.csv"'
    done = counted_by_hand(tmp_path, cli, keys, "tallies.csv", ["date,time,minutes,up,down", *counts])
    assert "Wood 3 Jul: sockeye 576 SE0 sonar. Season 1728 SE0. L never counts 4h a day." in done.out
    assert "silent" not in done.err
