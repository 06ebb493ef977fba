import re
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest
from matplotlib.image import imread

from sonarmix.season.season_file import load_season_file
from sonarmix.simulate import Scene, SonarSettings, Swimmer, write_recording
from sonarmix.tables.carcasses import read_carcasses
from sonarmix.tables.coho import read_coho
from sonarmix.tables.tower import read_tower


@pytest.fixture
def camp(cli, tmp_path):
    assert cli("init", tmp_path, "--year", 2025, "--river", "Rivière Noire").status == 0
    return load_season_file(tmp_path)


def read_forms(season):
    (river,) = season.rivers.values()
    tower = read_tower(river.tower, species=river.species, start=river.start, end=river.end)
    return tower, read_carcasses(season.carcasses[0], 2025), read_coho(season.coho.survey, 2025, season.coho.sections)


def fill(table, row, **cells):
    book = openpyxl.load_workbook(table.path)
    for column, value in cells.items():
        book.active[f"{column}{row}"] = value
    book.save(table.path)


def test_untouched_forms_are_no_count(camp):
    assert [(len(rows), notes) for rows, notes in read_forms(camp)] == [(0, [])] * 3


def test_filled_forms_are_read_back(camp):
    fill(camp.rivers["Rivière Noire"].tower["form"], 4 + 24 + 8, C=5, D=2, I=1)
    fill(camp.carcasses[0], 4, A=date(2025, 8, 1), B="Rivière Noire", C="Chinook", D="F", E=810, F="1.4")
    fill(camp.coho.survey, 6, A=date(2025, 10, 25), C=120, D=3)
    tower, carcasses, coho = (rows.to_numpy().tolist() for rows, _ in read_forms(camp))
    assert tower == [[datetime(2025, 6, 24, 8), name, fish, 1, 20, ""] for name, fish in (("chinook", 3), ("chum", 0))]
    assert carcasses == [["Rivière Noire", 2025, "chinook", "female", 810, "1.4", datetime(2025, 8, 1)]]
    assert [row[:4] for row in coho] == [[datetime(2025, 10, 25), "3", 120, 3]]


def test_running_again_replaces_nothing_and_restores_a_lost_form(cli, camp, tmp_path):
    camp.path.write_text(camp.path.read_text("utf-8") + "# mine\n", "utf-8")
    camp.coho.survey.path.unlink()
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in tmp_path.iterdir()}
    assert cli("init", tmp_path).status == 0
    assert {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in before} == before
    assert set(tmp_path.iterdir()) - set(before) == {camp.coho.survey.path}


def test_every_commented_example_is_a_valid_setting(camp):
    camp.path.write_text(re.sub(r"(?m)^# (?=\[|[\w.]+ = )", "", camp.path.read_text("utf-8")), "utf-8")
    season = load_season_file(camp.path)
    assert (season.rivers["Rivière Noire"].stations[0].upstream, season.rules["large_mm"]) == ("left", 650)


def test_the_picture_shows_which_way_a_fish_swam(cli, tmp_path):
    sonar = SonarSettings(beams=48, samples=256, range_end_m=8, frame_rate=4)
    swimmer = Swimmer(true_mm=800, time_s=12, range_m=5, direction="up")
    (tmp_path / "north").mkdir()
    scene = Scene(sonar=sonar, seconds=24, start_time=datetime(2023, 9, 3), upstream="right", fish=[swimmer], seed=1)
    write_recording(scene, tmp_path / "north/2023-09-03_000000.aris")
    newer_but_empty = Scene(sonar=sonar, seconds=10, start_time=datetime(2023, 9, 3, 1), fish=[], seed=2)
    write_recording(newer_but_empty, tmp_path / "north/2023-09-03_010000.aris")
    assert (
        cli("init", tmp_path, "--river", "Salcha", "--recordings", tmp_path / "north", "--upstream", "right").status
        == 0
    )
    river = load_season_file(tmp_path).rivers["Salcha"]
    assert (river.start, river.stations[0].upstream) == (date(2023, 9, 3), "right")
    red, green, blue = np.moveaxis(imread(tmp_path / "upstream-salcha-north.png")[..., :3], 2, 0)
    trail = (blue > 0.95) & (np.abs(red + green - 1) < 0.05)
    # The colour bar fills tall columns, which the trail does not.
    rows, columns = np.nonzero(trail & (trail.sum(axis=0) < 100))
    assert np.corrcoef(columns, red[rows, columns])[0, 1] > 0.8


def test_an_unplugged_drive_costs_only_its_picture(cli, camp, tmp_path):
    station = '[[rivers."Rivière Noire".stations]]\nname = "N"\nrecordings = "gone"\nupstream = "left"\n'
    camp.path.write_text(camp.path.read_text("utf-8") + station, "utf-8")
    result = cli("init", tmp_path)
    assert (result.status, "no picture for N" in result.err) == (0, True)


def test_recordings_need_their_river(cli, tmp_path):
    result = cli("init", tmp_path / "new", "--recordings", tmp_path)
    assert (result.status, "--river" in result.err, (tmp_path / "new").exists()) == (2, True, False)
