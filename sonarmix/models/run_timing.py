"""Run timing in past years: a curve for each, in a hierarchy. `run_year` carries the fit over to this year."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sonarmix.errors import InputError
from sonarmix.models.fit import Fit
from sonarmix.models.run_curves import Observed, RunCurve, run_day

_INTERPOLATED = "0"
_YEAR_STEP, _DAY_STEP = 8, 84


def usable_days(history: pd.DataFrame, year: int) -> pd.DataFrame:
    """The days of other years that were counted rather than interpolated."""
    return history[history["estimate"].notna() & (history["code"] != _INTERPOLATED) & (history["year"] != year)]


def fit_run_timing(*, histories: Mapping[str, pd.DataFrame], year: int, curve: RunCurve, seed: int) -> Fit:
    """Fit one species in every year but `year`. Several rivers are linked, each to the first.

    Day 1 is the first date that a history has a row for. For a later river, `middle_mean` and `middle_sd` describe its
    lag behind the first. `height` is the loc of its conditional posterior, and 0 in a year without counts.
    """
    from sonarmix.models.run_timing_model import sample_run_timing

    rows = {river: usable_days(history, year) for river, history in histories.items()}
    for river, usable in rows.items():
        if usable.empty:
            raise InputError(
                "The daily history has no counted day of another year. Add some, or remove it.", place=river
            )
    first_day = min(history["date"].dt.strftime("%m-%d").min() for history in histories.values()).replace(
        "02-29", "02-28"
    )
    years = sorted({int(past) for usable in rows.values() for past in usable["year"]})
    days = [run_day(pd.DatetimeIndex(usable["date"]), first_day).astype(int) for usable in rows.values()]
    # Uncounted days and years change nothing, and padding with them lets every river and species share one compilation.
    size = -(-len(years) // _YEAR_STEP) * _YEAR_STEP, -(-max(day.max() for day in days) // _DAY_STEP) * _DAY_STEP
    value, counted = np.zeros((2, len(rows), *size))
    for index, usable in enumerate(rows.values()):
        at = (index, np.searchsorted(years, usable["year"]), days[index] - 1)
        value[at], counted[at] = curve.from_counts(usable["estimate"].to_numpy(dtype=float)), 1
    largest = [float(usable["estimate"].max()) for usable in rows.values()]
    unit = np.array([[curve.prior_unit(count)] for count in largest])
    observed = Observed(np.arange(1.0, value.shape[-1] + 1), value, counted)
    fit = sample_run_timing(observed, unit=unit, curve=curve, seed=seed)

    dims = {name: ["river", "year"] for name in ("middle", "width", "height", "sigma")}
    draws = {name: fit.draws[name][..., : len(years)] for name in dims}
    for name in ("middle_mean", "middle_sd", "width_mean", "width_sd"):
        dims[name], draws[name] = ["river"], fit.draws[name]
    coords: dict[str, list] = {"river": list(rows), "year": years, "first_day": [first_day], "largest_count": largest}
    return Fit(draws, fit.diagnostics, dims, coords)
