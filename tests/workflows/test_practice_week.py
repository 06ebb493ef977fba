"""The practice week of docs/guide/camp.md, with shorter and fewer files."""

import shutil

import pandas as pd
import pytest

from sonarmix.review.desk import Desk
from sonarmix.review.server import make_app
from sonarmix.season.season_file import load_season_file
from sonarmix.simulate.week import Week, write_week
from tests.camp import Page

HOURS = [0, 2, 4, 6, 8, 10, 12, 14]


def review_against(truth, page):
    """Do as a person who sees the truth would. Gives the file of each fish that the tracker missed or invented."""
    mistakes = []
    for listed in page.get("overview")["files"]:
        file = page.get(f"recordings/{listed['id']}")
        tracks = [fish for fish in file["fish"] if fish["counts"] or fish["outcome"].endswith("under 450 mm")]
        for fish in truth[truth["source"] == file["source"]].itertuples():
            same = [t for t in tracks if abs(t["frame"] - fish.frame) <= 4 and t["direction"] == fish.direction]
            if same:
                tracks.remove(same[0])
                ends_m = [[0, fish.range_m], [fish.true_mm / 1000, fish.range_m]]
                page.edit(same[0], "accept" if same[0]["counts"] else "measure", frame=fish.frame, points_m=ends_m)
            else:
                mistakes.append(file["source"])
                page.edit_file("add", file=file, frame=fish.frame, range_m=fish.range_m, direction=fish.direction)
        for false in (track for track in tracks if track["counts"]):
            mistakes.append(file["source"])
            page.edit(false, "reject")
    return mistakes


def test_a_bad_week_runs_from_init_through_daily_and_review_to_postseason(tmp_path, cli):
    drive, camp = tmp_path / "drive", tmp_path / "camp"
    season = camp / "season.toml"
    truth = write_week(Week(hours=HOURS, seconds=20, fish_per_file=0.6), drive)
    stations = [
        "--recordings",
        drive / "north",
        "--upstream",
        "left",
        "--recordings",
        drive / "south",
        "--upstream",
        "right",
    ]
    assert cli("init", camp, "--river", "Salcha", *stations).status == 0
    season.write_text(season.read_text("utf-8") + "[rules]\nmin_period_s = 10\n", "utf-8")

    first = cli("daily", season, "--jobs", 1)
    assert first.status == 0 and f"{13 * len(HOURS)} tracked now" in first.out
    assert "south_2024-07-13_140000.aris" in first.err and "cut short" in first.err
    shutil.rmtree(drive)
    hard = truth[truth["hard_case"] != ""]
    truth = truth[truth["true_mm"] >= 450]

    page = Page(make_app(Desk.of(load_season_file(season))).test_client())
    mistakes = review_against(truth, page)
    in_hard_cases = sum(source in set(hard["source"]) for source in mistakes)
    assert in_hard_cases >= 1 and len(mistakes) - in_hard_cases <= 0.15 * len(truth)
    for _ in range(4):
        page.edit_file("audit", file=page.post("audit")["recording"])

    assert cli("daily", season).status == 0
    days = pd.read_csv(camp / "daily" / "inseason.csv", parse_dates=["date"]).dropna(subset="raw")
    net = truth["direction"].map({"up": 1, "down": -1}).groupby(truth["time"].dt.normalize()).sum()
    assert days.groupby("date")["raw"].sum().to_dict() == net.to_dict()
    assert days.query("group == 'large'")["source"].tolist() == ["sonar"] * 4 + ["average"] + ["sonar"] * 2
    # The flood's day: 8 periods, each seen for a 60th of its length, stand for 72.
    assert days.groupby("date")["estimate"].sum()["2024-07-12"] == pytest.approx(net["2024-07-12"] * 60 * 9)
    assert "Salmon that the tracker missed" in (camp / "daily" / "report.html").read_text("utf-8")

    assert cli("postseason", season, "--out", tmp_path / "results").status == 0
    fitted = pd.read_csv(tmp_path / "results" / "fish.csv", parse_dates=["time"])
    salmon = fitted[~(fitted["sonar_mm"] < 450) & (fitted["time"].dt.day != 14)]
    assert len(salmon) == (truth["time"].dt.day != 14).sum()
    assert "Salmon that the tracker missed" in (tmp_path / "results" / "report.html").read_text("utf-8")
