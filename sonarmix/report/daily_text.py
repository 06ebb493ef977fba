"""The day's count in words: in full for the terminal and the page, and briefly for a satellite messenger."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd

from sonarmix.escapement.data import species_label
from sonarmix.escapement.inseason import DAY, STOP_AFTER_DAYS, TOWER, InSeason, missing_hours, silent_since
from sonarmix.escapement.rules import Rules
from sonarmix.notes import Note
from sonarmix.recordings.names import time_in_name
from sonarmix.report.page import number, percent

_RECENT_DAYS = 7
# What follows a figure that nobody counted, by its source.
_UNCOUNTED = {"average": " avg", "estimated": " est"}
MESSAGE_CHARACTERS = 160
CAUTION_COLUMNS = ["caution_files", "caution_fish", "caution_share"]
# The standing warnings about a station that make its numbers wrong, by code, as the message words them.
FAULTS = {
    "sonar-turned-over": "turned over, count wrong",
    "fish-mostly-downstream": "mostly downstream, check",
    "clock-off-file-names": "clock wrong, check",
    "clock-jumped-ahead": "clock jumped ahead, check",
    "clock-set-back": "clock set back, check",
    "clocks-of-banks-apart": "clock off other bank's, check",
    "two-sonars-in-one-station": "files overlap, check",
    "strata-overlap": "strata overlap, check",
}


@dataclass(frozen=True, eq=False)
class RiverReport:
    """Holds one river's in-season count. `projection` is its row of the projected totals, if asked for.

    `cautions` has the `CAUTION_COLUMNS` of each day on which a file's count may be well off, `files_in_doubt` has the
    number of those files by station and day, and `notes` are the run's.
    """

    count: InSeason
    rules: Rules
    projection: pd.Series | None = None
    cautions: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CAUTION_COLUMNS))
    notes: list[Note] = field(default_factory=list)
    files_in_doubt: Mapping[tuple[str, pd.Timestamp], int] = field(default_factory=dict)

    @property
    def hours_never_counted(self) -> dict[str, list[int]]:
        """Return the hours of the day that the tower, or a station, has not counted on any of two days or more."""
        by_hour = self.count.hours.groupby(self.count.hours.index.hour)
        days = self.count.hours.groupby(self.count.hours.index.normalize()).any().sum()
        never = ~by_hour.any() & (days > 1) & (by_hour.size().to_numpy()[:, None] > 1)
        return {str(name): list(hours.index[hours]) for name, hours in never.items() if hours.any()}

    def notes_of(self, station: str) -> list[Note]:
        """Return the notes that are about one of its stations as a whole."""
        return [note for note in self.notes if note.place == f"{self.name} {station}"]

    @property
    def name(self) -> str:
        return self.count.river.name

    @property
    def species(self) -> str:
        """Return the name of the species that the goal speaks of."""
        return species_label(self.count.river.species[0])

    @property
    def days(self) -> list[pd.Timestamp]:
        """Return the last day; and the one before, which is the one to send, if the last is unfinished or thin."""
        run = self.count.run.iloc[-2:]
        usable = self.count.day_is_over and pd.notna(run["estimate"].iloc[-1])
        return list(run["date"].iloc[-1 if usable or run["source"].iloc[0] == "missing" else 0 :])


def day_name(day: datetime) -> str:
    """Return a day as "15 Jul"."""
    return f"{day.day} {day:%b}"


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, as "1 file" or "2 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_se(estimate: float, variance: float) -> str:
    """Return an estimate as "1,200 (SE 85)"."""
    return f"{number(estimate)} (SE {number(variance**0.5) if pd.notna(variance) else 'unknown'})"


def figure(row: pd.Series) -> str:
    """Return a day's estimate with its SE, or else the raw count, or else "no count"."""
    if row["source"] == "weir":
        return number(row["estimate"])
    if pd.notna(row["estimate"]):
        return with_se(row["estimate"], row["variance"]) + _UNCOUNTED.get(row["source"], "")
    return f"{row['raw']} seen" if pd.notna(row["raw"]) else "no count"


def group_name(group: str, report: RiverReport) -> str:
    """Return the column heading for a group of fish: a sonar size class, or a species at the tower or weir."""
    river = report.count.river
    names = {"large": f"Sonar {report.rules.large_mm:g}+ mm", "small": f"Sonar {_small_name(report)}"}
    place = "Tower" if river.whole_days.empty else "Weir" if river.tower.empty else "Weir or tower"
    return names.get(group, f"{place} {species_label(group)}")


