import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sonarmix.tracking import Untrusted
from sonarmix.tracking.recording import without
from sonarmix.workflows import track as track_module
from sonarmix.workflows.track import track
from tests.recordings.files import NAME, START
from tests.recordings.test_fans import plain, save_frames


@pytest.fixture
def drive(passage, tmp_path):
    folder = tmp_path / "Salcha é [north]"
    (folder / "day 1").mkdir(parents=True)
    shutil.copy(passage, folder / "day 1" / f"{NAME}.ARIS")
    return folder


@pytest.fixture
def run(cli, drive, tmp_path):
    return lambda *more, side="left": cli(
        "track", drive, "--upstream", side, "--out", tmp_path / "out", "--jobs", 1, *more
    )


def test_fish_are_written_with_their_times_ranges_and_settings(run, tmp_path):
    done = run()
    assert (done.status, "1 up and 1 down" in done.out) == (0, True)
    fish = pd.read_csv(tmp_path / "out" / "fish.csv", dtype={"counted": str}, parse_dates=["time"])
    counted = fish[fish["counted"] == "true"]
    assert counted["direction"].tolist() == ["up", "down"]
    assert (counted["time"] - START).dt.total_seconds().tolist() == pytest.approx([6, 14], abs=0.6)
    assert counted["range_m"].tolist() == pytest.approx([5, 6.5], abs=0.2)
    assert set(counted["source"]) == {f"day 1/{NAME}.ARIS"}
    assert fish.loc[fish["counted"] == "false", "flags"].str.contains("short").any()
    settings = json.loads((tmp_path / "out" / "run.json").read_text(encoding="utf-8"))["settings"]
    assert (settings["upstream"], settings["min_length_mm"]) == ("left", 450)


def test_every_file_gets_a_row_and_a_bad_one_stops_nothing(run, drive, passage, blank, tmp_path):
    (drive / "=bad.aris").write_text("not sonar", encoding="utf-8")
    (drive / "._ignored.aris").write_text("a Mac's twin", encoding="utf-8")
    (drive / "blank.aris").write_bytes(blank)
    (drive / "cut.aris").write_bytes(passage.read_bytes()[: 1024 + 55 * (1024 + 48 * 320) + 99])
    shutil.copy(passage, drive / "twin.aris")
    done = run()
    assert (done.status, "=bad.aris" in done.err) == (1, True)
    rows = pd.read_csv(tmp_path / "out" / "recordings.csv", dtype=str, keep_default_na=False).set_index("source")
    assert rows[["status", "seconds", "up", "down"]].T.to_dict("list") == {
        "'=bad.aris": ["unreadable", "", "", ""],
        "blank.aris": ["no count", "0.0", "", ""],
        "cut.aris": ["ok", "11.0", "1", "0"],
        "twin.aris": ["ok", "20.0", "1", "1"],
        f"day 1/{NAME}.ARIS": ["ok", "20.0", "1", "1"],
    }
    assert "1 partial frame was dropped" in rows.loc["cut.aris", "note"]
    assert "copy of twin.aris" in rows["note"].iloc[-1]
    assert pd.read_csv(tmp_path / "out" / "fish.csv")["fish_id"].is_unique


def test_a_motion_filtered_file_does_not_pass_as_ok(passage, tmp_path):
    row = track(shutil.copy(passage, tmp_path / f"CSOT_{NAME}.aris"), upstream="left").recordings.iloc[0]
    assert (row["status"], row["up"]) == ("motion-filtered", 1)


def test_a_corrected_upstream_replaces_the_results(run, tmp_path):
    run()
    before = pd.read_csv(tmp_path / "out" / "recordings.csv")
    assert run(side="right").status == 0
    after = pd.read_csv(tmp_path / "out" / "recordings.csv")
    assert after["down"].sum() == before["up"].sum() > 0


