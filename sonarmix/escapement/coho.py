"""Add up a boat survey's section counts into a minimum escapement of coho."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from sonarmix.escapement.totals import goal_status


@dataclass(frozen=True, eq=False)
class CohoCount:
    """Holds a river's `minimum` count and its `status` against the goal, as `goal_status` gives it.

    `surveys` has a row for each trip down the river; `sections` are those of the trip that saw most.
    """

    name: str
    goal: tuple[float, float] | None
    minimum: float
    status: str | None
    not_surveyed: list[str]
    surveys: pd.DataFrame
    sections: pd.DataFrame


def _survey_numbers(counts: pd.DataFrame) -> pd.Series:
    """Return the number of the survey that each row belongs to.

    A survey may take several days. A day that returns to a section already counted starts another.
    """
    numbers, number, seen = {}, 1, set[str]()
    for day, sections in counts.groupby("date")["section"]:
        if seen & set(sections):
            number, seen = number + 1, set()
        seen |= set(sections)
        numbers[day] = number
    return counts["date"].map(numbers)


def count_coho(counts: pd.DataFrame, sections: Sequence[str], name: str, goal: tuple[float, float] | None) -> CohoCount:
    """Return the live plus dead fish of the best survey. Repeated surveys see the same fish, so are not added.

    `counts` has a row for each `date` and `section`, with `live` and `dead`; `sections` lists all that the river has.
    """
    counts = counts.assign(survey=_survey_numbers(counts), total=counts[["live", "dead"]].sum(axis=1))
    surveys = counts.groupby("survey", as_index=False).agg(
        date=("date", "min"), sections=("section", "nunique"), live=("live", "sum"), dead=("dead", "sum"),
        total=("total", "sum"),
    )  # fmt: skip
    best = counts[counts["survey"] == surveys.loc[surveys["total"].idxmax(), "survey"]]
    not_surveyed = [section for section in sections if section not in set(best["section"])]
    minimum = float(best["total"].sum())
    return CohoCount(
        name=name,
        goal=goal,
        minimum=minimum,
        status=goal_status(minimum, goal, minimum=bool(not_surveyed)),
        not_surveyed=not_surveyed,
        surveys=surveys,
        sections=best[["date", "section", "live", "dead", "total", *counts.columns.intersection(["conditions"])]],
    )
