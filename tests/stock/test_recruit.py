import json

import numpy as np
import pandas as pd
import pytest

from sonarmix.simulate.stock import Stock, simulate_stock
from sonarmix.stock import RecruitSettings, recruit
from tests.released.outputs import assert_columns_kept, assert_result_kept


def test_the_kenai_example_converges_on_the_published_results(cli, tmp_path):
    done = cli("stock", "recruit", "--example", "kenai-chinook", "--out", tmp_path, "--draws", 5000)
    assert done.status == 0
    assert_columns_kept("stock recruit", tmp_path)
    assert json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))["diagnostics"]["converged"]

    # Fleischman and McKinley (2013), Tables 6 and 7.
    parameters = pd.read_csv(tmp_path / "parameters.csv", index_col="name")
    published = {
        "s_msy": pytest.approx(20260, rel=0.05),
        "s_eq": pytest.approx(53200, rel=0.05),
        "detection": pytest.approx(0.783, abs=0.03),
        "ln_alpha": pytest.approx(1.58, abs=0.15),
        "beta": pytest.approx(3.1e-5, rel=0.12),
        "phi": pytest.approx(0.51, abs=0.1),
        "sigma_w": pytest.approx(0.34, abs=0.03),
        "d": pytest.approx(56, rel=0.2),
        "pi_age6": pytest.approx(0.56, abs=0.015),
        "q_nasb": pytest.approx(0.92, rel=0.08),
        "sigma_elsd": pytest.approx(0.11, abs=0.04),
    }
    assert parameters.loc[list(published), "median"].to_dict() == published
    assert parameters.loc["s_msy", ["lower90", "upper90"]].tolist() == pytest.approx([15140, 32590], rel=0.2)
    states = pd.read_csv(tmp_path / "states.csv", index_col=["name", "year"])["median"]
    assert states["run"][[1986, 2004, 2012]].tolist() == pytest.approx([78120, 99690, 28550], rel=0.06)
    assert states["escapement"][[2003, 2010, 2012]].tolist() == pytest.approx([66900, 16210, 27710], rel=0.08)
    assert states["recruitment"][[1999, 2004]].tolist() == pytest.approx([130000, 21280], rel=0.08)
    lower, upper = pd.read_csv(tmp_path / "goal_rating.csv").iloc[:2].itertuples()
    assert (lower.yield_90, lower.overfishing_90, upper.yield_80) == pytest.approx((0.73, 0.27, 0.68), abs=0.06)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("data:image/png") == 5


def test_a_simulated_stock_is_recovered_with_both_variants_gaps_and_closed_fisheries():
    stock = Stock(years=45, trend=0.05, index_power=0.6)
    years, ages, states = simulate_stock(stock, seed=0)
    settings = RecruitSettings(indices={"cpue": "run"}, power_indices=("cpue",), trending_maturity=True)
    result = recruit(years=years, ages=ages.drop(index=[7, 20]), settings=settings, draws=400)
    assert_result_kept("recruit", result)

    truth = {name: getattr(stock, name) for name in ("ln_alpha", "beta", "phi", "sigma_w", "d", "detection")}
    truth |= {"power_cpue": 0.6, "trend_age4": 0.025, "sigma_cpue": 0.2}
    found = result.parameters.set_index("name").loc[list(truth)]
    width = found["upper90"] - found["lower90"]
    # One width of a 90% interval is 3.3 standard deviations.
    assert ((found["median"] - pd.Series(truth)).abs() < width).all(), found
    assert (width[["beta", "detection", "power_cpue"]] < [1e-4, 0.15, 0.4]).all(), found
    assert found.loc["trend_age4", "lower90"] > 0
    runs = result.states[result.states["name"] == "run"].reset_index()
    assert states["run"].between(runs["lower90"], runs["upper90"]).mean() > 0.75
    assert np.median(np.abs(runs["median"] / states["run"] - 1)) < 0.07
    assert result.notes[0].code == "not-converged"
