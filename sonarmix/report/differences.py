"""Where and why the recommended method and the plan's differ, in plain words."""

import pandas as pd

from sonarmix.escapement.result import SeasonEstimate
from sonarmix.report.page import number

# By the source that the plan used: which days these are, and what the recommended method does with them.
_REASONS = {
    "tower": (
        "tower days",
        "the plan expands whole shifts alone, while every counted period is used here, the sonar's among them",
    ),
    "sonar": (
        "sonar days",
        "the plan takes species timing as known and adds up medians, while here timing, calibration and the length "
        "cut-off are uncertain and this year's tower counts inform the split",
    ),
    "average": ("days that the plan averages", "here they follow the run's shape and any periods that were counted"),
    "model": (
        "days that the plan takes from its curve",
        "the curve treats days as unrelated, while here a gap follows the days around it and the sister river",
    ),
    "missing": ("days that the plan cannot fill", "here they are estimated"),
}
_WORTH_SAYING = 0.01


def _width_sentence(ours: pd.Series, theirs: pd.Series) -> str:
    wide, plan_wide = ours["upper95"] - ours["lower95"], theirs["upper95"] - theirs["lower95"]
    if wide > 1.1 * plan_wide:
        return " Its interval is wider, because it carries uncertainty that the plan leaves out."
    if wide < 0.9 * plan_wide:
        return " Its interval is narrower, because it fills uncounted time more closely."
    return ""


def explain_differences(estimate: SeasonEstimate, plan: SeasonEstimate) -> list[tuple[str, list[str]]]:
    """For each run, a sentence on the totals, then the kinds of day that make the difference, largest first."""
    keys = ["river", "species"]
    days = estimate.daily.merge(plan.daily, on=[*keys, "date"], suffixes=("", "_plan"))
    days["change"] = days["estimate"].fillna(0) - days["estimate_plan"].fillna(0)
    ours, theirs = estimate.totals.set_index(keys), plan.totals.set_index(keys)
    explained = []
    for run, of_run in days.groupby(keys, sort=False):
        changes = (
            of_run.groupby("source_plan")["change"].agg(["sum", "size"]).sort_values("sum", key=abs, ascending=False)
        )
        changes = changes[changes["sum"].abs() >= max(1, _WORTH_SAYING * abs(ours.loc[run, "estimate"]))]
        reasons = [
            f"{number(abs(fish))} {'more' if fish > 0 else 'fewer'} on the {_REASONS[source][0]} ({count}): "
            f"{_REASONS[source][1]}."
            for source, fish, count in changes.itertuples()
        ]
        headline = (
            f"{run[0]} {run[1].capitalize()}: the recommended method gives {number(ours.loc[run, 'estimate'])} and "
            f"the plan {number(theirs.loc[run, 'estimate'])}.{_width_sentence(ours.loc[run], theirs.loc[run])}"
        )
        explained.append((headline, reasons))
    return explained
