"""The day's count in a few lines, to type into a satellite messenger."""

import unicodedata

import pandas as pd

from sonarmix.escapement.alerts import missing_hours, silent_since, wrong_way
from sonarmix.escapement.inseason import DAY, TOWER
from sonarmix.report.daily_text import RiverReport, against_goal, day_label, day_name, figure

MESSAGE_CHARACTERS = 160


def _with_se(estimate: float, variance: float) -> str:
    return f"{estimate:z.0f} SE" + (f"{variance**0.5:.0f}" if pd.notna(variance) else "?")


def _brief(row: pd.Series) -> str:
    if pd.isna(row["estimate"]):
        return figure(row)
    return _with_se(row["estimate"], row["variance"]) + (" avg" if row["source"] == "average" else "")


def _day(report: RiverReport, day: pd.Timestamp) -> str:
    """The figure that goes into the season's total, then each other group that was counted."""
    count = report.count
    used = count.run.set_index("date").loc[day]
    source = f" {used['source']}" if used["source"] in ("tower", "sonar") else ""
    said = {used["group"], "large" if used["source"] == "sonar" else ""}
    names = {"large": f"sonar {report.rules.large_mm:g}+", "small": "mixed"}
    others = [
        f"{names.get(row['group'], row['group'])} {_brief(row)}"
        for _, row in count.groups[count.groups["date"] == day].iterrows()
        if row["group"] not in said and row["source"] != "missing"
    ]
    expanded = " (as a whole day)" if day + DAY > count.until and pd.notna(used["estimate"]) else ""
    return f"{day_label(report, day)}{expanded}: {', '.join([f'{report.species} {_brief(used)}{source}', *others])}."


def _season(report: RiverReport) -> list[str]:
    count, parts = report.count, []
    if pd.notna(count.total.value):
        standing = against_goal(report).partition(" (")[0].replace("the ", "")
        lacking = f"{count.uncounted_days}d uncounted" if count.uncounted_days else ""
        parts.append(", ".join(filter(None, [f"Season {_with_se(*count.total)}", standing, lacking])) + ".")
    if report.projection is not None and not report.projection["partial"]:
        parts.append("Projected {estimate:.0f} ({lower95:.0f}-{upper95:.0f}).".format_map(report.projection))
    if count.stop_rule_met:
        early = ", early in season" if count.stop_is_early else ""
        parts.append(f"Stop rule met {day_name(pd.Timestamp(count.stop_rule_met))}{early}.")
    return parts


def _troubles(report: RiverReport) -> list[str]:
    silent = silent_since(report.count)
    missed = missing_hours(report.count, report.days[0])
    return [
        *(f"{station} silent since {day_name(since)} {since:%H}h." for station, since in silent.items()),
        *(
            f"{'Tower' if name == TOWER else name} missed {sum(last - first + 1 for first, last in stretches)}h."
            for name, stretches in missed.items()
            if name not in silent
        ),
        *(f"{station} mostly downstream, check." for station in wrong_way(report.count, report.rules.min_length_mm)),
    ]


def satellite_message(report: RiverReport) -> list[str]:
    """Lines of plain ASCII, each naming its river and short enough for one message."""
    lines = [report.name]
    for part in [*(_day(report, day) for day in report.days), *_season(report), *_troubles(report)]:
        if len(lines[-1]) + 1 + len(part) > MESSAGE_CHARACTERS and lines[-1] != report.name:
            lines.append(report.name)
        lines[-1] += f" {part}"
    return [unicodedata.normalize("NFKD", line).encode("ascii", "ignore").decode() for line in lines]
