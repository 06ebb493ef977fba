from dataclasses import replace

import pandas as pd
import pytest

from sonarmix.simulate import RiverSetup, SeasonSetup, simulate_season, write_season


def test_the_default_report_sets_recommended_beside_the_plan_and_accounts_for_the_difference(cli, tmp_path):
    setup = SeasonSetup(rivers=(RiverSetup(name="Kuka", stations=()),), history_years=0, floods=0, carcasses_per_run=0)
    season, out = simulate_season(setup, seed=1), tmp_path / "out"
    (river,) = season.data.rivers
    # Four days are too many for the plan to average, and it has no history to model them from.
    river = replace(river, tower=river.tower[~river.tower["time"].between("2025-07-10", "2025-07-14")])
    season = replace(season, data=replace(season.data, rivers=(river,)))
    assert cli("postseason", write_season(season, tmp_path), "--out", out).status == 0
    totals, plan = pd.read_csv(out / "totals.csv"), pd.read_csv(out / "plan_totals.csv")
    # How often such intervals hold the truth is tested over many seasons, in test_passage.py.
    assert ((totals["estimate"] - season.totals["escapement"]).abs() < 4 * totals["se"]).all()
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(f"{total:,.0f}" in page for total in [*totals["estimate"], *plan["estimate"]])
    assert "The plan has no estimate for these days" in page
    assert plan["partial"].all()
    assert totals["estimate"].tolist() != pytest.approx(plan["estimate"].tolist())
