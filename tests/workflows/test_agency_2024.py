"""The real 2024 season against what the agency published for it."""

import json
import tomllib

import arviz
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

import sonarmix
from sonarmix.tables.history import read_daily_history
from tests.released.outputs import assert_columns_kept

RUNS = [("Chena", "chinook"), ("Chena", "chum"), ("Salcha", "chinook"), ("Salcha", "chum")]
SOURCES = {"Visual": "tower", "Sonar": "sonar", "Running Avg Interpolation": "average", "Hier Run-timing Mod": "model"}


@pytest.fixture(scope="module")
def folder(reference_data):
    return reference_data / "season-2024"


@pytest.fixture(scope="module")
def out(folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("agency")
    sonarmix.postseason(folder / "season.toml", out, method="agency")
    return out


@pytest.fixture(scope="module")
def own_priors(folder, tmp_path_factory):
    """The Salcha alone, with the agency's priors and no history."""
    work = tmp_path_factory.mktemp("own-priors")
    salcha = tomllib.loads((folder / "season.toml").read_text())["rivers"]["Salcha"]

    def path(name):
        return json.dumps(str(folder / name))

    lines = [
        f"year = 2024\nlength_priors = {path('agency-results/length_priors.csv')}",
        "[rivers.Salcha]\nstart = 2024-06-23\nend = 2024-08-05\nspecies_timing = [0.2062, -0.2259]",
        *(f"tower.{key} = {path(name)}" for key, name in salcha["tower"].items()),
        *(f"[[rivers.Salcha.stations]]\nname = '{s['name']}'\nmarks = {path(s['marks'])}" for s in salcha["stations"]),
    ]
    (work / "season.toml").write_text("\n".join(lines))
    sonarmix.postseason(work / "season.toml", work / "out", method="agency")
    return work / "out"


def side_by_side(out, folder, river, species):
    ours = pd.read_csv(out / "daily.csv").query("river == @river and species == @species").set_index("date")
    theirs = pd.read_csv(folder / "agency-results" / f"ChenaSalcha_{river}{species.title()}_2024.csv", index_col=0)
    return ours, theirs.loc[ours.index]


@pytest.mark.parametrize(("river", "species"), RUNS)
def test_every_tower_day_equals_the_agencys(out, folder, river, species):
    ours, theirs = side_by_side(out, folder, river, species)
    np.testing.assert_allclose(ours["tower_estimate"], theirs["vis_count_expanded"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(ours["tower_variance"], theirs["vis_var_expansion"], atol=1e-6, rtol=0)


@pytest.mark.parametrize(("river", "species"), RUNS)
def test_every_day_has_the_agencys_source(out, folder, river, species):
    ours, theirs = side_by_side(out, folder, river, species)
    assert ours["source"].tolist() == theirs["DailyMethod"].map(SOURCES).tolist()


def test_averaged_days_have_the_agencys_cv(out, folder):
    ours, theirs = side_by_side(out, folder, "Salcha", "chinook")
    days = ours["source"] == "average"
    expected = theirs["interp_var"] ** 0.5 / theirs["interp_count"]
    np.testing.assert_allclose((ours["variance"] ** 0.5 / ours["estimate"])[days], expected[days])


def test_the_totals_are_the_agencys(out):
    totals = pd.read_csv(out / "totals.csv").set_index(["river", "species"])
    # The modelled days are medians of draws, which move the chum most from seed to seed.
    assert totals.loc[RUNS[::2], "estimate"].tolist() == pytest.approx([397, 1525], rel=0.015)
    assert totals.loc[RUNS[1::2], "estimate"].tolist() == pytest.approx([395, 1238], rel=0.02)
    salcha = totals.loc["Salcha", "chinook"]
    shares = salcha[["share_tower", "share_sonar", "share_average", "share_model"]].tolist()
    assert shares == pytest.approx([0.368, 0.429, 0.135, 0.068], abs=0.015)
    assert (salcha["goal_status"], salcha["precision_met"], salcha["partial"]) == ("below", False, False)


def test_the_priors_from_history_are_the_agencys(out, folder):
    assert_columns_kept("postseason with fitted priors", out)
    theirs = pd.read_csv(folder / "agency-results" / "length_priors.csv")
    both = pd.read_csv(out / "length_priors.csv").merge(
        theirs.assign(species=theirs["species"].str.lower()), on=["river", "species", "sex"]
    )
    assert len(both) == 8
    np.testing.assert_allclose(both["mean_mm_x"], both["mean_mm_y"], atol=2)
    np.testing.assert_allclose(both["mean_se_mm_x"], both["mean_se_mm_y"], rtol=0.1)
    theirs = pd.read_csv(folder / "agency-results" / "species_timing.csv").query("variant == 'alt' and year == 2024")
    both = pd.read_csv(out / "species_timing.csv").merge(theirs, on=["river", "year"])
    assert len(both) == 2
    for term in ("a0", "a1"):
        assert ((both[f"{term}_mean_x"] - both[f"{term}_mean_y"]).abs() < both[f"{term}_sd_y"] / 4).all()


def test_every_model_converged(out):
    fits = json.loads((out / "run.json").read_text())["diagnostics"]["fits"]
    assert len(fits) >= 7
    assert {label: fit for label, fit in fits.items() if fit["max_rhat"] >= 1.01 or fit["min_ess_bulk"] <= 400} == {}


def test_the_fish_get_the_agencys_probabilities(own_priors, folder):
    ours = pd.read_csv(own_priors / "fish.csv", parse_dates=["time"])
    theirs = pd.read_csv(folder / "agency-results" / "chinook_probability_by_fish.csv", parse_dates=["date"])
    ours = ours.assign(date=ours["time"].dt.normalize()).sort_values(["date", "sonar_mm"])
    theirs = theirs.sort_values(["date", "sonar_mm"])
    assert len(ours) == 900
    assert ours["p_chinook"].sum() == pytest.approx(555, abs=3)
    assert np.sqrt(np.mean((ours["p_chinook"].to_numpy() - theirs["p_chinook_jags"].to_numpy()) ** 2)) < 0.01


@pytest.mark.parametrize("species", ["chinook", "chum"])
def test_the_sonar_days_sum_to_the_agencys(own_priors, folder, species):
    ours, theirs = side_by_side(own_priors, folder, "Salcha", species)
    assert ours["sonar_estimate"].sum() == pytest.approx(theirs["sonar_count_expanded"].sum(), rel=0.02)
    assert ours["sonar_variance"].sum() == pytest.approx(theirs["sonar_var_total"].sum(), rel=0.1)


def test_without_history_uncounted_days_are_missing_and_the_total_is_partial(own_priors):
    daily = pd.read_csv(own_priors / "daily.csv")
    assert (
        daily.loc[daily["date"] == "2024-08-01", ["source", "estimate"]].fillna("").values.tolist()
        == [["missing", ""]] * 2
    )
    assert pd.read_csv(own_priors / "totals.csv")["partial"].all()
    assert "the total is partial" in (own_priors / "report.html").read_text(encoding="utf-8")


def test_the_report_warns_that_tower_and_sonar_disagree(out):
    by_clarity = pd.read_csv(out / "tower_sonar.csv").query("by == 'clarity' and group != 'unrated'")
    assert by_clarity[["periods", "tower", "sonar"]].sum().tolist() == pytest.approx([231, 326, 650])
    assert by_clarity.set_index("group").loc["3", ["tower", "sonar"]].tolist() == pytest.approx([72, 224])
    assert "tower and sonar disagree" in (out / "report.html").read_text(encoding="utf-8")


def test_the_workbook_holds_the_totals(out):
    sheet = openpyxl.load_workbook(out / "report.xlsx", read_only=True)["Totals"]
    estimates = [row[2] for row in sheet.iter_rows(min_row=2, values_only=True)]
    assert estimates == pytest.approx(pd.read_csv(out / "totals.csv")["estimate"].tolist())


def test_arviz_and_h5py_read_the_draws_and_agree_on_the_diagnostics(out):
    path = out / "draws" / "salcha-species-mixture.h5"
    with h5py.File(path) as file:
        slope = file["posterior/slope"][()]
    draws = arviz.from_netcdf(path)
    np.testing.assert_array_equal(draws.posterior["slope"], slope)
    reported = json.loads((out / "run.json").read_text())["diagnostics"]["fits"]["Salcha species mixture"]
    assert float(arviz.rhat(draws).max().to_array().max()) == pytest.approx(reported["max_rhat"], abs=1e-3)


def test_next_years_history_holds_the_old_years_and_this_one(out, folder):
    before = read_daily_history(folder / "inputs" / "SalchaKing_historic_runtiming.csv", "chinook")[0]
    after = read_daily_history(out / "history" / "Salcha_chinook_daily_history.csv", "chinook")[0]
    assert after.query("year < 2024")["estimate"].sum() == pytest.approx(before["estimate"].sum())
    days = after.set_index("date").loc[["2024-07-06", "2024-07-13", "2024-07-24"]]
    assert days["code"].tolist() == ["s", "0", "v"]
    assert days["estimate"].iloc[2] == 60


def test_the_650_mm_estimate_and_the_periods_counted_are_the_agencys(out, folder):
    ours, theirs = side_by_side(out, folder, "Salcha", "chinook")
    assert ours["large_estimate"].tolist() == pytest.approx(theirs["650thresh_count_expanded"].tolist(), nan_ok=True)
    # The agency writes 0 for a shift of under 4 periods.
    shifts = theirs.filter(like="vis_nperiods")
    assert (ours["tower_periods"] - shifts.sum(axis=1)).between(0, 3 * (shifts == 0).sum(axis=1)).all()


def test_each_runs_covariances_add_up_to_its_variance_where_its_days_variances_do_not(out):
    totals, days, pairs = (pd.read_csv(out / f"{name}.csv") for name in ("totals", "daily", "covariance"))
    variance, run = (totals["se"] ** 2).tolist(), ["river", "species"]
    assert pairs.groupby(run)["covariance"].sum().tolist() == pytest.approx(variance)
    assert (days.groupby(run)["cumulative_se"].last() ** 2).tolist() == pytest.approx(variance)
    assert days.groupby(run)["variance"].sum().tolist() != pytest.approx(variance)
