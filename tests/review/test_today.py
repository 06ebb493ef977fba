"""The Today page's count, and tower counts typed on it."""

from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from sonarmix.review.desk import Desk
from sonarmix.review.mirror import Mirror
from sonarmix.review.one_page import OnePage
from sonarmix.review.server import make_app
from sonarmix.season.season_file import load_season_file
from tests.camp import Page
from tests.paper_camp import at

SHEET = "date,hour,clarity,chinook,chum\n"


def both_banks(paper, hours, day=0, **more):
    for hour in hours:
        paper.file("north", at(day, hour), **more)
        paper.file("south", at(day, hour), up=0)


def today(page):
    status = page.get("status")
    assert status["current"], status["troubles"]
    return status["today"]


def type_count(page, hour, chinook=2, chum=0, clarity=1, **more):
    fish = {name: count for name, count in {"chinook": chinook, "chum": chum}.items() if count is not None}
    return page.post("tower", river="Salcha", start=at(hour=hour).isoformat(), clarity=clarity, fish=fish, **more)


def with_sheet(paper, text):
    sheet = paper.season.parent / "tower.csv"
    sheet.write_text(text, "utf-8")
    if "tower.form" not in paper.season.read_text("utf-8"):
        paper.rewrite("goal =", 'tower.form = "tower.csv"\ngoal =')
    return sheet


def test_today_follows_each_edit_and_gives_the_message_that_daily_does(paper, cli):
    both_banks(paper, range(4))
    paper.update()
    page = paper.page()
    assert today(page)["rivers"][0]["run"]["value"] == 72
    page.edit(page.queue()[0], "reject")
    shown = today(page)
    assert (shown["rivers"][0]["days"][0]["figure"], shown["rivers"][0]["run"]["goal"]) == ("54", [3300, 6500])
    cli("daily", paper.season)
    assert shown["message"] == (paper.out / "message.txt").read_text("ascii").splitlines()


def test_a_season_file_that_is_changed_or_broken_is_followed_without_a_restart(paper):
    both_banks(paper, range(4))
    paper.update()
    page = paper.page()
    paper.configure(north="right")
    assert today(page)["rivers"][0]["run"]["value"] == -72 and page.queue()[0]["direction"] == "down"
    paper.rewrite("year = 2024", "year = = 2024")
    status = page.get("status")
    assert not status["current"] and "season.toml" in status["troubles"][0]


@pytest.mark.parametrize(
    ("south_hours", "caution", "states"),
    [
        (range(23), "", ["working", "working"]),
        (range(20), "", ["working", "silent"]),
        (range(6, 24), "crowded", ["doubtful", "doubtful"]),
    ],
)
def test_each_sonar_is_working_silent_or_doubtful(paper, cli, south_hours, caution, states):
    for hour in range(24):
        paper.file("north", at(hour=hour), caution=caution * (hour == 3))
    for hour in south_hours:
        paper.file("south", at(hour=hour))
    paper.update()
    assert [sonar["state"] for sonar in today(paper.page())["rivers"][0]["sonars"]] == states
    if len(south_hours) == 23:
        assert "Missing hours on 15 Jul: south, 1 hour (23:00-24:00)." in today(paper.page())["rivers"][0]["findings"]
    if "silent" in states:
        cli("daily", paper.season)
        report = (paper.out / "report.html").read_text("utf-8")
        assert '<p class="alarm">Salcha south: The sonar is silent' in report
        assert "15 Jul 2024</h1>" in report and f"{datetime.now():%b %Y}. Provisional" in report


def test_typed_tower_counts_go_into_the_run_which_inseason_csv_has_beside_the_groups(paper, cli):
    """The tower's 2 Chinook in each 20 minutes are 144 on the first day. The sonar's 1 is 72 on the second."""
    both_banks(paper, range(4))
    both_banks(paper, range(4), day=1)
    paper.update()
    page = paper.page()
    for hour in range(4):
        type_count(page, hour)
    type_count(page, 4, chinook=50, clarity=5)
    assert (
        "run takes this day from the tower"
        in page.cards(page.get("files?station=Salcha north")["files"][-1])[0]["outcome"]
    )
    assert cli("daily", paper.season).status == 0
    last = pd.read_csv(paper.out / "inseason.csv").query("date == '2024-07-16' and group == 'large'").iloc[0]
    assert (last["cumulative"], last["run_cumulative"], last["run_source"]) == (144, 216, "sonar")
    assert openpyxl.load_workbook(paper.out / "inseason.xlsx")["Typed tower counts"].max_row == 6


def test_postseason_takes_typed_counts_of_a_river_with_no_sonar(tmp_path, cli):
    season = tmp_path / "season.toml"
    season.write_text("year = 2024\n[rivers.Salcha]\nstart = 2024-07-15\nend = 2024-07-15\n", "utf-8")
    page = Page(make_app(Desk.of(load_season_file(season))).test_client())
    for hour in (0, 1, 2, 3, 8, 9, 10, 11):
        type_count(page, hour, chum=1)
    assert cli("postseason", season, "--method", "plan", "--out", tmp_path / "out").status == 0
    totals = pd.read_csv(tmp_path / "out" / "totals.csv").set_index("species")["estimate"]
    assert totals.to_dict() == {"chinook": 144, "chum": 72}


