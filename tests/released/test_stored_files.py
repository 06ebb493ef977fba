"""Files as each release wrote them. They are never made again: every later release must open them as they are."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from xml.etree import ElementTree

import h5py
import numpy as np
import pandas as pd
import pytest

from sonarmix import open_recording
from sonarmix.report.draws import read_draws
from sonarmix.season.calibration import load_calibration
from tests.released.review import key_paths, review_client

NAME = "north_2024-07-15_120000"


def test_a_ledger_keeps_its_fish_and_edits(stored, cli):
    """Three fish swam up. One large was accepted, the other large rejected, and the small one flipped."""
    assert cli("daily", stored / "season.toml").status == 0
    day = pd.read_csv(stored / "daily" / "inseason.csv")
    assert day.set_index("group")["raw"].to_dict() == {"large": 1, "small": -1}


def test_clips_and_echograms_open(stored):
    clips = sorted(stored.glob("ledger.clips/*/track-*.h5"))
    assert [open_recording(clip).frame_rate for clip in clips] == pytest.approx([5] * 3)
    client = review_client(stored)
    files = client.get("/api/overview").json["files"]
    pictures = [client.get(f"/api/recordings/{file['id']}/echogram.png") for file in files]
    assert [picture.status_code for picture in pictures] == [200, 200]


def test_a_calibration_opens(stored):
    line, _ = load_calibration(stored / "calibration.json")
    assert (line.intercept_mm, line.slope, line.sigma_mm) == pytest.approx((44.82, 0.87156, 54.59), rel=1e-4)


def test_draws_open(stored):
    fit = read_draws(stored / "draws.h5")
    np.testing.assert_array_equal(fit.draws["mean_mm"], np.arange(12).reshape(2, 3, 2))
    assert (fit.coords["species"], fit.diagnostics.max_rhat) == (["chinook", "chum"], 1.002)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_exported_frames_open_with_every_pixel_time_and_angle(stored):
    path = stored / "frames" / f"{NAME}.h5"
    recording = open_recording(path)
    pixels, times = zip(*((block.pixels.copy(), block.times) for block in recording.blocks()), strict=True)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(np.concatenate(pixels), file["0/pixels"])
        np.testing.assert_array_equal(np.concatenate(times), file["0/time_us"][:].astype("datetime64[us]"))
        np.testing.assert_array_equal(recording.geometry.angles_deg, file["0/angles_deg"])
        window = file["0"].attrs
        assert recording.geometry.ranges_m == pytest.approx(
            window["range_start_m"] + window["sample_m"] * np.arange(128)
        )


def test_tracks_keep_their_fish_and_midlines_without_the_recordings(stored, cli, tmp_path):
    done = cli("export", stored / "tracked", "--format", "arisfish-xml", "--out", tmp_path / "out")
    assert done.status == 0
    assert "110000.aris" in done.err, "the recording that was blank for half its time must still have no count"
    name = f"FCe_{NAME}_ID_.xml"
    assert [path.name for path in (tmp_path / "out").glob("*.xml")] == [name]
    then, now = (ElementTree.parse(folder / name).iter() for folder in (stored / "exported", tmp_path / "out"))
    for old, new in zip(then, now, strict=True):
        assert old.attrib.items() <= new.attrib.items()


def test_tracks_keep_their_boxes_and_ids_on_the_same_mot_scale(stored, cli, tmp_path):
    record = read_json(stored / "tracked" / "run.json")
    # The drive that was tracked is now elsewhere.
    record["diagnostics"]["recordings"][f"{NAME}.h5"]["path"] = str(stored / "frames" / f"{NAME}.h5")
    (stored / "tracked" / "run.json").write_text(json.dumps(record), encoding="utf-8")
    folders = stored / "exported", tmp_path / "out"
    assert cli("export", stored / "tracked", "--format", "mot", "--match", NAME, "--out", folders[1]).status == 0
    then, now = (np.loadtxt(folder / f"{NAME}.mot.txt", delimiter=",") for folder in folders)
    np.testing.assert_allclose(now, then, atol=0.011)
    then, now = (read_json(folder / f"{NAME}.mot.json") for folder in folders)
    assert {key: now.get(key) for key in then} == pytest.approx(then)


def test_the_run_record_of_track_still_guards_its_results(stored, cli):
    before = (stored / "tracked" / "fish.csv").read_bytes()
    done = cli("track", stored / "frames" / f"{NAME}.h5", "--upstream", "left", "--out", stored / "tracked")
    assert (done.status, "north_2024-07-15_110000.aris" in done.err) == (2, True)
    assert (stored / "tracked" / "fish.csv").read_bytes() == before


def test_the_run_record_of_postseason_still_names_the_tables_to_clear_away(stored, cli):
    """The stored run had a coho survey. This one has none, so coho.csv must not be left to pass for current."""
    season = stored / "tower.toml"
    season.write_text('year = 2025\n[rivers.Salcha]\nstart = 2025-07-01\nend = 2025-07-01\ntower.chinook = "tower.csv"')
    (stored / "tower.csv").write_text(
        "Day,Shift,Period 1,2,3,4,5,6,7,8\n" + "".join(f"1-Jul,{n}{',1' * 8}\n" for n in "123")
    )
    assert (stored / "postseason" / "coho.csv").exists()
    assert cli("postseason", season, "--method", "plan", "--out", stored / "postseason").status == 0
    assert not (stored / "postseason" / "coho.csv").exists()


def test_scores_and_their_run_record_keep_their_keys(stored, cli, tmp_path):
    """No command reads scores.json, so what must hold is that a program which read the old one can read the new."""
    frames, out = stored / "frames" / f"{NAME}.h5", tmp_path / "out"
    assert cli("evaluate", frames, "--marks", stored / "marks", "--upstream", "left", "--out", out).status == 0
    then, now = (read_json(folder / "scores.json") for folder in (stored / "evaluated", out))
    assert set(key_paths(then)) - set(key_paths(now)) == set()
    assert (now["recordings"], now["marked"], now["hours"]) == (1, 2, pytest.approx(11 / 3600))
    # The keys below `inputs` are paths.
    then, now = (read_json(folder / "run.json") for folder in (stored / "evaluated", out))
    assert set(key_paths(then | {"inputs": {}})) - set(key_paths(now)) == set()


def test_a_stock_case_gives_the_same_tables(stored, cli, tmp_path):
    assert cli("stock", "creel", stored / "creel" / "case" / "case.toml", "--out", tmp_path / "out").status == 0
    for name in ("days.csv", "totals.csv"):
        then = pd.read_csv(stored / "creel" / name)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / name)[list(then)], then)


def test_a_ledger_is_backed_up_as_it_was_and_loses_no_row_or_clip_by_its_migration(stored, cli, tmp_path):
    def rows(path):
        with closing(sqlite3.connect(path)) as db:
            return {table: db.execute(f"SELECT * FROM {table}").fetchall() for table in ("recordings", "fish", "edits")}

    before, clips = rows(stored / "ledger.sqlite"), sorted(stored.glob("ledger.clips/*/*"))
    old = shutil.copy(stored / "ledger.sqlite", tmp_path / "other-laptop.sqlite")
    assert cli("daily", stored / "season.toml").status == 0
    assert "Added: 0 edits" in cli("merge", stored / "season.toml", old).out
    for table, now in rows(stored / "ledger.sqlite").items():
        assert [row[: len(before[table][0])] for row in now] == before[table]
    assert sorted(stored.glob("ledger.clips/*/*")) == clips
    with zipfile.ZipFile(next(stored.glob("ledger.backups/*-no1.zip"))) as backup:
        assert rows(backup.extract("ledger.sqlite", tmp_path / "first")) == before
