"""Give the error of any part of a season, from the covariance between its days.

The days' variances alone fall far short of a total's: days in a gap, or under one species curve, err together.
"""

import numpy as np
import pandas as pd

from sonarmix import schemas


def running_total(estimate: pd.Series, covariance: pd.DataFrame) -> pd.DataFrame:
    """Return the `cumulative` passage and its `cumulative_se` on each day of `estimate`.

    `covariance` is between the days that have an estimate. A missing day adds nothing, as in a partial total.
    """
    variance = np.diag(covariance.to_numpy().cumsum(axis=0).cumsum(axis=1))
    so_far = {"cumulative": estimate[covariance.index].cumsum(), "cumulative_se": np.sqrt(variance.clip(0))}
    return pd.DataFrame(so_far, index=covariance.index).reindex(estimate.index, method="ffill")


def covariance_rows(river: str, species: str, covariance: pd.DataFrame) -> pd.DataFrame:
    """Return one run's matrix of days by days as rows of `schemas.COVARIANCE`."""
    pairs = pd.MultiIndex.from_product([covariance.index, covariance.columns], names=["date", "other_date"])
    rows = pd.DataFrame({"covariance": covariance.to_numpy(dtype=float).ravel()}, index=pairs).reset_index()
    return rows.assign(river=river, species=species)[schemas.COVARIANCE.columns]
