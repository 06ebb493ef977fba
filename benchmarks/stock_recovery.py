"""How well `stock recruit` recovers simulated stocks: python -m benchmarks.stock_recovery [STOCKS]"""

import sys

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from benchmarks.record import record
from sonarmix.simulate.stock import Stock, simulate_stock
from sonarmix.stock import RecruitSettings, recruit


def main(stocks: int) -> None:
    stock = Stock()
    mean_ln_alpha = stock.ln_alpha + stock.sigma_w**2 / (2 * (1 - stock.phi**2))
    best = minimize_scalar(lambda s: s - s * np.exp(mean_ln_alpha - stock.beta * s), bounds=(0, 1 / stock.beta))
    truth = {name: getattr(stock, name) for name in ("ln_alpha", "beta", "phi", "sigma_w", "d", "detection")}
    truth["s_msy"] = best.x
    tables, max_rhat = [], 0
    for seed in range(stocks):
        years, ages, states = simulate_stock(stock, seed)
        result = recruit(
            years=years, ages=ages, settings=RecruitSettings(indices={"cpue": "run"}), draws=1000, seed=seed
        )
        print(seed, result.fit.diagnostics, flush=True)
        max_rhat = max(max_rhat, result.fit.diagnostics.max_rhat)
        tables.append(result.parameters.merge(pd.Series(truth, name="truth"), left_on="name", right_index=True))
        tables.append(result.states.merge(states.melt("year", var_name="name", value_name="truth")))
    rows = pd.concat(tables)
    rows["covered"] = rows["truth"].between(rows["lower90"], rows["upper90"])
    rows["error"] = rows["median"] / rows["truth"] - 1
    summary = rows.groupby("name", sort=False).agg(
        estimates=("covered", "size"),
        in_90_percent_interval=("covered", "mean"),
        median_error=("error", "median"),
        median_absolute_error=("error", lambda errors: errors.abs().median()),
    )
    record("stock_recovery", stocks=stocks, max_rhat=max_rhat, recovery=summary.reset_index())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
