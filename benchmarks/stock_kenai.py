"""The Kenai late-run Chinook fit against Fleischman and McKinley (2013).

    python -m benchmarks.stock_kenai            the base case: every published figure, with its tolerance
    python -m benchmarks.stock_kenai 1a 5 6     these rows of the report's sensitivity table; `all` for all ten

The report's tables of results come from SONARMIX_REFERENCE_DATA.
"""

import os
import sys
import time
from dataclasses import asdict, replace
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.record import record
from sonarmix import stock
from sonarmix.stock.recruitment.analysis import StockRecruit

CASE = resources.files(stock) / "examples" / "kenai-chinook"
INDICES = {"ncpue": "sonar", "nasb": "sonar", "scpue": "inriver", "ccpue": "run", "elsd": "sonar"}
OUR_NAMES = {"p_mr": "detection", "p_mr_inverse": "sonar_expansion", "total_run": "run", "inriver_run": "inriver"}
ABSOLUTE = {"ln_alpha": 0.15, "phi": 0.1, "sigma_w": 0.03, "u_msy": 0.04, "detection": 0.03, "pi": 0.015, "sigma": 0.04}
RELATIVE = {"alpha": 0.16, "beta": 0.12, "s_maxr": 0.12, "s_eq": 0.05, "s_msy": 0.05, "d": 0.2, "q": 0.08}
RELATIVE |= {"sonar_expansion": 0.04, "run": 0.06, "inriver": 0.06, "escapement": 0.08, "recruitment": 0.08}
VARIANTS = ("1a", "1b", "2a", "2b", "3a", "3b", "4a", "4b", "5", "6")


def published(name: str) -> pd.DataFrame:
    table = pd.read_csv(Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "stock" / "kenai-chinook-late" / f"{name}.csv")
    return table.rename(columns=lambda column: OUR_NAMES.get(column, column.lower()))


def fit(variant: str, draws: int) -> StockRecruit:
    years, ages = (pd.read_csv(str(CASE / name)) for name in ("years.csv", "ages.csv"))
    changes = {
        "1a": {"power_indices": ("ccpue",)},
        "1b": {"power_indices": ("ncpue", "scpue", "ccpue", "elsd")},
        "2a": {"effective_sample_size": 50},
        "2b": {"effective_sample_size": 200},
        "5": {"first_year": 2002},
        "6": {"trending_maturity": True},
    }
    settings = replace(stock.RecruitSettings(indices=INDICES), **changes.get(variant, {}))
    # Samples are scaled down to the effective size but never up.
    ages[ages.columns[1:]] *= 2
    years["harvest_below_cv"] = {"3a": 0.1, "3b": 0.2}.get(variant, 0.15)
    if variant in ("4a", "4b"):
        parts = published("harvest_components_table1")
        years["harvest_below"] += (parts["marine_sport"] + parts["driftnet"]) * ((variant == "4b") / 0.6 - 1)
    return stock.recruit(years=years, ages=ages, settings=settings, goal=(15_000, 30_000), draws=draws)


def parameter_checks(result: StockRecruit) -> list[tuple[str, float, float, float]]:
    ours, checks = result.parameters.set_index("name"), []
    for row in published("published_parameters_table7").itertuples():
        name = OUR_NAMES.get(row.parameter, row.parameter.lower())
        kind = name if name in ABSOLUTE | RELATIVE else name.split("_")[0]
        # The report prints q_ccpue to one digit; its other tables imply 0.014 to 0.017.
        target = (
            (0.0155, 0.0015) if name == "q_ccpue" else (row.median, ABSOLUTE.get(kind) or RELATIVE[kind] * row.median)
        )
        checks.append((name, ours.loc[name, "median"], *target))
        for end, value in (("lower90", row.p05), ("upper90", row.p95)):
            checks.append((f"{name} {end}", ours.loc[name, end], value, 0.2 * value if kind[:2] == "s_" else np.nan))
    return checks


def state_checks(result: StockRecruit) -> list[tuple[str, float, float, float]]:
    ours, theirs = result.states.set_index(["name", "year"])["median"], published("published_states_table6")
    checks = []
    for name in ("run", "inriver", "escapement", "recruitment"):
        for year, value in theirs.set_index("year")[name].dropna().items():
            edge = name == "recruitment" and year in (1979, 2008, 2009)
            checks.append((f"{name} {year}", ours[name, year], value, (0.2 if edge else RELATIVE[name]) * value))
    return checks


def goal_checks(result: StockRecruit) -> list[tuple[str, float, float, float]]:
    lower, upper = (
        result.goal_rating.set_index(["productivity", "at"]).loc["average", at] for at in ("lower", "upper")
    )
    return [
        ("P(90% of MSY) at 15,000", lower["yield_90"], 0.73, 0.06),
        ("P(70% of MSY) at 15,000, over 0.95", lower["yield_70"], 1, 0.05),
        ("P(overfishing) at 15,000", lower["overfishing_90"], 0.27, 0.06),
        ("P(80% of MSY) at 30,000", upper["yield_80"], 0.68, 0.06),
        ("mean residual, 2004-08", np.median(result.fit.pooled("residual")[:, -6:-1].mean(axis=1)), -0.37, 0.06),
    ]


def base_case() -> None:
    start = time.process_time()
    result = fit("base", 8000)
    cpu_s = time.process_time() - start
    checks = pd.DataFrame(
        parameter_checks(result) + goal_checks(result) + state_checks(result),
        columns=["figure", "ours", "published", "tolerance"],
    )
    share = (checks["ours"] - checks["published"]).abs() / checks["tolerance"]
    record(
        "stock_kenai",
        checks=checks.assign(share_of_tolerance=share),
        with_a_tolerance=share.count(),
        within_it=(share <= 1).sum(),
        closest_call=checks["figure"][share.idxmax()],
        fit=[{"cpu_s_with_compilation": cpu_s, **asdict(result.fit.diagnostics)}],
    )


def sensitivity(variants: list[str]) -> None:
    theirs = published("published_sensitivity_table5").set_index("configuration")
    tables, fits = [], []
    for variant in variants:
        result = fit(variant, 6000)
        ours = result.parameters.set_index("name")["median"]
        ours["total_run_2004"] = result.states.set_index(["name", "year"])["median"]["run", 2004]
        fits.append({"variant": variant, **asdict(result.fit.diagnostics)})
        table = pd.DataFrame({"variant": variant, "ours": ours[theirs.columns], "published": theirs.loc[variant]})
        tables.append(table.reset_index(names="figure"))
    record("stock_kenai-sensitivity", medians=pd.concat(tables), fits=fits)


if __name__ == "__main__":
    if asked := sys.argv[1:]:
        sensitivity(list(VARIANTS) if asked == ["all"] else asked)
    else:
        base_case()
