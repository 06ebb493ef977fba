"""What a camp should know about today's count before it is sent: silent sonars, missing hours, the wrong way."""

import numpy as np
import pandas as pd

from sonarmix.escapement.inseason import HOUR, InSeason
from sonarmix.escapement.periods import reaches

SILENT_AFTER_HOURS = 3
# Under a tenth of fish go downstream, so even two that outnumber the rest are unusual.
_LEAST_DOWNSTREAM = 2


def silent_since(count: InSeason) -> dict[str, pd.Timestamp]:
    """The stations that have covered nothing for the last few hours, with the hour from which they have not."""
    silent = {}
    for station, covered in count.hours[list(count.river.stations)].items():
        hours = int(np.cumprod(~covered.to_numpy()[::-1]).sum())
        if hours >= SILENT_AFTER_HOURS:
            silent[str(station)] = covered.index[-hours]
    return silent


def missing_hours(count: InSeason, day: pd.Timestamp) -> dict[str, list[tuple[int, int]]]:
    """For each station, and the tower, that missed any of a day: the first and last hour of each stretch."""
    missing = {}
    for name, covered in count.hours[day : day + 23 * HOUR].items():
        edges = np.flatnonzero(np.diff(~covered.to_numpy(), prepend=False, append=False)).reshape(-1, 2)
        if len(edges):
            missing[str(name)] = [(int(first), int(stop) - 1) for first, stop in edges]
    return missing


def wrong_way(count: InSeason, min_length_mm: float) -> dict[str, tuple[int, int]]:
    """The stations where most salmon went downstream, in the season or on its last day: how many, of how many.

    The last day is looked at alone because a sonar may be turned over in mid-season.
    """
    found = {}
    salmon = count.river.fish[reaches(count.river.fish, min_length_mm)]
    for station, fish in salmon.groupby("station"):
        for stretch in (fish[fish["time"] >= fish["time"].max().normalize()], fish):
            down = int((stretch["direction"] == "down").sum())
            if down >= _LEAST_DOWNSTREAM and 2 * down > len(stretch):
                found[str(station)] = (down, len(stretch))
    return found
