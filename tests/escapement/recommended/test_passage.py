"""Counted periods to daily passage: sampling, partial days, gaps, goals and the projection."""

import subprocess
import sys
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from sonarmix.escapement.recommended import estimate, learn_history, project
from sonarmix.escapement.rules import preset
from sonarmix.simulate import RiverSetup, SeasonSetup, simulate_season
from sonarmix.simulate.season import chinook_run

RULES = preset("recommended")
TOWERS = SeasonSetup(
    rivers=tuple(RiverSetup(name=name, runs=(chinook_run(),), stations=()) for name in ("Chena", "Salcha")),
    history_years=12,
    floods=0,
)
GAP = pd.date_range("2025-07-13", "2025-07-22")


@pytest.fixture(scope="module")
def season():
    return simulate_season(TOWERS, seed=1)


@pytest.fixture(scope="module")
def history(season):
    return learn_history(season.data)


def with_tower(data, change, names=("Chena",)):
    rivers = [replace(river, tower=change(river.tower)) if river.name in names else river for river in data.rivers]
    return replace(data, rivers=tuple(rivers))


def without_gap(tower):
    return tower[~tower["time"].dt.normalize().isin(GAP)]


def in_gap(run):
    return run.passage.fish[:, run.grid.days(GAP)]


def test_intervals_hold_the_truth_of_flooded_seasons_and_totals_are_unbiased(fitted):
    setup, rows = replace(TOWERS, floods=2), []
    seasons = [simulate_season(setup, seed=seed) for seed in range(30)]
    history = learn_history(seasons[0].data)
    for one in seasons:
        rows.append(pd.DataFrame([run.total() for run in fitted(one.data, history).runs()]).merge(one.totals))
    totals = pd.concat(rows)
    assert totals["escapement"].between(totals["lower95"], totals["upper95"]).mean() >= 0.87
    assert (totals["estimate"] / totals["escapement"]).median() == pytest.approx(1, abs=0.02)
    # Holding the truth is no merit in an interval that is too wide.
    assert ((totals["estimate"] - totals["escapement"]) / totals["se"]).std() == pytest.approx(1, abs=0.3)


def test_a_small_run_counted_every_hour_comes_to_three_times_its_count(fitted):
    river = RiverSetup(name="Kuka", runs=(chinook_run(1500),), stations=())
    setup, ratios = SeasonSetup(rivers=(river,), history_years=0, floods=0), []
    for seed in range(8):
        data = simulate_season(setup, seed=seed).data
        by_day = data.rivers[0].tower.groupby(data.rivers[0].tower["time"].dt.date)["count"].mean()
        ratios.append(fitted(data).runs()[0].escapement.mean() / (72 * by_day.sum()))
    assert np.mean(ratios) == pytest.approx(1, abs=0.015)


def test_a_gap_follows_the_sister_river_and_is_surer_for_seeing_it(season, history, fitted):
    def doubled(tower):
        return tower.assign(count=tower["count"] * (1 + tower["time"].dt.normalize().isin(GAP)))

    in_view = with_tower(season.data, without_gap)
    both_hidden, strong = (with_tower(in_view, change, ["Salcha"]) for change in (without_gap, doubled))
    in_view, both_hidden, strong = (
        in_gap(fitted(data, history).runs()[0]).sum(axis=1) for data in (in_view, both_hidden, strong)
    )
    assert strong.mean() > 1.25 * in_view.mean()
    assert in_view.var() < 0.75 * both_hidden.var()


def test_neighbouring_days_of_a_gap_err_together(season, history, fitted):
    days = in_gap(fitted(with_tower(season.data, without_gap), history).runs()[0])
    assert days.sum(axis=1).var() > 2 * days.var(axis=0).sum()


def test_one_counted_period_informs_its_day(season, history, fitted):
    def day_with(count):
        period = pd.DataFrame({"time": [GAP[4]], "species": "chinook", "count": float(count), "clarity": 1.0})
        data = with_tower(season.data, lambda tower: pd.concat([without_gap(tower), period]))
        return in_gap(fitted(data, history).runs()[0])[:, 4]

    assert day_with(30).mean() > 1.5 * day_with(0).mean()
    assert day_with(30).min() >= 30


def test_a_thin_day_of_zeros_at_the_peak_is_not_taken_for_certain(season, history):
    def thin(tower):
        today = tower["time"].dt.normalize() == GAP[4]
        return tower.assign(count=tower["count"].mask(today, 0))[~today | (tower["time"].dt.hour < 4)]

    daily = estimate(with_tower(season.data, thin), RULES, history=history).daily
    day = daily[daily["date"] == GAP[4]].iloc[0]
    assert (day["tower_estimate"], day["tower_variance"]) == (0, 0)
    assert day["lower95"] > 0
    assert (daily["upper95"] > daily["lower95"]).all()


