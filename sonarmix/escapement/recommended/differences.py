"""Where and why the recommended total differs from the plan's."""

import pandas as pd

from sonarmix.escapement.result import SeasonEstimate

_REASONS = {
    "tower": (
        "tower days",
        "The plan expands the tower's complete shifts alone. Here every counted period is used, any sonar fills the "
        "tower's lost hours, and a day's uncounted time leans on the neighbouring days as well as its own counts.",
    ),
    "sonar": (
        "sonar days",
        "The plan fixes the species timing and adds up period medians. Here the timing is uncertain and follows this "
        "year's tower counts, the cut-off is modelled, every draw is expanded, and the tower's odd periods count.",
    ),
    "average": (
        "averaged days",
        "The plan averages the neighbouring days. Here any periods counted on the day are used, and the gap model "
        "also reads the other rivers.",
    ),
    "model": (
        "modelled days",
        "The plan takes the median of one smooth curve, which falls below the mean. Here a gap follows the days on "
        "either side and the other rivers, and the days' errors are allowed to go the same way.",
    ),
    "missing": ("missing days", "The plan has no estimate for these days, so its total is only a part."),
}


def differences(recommended: SeasonEstimate, plan: SeasonEstimate) -> pd.DataFrame:
    """A table for people: each total's difference, split by what served the days under the plan."""
    days = plan.daily.merge(recommended.daily, on=["river", "species", "date"], suffixes=("_plan", ""))
    rows = []
    for (river, species), of_run in days.groupby(["river", "species"], sort=False):
        for source, (name, reason) in _REASONS.items():
            served = of_run[of_run["source_plan"] == source]
            if len(served):
                theirs, ours = served[["estimate_plan", "estimate"]].sum(min_count=1).round()
                difference = served["estimate"].sum().round() - served["estimate_plan"].sum().round()
                rows.append((river, species, name, len(served), theirs, ours, difference, reason))
    headings = ["River", "Species", "The plan's", "Days", "Plan", "Recommended", "Difference", "Why"]
    return pd.DataFrame(rows, columns=headings)
