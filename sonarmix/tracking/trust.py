"""When the sonar could not have seen a fish. Such time is no count, never a zero."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sonarmix.arrays import BoolArray, IntArray
from sonarmix.tracking.background import GLANCE, SD_PER_DEVIATION
from sonarmix.tracking.result import Untrusted
from sonarmix.tracking.segments import FEWEST_FRAMES_FOR_STATISTICS, Segment

BLANK = "the frames are blank or frozen"
NO_BED = "no river bed is in view (the sonar is blocked or out of the water)"
BLOCKED = "most of the view is lost (the sonar is blocked or out of the water)"
UNSTEADY = "the picture is unsteady (the sonar is moving or dropping frames)"

# A sonar aimed for counting shows the bed over at least this share of its range.
LEAST_BED = 0.12
# Against the recording's own best view.
LEAST_SHARE_OF_BEST = 0.4
# A fish takes longer than this to cross, so a shorter lapse loses none.
SHORTEST_LAPSE_US = 3_000_000
MOST_UNTRUSTED = 0.5


@dataclass(frozen=True)
class Sight:
    """How well one segment could see. `bed` is the share of ranges that show a fixed texture."""

    start_us: int
    end_us: int
    frames: int
    alive: bool
    bed: float
    blind: float


def repeated(change: IntArray) -> BoolArray:
    """Frames that only repeat the one before, as videos do. The first has nothing to be compared with."""
    same = change <= 0.2 * np.sort(change)[len(change) * 9 // 10]
    same[0] = False
    return same


def assess(segment: Segment, blind: BoolArray) -> Sight:
    frames, times_us = len(blind), segment.times_us
    picture = segment.mean[GLANCE].astype(np.float32)
    noise = segment.deviation[GLANCE].mean(axis=1, dtype=np.float32) * SD_PER_DEVIATION
    # Differences along range cancel the beams' own gains, which show in air too.
    texture = np.diff(picture, axis=0).std(axis=1) / np.sqrt(2)
    bed = np.count_nonzero(texture > 1.8 * noise[1:] / np.sqrt(frames) + 0.3) / max(len(texture), 1)
    start_us, last_us = int(times_us.min()), int(times_us.max())
    end_us = last_us + (last_us - start_us) // max(frames - 1, 1)
    return Sight(start_us, end_us, frames, bool(noise.max() > 0.05), bed, np.count_nonzero(blind) / frames)


def _fault(sight: Sight, best_bed: float, saw_fish: bool) -> str:
    if sight.blind > 0.5:
        return UNSTEADY
    if not sight.alive:
        return BLANK
    if best_bed < LEAST_BED:
        return "" if saw_fish else NO_BED
    return BLOCKED if sight.bed < max(LEAST_SHARE_OF_BEST * best_bed, LEAST_BED / 2) else ""


def untrusted_stretches(sights: list[Sight], saw_fish: bool) -> tuple[Untrusted, ...]:
    """A view with no bed in it is trusted only if a fish was seen in it."""
    best_bed = float(np.quantile([sight.bed for sight in sights], 0.9))
    faults: list[str] = []
    for sight in sights:
        too_short = faults and sight.frames < FEWEST_FRAMES_FOR_STATISTICS
        faults.append(faults[-1] if too_short else _fault(sight, best_bed, saw_fish))
    stretches = []
    for faulty, run in groupby(zip(sights, faults, strict=True), key=lambda pair: bool(pair[1])):
        members, reasons = zip(*run, strict=True)
        start_us, end_us = min(m.start_us for m in members), max(m.end_us for m in members)
        if faulty and (end_us - start_us >= SHORTEST_LAPSE_US or len(members) == len(sights)):
            reason = max(sorted(set(reasons)), key=reasons.count)
            stretches.append(Untrusted(np.datetime64(start_us, "us"), np.datetime64(end_us, "us"), reason))
    return tuple(stretches)


def verdict(sights: list[Sight], stretches: tuple[Untrusted, ...]) -> tuple[bool, str]:
    """Whether the recording can be counted, and what a user should know."""
    if sum(sight.frames for sight in sights) < FEWEST_FRAMES_FOR_STATISTICS:
        return False, "too few frames to show a fish crossing"
    if not stretches:
        return True, ""
    lost_s = sum((stretch.end - stretch.start) / np.timedelta64(1, "s") for stretch in stretches)
    total_s = sum(sight.end_us - sight.start_us for sight in sights) / 1e6
    reason = max(stretches, key=lambda stretch: stretch.end - stretch.start).reason
    return lost_s < MOST_UNTRUSTED * total_s, f"for {min(lost_s, total_s):.0f} s of {total_s:.0f} s {reason}"
