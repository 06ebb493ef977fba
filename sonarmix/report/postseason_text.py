"""Word the sentences of the postseason report that depend on the season, so that each says only what happened."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from sonarmix.escapement.analysis import Analysis
from sonarmix.escapement.data import RiverData, species_label
from sonarmix.escapement.periods import counted_periods
from sonarmix.escapement.totals import SeasonEstimate, goal_status
from sonarmix.notes import Note
from sonarmix.report.page import number, percent

_PLAN_DAYS = {
    "tower": "tower days", "sonar": "sonar days", "weir": "weir days", "estimated": "estimated days",
    "average": "averaged days", "model": "modelled days", "missing": "missing days",
}  # fmt: skip
_STANDINGS = ["below", "within", "above"]


def listed(words: Iterable[str]) -> str:
    """Join words as in "a, b and c"."""
    *others, last = list(words) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def for_reading(note: Note) -> Note:
    """Return a note with quotation marks about the keys and commands that it has in backticks."""
    return replace(note, message=re.sub(r"`([^`\n]+)`", "\u201c\\1\u201d", note.message))


def _chance(probability: float) -> str:
    """Word a probability. No estimate is sure enough to print 0% or 100%."""
    if probability < 0.005 or probability > 0.995:
        return "under 1%" if probability < 0.5 else "over 99%"
    return percent(probability)


def goal_sentence(total: Mapping[str, Any]) -> str:
    """Say how a row of totals.csv stands against its goal, no more firmly than its interval allows."""
    if not isinstance(status := total["goal_status"], str):
        return ""
    goal = total["goal_lower"], total["goal_upper"]
    named = f"the goal of {number(goal[0])} to {number(goal[1])}"
    if status == "not shown":
        return f"Too few days counted to judge {named}."
    lower, upper = (goal_status(total[limit], goal) for limit in ("lower95", "upper95"))
    if lower is None or upper is None:
        doubt = "it has no interval"
    else:
        reached = _STANDINGS[_STANDINGS.index(lower) : _STANDINGS.index(upper) + 1]
        # The days that a partial total lacks can only add to it.
        others = [one for one in reached if one != status and not (total["partial"] and one == "above")]
        doubt = f"its interval reaches {listed(others)} it" if others else ""
    subject = "The counted part" if total["partial"] else "The estimate"
    if doubt:
        sentence = f"{subject} is {status} {named}, but {doubt}."
    else:
        sentence = f"{subject} is {status} {named}." if total["partial"] else f"{status.capitalize()} {named}."
    if pd.notna(total["p_goal"]):
        sentence += f" Chance that it reached {number(goal[0])}: {_chance(total['p_goal'])}."
    return sentence


class Card(NamedTuple):
    """Holds the words of one total's headline box. `apart` says that the `corrected` total is outside the interval."""

    run: str
    figure: str
    interval: str
    goal: str
    corrected: str
    apart: bool


def card(total: Mapping[str, Any]) -> Card:
    """Word the headline of a row of totals.csv."""
    run = f"{total['river']} {species_label(total['species'])}"
    if pd.isna(total["estimate"]):
        return Card(run, "No estimate", "", "", "", False)
    if pd.isna(total["lower95"]):
        interval = "No interval"
    elif total["se"] == 0:
        interval = "No sampling error"
    else:
        interval = f"95%: {number(total['lower95'])} to {number(total['upper95'])}"
    corrected, apart = "", False
    if pd.notna(fish := total["estimate_clarity_corrected"]):
        apart = not total["lower95"] <= fish <= total["upper95"]
        limits = f"{number(total['lower95_clarity_corrected'])} to {number(total['upper95_clarity_corrected'])}"
        corrected = f"Corrected for what the tower misses: {number(fish)} ({limits})."
        corrected += " That is outside the interval above." * apart
    return Card(
        run + ", partial" * total["partial"],
        number(total["estimate"]),
        interval,
        goal_sentence(total),
        corrected,
        apart,
    )


def _served(daily: pd.DataFrame, river: RiverData, source: str) -> bool:
    """Return whether a source that the totals may use counted on any of these days."""
    return bool(daily[f"{source}_periods"].any()) and (source != "sonar" or river.sonar_in_totals)


