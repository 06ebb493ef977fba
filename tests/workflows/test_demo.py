import pandas as pd
import pytest

from sonarmix.progress import silent
from sonarmix.workflows.demo import run_demo
from tests.released.outputs import assert_columns_kept


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    run_demo(out, 1, silent)
    return out


def test_the_demo_recovers_the_simulated_run_and_shows_the_truth_beside_it(out):
    assert_columns_kept("demo", out)
    both = pd.read_csv(out / "totals.csv").merge(pd.read_csv(out / "season" / "truth" / "totals.csv"))
    assert len(both) == 2
    assert ((both["estimate"] - both["escapement"]).abs() < 3 * both["se"]).all()
    assert (both["se"] < 0.15 * both["estimate"]).all()
    report = (out / "report.html").read_text(encoding="utf-8")
    assert all(f"{fish:,.0f}" in report for fish in both["escapement"])


def test_the_flood_days_come_from_the_tracked_recordings(out):
    daily = pd.read_csv(out / "daily.csv").query("species == 'chinook'")
    assert daily["source"].tolist() == ["tower"] * 2 + ["sonar"] * 2 + ["tower"] * 3
    assert set(pd.read_csv(out / "fish.csv")["measured_by"]) == {"tracker"}


def test_the_recorded_minutes_hold_the_fish_that_really_passed_in_them(out):
    """Free of the luck of sampling, which sets most of the totals' error."""
    truth = pd.read_csv(out / "season" / "truth" / "fish.csv", parse_dates=["time"])
    truth = truth[truth["time"].dt.day.isin([22, 23]) & (truth["time"].dt.minute == 0) & (truth["true_mm"] >= 450)]
    fish = pd.read_csv(out / "fish.csv")
    assert len(fish) == pytest.approx(len(truth), rel=0.06)
    assert fish["p_chinook"].mean() == pytest.approx((truth["species"] == "chinook").mean(), abs=0.1)


def test_the_demo_leaves_a_real_season_file_alone(cli, tmp_path):
    (tmp_path / "season").mkdir()
    (tmp_path / "season" / "season.toml").write_text("year = 2025")
    assert cli("demo", "--out", tmp_path).status == 2
    assert (tmp_path / "season" / "season.toml").read_text() == "year = 2025"
