import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.ledger import edits
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.entries import read_entries
from sonarmix.ledger.stations import stations_of
from sonarmix.recordings import open_recording
from sonarmix.season.season_file import load_season_file
from sonarmix.tables.marks import read_marks
from sonarmix.workflows.export import ExportOptions, export, exportable_at
from sonarmix.workflows.track import track
from tests.recordings.files import NAME, START, aris_bytes, didson_bytes, read_all, steady

SEASON = """
year = 2024
[rivers.Salcha]
start = 2024-07-20
end = 2024-07-22
[[rivers.Salcha.stations]]
name = "North"
recordings = "drive"
upstream = "left"
"""


@pytest.fixture(scope="module")
def tracked(passage, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracked")
    fish = track(passage, upstream="left", out=folder).fish
    return folder, fish[fish["counted"]]


@pytest.mark.parametrize("form", ["arisfish", "arisfish-xml", "echotastic"])
def test_exported_marks_read_back_as_the_counted_fish(cli, tracked, tmp_path, form):
    folder, fish = tracked
    assert cli("export", folder, "--format", form, "--out", tmp_path).status == 0
    marks = read_marks(tmp_path)
    assert marks.fish["direction"].tolist() == ["up", "down"]
    assert marks.fish["sonar_mm"].tolist() == pytest.approx(fish["sonar_mm"].tolist(), abs=0.6)
    assert np.abs(marks.fish["time"].to_numpy() - fish["time"].to_numpy()).max() <= np.timedelta64(1, "s")
    assert marks.files[["source", "start"]].to_numpy().tolist() == [[NAME, START]]
    assert (marks.files["end"][0] - START).total_seconds() == pytest.approx(20, abs=1)


def test_no_fish_is_exported_as_a_zero_but_no_count_is_not(cli, passage, blank, tmp_path):
    (tmp_path / "blank.aris").write_bytes(blank)
    track([passage, tmp_path / "blank.aris"], upstream="left", min_length_mm=2000, out=tmp_path / "tracked")
    done = cli("export", tmp_path / "tracked", "--format", "arisfish", "--out", tmp_path / "marks")
    marks = read_marks(tmp_path / "marks")
    assert (len(marks.fish), marks.files["source"].tolist()) == (0, [NAME])
    assert "blank.aris: Not exported, because it has no count" in done.err


@pytest.mark.parametrize(
    ("name", "content", "water"),
    [
        ("a.aris", aris_bytes(steady(3), every={224: ("f", 12.2)}), "12"),
        ("a.aris", aris_bytes(steady(3), every={224: ("f", 0)}), "NA"),
        ("a.ddf", didson_bytes(steady(3)), "NA"),
    ],
    ids=["aris", "no thermometer", "didson"],
)
def test_exported_marks_keep_the_water_temperature_and_the_recordings_suffix(tracked, tmp_path, name, content, water):
    path, item = tmp_path / name, next(exportable_at(tracked[0]))
    path.write_bytes(content)
    item = replace(item, name=name, path=path, tracked=replace(item.tracked, identity=open_recording(path).identity))
    (text,), (echotastic,) = (
        export([item], tmp_path, ExportOptions(form)).files for form in ("arisfish", "echotastic")
    )
    assert text.read_text("utf-8").splitlines()[18].split()[3] == water
    assert echotastic.name == f"{name}.txt"


def test_exported_frames_read_back_unchanged(cli, passage, tmp_path):
    assert cli("export", passage, "--format", "hdf5", "--out", tmp_path).status == 0
    for copy, original in zip(*(read_all(open_recording(p)) for p in (tmp_path / f"{NAME}.h5", passage)), strict=True):
        assert np.array_equal(copy, original)
    assert "needs tracks" in cli("export", passage, "--format", "mot", "--out", tmp_path).err


def test_mot_boxes_lie_on_the_fish_and_match_the_video(cli, tracked, tmp_path):
    folder, fish = tracked
    for form in ("mot", "video"):
        assert cli("export", folder, "--format", form, "--out", tmp_path).status == 0
    boxes = pd.read_csv(
        tmp_path / f"{NAME}.mot.txt", names=["frame", "id", "left", "top", "width", "height"], usecols=range(6)
    )
    scale = json.loads((tmp_path / f"{NAME}.mot.json").read_text(encoding="utf-8"))
    assert set(boxes["id"]) == set(fish["fish_id"])
    # The first salmon crosses the centre line at 5 m, 6 s in.
    box = boxes[(boxes["frame"] == 31) & (boxes["id"] == fish["fish_id"].iloc[0])].iloc[0]
    x_m = scale["left_m"] + (box["left"] - 1 + box["width"] / 2) * scale["pixel_m"]
    y_m = scale["top_m"] - (box["top"] - 1 + box["height"] / 2) * scale["pixel_m"]
    assert (x_m, y_m) == pytest.approx((0, 5), abs=0.2)
    video = cv2.VideoCapture(str(tmp_path / f"{NAME}.tracks.mp4"))
    frame = [video.read()[1] for _ in range(31)][-1].astype(int)
    assert (video.get(cv2.CAP_PROP_FRAME_COUNT), frame.shape[:2]) == (100, (scale["height_px"], scale["width_px"]))
    video.release()
    blue_rows = np.nonzero(frame[..., 0] - frame[..., 2] > 50)[0]
    assert blue_rows.max() == pytest.approx(box["top"] + box["height"] + 2, abs=3)


def test_an_echogram_marks_each_fish_in_its_directions_colour(cli, tracked, tmp_path):
    assert cli("export", tracked[0], "--format", "echogram", "--out", tmp_path).status == 0
    picture = cv2.imread(str(tmp_path / f"{NAME}.echogram.png")).astype(int)
    up, down = (np.argwhere(sign * (picture[..., 0] - picture[..., 2]) > 100).mean(axis=0) for sign in (1, -1))
    assert up[0] > down[0]
    assert (up[1] / picture.shape[1], down[1] / picture.shape[1]) == pytest.approx((0.3, 0.7), abs=0.04)


def test_a_recording_that_has_changed_is_not_drawn_under_old_tracks(cli, passage, blank, tmp_path):
    track(shutil.copy(passage, tmp_path / "a.aris"), upstream="left", out=tmp_path / "tracked")
    (tmp_path / "a.aris").write_bytes(blank)
    done = cli("export", tmp_path / "tracked", "--format", "video", "--out", tmp_path / "video")
    assert (done.status, "no longer the recording that was tracked" in done.err) == (1, True)


def test_no_name_leads_an_export_out_of_its_folder_or_onto_another(tracked, tmp_path):
    item = next(exportable_at(tracked[0]))
    names = [
        "../../a.aris",
        "..\\..\\a.aris",
        "/top/a.aris",
        "C:\\top\\A.ddf",
        "\\\\host\\share\\b",
        "NUL.aris",
        "x/../..",
    ]
    out = tmp_path / "one" / "two" / "out"
    done = export([replace(item, name=name) for name in names], out, ExportOptions("echotastic"))
    written = [file for file in tmp_path.rglob("*") if file.is_file()]
    assert len({str(file).lower() for file in written}) == len(done.files) == len(names)
    assert all(file.is_relative_to(out) and not file.name.startswith("NUL") for file in written)


def test_an_export_replaces_nothing_unasked(tracked, tmp_path):
    (tmp_path / f"FCe_{NAME}_ID_.txt").write_text("a technician's marks", encoding="utf-8")
    with pytest.raises(InputError, match="already there"):
        export(exportable_at(tracked[0]), tmp_path, ExportOptions("arisfish"))
    assert export(exportable_at(tracked[0]), tmp_path, ExportOptions("arisfish", overwrite=True)).files


def test_tracks_from_a_newer_sonarmix_are_refused(cli, tracked, tmp_path):
    stored = next(shutil.copytree(tracked[0], tmp_path / "copy").glob("tracks/*.json"))
    stored.write_text('{"format_version": 3}', encoding="utf-8")
    done = cli("export", tmp_path / "copy", "--format", "mot", "--out", tmp_path)
    assert (done.status, "newer sonarmix" in done.err) == (2, True)


def test_a_season_is_exported_with_its_review_edits_and_the_drive_unplugged(cli, passage, tmp_path):
    season = tmp_path / "season.toml"
    season.write_text(SEASON, encoding="utf-8")
    (tmp_path / "drive").mkdir()
    shutil.copy(passage, tmp_path / "drive")
    assert "no ledger yet" in cli("export", season, "--format", "arisfish", "--out", tmp_path / "marks").err
    assert cli("daily", season).status == 0
    with Ledger.beside(season).writing() as db:
        (entry,) = read_entries(db, stations_of(load_season_file(season))).values()
        up, down = (fish for fish in entry.fish.values() if entry.counts(fish))
        edits.record(db, entry, "reject", edits.reject(down), "AB")
        edits.record(db, entry, "measure", edits.measure(up, 30, [(-0.3, 5), (0.4, 5)]), "AB")
    shutil.rmtree(tmp_path / "drive")
    for form in ("arisfish", "arisfish-xml", "echotastic"):
        assert cli("export", season, "--format", form, "--out", tmp_path / form).status == 0
        fish = read_marks(tmp_path / form / "Salcha North").fish
        assert (fish["direction"].tolist(), fish["sonar_mm"].tolist()) == (["up"], [pytest.approx(700)])
