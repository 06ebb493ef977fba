"""The faults of the plan's method, where they were measured: on the Chena's and Salcha's 2024 season."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sonarmix.escapement import pairing
from sonarmix.escapement.recommended import estimate, learn_history
from sonarmix.escapement.rules import preset
from sonarmix.models.priors import shipped_length_priors


@pytest.fixture(scope="module")
def season(real_season):
    """The shipped length priors are the 2024 fit to these carcasses."""
    priors = pd.concat(shipped_length_priors(river.name, 2024) for river in real_season.rivers)
    return replace(real_season, length_priors=priors)


@pytest.fixture(scope="module")
def history(season):
    return learn_history(season)


@pytest.fixture(scope="module")
def result(season, history, run):
    return estimate(season, preset("recommended"), run=run, history=history)


def test_the_fit_converges_and_describes_the_marks_near_the_cut_off(result):
    assert all(fit.diagnostics.converged for fit in result.fits.values())
    assert {"Chinook gap model", "chum gap model", "Salcha species by date"} < set(result.fits)
    assert [note.message for note in result.notes if note.kind == "warning"] == []


def test_both_chinook_runs_are_shown_to_have_missed_their_goals(result):
    """The agency's 397 for the Chena has an SE of 1,309, which leaves even this in doubt."""
    chinook = result.totals[result.totals["species"] == "chinook"]
    assert (chinook["p_goal"] < 0.01).all()
    assert chinook["se"].iloc[0] < 1309 / 2
    assert chinook["lower95"].iloc[0] > 0.344 * 397


def test_the_day_that_the_plan_gives_as_exactly_zero_has_fish_and_doubt(result):
    day = result.daily.set_index(["river", "species", "date"]).loc["Salcha", "chinook", "2024-07-11"]
    assert (day["tower_estimate"], day["tower_variance"], day["source"]) == (0, 0, "combined")
    assert day["upper95"] > day["estimate"] > 1


def test_the_disagreement_of_tower_and_sonar_is_warned_of_and_shown_in_the_totals(season, result):
    comparison = pairing.compare(pairing.paired_periods(season.rivers[1], result.fish, 450))
    (note,) = pairing.disagreement("Salcha", comparison)
    assert (note.code, "overall" in note.message) == ("tower-sonar-disagree", True)
    table = result.tables["The total under each source"].query("Species == 'chinook'").set_index("Sources")
    assert table.loc["sonar first", "Estimate"] > table.loc["tower first", "Upper 95%"]


def test_with_the_tower_hidden_the_interval_for_the_chinook_share_holds_the_towers(season, history, fitted):
    chena, salcha = season.rivers
    days = pd.date_range("2024-07-20", "2024-07-28")
    hidden = salcha.tower["time"].dt.normalize().isin(days)
    seen = salcha.tower[hidden].groupby("species")["count"].sum()
    runs = fitted(replace(season, rivers=(chena, replace(salcha, tower=salcha.tower[~hidden]))), history).runs()
    chinook, chum = (run.passage.fish[:, run.grid.days(days)].sum(axis=1) for run in runs[2:])
    lower, upper = np.quantile(chinook / (chinook + chum), [0.025, 0.975])
    assert lower < seen["chinook"] / seen.sum() < upper < lower + 0.3
