"""Word the audit's error rates as a table for people."""

import pandas as pd

from sonarmix.escapement.audit import audit_rates
from sonarmix.report.page import number, percent

_HEADINGS = ["Station", "Files audited", "Measure", "Errors", "Rate", "95% interval"]
_SHARES = {"missed": "Salmon that the tracker missed", "false": "Tracker's salmon that were false"}


def audit_table(audit: pd.DataFrame) -> pd.DataFrame:
    """Return the rates of a `schemas.AUDIT` table, worded for a page; no rows if no file has been audited."""
    rows = []
    for rate in audit_rates(audit).itertuples():
        figures = (rate.estimate, rate.lower95, rate.upper95)
        if rate.rate in _SHARES:
            measure, errors = _SHARES[rate.rate], f"{rate.errors} of {number(rate.out_of)}"
            estimate, lower, upper = (percent(figure) for figure in figures)
        else:
            measure, errors = "False salmon an hour", f"{rate.errors} in {rate.hours:.3g} h"
            estimate, lower, upper = (number(figure, 2) for figure in figures)
        rows.append((rate.station, rate.files, measure, errors, estimate, f"{lower} to {upper}"))
    return pd.DataFrame(rows, columns=_HEADINGS)