def test_her_sheet_is_never_changed_and_outranks_a_typed_count_with_a_warning(paper):
    sheet, page = with_sheet(paper, SHEET + "2024-07-15,0,1,2,0\n2024-07-15,1,5,,\n2024-07-15,2,,,\n"), paper.page()
    before = sheet.read_bytes()
    for hour in (0, 1):
        assert "sheet has" in type_count(page, hour, status=409)["error"]
    for hour in (2, 3, 4):
        type_count(page, hour)
    assert sheet.read_bytes() == before and paper.count().reports[0].count.total.value == 144
    with_sheet(paper, SHEET + "2024-07-15,0,1,2,0\n2024-07-15,2,1,2,0\n2024-07-15,3,1,6,0\n")
    count = paper.count()
    (warning,) = (note for note in count.notes if note.code == "typed-tower-count-differs")
    assert "03:00 is 2 chinook" in warning.message and "sheet has 6 chinook" in warning.message
    assert count.reports[0].count.total.value == 3 * 72
    row = page.get("tower?river=Salcha&day=2024-07-15")["tower"]["rows"][3]
    type_count(page, 3, None, None, None, seen=row["seen"])
    assert not [note for note in paper.count().notes if note.code == "typed-tower-count-differs"]


def test_a_tower_counted_by_bank_is_typed_by_bank(paper):
    page = paper.page()
    type_count(page, 9)
    rows = [f"2024-07-15,{hour},left,1,1,0\n" for hour in range(4)]
    with_sheet(paper, "date,hour,bank,clarity,chinook,chum\n" + "".join(rows) + "2024-07-15,0,right,1,2,0\n")
    type_count(page, 1, status=400)
    for hour in (1, 2, 3):
        type_count(page, hour, bank="right")
    count = paper.count()
    assert count.reports[0].count.total.value == 3 * 72
    assert "typed-tower-count-other-banks" in [note.code for note in count.notes]


def test_a_typed_count_is_saved_once_and_not_over_one_that_was_not_seen(paper):
    page = paper.page()
    for _ in range(2):
        type_count(page, 0, id="first")
    refusal = type_count(page, 0, chinook=9, initials="CD", status=409)
    assert refusal["tower"]["rows"][0]["typed"]["fish"]["chinook"] == 2
    type_count(page, 0, chinook=9, seen="first")
    assert paper.sql("SELECT replaces FROM tower_counts") == [(None,), ("first",)]


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"chum": None}, "0 if none passed"),
        ({"chinook": 1.5}, "chinook"),
        ({"clarity": 0}, "Clarity is from 1 to 5"),
        ({"clarity": 7}, "Clarity is from 1 to 5"),
        ({"hour": 24 * 30}, "outside the season"),
        ({"hour": 0.5}, "one of the form's hours"),
    ],
)
def test_a_tower_count_that_cannot_be_right_is_refused(paper, wrong, words):
    assert words in type_count(paper.page(), **{"hour": 0} | wrong, status=400)["error"]


def test_typed_counts_that_are_far_too_large_or_of_a_renamed_river_get_a_warning(paper):
    page = paper.page()
    type_count(page, 0)
    type_count(page, 1, chinook=222)
    assert "tower-count-far-above-others" in [note.code for note in paper.count().notes]
    paper.season.write_text(paper.season.read_text("utf-8").replace("Salcha", "Chena"), "utf-8")
    assert "typed-tower-river-unknown" in [note.code for note in paper.count().notes]


def test_a_second_double_click_finds_the_running_page_but_not_one_that_was_killed(paper, cli):
    with OnePage(paper.ledger) as first:
        first.announce("http://127.0.0.1:1/")
        done = cli("review", paper.season)
        assert (done.status, "http://127.0.0.1:1/" in done.out) == (0, True)
    paper.ledger.path.with_suffix(".review.txt").write_text("http://127.0.0.1:1/")
    with OnePage(paper.ledger) as later:
        assert later.already_at() is None


def test_the_counts_copy_of_the_ledger_follows_it_and_lets_edits_through_while_it_is_read(paper):
    mirror = Mirror(paper.ledger.path)
    mirror.refresh()
    both_banks(paper, range(6))
    paper.update()
    page = paper.page()
    changes = [
        lambda: page.edit(page.queue()[0], "flip"),
        lambda: page.edit_file("add", frame=1, range_m=6.5, direction="up"),
        lambda: page.post("undo"),
        lambda: type_count(page, 0),
        lambda: (paper.configure(north="right"), paper.update()),
    ]
    for change in changes:
        mirror.refresh()
        with mirror.reading() as copy:
            unfinished = copy.execute("SELECT * FROM fish")
            change()
            unfinished.close()
            mirror.refresh()
            for query in (
                "id, call, heading, edited FROM fish",
                "* FROM edits",
                "* FROM recordings",
                "* FROM tower_counts",
            ):
                assert sorted(map(tuple, copy.execute(f"SELECT {query}"))) == sorted(paper.sql(f"SELECT {query}"))
