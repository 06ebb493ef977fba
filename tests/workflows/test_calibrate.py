"""`calibrate` as a verb and as a command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sonarmix
from sonarmix.models.calibration import DEFAULT_CALIBRATION
from sonarmix.season.calibration import load_calibration
from sonarmix.simulate import Scene, SonarSettings, Swimmer, write_recording

# On the line 30 + 0.9 true, with residuals 10, -20, 20, -20, 10.
PAIRS = "sonar_mm,true_mm\n580,600\n640,700\n770,800\n820,900\n940,1000\n"
# The tracker reads 50 mm longer than the technician.
BOTH = "sonar_mm,true_mm,tracker_mm\n580,600,630\n640,700,690\n770,800,820\n820,900,870\n940,1000,990\n"
BRIDGE = "sonar_mm,tracker_mm\n600,651\n700,748\n800,852\n900,948\n1000,1051\n"


@pytest.fixture
def table(tmp_path):
    def save(text, name="pairs.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def test_the_command_prints_the_plans_line_and_writes_its_files(cli, reference_data, tmp_path):
    done = cli("calibrate", reference_data / "season-2024/inputs/tethered_pairs.csv", "--out", tmp_path)
    assert (done.status, done.err) == (0, "")
    assert all(figure in done.out for figure in ("44.82", "0.87156", "54.59"))
    assert "0.87156" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "residuals.png").read_bytes().startswith(b"\x89PNG")
    assert np.sqrt((pd.read_csv(tmp_path / "residuals.csv")["residual_mm"] ** 2).sum() / 15).round(1) == 54.6
    assert pd.read_csv(tmp_path / "inverse.csv").set_index("sonar_mm").loc[650, "true_mm"] == 694.4
    assert json.loads((tmp_path / "run.json").read_text())["command"] == "calibrate"


def test_the_verb_writes_nothing_unasked_and_its_file_gives_the_line_back(table, tmp_path):
    result = sonarmix.calibrate(table(PAIRS))
    assert result.pairs["residual_mm"].tolist() == pytest.approx([10, -20, 20, -20, 10])
    assert [path.name for path in tmp_path.iterdir()] == ["pairs.csv"]
    sonarmix.calibrate(table(PAIRS), out=tmp_path / "out")
    assert load_calibration(tmp_path / "out/calibration.json") == (result.line, [])


def test_a_table_with_both_lengths_gives_either_line(table):
    tracker, person = (sonarmix.calibrate(table(BOTH), measured_by=who).line for who in (None, "person"))
    assert (tracker.measured_by, tracker.intercept_mm) == ("tracker", pytest.approx(80))
    assert (person.measured_by, person.intercept_mm) == ("person", pytest.approx(30))
    assert load_calibration(table(BOTH), prefer="tracker")[0] == tracker


def test_a_bridge_starts_from_the_default_line_or_the_technicians_own(cli, table, tmp_path):
    line = sonarmix.calibrate(table(BRIDGE, "bridge.csv")).line
    assert [line.intercept_mm, line.slope, line.sigma_mm] == pytest.approx([94.82, 0.87156, 54.59], rel=0.003)
    done = cli("calibrate", tmp_path / "bridge.csv", "--technician-line", table(PAIRS), "--out", tmp_path / "out")
    assert done.status == 0
    assert "`tracker_calibration`" in done.out
    line, _ = load_calibration(tmp_path / "out/calibration.json")
    assert [line.intercept_mm, line.slope] == pytest.approx([80, 0.9], rel=0.003)
    assert "a bridge of 5 fish in bridge.csv" in line.describe()


def test_a_range_term_is_recovered_and_a_fish_with_no_range_is_named(cli, table, tmp_path):
    rng = np.random.default_rng(0)
    fish = pd.DataFrame({"true_mm": rng.uniform(500, 1100, 1000), "range_m": rng.uniform(2, 22, 1000)})
    fish["sonar_mm"] = rng.normal(0.9 * fish["true_mm"] + 5 * fish["range_m"], 20)
    fish.loc[3, "range_m"] = np.nan
    done = cli("calibrate", table(fish.round(1).to_csv(index=False)), "--range-term", "--out", tmp_path / "out")
    assert done.status == 0
    assert "row 5: There is no range_m" in done.err
    line, _ = load_calibration(tmp_path / "out/calibration.json")
    assert (line.n, line.range_slope_mm_per_m) == (999, pytest.approx(5, abs=0.6))
    assert line.inverse([745, 820], [5, 20])["true_mm"].tolist() == pytest.approx([800, 800], abs=7)


def test_a_fish_far_off_the_line_is_kept_and_named(table):
    rows = "".join(f"{length + (-8, 8)[length // 40 % 2]},{length}\n" for length in range(560, 1040, 40))
    result = sonarmix.calibrate(table(f"sonar_mm,true_mm\n{rows}970,790\n"))
    assert result.line.n == 13
    assert [(note.kind, note.code, note.place) for note in result.notes] == [
        ("warning", "calibration-outlier", "row 14")
    ]


def test_tethered_recordings_give_the_tracker_a_line_and_a_bad_file_stops_nothing(cli, table, tmp_path):
    sonar = SonarSettings(samples=400, range_start_m=2, range_end_m=8)
    lengths = [550, 650, 750, 850, 950, 1050]
    for seed, true_mm in enumerate(lengths):
        fish = Swimmer(true_mm=true_mm, time_s=0, range_m=4.5 + seed % 3 * 0.7, behaviour="tethered")
        write_recording(Scene(sonar=sonar, seconds=15, fish=[fish], seed=seed), tmp_path / f"{true_mm}.aris")
    write_recording(Scene(sonar=sonar, seconds=15), tmp_path / "empty.aris")
    table("not a recording", "torn.aris")
    rows = "".join(f"{true_mm}.aris,{true_mm}\n" for true_mm in lengths)
    done = cli("calibrate", table(f"recording,true_mm\n{rows}empty.aris,700\ntorn.aris,700\n"), "--out", tmp_path / "o")
    assert done.status == 1
    assert "torn.aris" in done.err
    assert "empty.aris: The tracker found no fish" in done.err
    line, _ = load_calibration(tmp_path / "o/calibration.json")
    assert (line.measured_by, line.n) == ("tracker", 6)
    assert line.sonar_mm([600, 1000]) == pytest.approx([600, 1000], abs=50)
    assert len(json.loads((tmp_path / "o/run.json").read_text())["inputs"]) == 7


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("", [], "empty"),
        ("sonar_mm,weight\n580,6\n", [], "true_mm"),
        ("true_mm,weight\n580,6\n", [], 'no column "sonar_mm"'),
        ("sonar_mm,true_mm\n580,\n640,\n", [], "true_mm"),
        (PAIRS.replace("770", "77O"), [], "row 4, column 1"),
        (PAIRS[:33], [], "at least 4 fish and has 2"),
        (PAIRS, ["--range-term"], '"range_m"'),
        (PAIRS, ["--measured-by", "tracker"], '"tracker_mm"'),
        (BRIDGE, ["--measured-by", "person"], '"true_mm"'),
        ("recording,true_mm\nabsent.aris,700\n", [], "No recording gave a length"),
    ],
)
def test_a_bad_table_is_refused_by_name_and_nothing_is_written(cli, table, tmp_path, text, options, cause):
    done = cli("calibrate", table(text), "--out", tmp_path / "out", *options)
    assert done.status == 2
    assert "pairs.csv" in done.err
    assert cause in done.err
    assert not (tmp_path / "out").exists()


def test_a_technicians_line_that_is_newer_cut_short_or_of_no_use_is_refused(cli, table, tmp_path):
    for pairs, line, cause in [
        (BRIDGE, table('{"format_version": 2}', "new.json"), "new.json: A newer sonarmix"),
        (BRIDGE, table('{"format_version": 1, "slo', "cut.json"), "cut.json: This is not whole JSON"),
        (PAIRS, table(PAIRS, "own.csv"), "serves only a bridge"),
    ]:
        done = cli("calibrate", table(pairs), "--technician-line", line, "--out", tmp_path / "out")
        assert done.status == 2
        assert cause in done.err


def test_the_results_never_overwrite_the_pairs(table, tmp_path):
    with pytest.raises(sonarmix.InputError, match="overwrite"):
        sonarmix.calibrate(table(PAIRS, "residuals.csv"), out=tmp_path)
    assert (tmp_path / "residuals.csv").read_text() == PAIRS


def test_the_calibration_folder_holds_the_default_line_and_its_examples_own():
    folder = Path(__file__).parents[2] / "calibration"
    example = sonarmix.calibrate(folder / "example/pairs.csv", range_term=True).line
    for name, line in (("default.json", DEFAULT_CALIBRATION), ("example/calibration.json", example)):
        stored, _ = load_calibration(folder / name)
        assert stored.describe() == line.describe()
        np.testing.assert_allclose(stored.covariance, line.covariance, atol=1e-9)