def _why_they_differ(analysis: Analysis, river: RiverData, species: str, source: str, days: pd.DataFrame) -> str:
    """Say how the two methods treat those `days` of one run that the plan took from `source`."""
    estimate = analysis.estimate
    tower, sonar = (_served(days, river, name) for name in ("tower", "sonar"))
    totals = estimate.totals.dropna(subset="estimate")
    sisters = totals.loc[(totals["species"] == species) & (totals["river"] != river.name), "river"]
    fitted = len(estimate.components) and river.name in set(estimate.components["river"])
    split = fitted and len(river.species) > 1
    nearby = listed(["the days on either side", *(f"the {name}" for name in sisters)])
    filled = [("any periods counted on the day are used", tower or sonar), (f"the gap model follows {nearby}", True)]
    leans = ("a day's uncounted time leans on the neighbouring days as well as on its own counts", True)
    ways: dict[str, tuple[str, Sequence[tuple[str, object]]]] = {
        "tower": (
            "expands the tower's complete shifts alone",
            [("every counted period is used", True), ("the sonar serves periods that the tower did not", sonar), leans],
        ),
        "sonar": (
            "takes the species timing as known" if split else "expands the sonar's complete shifts alone",
            [
                ("the timing is uncertain", split),
                ("it follows this year's tower counts", split and len(river.tower)),
                ("the salmon under the cut-off are added", fitted),
                ("the tower serves the periods that it counted", tower),
                leans,
            ],
        ),
        "weir": ("takes a weir's count as it is", [("that is so too", True)]),
        "estimated": (
            "takes the agency's own estimate",
            [("that is so too, unless something counted on the day" if tower or sonar else "that is so too", True)],
        ),
        "average": ("averages the neighbouring days", filled),
        "model": ("takes the median of one smooth curve, which falls below the mean", filled),
        "missing": (
            "has no estimate for these days, so its total is only a part",
            filled if days["estimate"].notna().any() else [("there is none either", True)],
        ),
    }
    plan, here = ways[source]
    return f"The plan {plan}. Here {'; '.join(words for words, true in here if true)}."


def differences(analysis: Analysis, plan: SeasonEstimate) -> pd.DataFrame:
    """Return a table for people: each total's difference from the plan's, by what served the days under the plan."""
    keys = ["river", "species", "date"]
    days = analysis.estimate.daily.merge(plan.daily[[*keys, "source", "estimate"]], on=keys, suffixes=("", "_plan"))
    rivers, rows = {river.name: river for river in analysis.season.rivers}, []
    for (river, species), of_run in days.groupby(["river", "species"], sort=False):
        for source, name in _PLAN_DAYS.items():
            if len(served := of_run[of_run["source_plan"] == source]):
                theirs, ours = served[["estimate_plan", "estimate"]].sum(min_count=1).round()
                difference = served["estimate"].sum(min_count=1).round() if pd.isna(theirs) else ours - theirs
                why = _why_they_differ(analysis, rivers[river], species, source, served)
                rows.append((river, species, name, len(served), theirs, ours, difference, why))
    headings = ["River", "Species", "The plan's", "Days", "Plan", "Recommended", "Difference", "Why"]
    return pd.DataFrame(rows, columns=headings)


def reasons(differences: pd.DataFrame) -> list[tuple[str, str]]:
    """Return each reason among the `differences` once, under the days and the rivers that it is true of."""
    found = []
    for (days, why), rows in differences.groupby(["The plan's", "Why"], sort=False):
        of_kind = differences[differences["The plan's"] == days]
        whole_rivers = len(rows) == of_kind["River"].isin(rows["River"]).sum()
        names = rows["River"] if whole_rivers else rows["River"] + " " + rows["Species"].map(species_label)
        found.append((days.capitalize() + ("" if len(rows) == len(of_kind) else f", {listed(names.unique())}"), why))
    return found


def audit_sentence(analysis: Analysis, river: RiverData) -> str:
    """Say at which audited stations the estimates allow for the tracker's errors, and why not elsewhere."""
    if not river.sonar_in_totals:
        return "The totals leave the sonar out, so these rates do not bear on them."
    if analysis.method != "recommended":
        return "These estimates do not allow for these rates; only the recommended method can."
    corrected = {note.place for note in analysis.notes if note.code == "audit-correction"}
    sentences = []
    for row in river.audit[river.audit["files"] > 0].itertuples():
        if f"{river.name}, {row.station}" in corrected:
            sentences.append(f"At {row.station} the estimates allow for these rates.")
        elif row.unaudited_fish:
            sentences.append(f"At {row.station} the audit holds too few fish to use, so no count is corrected by it.")
        else:
            sentences.append(f"At {row.station} none of the tracker's fish is unaudited, so no count is corrected.")
    return " ".join(sentences)


def scope_sentences(analysis: Analysis, river: RiverData) -> list[str]:
    """Say which of the sonar's salmon a river's totals leave out."""
    if not len(counted_periods(river)):
        return []
    if not river.sonar_in_totals:
        return ["The sonar is left out of this river's totals."]
    daily = analysis.estimate.daily
    if analysis.method != "recommended" and (daily.loc[daily["river"] == river.name, "source"] == "sonar").any():
        return [f"On the sonar's days, this method leaves out salmon under {analysis.rules.min_length_mm:g} mm."]
    return []


def cumulative_caption(totals: pd.DataFrame, past_years: bool) -> str:
    """Caption the plot of one river's cumulative run."""
    against = {"the goal": totals["goal_lower"].notna().any(), "past years": past_years}
    beside = listed(name for name, drawn in against.items() if drawn)
    caption = "The run so far" + ", with its 95% interval" * bool((totals["se"] > 0).any())
    return (
        caption
        + f", against {beside}" * bool(beside)
        + "."
        + " Missing days add nothing." * bool(totals["partial"].any())
    )
