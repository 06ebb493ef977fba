"""`sonarmix evaluate` on easy simulated recordings, whose marks are then spoilt in known ways."""

import json
import shutil
from dataclasses import replace
from datetime import datetime, timedelta

import cv2
import numpy as np
import pandas as pd
import pytest

from sonarmix.recordings.fan_drawing import Extent, FanView
from sonarmix.simulate import Imaging, Outage, Scene, SonarSettings, Swimmer, scene_blocks, write_recording
from sonarmix.simulate.truth import scene_poses
from sonarmix.tables.marks.writers import MarkedRecording, write_arisfish_text

START = datetime(2024, 7, 15, 6)
SCENE = Scene(
    sonar=SonarSettings(samples=400, range_start_m=2, range_end_m=9, frame_rate=5),
    seconds=50,
    start_time=START,
    fish=[Swimmer(true_mm=mm, time_s=s, range_m=m) for mm, s, m in ((600, 8, 4), (850, 12, 7.5), (700, 42, 5.5))],
    imaging=Imaging(stones=0, contrast_levels=70),
)
NAME = "north_2024-07-15_060000"
# Seconds into the file, direction, range and length.
TRUE_MARKS = [(9, "up", 4.1, 600), (10, "up", 7.4, 850), (44, "up", 5.5, 700)]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("sonar") / f"{NAME}.aris"
    write_recording(SCENE, path)
    return path


def mark(folder, rows, name=NAME, seconds=50, late_s=0):
    fish = pd.DataFrame(rows, columns=["seconds", "direction", "range_m", "sonar_mm"]).assign(angle_deg=0.0)
    fish["frame"], fish["time"] = 5 * fish["seconds"], START + pd.to_timedelta(fish["seconds"] + late_s, "s")
    marked = MarkedRecording(f"{name}.aris", START, START + timedelta(seconds=seconds + late_s))
    write_arisfish_text(fish, marked, folder / "marks" / f"FCe_{name}_ID_.txt")


@pytest.fixture
def evaluate(cli, tmp_path):
    def run(*arguments):
        result = cli("evaluate", *arguments, "--out", tmp_path / "out", "--jobs", 1)
        if result.status < 2:
            result.scores = json.loads((tmp_path / "out/scores.json").read_text(encoding="utf-8"))
            result.tally = tuple(result.scores[name] for name in ("matched", "missed", "false"))
            result.matches = pd.read_csv(tmp_path / "out/matches.csv")
            result.report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
        return result

    return run


@pytest.fixture
def against_marks(evaluate, recording, tmp_path):
    return lambda *more, side="left": evaluate(recording, *more, "--marks", tmp_path / "marks", "--upstream", side)


def test_true_marks_agree_in_count_and_length(against_marks, tmp_path):
    mark(tmp_path, TRUE_MARKS)
    result = against_marks()
    assert (result.status, result.tally, result.scores["nmae"]) == (0, (3, 0, 0), 0)
    assert result.matches["tracker_mm"].tolist() == pytest.approx([600, 850, 700], abs=70)
    assert result.report.count("data:image/png") == 2
    assert against_marks().status == 2, "results are never replaced silently"


def test_each_missed_and_false_fish_is_listed_with_a_reason(against_marks, tmp_path):
    mark(tmp_path, [TRUE_MARKS[0], (10, "up", 7.4, 400), (25, "down", 3.0, 650)])
    result = against_marks()
    # One mark up and one down, against three tracks up.
    assert (result.tally, result.scores["nmae"]) == ((1, 1, 2), 1.5)
    errors = result.matches[result.matches["outcome"] != "matched"]
    assert errors["why"].tolist() == ["the person measured it as too short", "no track crossed here", "no mark"]


def test_a_file_marked_as_empty_gives_false_fish_and_no_nmae(against_marks, tmp_path):
    mark(tmp_path, [])
    result = against_marks()
    assert (result.tally, result.scores["nmae"]) == ((0, 0, 3), None)


def test_the_wrong_upstream_side_is_pointed_out(against_marks, tmp_path):
    mark(tmp_path, TRUE_MARKS)
    assert "Check the upstream side" in against_marks(side="right").err


def test_marks_on_the_files_other_clock_are_placed_by_their_frames(against_marks, tmp_path):
    mark(tmp_path, TRUE_MARKS, late_s=40)
    result = against_marks()
    assert result.tally == (3, 0, 0) and "moved -40 s" in result.report


def test_time_that_nobody_went_through_is_not_scored(against_marks, tmp_path):
    mark(tmp_path, TRUE_MARKS[:2], seconds=18)
    result = against_marks()
    assert result.tally == (2, 0, 0) and result.scores["hours"] == pytest.approx(18 / 3600)


def test_unmarked_blank_and_broken_recordings_are_named_and_not_scored(against_marks, recording, tmp_path):
    shutil.copy(recording, tmp_path / "unmarked.aris")
    write_recording(replace(SCENE, seconds=10, outages=(Outage(kind="blank"),)), tmp_path / "blank.aris")
    (tmp_path / "broken.aris").write_bytes(b"not a recording")
    # Each has marks of its own, because identical ones are read as copies.
    for name, marks in ((NAME, TRUE_MARKS), ("blank", [(5, "up", 3.0, 650)]), ("broken", [(6, "up", 6.0, 750)])):
        mark(tmp_path, marks, name)
    result = against_marks(tmp_path)
    assert (result.status, result.tally, result.scores["recordings"]) == (1, (3, 0, 0), 1)
    assert "blank.aris" in result.err and "broken.aris" in result.err and "unmarked.aris" in result.report


def test_marks_for_other_recordings_are_refused(against_marks, tmp_path):
    mark(tmp_path, TRUE_MARKS, "south_2024-07-15_060000")
    result = against_marks()
    assert result.status == 2 and "south_2024-07-15_060000" in result.err


