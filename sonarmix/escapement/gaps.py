"""Choose the source that serves each day, and fill short gaps with the moving average."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import SHIFT_PERIODS, SHIFTS, cv_variance, mean_cv
from sonarmix.escapement.variance import Z95

# The error of a filled gap, as a share of its fish, where too few days were counted to try filling any.
_UNTRIED_CV = 0.5
_MIN_TRIALS = 5
_MIN_DEGREES = 3


def choose_source(by_source: dict[str, pd.DataFrame], days: pd.DatetimeIndex) -> pd.DataFrame:
    """Return, for each of `days`, the row of the first table from `expand` that has an estimate for it.

    The result is indexed by date, and its `source` is that table's key, or `missing`.
    """
    tables = [table.dropna(subset="estimate").assign(source=source) for source, table in by_source.items()]
    chosen = pd.concat(tables).drop_duplicates("date").set_index("date").reindex(days.rename("date"))
    return chosen.assign(source=chosen["source"].astype("str").fillna("missing"))


def _gap_lengths(missing: pd.Series) -> pd.Series:
    """Return, for each missing day, the length of the gap that it is in; 0 for the other days."""
    return missing.groupby((~missing).cumsum()).transform("sum").where(missing, 0)


def _between_counts(missing: pd.Series) -> pd.Series:
    """Return which missing days have a counted day somewhere before and somewhere after them."""
    return missing & (~missing).cummax() & (~missing)[::-1].cummax()[::-1]


def interpolation_variance(counted: pd.Series, filled: pd.Series) -> pd.Series:
    """Return the variance of the `filled` days among whole days, which have no sampling error to lend them.

    Both series run over consecutive days, and are NaN elsewhere. For a gap of k days, every stretch of k counted days
    is hidden in turn and filled from the day on either side; the gap gets the relative error of those trials. The days
    of a gap err together, so their variances add up to that of the gap's sum.
    """
    variance = pd.Series(np.nan, index=filled.index)
    for _, gap in filled.dropna().groupby(filled.isna().cumsum()):
        cv = _UNTRIED_CV
        for k in range(len(gap), 0, -1):
            guess = k * (counted.shift(k) + counted.shift(-1)) / 2
            errors = (counted.rolling(k).sum() - guess).dropna()
            if len(errors) >= _MIN_TRIALS and (size := (guess[errors.index] ** 2).sum()) > 0:
                # The few largest days decide this figure, so it is widened as a t interval on that many trials is.
                trials = max(size**2 / (guess[errors.index] ** 4).sum(), _MIN_DEGREES)
                cv = np.sqrt((errors**2).sum() / size) * stdtrit(trials, 0.975) / Z95
                break
        # A fish more or less is to be expected even where the neighbours had none.
        variance[gap.index] = cv**2 * gap.abs() * gap.abs().sum() + gap.abs()
    return variance


def whole_days(river: RiverData, species: str) -> dict[str, pd.DataFrame]:
    """Return a weir's days as two `schemas.EXPANDED_DAYS` tables: `weir`, counted, and `estimated` by the agency."""
    rows = river.whole_days[river.whole_days["species"] == species].set_index("date")
    if rows.empty:
        return {}
    count, counted = rows["count"].asfreq("D"), rows["counted"]
    seen = count.where(counted.reindex(count.index, fill_value=False))
    variance = interpolation_variance(seen, count.where(seen.isna())).fillna(0.0)
    days = rows.assign(
        periods=counted * SHIFTS * SHIFT_PERIODS,
        shifts=counted * SHIFTS,
        raw=seen,
        estimate=count,
        sampling_variance=variance,
        species_variance=0.0,
        variance=variance,
    ).reset_index()
    table = days[schemas.EXPANDED_DAYS.columns]
    return {"weir": table[days["counted"]], "estimated": table[~days["counted"]]}


def in_order_of_use(weir: dict[str, pd.DataFrame], **sampled: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the sources for `choose_source`: a weir's count, then those `sampled`, then the agency's own estimate."""
    return {"weir": weir["weir"], **sampled, "estimated": weir["estimated"]} if weir else sampled


def long_outage(tower_missing: pd.Series, limits_days: tuple[int, int]) -> bool:
    """Return whether the tower lost more days than the limits (running, in all) between its first and last count."""
    lost = _between_counts(tower_missing)
    running, in_all = limits_days
    return bool(_gap_lengths(lost).max() > running or lost.sum() > in_all)


def moving_average(days: pd.DataFrame, longest_gap_days: int, *, needs_window: bool = False) -> pd.DataFrame:
    """Fill short gaps in the consecutive days of `choose_source`.

    In a gap of k days, a day gets the mean of the counted days within k days of it, with the tower's mean CV (the
    sonar's where the tower has none; `interpolation_variance` where whole days were counted). Days before the first
    count or after the last are not a gap. `needs_window` leaves a day whose window holds another gap.
    """
    missing = days["estimate"].isna()
    lengths = _gap_lengths(_between_counts(missing)).to_numpy()
    counted = days["estimate"].to_numpy()
    average = pd.Series(np.nan, index=days.index)
    for day in np.flatnonzero((lengths > 0) & (lengths <= longest_gap_days)):
        k = lengths[day]
        window = counted[max(day - k, 0) : day + k + 1]
        if not needs_window or np.isfinite(window).sum() == k + 1:
            average.iloc[day] = np.nanmean(window)
    tower_cv = mean_cv(days[days["source"] == "tower"])
    cv = mean_cv(days) if np.isnan(tower_cv) else tower_cv
    variance = cv_variance(average, cv)
    if cv == 0 or (days["source"] == "weir").any():
        variance = interpolation_variance(days["estimate"].where(days["source"] != "estimated"), average)
    return days.assign(
        source=days["source"].mask(average.notna(), "average"),
        estimate=days["estimate"].fillna(average),
        variance=days["variance"].mask(average.notna(), variance),
    )
