"""Choose the source that serves each day, and fill short gaps with the moving average."""

import numpy as np
import pandas as pd

from sonarmix.escapement.expansion import cv_variance, mean_cv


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


def long_outage(tower_missing: pd.Series, limits_days: tuple[int, int]) -> bool:
    """Return whether the tower lost more days than the limits (running, in all) between its first and last count."""
    lost = _between_counts(tower_missing)
    running, in_all = limits_days
    return bool(_gap_lengths(lost).max() > running or lost.sum() > in_all)


def moving_average(days: pd.DataFrame, longest_gap_days: int, *, needs_window: bool = False) -> pd.DataFrame:
    """Fill short gaps in the consecutive days of `choose_source`.

    In a gap of k days, a day gets the mean of the counted days within k days of it, with the tower's mean CV (the
    sonar's where the tower has none). Days before the first count or after the last are not a gap. `needs_window`
    leaves a day whose window holds another gap.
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
    return days.assign(
        source=days["source"].mask(average.notna(), "average"),
        estimate=days["estimate"].fillna(average),
        variance=days["variance"].mask(average.notna(), cv_variance(average, cv)),
    )
