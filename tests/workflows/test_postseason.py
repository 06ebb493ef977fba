import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sonarmix
from sonarmix.inference.fit import Diagnostics, Fit
from sonarmix.progress import silent
from sonarmix.report.draws import read_draws
from sonarmix.workflows.fit_cache import CachedRunner, fit_digest

TOWER = """year = 2025
[rivers.{name}]
start = 2025-07-01
end = 2025-07-05
goal = [100, 400]
tower.chinook = "chinook.csv"
tower.chum = "chum.csv"
"""


def sheet(path, by_day):
    rows = [f"{day}-Jul,{shift}" + f",{count}" * 8 for day, count in by_day.items() for shift in (1, 2, 3)]
    path.write_text("\n".join(["Day,Shift,Period 1,2,3,4,5,6,7,8", *rows]))


def tower_season(folder, name="Goodpaster", more=""):
    sheet(folder / "chinook.csv", {1: 1, 2: 2, 4: 4, 5: 0})
    sheet(folder / "chum.csv", {1: 0, 2: 0, 4: 1, 5: 1})
    (folder / "season.toml").write_text(TOWER.format(name=json.dumps(name)) + more)
    return folder / "season.toml"


def test_a_tower_alone_gives_totals_with_its_short_gap_averaged(cli, tmp_path):
    done = cli("postseason", tower_season(tmp_path), "--out", tmp_path / "out", "--method", "plan")
    assert done.status == 0
    # 72 periods a day: (1 + 2 + 3 + 4 + 0) * 72, the 3 being the mean of its neighbours.
    assert "Goodpaster Chinook: 720" in done.out
    totals = pd.read_csv(tmp_path / "out" / "totals.csv")
    assert totals[["estimate", "share_average"]].to_numpy() == pytest.approx(np.array([[720, 0.3], [180, 0.2]]))
    assert totals["goal_status"].iloc[0] == "above"
    assert pd.read_csv(tmp_path / "out" / "fish.csv").empty


@pytest.mark.parametrize("method", ["plan", "recommended"])
def test_the_covariance_gives_the_error_of_any_part_of_the_season(tmp_path, method):
    season, out = tower_season(tmp_path), tmp_path / "out"
    (tmp_path / "chinook.csv").write_text((tmp_path / "chinook.csv").read_text().replace("2-Jul,2,2,2", "2-Jul,2,0,4"))
    sonarmix.postseason(season, out, method=method)
    total, days, pairs = (
        pd.read_csv(out / f"{name}.csv").query("species == 'chinook'") for name in ("totals", "daily", "covariance")
    )
    matrix = pairs.pivot(index="date", columns="other_date", values="covariance").loc[days["date"], days["date"]]
    matrix = matrix.to_numpy()
    assert matrix.sum() == pytest.approx(total["se"].item() ** 2)
    assert matrix.sum() > 0
    assert (matrix, np.diag(matrix)) == (pytest.approx(matrix.T), pytest.approx(days["variance"].to_numpy()))
    assert days["periods"].tolist() == [24, 24, 0, 24, 24]
    assert days["cumulative"].tolist() == pytest.approx(days["estimate"].cumsum().tolist())
    assert (days["cumulative_se"] ** 2).tolist() == pytest.approx([matrix[:n, :n].sum() for n in range(1, 6)])
    assert total["estimate_over_cut_off"].item() == total["estimate"].item()
    if method == "recommended":
        passage = read_draws(out / "draws" / "passage.h5")
        assert passage.coords == {"river": ["Goodpaster"], "species": ["chinook", "chum"], "date": list(days["date"])}
        assert np.cov(passage.pooled("passage")[:, 0, 0].T) == pytest.approx(matrix)
        fits = json.loads((out / "run.json").read_text())["diagnostics"]["fits"]
        assert list(fits) == ["Chinook gap model", "chum gap model"]
        assert read_draws(out / "draws" / "chum-gap-model.h5").diagnostics.searches[-1].settled


def test_a_rule_in_the_season_file_overrides_the_preset_and_is_reported(cli, tmp_path):
    season = tower_season(tmp_path, more="[rules]\naverage_gap_days = 0\n")
    done = cli("postseason", season, "--out", tmp_path / "out", "--method", "plan")
    assert "Goodpaster Chinook: 504" in done.out
    assert "PARTIAL: 1 of the days missing" in done.out
    rules = pd.read_excel(tmp_path / "out" / "report.xlsx", "Rules", engine="openpyxl")
    assert rules.loc[rules["Set by"] == "season file", "Rule"].tolist() == ["average_gap_days"]


