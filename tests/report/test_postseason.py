import pandas as pd
import pytest

from sonarmix.simulate import RiverSetup, SeasonSetup, simulate_season, write_season


def test_the_default_report_sets_recommended_beside_the_plan_and_accounts_for_the_difference(cli, tmp_path):
    setup = SeasonSetup(rivers=(RiverSetup(name="Kuka", stations=()),), history_years=0, carcasses_per_run=0)
    season, out = simulate_season(setup, seed=1), tmp_path / "out"
    assert cli("postseason", write_season(season, tmp_path), "--out", out).status == 0
    totals, plan = pd.read_csv(out / "totals.csv"), pd.read_csv(out / "plan_totals.csv")
    assert season.totals["escapement"].between(totals["lower95"], totals["upper95"]).all()
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(f"{total:,.0f}" in page for total in [*totals["estimate"], *plan["estimate"]])
    assert "The plan has no estimate for these days" in page
    assert plan["partial"].all()
    assert totals["estimate"].tolist() != pytest.approx(plan["estimate"].tolist())