def _small_name(report: RiverReport) -> str:
    """Return the word for the sonar's other salmon, which may be of either species unless the river has just one."""
    return "mixed" if len(report.count.river.species) > 1 else "smaller"


def _unfinished(report: RiverReport, day: pd.Timestamp) -> bool:
    return bool(day == report.count.day and not report.count.day_is_over)


def day_label(report: RiverReport, day: pd.Timestamp) -> str:
    """Return a day's name, with the time that it is counted up to if it is unfinished."""
    return day_name(day) + (f" to {report.count.until:%H:%M}" if _unfinished(report, day) else "")


def _caution_figure(report: RiverReport, day: pd.Timestamp) -> str:
    """Return a day's share of sonar fish from files with a caution, and their number: "40% (2 files)"."""
    if day not in report.cautions.index:
        return ""
    row = report.cautions.loc[day]
    return f"{percent(row['caution_share'])} ({plural(int(row['caution_files']), 'file')})"


def _caution_sentences(report: RiverReport) -> list[str]:
    return [
        f"On {day_name(day)}, {percent(share)} of the salmon that the sonar saw ({fish:,.0f}) are from "
        f"{plural(int(files), 'file')} whose count may be well off. Review those first."
        for day, files, fish, share in report.cautions.reindex(report.days).dropna().itertuples()
    ]


def days_table(report: RiverReport) -> pd.DataFrame:
    """Return a row of text for each day."""
    run = report.count.run
    columns = {"Day": [day_label(report, day) for day in run["date"]]}
    for group, rows in report.count.groups.groupby("group", sort=False):
        columns[group_name(str(group), report)] = [figure(row) for _, row in rows.iterrows()]
    if len(report.cautions):
        columns["From files in doubt"] = [_caution_figure(report, day) for day in run["date"]]
    columns["Used"] = list(run["source"].where(run["estimate"].notna(), "none"))
    columns[f"{report.species} so far"] = [number(value) for value in run["cumulative"]]
    return pd.DataFrame(columns)


def day_sentence(report: RiverReport, day: pd.Timestamp) -> str:
    """Return a day's estimate in words, with what it rests on."""
    row = report.count.run.set_index("date").loc[day]
    if row["source"] == "weir":
        return f"{number(row['estimate'])} {report.species}, counted at the weir"
    if pd.notna(row["estimate"]):
        uncounted = {"average": "moving average", "estimated": "not counted: the weir table's own estimate"}
        basis = uncounted.get(row["source"], f"{row['source']}, {row['periods']} periods")
        whole = " for the whole day" if _unfinished(report, day) else ""
        return f"{with_se(row['estimate'], row['variance'])} {report.species}{whole}, {basis}"
    if pd.notna(row["raw"]):
        return f"too little counted to expand; {row['raw']} {report.species} seen"
    return "no count"


def against_goal(report: RiverReport) -> str:
    """Return where the season's total stands against the goal, or nothing if either is unknown."""
    total, goal = report.count.total.value, report.count.river.goal
    if not goal or pd.isna(total):
        return ""
    bounds = f"{number(goal[0])}-{number(goal[1])}"
    if total < goal[0]:
        # Rounded down, so that a run just short of its goal never reads 100%.
        return f"{percent(int(100 * total / goal[0]) / 100)} of the lower goal ({bounds})"
    return f"{'within' if total <= goal[1] else 'above'} the goal ({bounds})"


def _season_sentence(report: RiverReport) -> str:
    count = report.count
    if pd.isna(count.total.value):
        return "No day can be expanded yet."
    parts = [f"{with_se(*count.total)} {report.species} so far", against_goal(report)]
    lacking = f" It leaves out {plural(count.uncounted_days, 'day')} with no estimate." if count.uncounted_days else ""
    return f"{', '.join(filter(None, parts))}.{lacking}"


def _projection_sentence(report: RiverReport) -> str:
    projected = report.projection
    if projected is None:
        return ""
    if projected["partial"]:
        return "No projection: it needs the river's `daily_history`."
    chance = f"; {percent(projected['p_goal'])} chance of the lower goal" if pd.notna(projected["p_goal"]) else ""
    interval = f"{number(projected['lower95'])} to {number(projected['upper95'])}"
    return f"Projected season: {number(projected['estimate'])} {report.species} (95%: {interval}){chance}."


def _stop_sentence(report: RiverReport) -> str:
    met = report.count.stop_rule_met
    if not met:
        return ""
    early = " It is early in the season, so ask before stopping." if report.count.stop_is_early else ""
    spell = f"{STOP_AFTER_DAYS} days in a row with no net upstream {report.species}"
    return f"The rule to stop counting was met on {day_name(pd.Timestamp(met))}: {spell}.{early}"


