"""Recordings and their fish as plain values for the page: what each does to the count, and how doubtful it is."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import NormalDist
from typing import Any

import numpy as np

from sonarmix.errors import InputError
from sonarmix.escapement.rules import Rules
from sonarmix.ledger import edits
from sonarmix.ledger.entries import Entry, Fish
from sonarmix.ledger.media import TimedEchogram
from sonarmix.ledger.overlap import seconds
from sonarmix.review.desk import Desk
from sonarmix.workflows.reach import Reach, Stretch

# The chance of a wrong count from which a track is called doubtful.
DOUBTFUL = 0.15
# A length is never taken to be surer than this, whatever the tracker says.
_MIN_SD_MM = 35.0
_SHOWN = (
    "id", "frame", "first_frame", "last_frame", "range_m", "sonar_mm", "sonar_sd_mm", "measured_by", "confidence",
    "flags", "verdict", "initials", "merged_into",
)  # fmt: skip
_TICK_STEPS_S = (5, 10, 30, 60, 120, 300, 600, 1800, 3600, 4 * 3600, 24 * 3600)
_MAX_TICKS = 12


@dataclass(frozen=True)
class Doubt:
    """Gives roughly the chance that the tracker's call is wrong, and the reasons that make it doubtful."""

    chance: float
    reasons: tuple[str, ...]


def in_queue(entry: Entry, fish: Fish) -> bool:
    """Return whether a track is one for people to review, or one that they have reviewed."""
    return entry.in_count(fish) and (fish.verdict is not None or fish.call in ("counted", "short", "doubted"))


def doubt(fish: Fish, cut_offs_mm: tuple[float, ...], caution: str = "") -> Doubt:
    """Return the greatest doubt about a track: whether it is a salmon, or which side of a cut-off it is on.

    A track that might be a salmon is always doubtful, and so is every track of a file with a `caution`.
    """
    chances = {"file in doubt": DOUBTFUL} if caution else {}
    if fish.confidence is not None and fish.call == "counted":
        chances["low confidence"] = 1 - fish.confidence
    elif fish.confidence is not None and fish.call == "doubted":
        chances["may have crossed" if fish.heading == "none" else "may be a salmon"] = max(fish.confidence, DOUBTFUL)
    if fish.call in ("counted", "short") and fish.sonar_mm is not None:
        length = NormalDist(0, max(fish.sonar_sd_mm or 0, _MIN_SD_MM))
        chances |= {f"near {cut:g} mm": length.cdf(-abs(fish.sonar_mm - cut)) for cut in cut_offs_mm}
    elif fish.call == "counted":
        chances["not measured"] = 0.5
    # The tracker's confidence is also lowered by a length near the cut-off, which is the more telling reason.
    reasons = tuple(reason for reason, chance in reversed(chances.items()) if chance >= DOUBTFUL)
    return Doubt(max(chances.values(), default=0.0), reasons)


def _stretch(entry: Entry, fish: Fish, reach: Reach | None) -> Stretch | None:
    """Return what the day's count does with a fish of this time. With no `reach` there is no count to go by."""
    if reach is None:
        return Stretch(fish.time, fish.time, "")
    return reach.of(entry.station.key, entry.header.path, fish.time)


def outcome(entry: Entry, fish: Fish, rules: Rules, reach: Reach | None) -> str:
    """Return in words what this track does to the count as things stand."""
    if entry.counts(fish):
        size = "unmeasured" if not fish.sonar_mm else "large" if fish.sonar_mm >= rules.large_mm else "small"
        salmon, stretch = (
            f"{'+1' if entry.direction(fish) == 'up' else '-1'} {size} salmon",
            _stretch(entry, fish, reach),
        )
        if stretch is None:
            return f"Stands as {salmon}; the day's count has not taken in this file yet"
        if stretch.left_out:
            return f"Left out of the estimate, though it stands as {salmon}: {stretch.left_out}"
        return f"Counts as {salmon}" + (f" at the sonar, but {stretch.not_in_run}" if stretch.not_in_run else "")
    causes = {
        "its time counts from no file, or from another": not entry.in_count(fish),
        f"merged into #{fish.merged_into}": fish.verdict == "merged",
        "rejected": fish.verdict == "not a fish",
        "it did not cross the centre line": entry.direction(fish) == "none",
        f"under {rules.min_length_mm:g} mm": entry.crossed(fish),
        "the tracker thinks it is not a salmon": True,
    }
    return f"Not counted: {next(cause for cause, holds in causes.items() if holds)}"


def _when(time: datetime) -> dict[str, str]:
    return {"day": f"{time.day} {time:%b}", "time": f"{time:%H:%M:%S}"}


