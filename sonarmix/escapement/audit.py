"""How often the tracker misses a salmon or invents one, from whole files that people checked."""

import math

import pandas as pd
from scipy.special import betaincinv, gammaincinv

_TAIL = 0.025
_COLUMNS = ["station", "rate", "files", "hours", "errors", "out_of", "estimate", "lower95", "upper95"]


def share_interval(events: int, trials: int) -> tuple[float, float, float]:
    """A share with its exact 95% interval (Clopper and Pearson 1934). No trials leave it anywhere from 0 to 1."""
    lower = betaincinv(events, trials - events + 1, _TAIL) if events else 0.0
    upper = betaincinv(events + 1, trials - events, 1 - _TAIL) if events < trials else 1.0
    return events / trials if trials else math.nan, float(lower), float(upper)


def hourly_interval(events: int, hours: float) -> tuple[float, float, float]:
    """Events an hour with their exact 95% Poisson interval (Garwood 1936)."""
    lower = gammaincinv(events, _TAIL) if events else 0.0
    return events / hours, float(lower) / hours, float(gammaincinv(events + 1, 1 - _TAIL)) / hours


def audit_rates(audit: pd.DataFrame) -> pd.DataFrame:
    """Three rows for each station of `RiverData.audit` that has an audited file.

    The `rate` is `missed` (of the salmon really there), `false` (of those that the tracker counted) or
    `false per hour`. The intervals take errors to be independent; they are too narrow if errors cluster in a few files.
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
    return pd.DataFrame(rows, columns=_COLUMNS)