def missed_hours(report: RiverReport, day: pd.Timestamp) -> dict[str, list[int]]:
    """Return the hours of a day that the tower or a station missed, of those that it ever counts."""
    never = report.hours_never_counted
    missed = {
        name: [hour for first, last in stretches for hour in range(first, last + 1) if hour not in never.get(name, ())]
        for name, stretches in missing_hours(report.count, day).items()
    }
    return {name: hours for name, hours in missed.items() if hours}


def _hours_by_counter(hours: dict[str, list[int]]) -> str:
    """Return hours as "north, 5 hours (00:00-04:00, 14:00-15:00); south, 1 hour (23:00-24:00)"."""

    def stretches(own: list[int]) -> str:
        ends = zip((h for h in own if h - 1 not in own), (h for h in own if h + 1 not in own), strict=True)
        return ", ".join(f"{first:02}:00-{last + 1:02}:00" for first, last in ends)

    return "; ".join(f"{name}, {plural(len(own), 'hour')} ({stretches(own)})" for name, own in hours.items())


def _missing_sentences(report: RiverReport) -> list[str]:
    headed = {f"Missing hours on {day_name(day)}": missed_hours(report, day) for day in report.days}
    headed["Hours never counted, and taken to be like the rest"] = report.hours_never_counted
    return [f"{heading}: {_hours_by_counter(hours)}." for heading, hours in headed.items() if hours]


def _strata_sentences(report: RiverReport) -> list[str]:
    return [
        f"{station}: {note.message}"
        for station in report.count.river.stations
        for note in report.notes_of(station)
        if note.code == "strata-found"
    ]


def findings(report: RiverReport) -> list[str]:
    """Return where the season stands, a sentence to a line."""
    unreviewed = int(report.count.river.audit["unaudited_fish"].sum())
    sentences = [
        _season_sentence(report),
        _projection_sentence(report),
        _stop_sentence(report),
        *_caution_sentences(report),
        *_missing_sentences(report),
        *_strata_sentences(report),
        f"Tracked salmon that nobody has reviewed: {unreviewed:,}." if unreviewed else "",
    ]
    return list(filter(None, sentences))


def silent_stations(report: RiverReport) -> dict[str, pd.Timestamp]:
    """Return `silent_since`, less the stations that have only rested through hours that they never count."""
    never, hours = report.hours_never_counted, report.count.hours.index
    return {
        station: since
        for station, since in silent_since(report.count).items()
        if not hours[hours >= since].hour.isin(never.get(station, [])).all()
    }


def _why_no_estimate(report: RiverReport) -> str:
    """Return the likeliest reason that no day of a river can be expanded, with its cure."""
    river, hours = report.count.river, report.count.hours
    idle = [station for station in river.stations if not hours[station].any()]
    if len(river.coverage) and not river.sonar_in_totals:
        return "The sonar is kept out of the total by `sonar_in_totals = false`, and nothing else has a count."
    if not hours.to_numpy().any():
        seen = " Files under `min_period_s` long are not used." if len(river.fish) else ""
        return f"Nothing usable was counted up to {day_name(report.count.day)}.{seen}"
    if idle and len(idle) < len(river.stations):
        return f"Nothing was counted at {' or '.join(idle)}, and a bank that nobody watched is missing, not empty."
    if len(river.coverage) and not len(river.tower) and not report.count.run["periods"].any():
        return "The stations never watched the same time. Check their clocks and their schedules."
    return (
        f"No shift of 8 hours has the {report.rules.min_shift_periods} counts that it needs, at every station and in "
        "every stratum. The days' raw counts are given as fish seen."
    )


def alerts(report: RiverReport) -> list[Note]:
    """Return a warning if nothing could be estimated, and one for each sonar that has gone silent."""
    notes = []
    if pd.isna(report.count.total.value):
        message = f"There is no estimate. {_why_no_estimate(report)}"
        notes.append(Note("warning", message, place=report.name, code="nothing-estimated"))
    for station, since in silent_stations(report).items():
        misdated = any(note.code in FAULTS and note.code.startswith("clock") for note in report.notes_of(station))
        cause = "The sonar's clock is wrong, or it has stopped" if misdated else "The sonar is silent"
        message = f"{cause}: nothing has been counted from it since {day_name(since)} {since:%H:%M}."
        notes.append(Note("warning", message, place=f"{report.name} {station}", code="sonar-silent"))
    return notes