def fish_row(entry: Entry, fish: Fish, rules: Rules) -> dict[str, Any]:
    """Return a track as the queue lists it."""
    doubts = doubt(fish, (rules.min_length_mm, rules.large_mm), entry.caution)
    return {
        **{name: getattr(fish, name) for name in _SHOWN},
        **_when(fish.time),
        "recording": entry.id,
        "station": str(entry.station.key),
        "direction": entry.direction(fish),
        "counts": entry.counts(fish),
        "queued": in_queue(entry, fish),
        "doubt": doubts.chance,
        "reasons": doubts.reasons,
    }


def file_row(entry: Entry) -> dict[str, Any]:
    """Return a recording as Files lists it."""
    directions = [entry.direction(fish) for fish in entry.fish.values() if entry.counts(fish)]
    covered_s = seconds(entry.counted_spans)
    return {
        **_when(entry.header.start),
        "id": entry.id,
        "station": str(entry.station.key),
        "minutes": max(round(covered_s / 60, 1), 0.1) if covered_s else 0,
        "up": directions.count("up"),
        "down": directions.count("down"),
        "no_count": entry.no_count,
        "audited": entry.audited,
        "caution": entry.caution,
    }


def _ticks(echogram: TimedEchogram) -> list[tuple[int, str]]:
    """Return the frame and label of each round time on the echogram's axis."""
    first, last = echogram.times[[0, -1]].tolist()
    fitting = (step for step in _TICK_STEPS_S if (last - first).total_seconds() / step <= _MAX_TICKS)
    step = timedelta(seconds=next(fitting, _TICK_STEPS_S[-1]))
    begun = first - (first - datetime.min) % step
    times = [begun + n * step for n in range(1, min((last - begun) // step, _MAX_TICKS) + 1)]
    frames = echogram.frames[np.searchsorted(echogram.times, np.array(times, "datetime64[us]"))].tolist()
    form = "%H:%M" if step >= timedelta(minutes=1) else "%H:%M:%S"
    return [(frame, time.strftime(form)) for frame, time in zip(frames, times, strict=True)]


def _axes(entry: Entry, echogram: TimedEchogram) -> dict[str, Any]:
    """Return the echogram's extent and ticks, and the runs of frames that do not count."""
    picture = echogram.picture
    frames = picture.pixels.shape[1] * picture.frames_per_column
    uncounted = np.ones(len(echogram.times), int)
    for start, end in entry.counted_spans:
        uncounted[(echogram.times >= np.datetime64(start)) & (echogram.times < np.datetime64(end))] = 0
    edges = np.flatnonzero(np.diff(uncounted, prepend=0, append=0))
    return {
        "frames": [0, frames],
        "range_m": [picture.range_start_m, picture.range_end_m],
        "ticks": _ticks(echogram),
        "uncounted": np.append(echogram.frames, frames)[edges].reshape(-1, 2).tolist(),
    }


def _points(fish: Fish) -> list[list[float]]:
    return list(fish.points.astype(float).round(3).tolist())


def tracks_in(entry: Entry, first_frame: int, last_frame: int, near_m: float, far_m: float) -> dict[int, Any]:
    """Return the points, by id, of the tracks that may show in a clip of these frames and ranges."""
    return {
        fish.id: _points(fish)
        for fish in entry.fish.values()
        if fish.first_frame <= last_frame and fish.last_frame >= first_frame
        if ((fish.points[:, 2] >= near_m) & (fish.points[:, 2] <= far_m)).any()
    }


def _card(entry: Entry, fish: Fish, rules: Rules, reach: Reach | None) -> dict[str, Any]:
    stretch = _stretch(entry, fish, reach) if entry.counts(fish) else None
    return fish_row(entry, fish, rules) | {
        "outcome": outcome(entry, fish, rules, reach),
        "left_out": bool(stretch and stretch.left_out),
        "believed": fish.believed,
        "midline": fish.midline,
        "state": edits.state(entry, fish.id),
    }


def recording(desk: Desk, entry: Entry, reach: Reach | None, *, points: bool) -> dict[str, Any]:
    """Return one file with every track in it, with or without their `points`. A warning explains a missing echogram."""
    warnings = [note.message for note in entry.header.notes if note.kind == "warning"]
    if entry.caution:
        warnings.insert(0, f"Its count may be well off: {entry.caution}. Search the echogram for missed fish.")
    try:
        axes = _axes(entry, desk.echogram(entry))
    except InputError as error:
        axes = None
        warnings.append("Its echogram is missing from the clips folder." if entry.echogram else error.message)
    fish = [
        _card(entry, one, desk.rules, reach) | ({"points": _points(one)} if points else {})
        for one in entry.fish.values()
        if one.call != "absent" or one.verdict
    ]
    return file_row(entry) | {
        "source": entry.source,
        "upstream": entry.station.settings.upstream,
        "frames": entry.header.frames,
        "frame_rate": entry.header.frame_rate,
        # Pictures that the page has kept serve only while this stays the same.
        "tracking": f"{entry.header.identity[:12]} {entry.header.signature} {entry.echogram}",
        "state": edits.state(entry, "file"),
        "warnings": warnings,
        "echogram": axes,
        "fish": fish,
    }