def test_edited_or_foreign_tables_are_never_overwritten_unasked(run, tmp_path):
    run()
    fish = tmp_path / "out" / "fish.csv"
    fish.write_bytes(edited := fish.read_bytes().replace(b"true", b"false"))
    assert ((refused := run()).status, "edited" in refused.err) == (2, True)
    (tmp_path / "out" / "run.json").unlink()
    assert ((refused := run()).status, "other results" in refused.err) == (2, True)
    assert fish.read_bytes() == edited
    assert run("--overwrite").status == 0
    assert fish.read_bytes() != edited


def test_resuming_tracks_only_what_is_new_or_changed(run, drive, passage, tmp_path, monkeypatch):
    (drive / "growing.aris").write_bytes(passage.read_bytes()[:900_000])
    run()
    shutil.copy(passage, drive / "growing.aris")
    shutil.copy(passage, drive / "new.aris")
    tracked, real = [], track_module.track_recording
    monkeypatch.setattr(
        track_module, "track_recording", lambda one, how: tracked.append(one.path.name) or real(one, how)
    )
    assert "1 of 3 recordings were already finished" in run().out
    assert tracked == ["growing.aris", "new.aris"]
    track(drive, upstream="left", out=tmp_path / "clean")
    for name in ("fish.csv", "recordings.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "clean" / name).read_bytes()
    (drive / "new.aris").unlink()
    assert "new.aris, which this run does not" in run().err


def test_two_workers_find_the_same_fish_as_one(drive, passage):
    one, two = (track([drive, passage, drive], upstream="left", jobs=jobs) for jobs in (1, 2))
    assert len(one.recordings) == 2
    assert two.fish.equals(one.fish)
    assert two.recordings.equals(one.recordings)


def test_files_of_one_name_are_told_apart(drive, passage):
    twin = shutil.copy(passage, drive)
    assert track([twin, passage], upstream="left").recordings["source"].nunique() == 2


@pytest.mark.parametrize(
    ("name", "cause"), [("gone.aris", "no such file"), ("empty", "holds no"), ("clip.mp4", "--range-end")]
)
def test_nothing_to_track_is_refused_and_writes_nothing(cli, tmp_path, name, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "clip.mp4").write_text("video", encoding="utf-8")
    done = cli("track", tmp_path / name, "--upstream", "left", "--out", tmp_path / "out")
    assert (done.status, cause in done.err, (tmp_path / "out").exists()) == (2, True, False)


def test_untrusted_time_is_taken_out_of_the_spans():
    def at(seconds):
        return np.array(seconds, "datetime64[s]").astype("datetime64[us]")

    stretches = [Untrusted(*at([2, 4]), "blank"), Untrusted(*at([8, 22]), "blocked"), Untrusted(*at([40, 50]), "blank")]
    assert np.array_equal(without(at([[0, 10], [20, 30], [40, 50]]), stretches), at([[0, 2], [4, 8], [22, 30]]))


def test_frames_rewritten_under_the_same_names_and_dates_are_tracked_again(tmp_path):
    (tmp_path / "in").mkdir()
    options = {"upstream": "left", "out": tmp_path / "out", "range_end_m": 10, "frame_rate": 4, "overwrite": True}

    def skips(seed):
        save_frames(tmp_path / "in", lambda number: plain(number + seed), range(3), "bmp")
        for path in (tmp_path / "in", *(tmp_path / "in").iterdir()):
            os.utime(path, (1e9, 1e9))
        return "recordings-already-tracked" in [note.code for note in track(tmp_path / "in", **options).notes]

    assert [skips(0), skips(0), skips(10)] == [False, True, False]


def test_the_number_of_files_with_a_caution_is_printed(run, monkeypatch, tmp_path):
    real = track_module.track_recording
    monkeypatch.setattr(track_module, "track_recording", lambda *given: replace(real(*given), caution="crowded"))
    assert "with a caution: 1 of 1" in run().out
    assert pd.read_csv(tmp_path / "out" / "recordings.csv")["caution"].tolist() == ["crowded"]
