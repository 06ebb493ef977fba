"""Whether a tracked fish reaches the day's estimate, given when it passed, and if not then why.

The answer is not worked out a second time here. A stand-in fish for each stretch of recorded time is put through the
count itself, to see which come out.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import expansion_weights
from sonarmix.escapement.inseason import DAY, estimate_inseason
from sonarmix.escapement.parts import PERIOD
from sonarmix.escapement.periods import sonar_counts
from sonarmix.escapement.rules import Rules, preset
from sonarmix.season.inputs import load_season
from sonarmix.season.season_file import SeasonFile
from sonarmix.season.sonar import StationTracks
from sonarmix.season.station import StationKey
from sonarmix.season.typed_tower import TypedCount


class Stretch(NamedTuple):
    """Says why a fish of this time is `left_out` of the sonar's estimate, or why that is `not_in_run`; else ""."""

    start: datetime
    end: datetime
    left_out: str
    not_in_run: str = ""


@dataclass(frozen=True)
class Reach:
    """Holds each station's stretches in time order, and the paths of recordings whose date is in doubt."""

    stretches: Mapping[StationKey, Sequence[Stretch]] = field(default_factory=dict)
    misdated: frozenset[str] = frozenset()

    def of(self, station: StationKey, path: str, time: datetime) -> Stretch | None:
        """Return what becomes of a fish of this recording and time, or None if that time has not been counted yet."""
        if path in self.misdated:
            return Stretch(time, time, "this file's date is in doubt")
        own = self.stretches.get(station, ())
        at = bisect_right(own, time, key=lambda stretch: stretch.start)
        return own[at - 1] if at and time < own[at - 1].end else None


def _stand_ins(spans: pd.DataFrame) -> pd.DataFrame:
    """Return a fish, as in `schemas.LEDGER_FISH`, for each period of each span, with that piece's `start` and `end`."""
    spans = spans.reset_index(drop=True)
    first = spans["start"].dt.floor(PERIOD)
    cut = spans.assign(period=first).loc[spans.index.repeat((spans["end"].dt.ceil(PERIOD) - first) // PERIOD)]
    period = cut["period"] + cut.groupby(level=0).cumcount() * PERIOD
    cut = cut.assign(period=period, start=np.maximum(cut["start"], period), end=np.minimum(cut["end"], period + PERIOD))
    cut = cut.sort_values("start", ignore_index=True)
    fish = {"direction": "up", "sonar_mm": 800.0, "sonar_sd_mm": 0.0, "range_m": 5.0, "measured_by": "tracker"}
    return cut.assign(time=cut["start"], file="", place=cut.index.astype("str"), **fish)


def _stretches(river: RiverData, station: str, pieces: pd.DataFrame, rules: Rules, run: pd.DataFrame) -> list[Stretch]:
    counts = sonar_counts(river)
    weights = np.append(expansion_weights(counts.watch, rules).ravel(), 0)
    own = ((river.fish["station"] == station) & (river.fish["file"] == "")).to_numpy()
    cells = dict(zip(river.fish["place"][own], counts.own_cell[own], strict=True))
    covered = set(zip(river.coverage["station"], river.coverage["time"], strict=True))
    source = run.dropna(subset="estimate").set_index("date")["source"].to_dict()

    def left_out(place: str, period: pd.Timestamp) -> str:
        if not river.start <= period.date() <= river.end:
            return "this day is outside the season"
        if place not in cells:
            return "people's marks or tallies are used for this time"
        if (station, period) not in covered:
            return "too little of these 20 minutes was recorded"
        if cells[place] < 0:
            idle = " and ".join(other for other in river.stations if (other, period) not in covered)
            return f"{idle or 'another stratum'} has no count for these 20 minutes"
        return "" if weights[cells[place]] else "too few hours around it were counted to expand"

    def not_in_run(day: pd.Timestamp) -> str:
        if not river.sonar_in_totals:
            return "the season file keeps the sonar out of the run"
        return f"the run takes this day from the {source[day]}" if source.get(day) in ("tower", "weir") else ""

    return [
        Stretch(start.to_pydatetime(), end.to_pydatetime(), left_out(place, period), not_in_run(period.normalize()))
        for start, end, place, period in pieces[["start", "end", "place", "period"]].itertuples(index=False)
    ]


def find_reach(season: SeasonFile, tracked: Mapping[StationKey, StationTracks], typed: Sequence[TypedCount]) -> Reach:
    """Return what becomes of a fish at each moment that the stations' recordings count for."""
    rules = preset("plan", season.rules)
    pieces = {key: _stand_ins(one.spans) for key, one in tracked.items() if len(one.spans)}
    stood_in = {key: replace(tracked[key], fish=own[schemas.LEDGER_FISH.columns]) for key, own in pieces.items()}
    data, _ = load_season(season, {**tracked, **stood_in}, rules, counts_only=True, typed=typed)
    stretches: dict[StationKey, list[Stretch]] = {}
    for river in data.rivers:
        if keys := [key for key in pieces if key.river == river.name]:
            run = estimate_inseason(river, rules, river.days[-1] + DAY).run
            stretches |= {key: _stretches(river, key.station, pieces[key], rules, run) for key in keys}
    misdated = {note.file for one in tracked.values() for note in one.notes if note.code == "recording-misdated"}
    return Reach(stretches, frozenset(misdated))