def summary(report: RiverReport) -> str:
    """Return the terminal's text for a river: the latest days, a table of the last week, and the findings."""
    heading = [f"{report.name}, {day_label(report, day)}: {day_sentence(report, day)}" for day in report.days]
    table = days_table(report).tail(_RECENT_DAYS)
    widths = [max(len(heading), *map(len, cells)) for heading, cells in table.items()]
    rows = ["  ".join(map(str.rjust, row, widths)) for row in [table.columns, *table.to_numpy()]]
    return "\n".join([*heading, "", *rows, "", *findings(report)])


def newest_first(notes: list[Note]) -> list[Note]:
    """Return the notes with those on dated files last, newest first, so that thinning keeps the latest on show."""
    return sorted(notes, key=lambda note: time_in_name(note.file) or datetime.max, reverse=True)


def _brief_with_se(estimate: float, variance: float) -> str:
    return f"{estimate:z.0f} SE" + (f"{variance**0.5:.0f}" if pd.notna(variance) else "?")


def _brief(row: pd.Series) -> str:
    if pd.isna(row["estimate"]):
        return figure(row)
    if row["source"] == "weir":
        return f"{row['estimate']:z.0f}"
    return _brief_with_se(row["estimate"], row["variance"]) + _UNCOUNTED.get(row["source"], "")


def _day(report: RiverReport, day: pd.Timestamp) -> str:
    """Return the message's words on a day: the figure that goes into the total, then each other group counted."""
    count = report.count
    used = count.run.set_index("date").loc[day]
    source = f" {used['source']}" if used["source"] in ("weir", "tower", "sonar") else ""
    in_total = ("large",) if len(count.river.species) > 1 else ("large", "small")
    said = {used["group"], *(in_total if used["source"] == "sonar" else ())}
    names = {"large": f"sonar {report.rules.large_mm:g}+", "small": _small_name(report)}
    others = [
        f"{names.get(row['group'], row['group'])} {_brief(row)}"
        for _, row in count.groups[count.groups["date"] == day].iterrows()
        if row["group"] not in said and row["source"] != "missing"
    ]
    expanded = " (as a whole day)" if day + DAY > count.until and pd.notna(used["estimate"]) else ""
    return f"{day_label(report, day)}{expanded}: {', '.join([f'{report.species} {_brief(used)}{source}', *others])}."


def _season(report: RiverReport) -> list[str]:
    """Return the message's sentences on the total, the projection and the rule to stop."""
    count, parts = report.count, []
    if pd.notna(count.total.value):
        standing = against_goal(report).partition(" (")[0].replace("the ", "")
        lacking = f"{count.uncounted_days}d uncounted" if count.uncounted_days else ""
        parts.append(", ".join(filter(None, [f"Season {_brief_with_se(*count.total)}", standing, lacking])) + ".")
    if report.projection is not None and not report.projection["partial"]:
        parts.append("Projected {estimate:.0f} ({lower95:.0f}-{upper95:.0f}).".format_map(report.projection))
    if count.stop_rule_met:
        early = ", early in season" if count.stop_is_early else ""
        parts.append(f"Stop rule met {day_name(pd.Timestamp(count.stop_rule_met))}{early}.")
    return parts


def _troubles(report: RiverReport) -> list[str]:
    """Return the message's sentences on wrong settings, files in doubt, silent sonars and missed hours."""
    silent = silent_stations(report)
    said = {TOWER: "Tower"}
    return [
        *(
            f"{station} {FAULTS[note.code]}."
            for station in report.count.river.stations
            for note in report.notes_of(station)
            if note.code in FAULTS
        ),
        *(
            f"{day_name(day)} sonar: {share:.0%} from {plural(int(files), 'file')} in doubt."
            for day, files, _, share in report.cautions.reindex(report.days).dropna().itertuples()
        ),
        *(f"{station} silent since {day_name(since)} {since:%H}h." for station, since in silent.items()),
        *(
            f"{said.get(name, name)} missed {len(hours)}h."
            for name, hours in missed_hours(report, report.days[0]).items()
            if name not in silent
        ),
        *(
            f"{said.get(name, name)} never counts {len(hours)}h a day."
            for name, hours in report.hours_never_counted.items()
        ),
    ]


def satellite_message(report: RiverReport) -> list[str]:
    """Return lines of plain ASCII, each naming its river and short enough for one message."""
    lines = [report.name]
    for part in [*(_day(report, day) for day in report.days), *_season(report), *_troubles(report)]:
        if len(lines[-1]) + 1 + len(part) > MESSAGE_CHARACTERS and lines[-1] != report.name:
            lines.append(report.name)
        lines[-1] += f" {part}"
    return [unicodedata.normalize("NFKD", line).encode("ascii", "ignore").decode() for line in lines]
