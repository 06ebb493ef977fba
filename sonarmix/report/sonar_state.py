"""Whether each sonar is working, silent or doubtful, in a word and a sentence."""

from typing import Literal, NamedTuple

from sonarmix.notes import Note
from sonarmix.report.daily_text import FAULTS, RiverReport, day_name, missed_hours, plural, silent_stations

# A sonar that missed this many hours of the day is not called working, though it is back.
_MANY_HOURS = 3
# Warnings that mean the day's number is wrong or absent, and not only that one file has a flaw.
_GRAVE = {
    *FAULTS,
    "sonar-silent",
    "nothing-estimated",
    "no-common-period",
    "typed-tower-count-differs",
    "ledger-lacks-edits",
}


class SonarState(NamedTuple):
    """Gives a station's state, and the reason for it."""

    station: str
    state: Literal["working", "doubtful", "silent"]
    why: str


def is_grave(note: Note) -> bool:
    """Return whether a warning is one to read before sending the day's number."""
    return note.kind == "warning" and note.code in _GRAVE


def _state(report: RiverReport, station: str) -> SonarState:
    if (since := silent_stations(report).get(station)) is not None:
        return SonarState(station, "silent", f"Nothing counted since {day_name(since)} {since:%H:%M}.")
    day = report.days[0]
    hours = report.count.hours[station][lambda own: own.index.normalize() == day]
    counted = f"counted {hours.sum()} of {plural(len(hours), 'hour')} on {day_name(day)}"
    files = sum(report.files_in_doubt.get((station, one), 0) for one in report.days)
    warnings = [note for note in report.notes_of(station) if note.kind == "warning"]
    doubts = [
        *(FAULTS[note.code] for note in warnings if note.code in FAULTS),
        *([f"{plural(files, 'file')} in doubt"] if files else []),
        *(["see its warning"] if any(note.code not in FAULTS for note in warnings) else []),
    ]
    doubtful = doubts or len(missed_hours(report, day).get(station, ())) >= _MANY_HOURS or not hours.any()
    why = "; ".join([*dict.fromkeys(doubts), counted])
    return SonarState(station, "doubtful" if doubtful else "working", f"{why[0].upper()}{why[1:]}.")


def sonar_states(report: RiverReport) -> list[SonarState]:
    """Return the state of each of a river's stations, as of the report's day."""
    return [_state(report, station) for station in report.count.river.stations]
