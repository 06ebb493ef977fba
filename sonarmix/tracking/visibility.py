"""Find the time in which the sonar could not have seen a fish. Such time is no count, never a zero.

Single bad frames, which show nothing new or nothing true, are only left out of the search.
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sonarmix.arrays import BoolArray, IntArray
from sonarmix.tracking.background import bed_share
from sonarmix.tracking.candidates import View
from sonarmix.tracking.detections import Detections
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.result import Untrusted
from sonarmix.tracking.segments import MIN_FRAMES_FOR_STATISTICS, SAMPLED_ROWS, Window, texture_of

# A frame that changes by less than this share of the usual is a copy.
COPY_SHARE = 0.2
# A moved bed lights at least this share of the rows, and both brightens and darkens that share of the cells.
MOVED_ROWS, MOVED_CELLS = 0.5, 0.02

BLANK = "the frames are blank or frozen"
NO_BED = "no river bed is in view (the sonar is blocked or out of the water)"
BLOCKED = "most of the view is lost (the sonar is blocked or out of the water)"
UNSTEADY = "the picture is unsteady (the sonar is moving or dropping frames)"

# A sonar aimed for counting shows the bed over at least this share of its range, beyond any obstacle that near.
MIN_BED, OBSTACLE_M = 0.12, 2.0
# Against the recording's own best view.
MIN_SHARE_OF_BEST = 0.4
# A school can hide the bed, but a sonar that sees this many targets in a frame is not blocked.
MANY_TARGETS = 5
# A fish takes longer than this to cross, so a shorter outage loses none.
MIN_OUTAGE_US = 3_000_000
MAX_UNTRUSTED = 0.5
# Noise never stands this many of its own SDs high.
CLEAR_SDS = 6.0


def find_repeated_frames(change: IntArray) -> BoolArray:
    """Return which frames only repeat the one before, as in videos. The first is never taken to."""
    same = change <= COPY_SHARE * sorted(change.tolist())[len(change) * 9 // 10]
    same[0] = False
    return same


def find_blind_frames(view: View, moved: bool) -> BoolArray:
    """Return which frames match the background nowhere: a dropout, or the stand on the move."""
    sampled_rows, rows = view.background[::32], view.hot.shape[1]
    blind = view.offsets.max(axis=1) < -0.5 * int(sampled_rows.sum(dtype=np.uint32)) / sampled_rows.size
    if not moved or np.count_nonzero(view.hot) <= MOVED_ROWS * rows:
        return blind
    for frame in np.flatnonzero(np.count_nonzero(view.hot, axis=1) > MOVED_ROWS * rows):
        # A school lights many rows too, but only a moved bed darkens as much as it brightens.
        excess = view.cells[frame, ::4] - view.offsets[frame] - view.background[::4].astype(np.int16)
        seed = view.seed[::4].astype(np.int16)
        dark, bright = np.count_nonzero(excess < -seed), np.count_nonzero(excess > seed)
        blind[frame] |= min(dark, bright) > MOVED_CELLS * excess.size and dark < 1.5 * bright < 2.25 * dark
    return blind


@dataclass(frozen=True)
class Visibility:
    """Says how well the sonar could see in one segment.

    It is `alive` if the picture changes at all. `bed` is the share of ranges that show a fixed texture, and `blind` the
    share of frames that were blind. `shaded` is the mean share of ranges at which a shadow lay.
    """

    start_us: int
    end_us: int
    frames: int
    alive: bool
    bed: float
    blind: float
    targets_per_frame: float
    shaded: float


def assess_visibility(window: Window, blind_frames: int, targets_per_frame: float, shaded: float) -> Visibility:
    """Return the visibility of a window's segment, given what the search of it found."""
    segment, frames = window.segment, len(window.segment.frames)
    textures = [segment.texture, *(neighbour.texture for neighbour in window.neighbours)]
    if len(textures) == 1 and frames > 1:
        textures = [texture_of(half[:, SAMPLED_ROWS].mean(axis=0)) for half in np.array_split(segment.cells, 2)]
    # Whatever blocks a sonar has a texture of its own, so the nearest ranges do not count.
    near = min(int(OBSTACLE_M / window.grid.fan.cell_m / SAMPLED_ROWS.step), len(textures[0]) // 3)
    bed = 0.0
    for other in textures[1:]:
        bed = bed if bed > 0.9 else max(bed, bed_share(textures[0][near:], other[near:]))
    times_us = segment.times_us.tolist()
    start_us, last_us = min(times_us), max(times_us)
    end_us = last_us + (last_us - start_us) // max(frames - 1, 1)
    per_frame = blind_frames / frames, targets_per_frame, shaded
    return Visibility(start_us, end_us, frames, segment.unrest > 0, bed, *per_frame)


def clear_passages(detections: Detections, tracks: Groups, motion: Motion) -> BoolArray:
    """Return which tracks, of fish or not, plainly went by, as nothing does in front of a blocked sonar."""
    return (tracks.sum(detections["clarity"] > CLEAR_SDS) >= 5) & (motion.travel_m > motion.fan_m / 3)


def _fault(visibility: Visibility, best_bed: float, saw_passage: bool) -> str:
    """Return why a segment cannot be trusted, or "" if it can."""
    if visibility.blind > 0.5:
        return UNSTEADY
    if not visibility.alive:
        return BLANK
    if visibility.targets_per_frame > MANY_TARGETS:
        return ""
    if best_bed < MIN_BED:
        return "" if saw_passage else NO_BED
    return BLOCKED if visibility.bed < max(MIN_SHARE_OF_BEST * best_bed, MIN_BED / 2) else ""


def untrusted_stretches(visibilities: list[Visibility], saw_passage: bool) -> tuple[Untrusted, ...]:
    """Return the stretches of time in which a fish could have passed unseen, each with its reason.

    A view with no bed in it is trusted only if something was seen to pass.
    """
    best_bed = float(np.quantile([visibility.bed for visibility in visibilities], 0.9))
    faults: list[str] = []
    for visibility in visibilities:
        too_short = faults and visibility.frames < MIN_FRAMES_FOR_STATISTICS
        faults.append(faults[-1] if too_short else _fault(visibility, best_bed, saw_passage))
    stretches = []
    for faulty, run in groupby(zip(visibilities, faults, strict=True), key=lambda pair: bool(pair[1])):
        members, reasons = zip(*run, strict=True)
        start_us, end_us = min(m.start_us for m in members), max(m.end_us for m in members)
        if faulty and (end_us - start_us >= MIN_OUTAGE_US or len(members) == len(visibilities)):
            reason = max(sorted(set(reasons)), key=reasons.count)
            stretches.append(Untrusted(np.datetime64(start_us, "us"), np.datetime64(end_us, "us"), reason))
    return tuple(stretches)


def verdict(visibilities: list[Visibility], stretches: tuple[Untrusted, ...]) -> tuple[bool, str]:
    """Return whether the recording can be counted, and what a user should know."""
    if sum(visibility.frames for visibility in visibilities) < MIN_FRAMES_FOR_STATISTICS:
        return False, "too few frames to show a fish crossing"
    if not stretches:
        return True, ""
    lost_s = sum((stretch.end - stretch.start) / np.timedelta64(1, "s") for stretch in stretches)
    total_s = sum(visibility.end_us - visibility.start_us for visibility in visibilities) / 1e6
    reason = max(stretches, key=lambda stretch: stretch.end - stretch.start).reason
    return bool(lost_s < MAX_UNTRUSTED * total_s), f"for {min(lost_s, total_s):.0f} s of {total_s:.0f} s {reason}"
