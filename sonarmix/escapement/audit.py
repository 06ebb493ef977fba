"""Measure how often the tracker misses a salmon or invents one, from whole files that people checked."""

import math

import pandas as pd
from scipy.special import betaincinv, gammaincinv

from sonarmix import schemas

_TAIL = 0.025


def share_interval(events: int, trials: int) -> tuple[float, float, float]:
    """Return a share and its exact 95% limits (Clopper and Pearson 1934). With no trials they are 0 and 1."""
    lower = betaincinv(events, trials - events + 1, _TAIL) if events else 0.0
    upper = betaincinv(events + 1, trials - events, 1 - _TAIL) if events < trials else 1.0
    return events / trials if trials else math.nan, float(lower), float(upper)


def hourly_interval(events: int, hours: float) -> tuple[float, float, float]:
    """Return the events an hour, and their exact 95% Poisson limits (Garwood 1936)."""
    lower = gammaincinv(events, _TAIL) if events else 0.0
    return events / hours, float(lower) / hours, float(gammaincinv(events + 1, 1 - _TAIL)) / hours


def audit_rates(audit: pd.DataFrame) -> pd.DataFrame:
    """Return the tracker's error rates (`schemas.AUDIT_RATES`) at each audited station of a `schemas.AUDIT` table.

    The intervals take errors to be independent; they are too narrow if errors cluster in a few files.
    """
    rows = []
    for row in audit[audit["files"] > 0].to_dict("records"):
        found, false, missed = row["found"], row["false"], row["missed"]
        rates = {
            "missed": (missed, found + missed, *share_interval(missed, found + missed)),
            "false": (false, found + false, *share_interval(false, found + false)),
            "false per hour": (false, row["hours"], *hourly_interval(false, row["hours"])),
        }
        rows += [(row["station"], name, row["files"], row["hours"], *rate) for name, rate in rates.items()]
    return pd.DataFrame(rows, columns=schemas.AUDIT_RATES.columns)
