import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sonarmix import schemas
from sonarmix.escapement import backtest
from sonarmix.escapement.backtest import Backtest, score, stretches
from sonarmix.escapement.rules import preset
from sonarmix.inference.fit import Diagnostics, Fit
from sonarmix.simulate import RiverSetup, SeasonSetup, simulate_season, write_season
from sonarmix.simulate.season import chinook_run
from tests.released.outputs import assert_columns_kept

RIVERS = tuple(RiverSetup(name=name, runs=(chinook_run(),), stations=()) for name in ("Chena", "Salcha"))
SETUP = SeasonSetup(rivers=RIVERS, history_years=4, floods=0)
LIMITS = ["estimate", "lower95", "upper95"]


def test_stretches_lie_where_the_run_does_and_hide_the_sister_or_not():
    """Ten fish a day for 40 days, beside other years that are over in 20."""
    year, others = np.full((2, 40), 10.0), [np.repeat([[10.0, 0], [10, 0]], 20, axis=1)]
    found = {(one.name, one.sister): one for one in stretches(year, 0, np.ones(40, dtype=bool), others)}
    expected = {
        "early, 7 days": (2, 8), "peak, 14 days": (12, 25), "late, 7 days": (30, 36), "tail": (30, 39),
        "half, that year": (20, 39), "half, usual date": (10, 39),
    }  # fmt: skip
    for name, ends in expected.items():
        stretch = found[name, "hidden"]
        assert tuple(np.flatnonzero(stretch.scored)[[0, -1]]) == ends
        assert (stretch.hidden == stretch.scored).all()
    assert found["tail", "in view"].hidden.sum(axis=1).tolist() == [10, 0]


def test_an_uncounted_sister_is_not_in_view_and_a_thin_year_is_not_tested():
    year, in_season = np.array([[10.0] * 40, [np.nan] * 40]), np.ones(40, dtype=bool)
    assert {stretch.sister for stretch in stretches(year, 0, in_season, [])} == {"hidden"}
    year[0, 19:] = np.nan
    assert list(stretches(year, 0, in_season, [])) == []


def test_scores_are_shares_of_the_seasons_count_over_stretches_that_every_method_filled():
    rows = [
        ("chinook", "Chena", year, "gap", "tail", "hidden", None, None, 7, 1000, 200, method, *limits)
        for year, method, limits in [
            (2001, "plan", (100, 50, 150)), (2002, "plan", (500, 100, 900)), (2003, "plan", (np.nan,) * 3),
            *((year, "recommended", (210, 100, 300)) for year in (2001, 2002, 2003)),
        ]
    ]  # fmt: skip
    scores = (
        score(pd.DataFrame(rows, columns=schemas.BACKTEST_STRETCHES.columns))
        .query("stretch == 'all'")
        .set_index("method")
    )
    figures = ["stretches", "mean_absolute_error", "bias", "coverage", "median_width"]
    assert scores.loc["plan", figures].tolist() == pytest.approx([2, 0.2, 0.1, 0.5, 0.45])
    assert scores.loc["recommended", figures].tolist() == pytest.approx([2, 0.01, 0.01, 1, 0.2])


def with_history(data, change):
    return replace(data, rivers=tuple(replace(r, daily_history=change(r.daily_history)) for r in data.rivers))


def test_hidden_counts_reach_neither_the_fill_nor_what_it_learnt(monkeypatch):
    """The tail's days are put in reverse, which leaves the stretch where it was."""
    monkeypatch.setattr(backtest, "stretches", lambda *given: [one for one in stretches(*given) if one.name == "tail"])
    data, study = simulate_season(SETUP).data, Backtest(methods={"recommended": preset("recommended")}, folds=2)
    case = "river == 'Chena' and year == 2022 and stretch == 'tail' and sister == 'hidden'"
    before, _ = study.of(data, "chinook")
    first_day = pd.Timestamp(before.query(case)["first_day"].item())

    def reversed_tail(days):
        hidden = (days["year"] == 2022) & (days["date"] >= first_day)
        return days.assign(
            estimate=days["estimate"].mask(hidden, days["estimate"][hidden][::-1].set_axis(days.index[hidden]))
        )

    after, _ = study.of(with_history(data, reversed_tail), "chinook")
    for unchanged in (case, "year == 2024"):
        pd.testing.assert_frame_equal(after.query(unchanged), before.query(unchanged), check_exact=True)
    # The other fold does learn from that year, so the change was one that a fit can feel.
    other_fold = "year == 2021 and test == 'gap'"
    assert (after.query(other_fold)["estimate"].to_numpy() != before.query(other_fold)["estimate"].to_numpy()).all()