def test_days_add_up_to_the_season(season, history):
    result = estimate(with_tower(season.data, without_gap), RULES, history=history)
    assert result.daily.groupby("river")["estimate"].sum().tolist() == pytest.approx(result.totals["estimate"].tolist())
    chena = result.daily[result.daily["river"] == "Chena"]
    assert (chena["source"] == "model").tolist() == chena["date"].isin(GAP).tolist()


@pytest.mark.parametrize(
    ("cap", "search"),
    [
        ("models.recommended.seasons._MAX_ROUNDS", "the hyperparameters"),
        ("inference.variational._MAX_STEPS", "this year"),
    ],
)
def test_a_search_that_stops_at_its_cap_is_a_fit_that_has_not_converged(season, history, monkeypatch, cap, search):
    assert estimate(season.data, RULES, history=history).fits["Chinook gap model"].diagnostics.converged
    monkeypatch.setattr(f"sonarmix.{cap}", 1)
    result = estimate(season.data, RULES, history=history if "STEPS" in cap else None)
    assert not result.fits["Chinook gap model"].diagnostics.converged
    (note,) = [note for note in result.notes if note.code == "not-converged"]
    assert f"the search for {search}" in note.message


def test_the_chance_of_the_goal_agrees_with_the_interval(season, history):
    data = with_tower(season.data, without_gap)
    total = estimate(data, RULES, history=history).totals.iloc[0]
    assert np.isnan(total["p_goal"])
    for goal, chance in ((1, 1), (total["lower95"], 0.975), (total["upper95"], 0.025), (1e6, 0)):
        rivers = (replace(data.rivers[0], goal=(goal, 2e6)), data.rivers[1])
        found = estimate(replace(data, rivers=rivers), RULES, history=history).totals["p_goal"].iloc[0]
        assert found == pytest.approx(chance, abs=0.002)


def test_without_history_days_far_from_any_count_are_missing_not_zero():
    setup = replace(TOWERS, history_years=0, rivers=(replace(TOWERS.rivers[0], goal=(100, 200)),))
    data = with_tower(simulate_season(setup).data, lambda tower: tower[tower["time"] < "2025-07-11"])
    result = estimate(data, RULES)
    missing = result.daily[result.daily["source"] == "missing"]
    assert missing["date"].tolist() == list(pd.date_range("2025-07-18", "2025-08-05"))
    assert missing["estimate"].isna().all()
    assert (result.totals["partial"].item(), np.isnan(result.totals["p_goal"].item())) == (True, True)
    assert [note.code for note in result.notes] == ["too-little-history"]


def test_a_river_that_nobody_counted_gets_no_total_from_its_history(season, history):
    totals = estimate(with_tower(season.data, lambda tower: tower[:0]), RULES, history=history).totals
    assert totals["estimate"].isna().tolist() == [True, False]


def test_intervals_hold_the_truth_on_a_river_with_no_history(fitted):
    setup = SeasonSetup(rivers=(RiverSetup(name="Kuka", stations=()),), history_years=0, carcasses_per_run=0)
    seasons = [simulate_season(setup, seed=seed) for seed in range(15)]
    totals = pd.concat(
        pd.DataFrame([run.total() for run in fitted(one.data).runs()]).merge(one.totals) for one in seasons
    )
    totals = totals[~totals["partial"]]
    assert totals["escapement"].between(totals["lower95"], totals["upper95"]).mean() >= 0.8


def test_projections_narrow_as_the_run_passes_and_hold_the_truth(history, monkeypatch):
    # These seasons have one past, and learning it is most of a projection's work.
    monkeypatch.setattr("sonarmix.escapement.recommended.season.learn_history", lambda season: history)
    rows = []
    for seed in range(12):
        season = simulate_season(TOWERS, seed=seed)
        for day in (12, 17, 25):
            rows.append(
                project(season.data, RULES, through=date(2025, 7, day)).totals.merge(season.totals).assign(day=day)
            )
    totals = pd.concat(rows, ignore_index=True)
    # A season's six projections tend to miss together, so this allows for three bad seasons of the twelve.
    assert totals["escapement"].between(totals["lower95"], totals["upper95"]).mean() >= 0.75
    widths = ((totals["upper95"] - totals["lower95"]) / totals["escapement"]).groupby(totals["day"]).median()
    assert widths[12] > widths[17] > widths[25]


def test_a_projection_reads_no_later_count(season):
    through = date(2025, 7, 25)
    totals = project(season.data, RULES, through=through).totals
    changed = with_tower(
        season.data, lambda tower: tower.assign(count=tower["count"] + 9 * (tower["time"] >= "2025-07-26"))
    )
    pd.testing.assert_frame_equal(project(changed, RULES, through=through).totals, totals)


def test_importing_the_method_loads_no_jax():
    script = "import sys, sonarmix.escapement.recommended; print('jax' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "False\n"
    )
