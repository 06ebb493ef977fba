import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sonarmix.recordings import open_recording
from sonarmix.simulate import scene_blocks
from sonarmix.simulate.samples import sample_scenes
from sonarmix.tables.marks import read_marks

SAMPLES = Path(__file__).parents[2] / "sample_frames"


def test_simulated_recordings_come_with_truth_and_marks_and_replace_nothing(cli, tmp_path):
    command = ("simulate", "recordings", "--out", tmp_path, "--count", 3, "--seconds", 20, "--condition", "group")
    assert cli(*command).status == 0
    recordings = [open_recording(path) for path in sorted(tmp_path.glob("sim_*"))]
    assert [recording.start_time.hour for recording in recordings] == [12, 13, 14]
    truth, marks = pd.read_csv(tmp_path / "truth.csv"), read_marks(tmp_path / "marks")
    assert len(marks.files) == 3 and len(marks.fish) == (truth["direction"] != "none").sum() > 0
    assert cli(*command).status == 2


def test_an_unknown_condition_is_refused_with_the_choices(cli, tmp_path):
    result = cli("simulate", "recordings", "--out", tmp_path, "--condition", "muddy")
    assert result.status == 2 and "flood" in result.err


def test_a_simulated_season_has_a_season_file_and_true_totals(cli, tmp_path):
    assert cli("simulate", "season", "--out", tmp_path).status == 0
    assert (tmp_path / "season.toml").exists() and (pd.read_csv(tmp_path / "truth/totals.csv")["escapement"] > 0).all()


def test_the_sample_frames_are_what_their_command_makes():
    for path, scene in zip(sorted(SAMPLES.glob("sim_*")), sample_scenes(), strict=True):
        stored = np.concatenate([block.pixels.astype(int) for block in open_recording(path).blocks()])
        made = np.concatenate([block.pixels for block in scene_blocks(scene)])
        # Another processor may round a few samples the other way.
        assert np.abs(stored - made).mean() < 0.05


def test_the_tracker_counts_the_sample_frames_exactly(cli, tmp_path):
    assert cli("track", SAMPLES, "--upstream", "left", "--out", tmp_path, "--jobs", 1).status == 0
    counts = pd.read_csv(tmp_path / "recordings.csv")
    assert counts[["up", "down"]].to_numpy().tolist() == [[2, 0], [1, 1], [1, 0]]


def test_bench_sets_each_engine_beside_the_baseline_and_the_bare_read(cli):
    result = cli("bench", min(SAMPLES.glob("*.ddf")), "--json")
    rows = {row["method"]: row for row in json.loads(result.out) if row["device"] == "cpu"}
    assert list(rows) == ["bare read", "MOG2 baseline", "numba", "jax", "numpy"]
    assert rows["MOG2 baseline"]["times_baseline"] == rows["bare read"]["bare_reads"] == 1
    for row in rows.values():
        assert row["frames"] == 40 and row["peak_mb"] > 10
        assert row["times_real_time"] == pytest.approx(row["frames_per_s"] / 4, rel=0.01)


def test_bench_refuses_what_is_not_a_recording(cli):
    assert cli("bench", SAMPLES / "truth.csv").status == 2
