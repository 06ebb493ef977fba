"""What lies near a sighting in its frame.

Sound that returns by way of the surface or the bed repeats a target, fainter and farther off, with exactly its bearing
and its beat. A companion has those only roughly, and a piece of the same body lies in line with it.

What can be said of each track's looks and behaviour, in units that mean the same on any sonar.

The track network's inputs: physical measurements, in units that mean the same on any sonar.

A track that runs to the left is mirrored, and nothing here says which way is upstream.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import CUT_BY_RANGE, CUT_LEFT, CUT_RIGHT, FULL_CONTRAST, Sightings, is_whole
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.length import Lengths, aspect_rad, wrapped
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.networks import columns, soft

# A second echo lies up to this far behind its target. A companion may be that far behind the fish.
FARTHEST_SOURCE_M, FARTHEST_COMPANION_M = 2.5, 0.7
SMALLEST_M = 0.15


class Neighbours:
    def __init__(self, sightings: Sightings, tracks: Groups, velocity: FloatArray) -> None:
        self.sightings, self.velocity = sightings, velocity
        self.lasting = np.log(tracks.sizes.clip(max=60))[tracks.of]
        self.range_m = np.hypot(sightings["x_m"], sightings["y_m"])
        self.bearing = np.arctan2(sightings["x_m"], sightings["y_m"])
        self.place = 1000.0 * sightings["frame"] + self.range_m
        sizeable = np.flatnonzero(sightings["length_m"] > SMALLEST_M)
        self.sizeable = sizeable[np.argsort(self.place[sizeable], kind="stable")]
        self.places = self.place[self.sizeable]

    def _compared(self, own: IntArray, other: IntArray, heading: FloatArray) -> FloatArray:
        seen = self.sightings
        return columns(
            np.ones(len(own)),
            soft(self.range_m[own] - self.range_m[other], 0.15),
            soft(heading * (self.bearing[own] - self.bearing[other]) * self.range_m[own], 0.06),
            *(np.log(seen[name][own] / seen[name][other]) for name in ("contrast", "length_m", "thickness_m")),
            soft(np.abs(wrapped(seen["axis_rad"][own] - seen["axis_rad"][other])), 0.04),
            soft(np.abs(seen["bend_m"][own] - seen["bend_m"][other]), 0.008),
            soft(np.abs(self.velocity[own] - self.velocity[other]), 0.07),
            self.lasting[other] - self.lasting[own],
            seen["shared"][other],
        )

    def of(self, rows: IntArray, heading: FloatArray) -> FloatArray:
        """For each sighting: the likeliest source if it is an echo, the nearest body, and how many are near."""
        length_m, contrast = self.sightings["length_m"], self.sightings["contrast"]
        spans = (np.searchsorted(self.places, self.place[rows] + m) for m in (-FARTHEST_SOURCE_M, FARTHEST_COMPANION_M))
        which, other = pairs_in_spans(*spans)
        own, other = rows[which], self.sizeable[other]
        behind_m, aside_m = self.range_m[own] - self.range_m[other], np.abs(self.bearing[own] - self.bearing[other])
        aside_m *= self.range_m[own]
        slip, apart_m = aside_m / np.maximum(length_m[own], length_m[other]), np.hypot(behind_m, aside_m / 3)
        in_front = (behind_m > 0) & (slip < 0.5) & (length_m[other] > 0.6 * length_m[own])
        near = (own != other) & (apart_m < FARTHEST_COMPANION_M)
        parts = []
        for likely, cost in (
            (in_front, slip + 0.3 * contrast[own] / contrast[other] + 0.05 * behind_m),
            (near, apart_m),
        ):
            best = np.flatnonzero(likely)[Groups(which[likely]).argmin(cost[likely])]
            compared = self._compared(own[best], other[best], heading[which[best]])
            parts.append(np.zeros((len(rows), compared.shape[1]), np.float32))
            parts[-1][which[best]] = compared
        return columns(*parts, np.log1p(np.bincount(which[near], minlength=len(rows))))


# Weed haunts one patch of water, this large both ways, in spell after spell of this length.
PATCH_M, SPELL_S = 0.4, 8.0
# The direction of a path is taken over this many frames either way.
PATH_FRAMES = 4
# A salmon's tail beats about twice a second.
HALF_BEAT_S = 0.25


@dataclass(frozen=True)
class Looks:
    """`clarity` is contrast over the noise floor. `presence` is the share of its frames in which the track was seen.

    `alone` counts the frames in which it had a sighting to itself.
    `stoutness` is thickness over length, and `crowd` counts small or faint blobs nearby.
    `restlessness` is the change of length from frame to frame, as a share, and `jitter_m` that of the path in range.
    `haunting` is the share of the recording for which something shows along its path.
    """

    clarity: FloatArray
    presence: FloatArray
    alone: FloatArray
    stoutness: FloatArray
    crowd: FloatArray
    restlessness: FloatArray
    jitter_m: FloatArray
    haunting: FloatArray


@dataclass(frozen=True)
class Stroke:
    """How a body moves in the `frames` that show all of it.

    `yaw_m` is the quick swing of its ends, and `flex_m` the change in its bend. No body changes in
    thickness, so `noise_m`, the apparent change in that, says how much of either is only noise. `crook_m` is a bend
    that never straightens. `crab_rad` is the body's angle to its own path.
    """

    frames: FloatArray
    yaw_m: FloatArray
    flex_m: FloatArray
    noise_m: FloatArray
    crook_m: FloatArray
    crab_rad: FloatArray


def _haunting(sightings: Sightings, tracks: Groups) -> FloatArray:
    sizeable = sightings["length_m"] > PATCH_M / 2
    column, row = (np.floor(sightings[name][sizeable] / PATCH_M).astype(np.int64) for name in ("x_m", "y_m"))
    spell = (sightings["clock_s"][sizeable] / SPELL_S).astype(np.int64)
    spells = spell.max(initial=0) + 1
    _, patch = np.unique(row * 1000 + column, return_inverse=True)
    visits = np.zeros(len(sightings))
    # A passing fish may fall in two spells by itself.
    visits[sizeable] = np.maximum(np.bincount(np.unique(patch * spells + spell) // spells)[patch] - 2, 0)
    return tracks.mean(visits, sizeable) / max(spells - 2, 3)


def looks_of(sightings: Sightings, tracks: Groups) -> Looks:
    length_m, clock_s, alone = sightings["length_m"], sightings["clock_s"], sightings["shared"] == 0
    # A long gap is a fish holding still or hidden, which says nothing of how well it was seen otherwise.
    frames = tracks.sum(np.minimum(tracks.steps(sightings["frame"]), 6)) + 1
    whole, own_m = is_whole(sightings) + 0.01, length_m * (alone + 0.01)
    step_s = np.maximum(tracks.steps(clock_s), 1e-3)
    swerve_m = np.abs(tracks.steps(tracks.steps(sightings["y_m"]) / step_s)) * np.minimum(step_s, 0.4)
    return Looks(
        clarity=tracks.mean(sightings["contrast"] / sightings["floor"], own_m),
        presence=tracks.sizes / frames,
        alone=tracks.sum(alone),
        stoutness=tracks.mean(sightings["thickness_m"] / length_m, own_m),
        crowd=tracks.mean(sightings["crowd"]),
        restlessness=tracks.mean(np.abs(tracks.steps(length_m)), whole) / tracks.mean(length_m, whole),
        jitter_m=tracks.mean(np.minimum(swerve_m, 0.3), tracks.rank > 1),
        haunting=_haunting(sightings, tracks),
    )


def _tamed_rms(tracks: Groups, off: FloatArray, used: BoolArray, lost: int) -> FloatArray:
    """With wild frames reined in, and `lost` degrees of freedom."""
    limit = 3 * np.nan_to_num(tracks.median(np.abs(off), used))
    squares = tracks.sum(used * np.minimum(np.abs(off), limit[tracks.of]) ** 2)
    return np.sqrt(squares / np.maximum(tracks.sum(used) - lost, 1)) + 1e-4


def _swing(tracks: Groups, clock_s: FloatArray, values: FloatArray, used: BoolArray) -> FloatArray:
    """The RMS about a straight line in time."""
    return _tamed_rms(tracks, tracks.line(clock_s, values, used + 1e-9)[1], used, lost=2)


def beat_lag(sightings: Sightings, tracks: Groups) -> IntArray:
    """For each track, the sightings in half a tail beat."""
    step_s = tracks.median(tracks.steps(sightings["clock_s"]), ~tracks.starts)
    return np.maximum(np.rint(HALF_BEAT_S / np.nan_to_num(step_s, nan=1.0)), 1).astype(np.int64)


def _quick_swing(tracks: Groups, clock_s: FloatArray, values: FloatArray, used: BoolArray, lag: IntArray) -> FloatArray:
    """As `_swing`, less any sway that is too slow for a tail beat. A stick rocks in the current, but slowly."""
    before, after = tracks.flanks(np.arange(len(values)), lag)
    flanked = used & used[before] & used[after] & (after - before == 2 * lag)
    quick = _tamed_rms(tracks, values - (values[before] + values[after]) / 2, flanked, lost=0)
    return np.minimum(_swing(tracks, clock_s, values, used), np.where(tracks.sum(flanked) >= 3, quick, np.inf))


def stroke_of(sightings: Sightings, tracks: Groups, lengths: Lengths, lag: IntArray) -> Stroke:
    """Only frames that show the whole body are used: a bent stick changes shape too when part of it is hidden."""
    half_m, clock_s = np.maximum(sightings["half_m"], 1e-3), sightings["clock_s"]
    uncut = is_whole(sightings) | (lengths.partial[tracks.of] & (sightings["shared"] == 0))
    (usual_m,) = tracks.quantiles(half_m, uncut, 0.6)
    used = uncut & (np.abs(half_m - usual_m[tracks.of]) < 0.25 * usual_m[tracks.of])
    heading_rad = sightings["axis_rad"] + sightings["tilt_m"] / half_m
    heading_rad[used] = np.cumsum(wrapped(np.diff(heading_rad[used], prepend=0)))
    step_x, step_y = (tracks.advance(sightings[name], PATH_FRAMES) for name in ("x_m", "y_m"))
    crab_rad = np.abs(wrapped(sightings["axis_rad"] - np.arctan2(step_y, step_x)))
    weights = used + 1e-6
    return Stroke(
        frames=tracks.sum(used),
        yaw_m=_quick_swing(tracks, clock_s, heading_rad, used, lag[tracks.of]) * tracks.mean(half_m, weights),
        flex_m=_swing(tracks, clock_s, sightings["bend_m"], used),
        noise_m=_swing(tracks, clock_s, sightings["thickness_m"], used),
        crook_m=np.abs(tracks.mean(sightings["bend_m"], weights)),
        crab_rad=tracks.mean(crab_rad, weights * (step_x**2 + step_y**2)),
    )


# The speed at a sighting is taken over this many of them either way.
SPEED_REACH = 2
# A bend or a yaw of this much is about the least that a tail beat gives.
BEAT_M = 0.006


def _log(*values: FloatArray) -> FloatArray:
    return np.log(np.maximum(columns(*values), 1e-4))


class Evidence:
    """`of_tracks` has a row for every track. Sightings are many, so theirs are made as they are asked for."""

    def __init__(self, sightings: Sightings, tracks: Groups, motion: Motion, lengths: Lengths) -> None:
        self.sightings, self.tracks, self.motion, self.lengths = sightings, tracks, motion, lengths
        self.heading = np.where(sightings["x_m"][tracks.last] < sightings["x_m"][tracks.first], -1.0, 1.0)
        seconds = np.maximum(tracks.advance(sightings["clock_s"], SPEED_REACH), 0.01)
        self.velocity = columns(*(tracks.advance(sightings[name], SPEED_REACH) / seconds for name in ("x_m", "y_m")))
        self.neighbours = Neighbours(sightings, tracks, self.velocity[:, 0])
        self.lag = beat_lag(sightings, tracks)
        self.yaw_rad = sightings["axis_rad"] + sightings["tilt_m"] / np.maximum(sightings["half_m"], 1e-3)
        self.looks, self.stroke = looks_of(sightings, tracks), stroke_of(sightings, tracks, lengths, self.lag)
        self.of_tracks = columns(self._shape(), self._path())

    def _shape(self) -> FloatArray:
        looks, stroke, lengths = self.looks, self.stroke, self.lengths
        return columns(
            _log(lengths.length_m, lengths.sd_m / lengths.length_m, looks.clarity, looks.stoutness),
            _log(stroke.yaw_m, stroke.flex_m, stroke.noise_m, stroke.crook_m + 1e-3, stroke.crab_rad + 0.02),
            np.log1p(columns(looks.alone, stroke.frames).clip(max=100)),
            soft(columns(looks.restlessness, looks.jitter_m, looks.haunting), 0.05),
            looks.presence,
            np.log1p(looks.crowd),
            lengths.partial,
            lengths.wider_than_fan,
            np.full(len(self.tracks), lengths.logarithmic),
        )

    def _path(self) -> FloatArray:
        """A fish that passes comes from one edge of the fan and goes to the other. A piece of a path does not."""
        seen, tracks, motion = self.sightings, self.tracks, self.motion
        onward_m, alone = seen["x_m"] * self.heading[tracks.of], seen["shared"] == 0
        ends_m = columns(onward_m[tracks.first], onward_m[tracks.last], -tracks.max(-onward_m), tracks.max(onward_m))
        return columns(
            soft(ends_m, 0.2),
            ends_m / motion.fan_m[:, None],
            motion.side != 0,
            motion.loose_ends,
            seen["cut"][tracks.first] != 0,
            seen["cut"][tracks.last] != 0,
            np.log1p(columns(tracks.sum(alone & (onward_m < 0)), tracks.sum(alone & (onward_m > 0))).clip(max=50)),
            soft(np.minimum(motion.seconds, 30), 1),
            soft(np.abs(motion.velocity_x), 0.2),
            soft(tracks.max(tracks.steps(seen["clock_s"])), 0.5),
            -tracks.max(-np.where(tracks.starts, 8, seen["bond"])).clip(min=-8),
            _log(motion.fan_m),
        )

    def _beat(self, rows: IntArray, lag: IntArray | int) -> FloatArray:
        """How far the pose departs from the mean of those before and after. Thickness departs by noise alone."""
        seen, (before, after) = self.sightings, self.tracks.flanks(rows, lag)
        yaw_rad = wrapped(self.yaw_rad[rows] - self.yaw_rad[before]) + wrapped(self.yaw_rad[rows] - self.yaw_rad[after])
        bend, wave, thickness, y, x, length = (
            2 * seen[name][rows] - seen[name][before] - seen[name][after]
            for name in ("bend_m", "wave_m", "thickness_m", "y_m", "x_m", "length_m")
        )
        return columns(
            soft(np.abs(columns(yaw_rad * seen["half_m"][rows], bend, wave, thickness, y)), 2 * BEAT_M),
            soft(np.abs(columns(x, length)), 0.05),
            after - before == 2 * lag,
            soft(seen["clock_s"][after] - seen["clock_s"][before], 0.3),
        )

    def _ripple(self, rows: IntArray) -> FloatArray:
        """The signed changes of pose into each sighting and out of it. A wave runs down a fish; noise has no order."""
        seen, own = self.sightings, self.tracks.of[rows]
        before, after = self.tracks.flanks(rows, 1)
        changes = []
        for one, other in ((before, rows), (rows, after)):
            yaw_m = wrapped(self.yaw_rad[other] - self.yaw_rad[one]) * seen["half_m"][rows]
            bend_m, wave_m = (seen[name][other] - seen[name][one] for name in ("bend_m", "wave_m"))
            changes += [self.heading[own] * yaw_m, bend_m, self.heading[own] * wave_m]
        return soft(columns(*changes), 2 * BEAT_M)

    def of_sightings(self, rows: IntArray) -> FloatArray:
        seen, own = self.sightings.take(rows), self.tracks.of[rows]
        heading, usual_m, length_m = self.heading[own], self.lengths.length_m[own], seen["length_m"]
        leftward, cut = (heading < 0)[:, None], seen["cut"]
        portrait = np.where(leftward[:, None], seen["portrait"][:, :, ::-1], seen["portrait"]).reshape(len(rows), -1)
        shades = columns(portrait, np.where(leftward, seen["ground"][:, ::-1], seen["ground"]), seen["ray"])
        aspect, velocity = aspect_rad(seen), self.velocity[rows]
        crab_rad = np.abs(wrapped(seen["axis_rad"] - np.arctan2(velocity[:, 1], velocity[:, 0])))
        widths_m = columns(seen["beam_width_m"], seen["smoothing_m"], seen["cell_m"], seen["thickness_m"])
        return columns(
            _log(self.lengths.each_m[rows] / usual_m).clip(-1, 1),
            _log(length_m / usual_m, length_m, seen["contrast"], seen["contrast"] / seen["floor"]),
            _log(*widths_m.T),
            columns(widths_m, seen["core_m"], 2 * seen["half_m"], seen["chord_m"]) / length_m[:, None],
            seen["end_level"] / seen["contrast"],
            heading * (seen["start_m"] + seen["chord_m"] / 2) / length_m,
            heading * aspect,
            np.cos(aspect) ** 2,
            soft(crab_rad, 0.1),
            soft(columns(seen["bend_m"], heading * seen["wave_m"], heading * seen["tilt_m"]), 2 * BEAT_M),
            soft(heading * (velocity[:, 0] - self.motion.velocity_x[own]), 0.1),
            soft(columns(heading * velocity[:, 0], np.abs(velocity[:, 1])), 0.2),
            np.abs(seen["x_m"]) / seen["fan_m"],
            cut & np.where(heading < 0, CUT_LEFT, CUT_RIGHT) != 0,
            cut & np.where(heading < 0, CUT_RIGHT, CUT_LEFT) != 0,
            cut & CUT_BY_RANGE != 0,
            seen["shared"],
            np.log1p(seen["crowd"]),
            soft(seen["bed_variance"], 30),
            self._ripple(rows),
            self._beat(rows, 1),
            self._beat(rows, self.lag[own]),
            self.neighbours.of(rows, heading),
            shades / np.float32(FULL_CONTRAST),
        )
