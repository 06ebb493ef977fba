"""Say what design was found in a river's counts, what its total rests on, and why there is none if there is none."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sonarmix.escapement.data import RiverData
from sonarmix.escapement.parts import HOUR, PART, PERIOD, PERIOD_MINUTES
from sonarmix.escapement.periods import in_counted_time, reaches, sonar_counts
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.subsample import lenders, measured, sampled_stations, unmeasured
from sonarmix.notes import Note
from sonarmix.season.station import StationKey


def left_out(fish: pd.DataFrame, why: str, code: str) -> list[Note]:
    """Return a note for each of these fish."""
    return [Note("left out", why, file, place, code=code) for file, place in fish[["file", "place"]].to_numpy()]


def _uncounted_fish(river: RiverData, rules: Rules) -> list[Note]:
    """Note each fish that no method counts, but for the tracker's short ones and a subsample's, which are many."""
    fish = river.fish[(river.fish["role"] != "sample") & (river.fish["label"] != "other")]
    short = ~reaches(fish, rules.min_length_mm)
    unwatched = "Not counted: too little of its 20 minutes was covered, at this or another station."
    return [
        *left_out(
            fish[short & (fish["measured_by"] == "person")],
            f"Under {rules.min_length_mm:g} mm: not counted.",
            "fish-too-short",
        ),
        *left_out(fish[~short & ~in_counted_time(fish, river)], unwatched, "fish-in-uncounted-period"),
    ]


def _scaled_periods(river: RiverData) -> list[Note]:
    """Note each station with periods that had to be scaled up by a tenth or more."""
    if river.rota.round > PERIOD:
        return []
    short = river.coverage[river.coverage["share"] < 0.9].groupby("station")["share"]
    return [
        Note(
            "check",
            f"{len(shares)} periods were only partly covered (the least for {shares.min() * PERIOD_MINUTES:.1f} "
            "minutes); their counts are scaled up to 20 minutes.",
            place=f"{river.name}, {station}",
            code="periods-partly-covered",
        )
        for station, shares in short
    ]


def _name(part: tuple[str, str]) -> str:
    return " ".join(filter(None, part))


def _parts_found(river: RiverData) -> list[Note]:
    """Say which parts take turns and for how long, and warn of days on which the total lacks one."""
    watch = sonar_counts(river).watch
    if not watch.rota.turns or not len(watch.times):
        return []
    share = pd.DataFrame(watch.share, watch.times, watch.parts)
    minutes = (share.where(share > 0).median() * PERIOD_MINUTES).dropna()
    every = "hour" if watch.rota.round == HOUR else f"{watch.rota.round // HOUR} hours"
    listed = "; ".join(f"{_name(part)}, {length:.3g}" for part, length in minutes.items())
    message = f"Each part of the river is expanded by its own time, and the parts add. Minutes every {every}: {listed}."
    notes = [Note("check", message, place=river.name, code="parts-take-turns")]
    days = watch.times.normalize()
    watched, due = ((values > 0).groupby(days).any() for values in (share, share + watch.missing))
    for part in minutes.index:
        station, stratum = part
        stepping = watched[[other for other in watch.parts if other[0] == station and other[1]]].any(axis=1)
        cases = {
            "the sonar gives no estimate for them": due[part] & ~watched[part] & stepping,
            "their counts are of the other strata alone, and are too low if fish passed there": ~due[part] & stepping,
        }
        for outcome, lacking in cases.items() if stratum else ():
            if len(dates := lacking.index[lacking & lacking.index.isin(river.days)]):
                when = f"{len(dates)} days from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
                message = f"Stratum {stratum} was not watched on {when}, so {outcome}."
                notes.append(Note("warning", message, place=f"{river.name}, {station}", code="stratum-not-watched"))
    return notes


def _never_whole(river: RiverData) -> list[Note]:
    """Say why the sonars give no estimate, if they watched but never the whole river."""
    watched = river.coverage[river.coverage["time"].dt.normalize().isin(river.days)]
    if watched.empty or sonar_counts(river).watch.whole_river.index.normalize().isin(river.days).any():
        return []
    if silent := [name for name in river.stations if name not in set(watched["station"])]:
        cause = (
            f"{' and '.join(silent)} has no counts from {river.start} to {river.end}. Check its files, its `match` and "
            "its clock, or take the station out if it did not run"
        )
    else:
        times = watched.groupby(PART)["time"].agg(["min", "max"])
        spans = "; ".join(
            f"{_name(part)} {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}" for part, first, last in times.itertuples()
        )
        cause = (
            f"its parts were never all watched within the same 4 hours ({spans}). If a clock is wrong, give that "
            "station a `clock_offset_minutes` under `changes`. If one sonar was moved or renamed, make it one station"
        )
    message = f"The sonars never watched the whole river: {cause}."
    return [Note("warning", message, place=river.name, code="no-common-period")]


def _subsampled(river: RiverData, rules: Rules) -> list[Note]:
    """Say how many fish have no length of their own, and warn where they must take another stratum's, or none."""
    others, sample, notes = unmeasured(river), measured(river), []
    for station, rows in others.groupby("station"):
        place, own = f"{river.name}, {station}", sample[sample["station"] == station]
        if station not in sampled_stations(river) or own["sonar_mm"].isna().all():
            message = "No fish was measured here, so every fish tallied counts as a salmon. `marks` can give lengths."
            notes.append(Note("warning", message, place=place, code="tallies-without-lengths"))
            continue
        message = (
            f"{rows['count'].sum():,.0f} fish with no length follow the {len(own):,} measured ones of their stratum, "
            f"direction and time. Of those, {reaches(own, rules.min_length_mm).mean():.0%} count as salmon."
        )
        notes.append(Note("check", message, place=place, code="lengths-from-subsample"))
    for (station, stratum), lender in lenders(river).items():
        share = others.loc[(others[PART] == [station, stratum]).all(axis=1), "count"].sum() / max(
            others["count"].sum(), 1
        )
        message = (
            f"No fish of stratum {stratum} was measured, so it takes the lengths of {lender or 'the whole station'}. "
            f"It has {share:.0%} of the fish with no length."
        )
        notes.append(Note("warning", message, place=f"{river.name}, {station}", code="stratum-without-lengths"))
    return notes