def test_two_recordings_of_one_name_are_refused(against_marks, recording, tmp_path):
    shutil.copy(recording, tmp_path)
    mark(tmp_path, TRUE_MARKS)
    assert "one station at a time" in against_marks(tmp_path).err


FACTS = {"clip_name": "c1", "framerate": 5, "y_meter_start": 10, "y_meter_stop": 1.5, "upstream_direction": "left"}


@pytest.fixture(scope="module")
def cfc_frames(tmp_path_factory):
    """Frames with a margin beyond the fan, and boxes on two fish that pass and one that turns back."""
    root = tmp_path_factory.mktemp("cfc")
    turning = Swimmer(true_mm=650, time_s=9, range_m=5.6, behaviour="turn back")
    scene = replace(SCENE, seconds=20, fish=[*SCENE.fish[:2], turning])
    view = FanView(scene.sonar.geometry, Extent(-2.4, 2.4, 1.5, 10), 500)
    (root / "raw/c1").mkdir(parents=True)
    for number, frame in enumerate(np.concatenate([block.pixels for block in scene_blocks(scene)])):
        cv2.imwrite(str(root / f"raw/c1/{number}.jpg"), view.draw(frame))
    lines = []
    for pose in scene_poses(scene):
        left, top = view.to_pixels([pose["x_m"], pose["y_m"]]) - [20, 5] + 1
        lines.append(f"{pose['frame'] + 1},{pose['body']},{left:.1f},{top:.1f},40,10,-1,-1,-1,-1\n")
    (root / "annotations/c1").mkdir(parents=True)
    (root / "annotations/c1/gt.txt").write_text("".join(lines), encoding="utf-8")
    return root


def describe(tmp_path, content):
    (tmp_path / "meta.json").write_text(json.dumps(content), encoding="utf-8")
    return "--metadata", tmp_path / "meta.json"


@pytest.mark.parametrize("content", [[FACTS], FACTS, {"c1": FACTS}], ids=["list", "one clip", "by name"])
def test_cfc_tracks_count_if_they_end_across_the_centre_line(evaluate, cfc_frames, tmp_path, content):
    result = evaluate(cfc_frames, "--cfc", *describe(tmp_path, content))
    assert (result.status, result.tally) == (0, (2, 0, 0))
    assert result.matches["frame"].tolist() == [40, 60] and set(result.matches["direction"]) == {"up"}
    assert result.matches["range_m"].tolist() == pytest.approx([4, 7.5], abs=0.1)


def test_cfc_keys_and_side_can_be_overridden(evaluate, cfc_frames, tmp_path):
    metadata = describe(tmp_path, [{("fps" if key == "framerate" else key): value for key, value in FACTS.items()}])
    refused = evaluate(cfc_frames, "--cfc", *metadata)
    assert refused.status == 2 and "--key frame_rate=KEY" in refused.err and "fps" in refused.err
    result = evaluate(cfc_frames, "--cfc", *metadata, "--key", "frame_rate=fps", "--upstream", "right")
    assert result.tally == (2, 0, 0) and set(result.matches["direction"]) == {"down"}


@pytest.mark.parametrize(("line", "said"), [("0,1,5,5,9,9", "line 1"), ("1,1,5", "line 1"), ("900,1,5,5,9,9", "900")])
def test_bad_cfc_boxes_are_refused_by_place(evaluate, cfc_frames, tmp_path, line, said):
    (tmp_path / "c1").mkdir()
    (tmp_path / "c1/gt.txt").write_text(line, encoding="utf-8")
    result = evaluate(cfc_frames / "raw", "--cfc", "--annotations", tmp_path, *describe(tmp_path, FACTS))
    assert result.status == 2 and "gt.txt" in result.err and said in result.err


def test_cfc_rivers_are_scored_apart_from_flat_folders_and_part_clips(evaluate, cfc_frames, tmp_path):
    """Neither river states its upstream side. Fish cross at frames 40 and 60, and one box holds on the line."""
    boxes = (cfc_frames / "annotations/c1/gt.txt").read_text(encoding="utf-8")
    holding = "".join(f"{frame},99,{124 - frame / 25},300,40,10\n" for frame in range(1, 101))
    clips = {"a_0_100": ("kenai", "flat/a_0_100_{}.jpg", range(100)), "b": ("elwha", "tiny/b/{}.jpg", range(25, 85))}
    for clip, (river, pattern, numbers) in clips.items():
        (tmp_path / pattern).parent.mkdir(parents=True)
        for number in numbers:
            shutil.copy(cfc_frames / f"raw/c1/{number}.jpg", tmp_path / pattern.format(number))
        (tmp_path / "boxes" / clip).mkdir(parents=True)
        name = "gt.txt" if river == "kenai" else "gt_tiny.txt"
        (tmp_path / "boxes" / clip / name).write_text(boxes + holding * (river == "kenai"), encoding="utf-8")
        facts = {key: value for key, value in FACTS.items() if key != "upstream_direction"}
        facts |= {"clip_name": clip, "num_frames": 100}
        (tmp_path / f"{river}.json").write_text(json.dumps([facts]), encoding="utf-8")
    result = evaluate(tmp_path, "--cfc")
    rivers = {river: (score["marked"], score["nmae"]) for river, score in result.scores["rivers"].items()}
    assert rivers == {"kenai": (2, 0), "elwha": (2, 0)}
    assert result.matches["frame"].tolist() == [40, 60, 40 - 25, 60 - 25] and set(result.matches["direction"]) == {"up"}
    assert "elwha: nMAE 0.0%" in result.out and "By river" in result.report and "1 of 2 clips lack" in result.err