def test_the_plans_curve_is_fitted_without_the_fold_and_predicts_without_the_hidden_days(monkeypatch):
    learnt, asked = [], []
    hierarchy = {"middle_mean": [25, 0], "middle_sd": [3, 2], "width_mean": [0.4, 0.4], "width_sd": [0.1, 0.1]}

    def known_hierarchy(label, fit, /, *, histories, **inputs):
        learnt.append({int(year) for days in histories.values() for year in days["year"]})
        draws = {name: np.tile(np.array(values, dtype=float), (1, 10, 1)) for name, values in hierarchy.items()}
        coords = {"river": list(histories), "first_day": ["06-23"], "largest_count": [2000.0, 2000.0]}
        return Fit(draws, Diagnostics(1.0, 1000.0, 0, 10), coords=coords)

    def watched(fit, *, counts, days, **options):
        ((river, wanted),) = days.items()
        asked.append(wanted[0].year in learnt[-1] or wanted.isin(counts[river].index).any())
        return predict_run(fit, counts=counts, days=days, **options | {"draws": 200})

    predict_run = backtest.predict_run
    monkeypatch.setattr(backtest, "predict_run", watched)
    monkeypatch.setattr(backtest, "stretches", lambda *given: list(stretches(*given))[2:4])
    study = Backtest(methods={"plan": preset("plan")}, folds=2, run=known_hierarchy)
    cases, _ = study.of(simulate_season(SETUP).data, "chinook")
    assert learnt == [{2022, 2024}, {2021, 2023}]
    assert asked == [False] * len(cases)
    assert (cases["estimate"] / cases["counted"]).median() == pytest.approx(1, abs=0.4)


def season_file(folder, **changes):
    return write_season(simulate_season(replace(SETUP, rivers=RIVERS[:1], **changes)), folder)


def test_the_command_writes_its_tables_and_page(cli, tmp_path):
    out = tmp_path / "out"
    done = cli(
        "backtest", season_file(tmp_path, history_years=6), "--out", out, "--method", "recommended", "--folds", 3
    )
    assert done.status == 0
    assert_columns_kept("backtest", out)
    cases, scores = pd.read_csv(out / "stretches.csv"), pd.read_csv(out / "scores.csv").set_index("stretch")
    assert sorted(cases["year"].unique()) == list(range(2019, 2025))
    assert scores.loc["all", "stretches"] == (cases["test"] == "gap").sum()
    assert scores.loc["all", "coverage"] > 0.8
    assert f"{scores.loc['all', 'mean_absolute_error']:.1%}" in (out / "backtest.html").read_text(encoding="utf-8")
    assert json.loads((out / "run.json").read_text())["settings"]["folds"] == 3


@pytest.mark.parametrize(
    ("years", "options", "cure"),
    [
        (0, [], "Give a river its `daily_history`"),
        (1, [], "another year to learn from"),
        (3, ["--species", "coho"], "Choose from: chinook"),
        (3, ["--folds", "1"], "--folds"),
        (3, ["--method", "best"], "--method"),
    ],
)
def test_what_cannot_be_tested_is_refused_with_its_cure(cli, tmp_path, years, options, cure):
    done = cli("backtest", season_file(tmp_path, history_years=years), "--out", tmp_path / "out", *options)
    assert (done.status, cure in " ".join(done.err.split())) == (2, True)
    assert not (tmp_path / "out" / "scores.csv").exists()