def _hours_touched(starts: pd.Series, minutes: pd.Series) -> set[int]:
    """Return the hours of the day in which any of these counts began, or ran on for more than a few minutes."""
    first = starts.dt.hour.to_numpy()
    last = first + ((starts.dt.minute + minutes - 5).clip(lower=0) // 60).to_numpy(dtype=int)
    return {hour % 24 for one, other in set(zip(first, last, strict=True)) for hour in range(one, other + 1)}


def _hours_never_counted(river: RiverData) -> list[Note]:
    """Warn of hours of the day that nothing counted all season. This year's counts cannot say what passes then."""
    sonar = river.coverage.assign(minutes=river.coverage["share"] * PERIOD_MINUTES)
    counts = pd.concat([table[["time", "minutes"]] for table in (river.tower, sonar)[: 1 + river.sonar_in_totals]])
    days = counts["time"].dt.normalize()
    sampled = days.isin(river.days) & ~days.isin(river.whole_days.loc[river.whole_days["counted"], "date"])
    counts = counts[sampled]
    # In a season's first day or two, most hours have simply not come round yet.
    if counts.empty or (days[sampled].nunique() < 3 and days.max() < river.days[-1]):
        return []
    never = ~np.isin(np.arange(24), list(_hours_touched(counts["time"], counts["minutes"])))
    if not never.any():
        return []
    edges = np.flatnonzero(np.diff(never, prepend=False, append=False)).reshape(-1, 2)
    hours = ", ".join(f"{first:02d}:00-{stop - 1:02d}:59" for first, stop in edges)
    message = (
        f"Nothing was ever counted at {hours}. Those hours are taken to be like the counted ones, so about "
        f"{never.mean():.0%} of each expanded day rests on them, and the interval does not allow for a difference."
    )
    return [Note("warning", message, place=river.name, code="hours-never-counted")]


def one_warning_a_cause(notes: list[Note], rivers: Iterable[RiverData]) -> list[Note]:
    """Make a `check` of each warning whose cause another warns of, since the ledger and the counts can both show it.

    Of a wrong clock, the ledger's warning stays, as it has the exact cure. Of a lost stratum, that from the counts
    stays, as it says what became of the estimate.
    """
    warned = {(note.code, note.place) for note in notes if note.kind == "warning"}
    repeats = set()
    for river in rivers:
        for station in river.stations:
            in_ledger = str(StationKey(river.name, station))
            if ("clocks-of-banks-apart", in_ledger) in warned:
                repeats.add(("stations-out-of-step", river.name))
            if ("stratum-not-watched", f"{river.name}, {station}") in warned:
                repeats.add(("strata-change-in-season", in_ledger))
    return [replace(note, kind="check") if (note.code, note.place) in repeats else note for note in notes]


def design_notes(river: RiverData, rules: Rules) -> list[Note]:
    """Return every note on how a river was counted."""
    return [
        *_never_whole(river),
        *_hours_never_counted(river),
        *_parts_found(river),
        *_subsampled(river, rules),
        *_uncounted_fish(river, rules),
        *_scaled_periods(river),
    ]