def test_a_name_stays_text_in_every_output_and_inside_the_folder(cli, tmp_path):
    name = "=1+1<script>$x$/../../up"
    out = tmp_path / "a" / "b" / "out"
    assert cli("postseason", tower_season(tmp_path, name), "--out", out, "--method", "plan").status == 0
    assert "<script>" not in (out / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(out / "totals.csv")["river"].iloc[0] == f"'{name}"
    cell = openpyxl.load_workbook(out / "report.xlsx")["Totals"]["A2"]
    assert (cell.value, cell.data_type) == (name, "s")
    assert all(path.is_relative_to(out) for path in (tmp_path / "a").rglob("*") if path.is_file())


@pytest.mark.parametrize("method", ["plan", "recommended"])
def test_a_season_with_nothing_entered_has_no_estimate_rather_than_zero(cli, tmp_path, method):
    assert cli("init", tmp_path / "camp").status == 0
    done = cli("postseason", tmp_path / "camp" / "season.toml", "--out", tmp_path / "out", "--method", method)
    assert done.status == 1
    assert pd.read_csv(tmp_path / "out" / "totals.csv")["estimate"].isna().tolist() == [True] * 4
    assert "no estimate" in done.err


def test_a_coho_survey_alone_is_reported_and_its_old_table_does_not_outlive_it(cli, tmp_path):
    (tmp_path / "coho.csv").write_text("date,section,live,dead\n2025-10-20,1,5000,300\n")
    (tmp_path / "coho.toml").write_text('year = 2025\n[coho]\nsurvey = "coho.csv"\nsections = 2\ngoal = [5200, 17000]')
    done = cli("postseason", tmp_path / "coho.toml", "--out", tmp_path / "out")
    assert (done.status, "sections 2 were not surveyed" in done.err) == (0, True)
    assert "The survey saw 5,300" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / "coho.csv").exists()
    cli("postseason", tower_season(tmp_path), "--out", tmp_path / "out", "--method", "plan")
    assert not (tmp_path / "out" / "coho.csv").exists()


def test_a_result_never_overwrites_an_input(cli, tmp_path):
    season = tower_season(tmp_path)
    (tmp_path / "chum.csv").rename(tmp_path / "daily.csv")
    season.write_text(season.read_text().replace("chum.csv", "daily.csv"))
    before = (tmp_path / "daily.csv").read_bytes()
    done = cli("postseason", season, "--out", tmp_path, "--method", "plan")
    assert (done.status, "would be overwritten" in done.err) == (2, True)
    assert (tmp_path / "daily.csv").read_bytes() == before


def test_a_mistyped_count_is_refused_with_its_place(cli, tmp_path):
    season = tower_season(tmp_path)
    (tmp_path / "chum.csv").write_text((tmp_path / "chum.csv").read_text().replace("4-Jul,2,1,1", "4-Jul,2,1,l2"))
    done = cli("postseason", season, "--out", tmp_path / "out")
    assert done.status == 2
    assert all(part in done.err for part in ("chum.csv", "row 9", '"l2"'))


def counting_fit(*, table, seed):
    draws = np.random.default_rng(seed).normal(table["count"].sum(), size=(2, 5, 2))
    return Fit({"mean": draws}, Diagnostics(1.0, 500.0, 0, 10), {"mean": ["river"]}, {"river": ["Chena", "Salcha"]})


def test_a_fit_is_reused_until_one_of_its_inputs_changes(tmp_path):
    table = pd.DataFrame({"count": [1, 2, 3]})
    first = CachedRunner(tmp_path, silent)("fit", counting_fit, table=table, seed=1)
    runner = CachedRunner(tmp_path, silent)
    again = runner("same", counting_fit, table=table.copy(), seed=1)
    runner("count", counting_fit, table=table.replace(2, 9), seed=1)
    runner("seed", counting_fit, table=table, seed=2)
    assert (runner.reused, runner.fitted) == (["same"], ["count", "seed"])
    np.testing.assert_array_equal(again.draws["mean"], first.draws["mean"])
    assert again.coords == {"river": ["Chena", "Salcha"]}


def test_series_that_differ_only_in_their_dates_are_different_inputs():
    days = pd.date_range("2025-07-01", periods=3)
    digests = {fit_digest(counting_fit, {"counts": pd.Series([1, 2], days[at : at + 2])}) for at in (0, 1)}
    assert len(digests) == 2


def test_a_damaged_cache_entry_is_fitted_again(tmp_path):
    inputs = {"table": pd.DataFrame({"count": [1]}), "seed": 1}
    CachedRunner(tmp_path, silent)("fit", counting_fit, **inputs)
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:200])
    runner = CachedRunner(tmp_path, silent)
    runner("fit", counting_fit, **inputs)
    assert runner.fitted == ["fit"]
