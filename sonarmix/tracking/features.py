"""What lies near a detection in its frame.

Sound that returns by way of the surface or the bed repeats a target, fainter and farther off, with exactly its bearing
and its beat. A companion has those only roughly, and a piece of the same body lies in line with it.

What can be said of each track's looks and behaviour, in units that mean the same on any sonar.

The track network's inputs: physical measurements, in units that mean the same on any sonar.

A track that runs to the left is mirrored, and nothing here says which way is upstream.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import CUT_BY_RANGE, CUT_LEFT, CUT_RIGHT, FULL_CONTRAST, Detections, is_whole
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.length import Lengths, aspect_rad, wrapped
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.networks import columns, soft

# A second echo lies up to this far behind its target. A companion may be that far behind the fish.
MAX_SOURCE_M, MAX_COMPANION_M = 2.5, 0.7
MIN_NEIGHBOUR_M = 0.15


class _Neighbours:
    def __init__(self, detections: Detections, tracks: Groups, velocity: FloatArray) -> None:
        self.detections, self.velocity = detections, velocity
        self.lasting = np.log(tracks.sizes.clip(max=60))[tracks.of]
        self.range_m = np.hypot(detections["x_m"], detections["y_m"])
        self.bearing = np.arctan2(detections["x_m"], detections["y_m"])
        self.place = 1000.0 * detections["frame"] + self.range_m
        sizeable = np.flatnonzero(detections["length_m"] > MIN_NEIGHBOUR_M)
        self.sizeable = sizeable[np.argsort(self.place[sizeable], kind="stable")]
        self.places = self.place[self.sizeable]

    def _compared(self, own: IntArray, other: IntArray, heading: FloatArray) -> FloatArray:
        seen = self.detections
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
        """For each detection: the likeliest source if it is an echo, the nearest body, and how many are near."""
        length_m, contrast = self.detections["length_m"], self.detections["contrast"]
        spans = (np.searchsorted(self.places, self.place[rows] + m) for m in (-MAX_SOURCE_M, MAX_COMPANION_M))
        which, other = pairs_in_spans(*spans)
        own, other = rows[which], self.sizeable[other]
        behind_m, aside_m = self.range_m[own] - self.range_m[other], np.abs(self.bearing[own] - self.bearing[other])
        aside_m *= self.range_m[own]
        slip, apart_m = aside_m / np.maximum(length_m[own], length_m[other]), np.hypot(behind_m, aside_m / 3)
        in_front = (behind_m > 0) & (slip < 0.5) & (length_m[other] > 0.6 * length_m[own])
        near = (own != other) & (apart_m < MAX_COMPANION_M)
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


# Weed occupies one square of water, this large both ways, in spell after spell of this length.
SQUARE_M, SPELL_S = 0.4, 8.0
# The direction of a path is taken over this many frames either way.
PATH_FRAMES = 4
# A salmon's tail beats about twice a second.
HALF_BEAT_S = 0.25


@dataclass(frozen=True)
class Appearance:
    """`clarity` is contrast over the noise floor. `presence` is the share of its frames in which the track was seen.

    `alone` counts the frames in which it had a detection to itself.
    `thickness_ratio` is thickness over length, and `crowd` counts small or faint blobs nearby.
    `length_jitter` is the change of length from frame to frame, as a share, and `jitter_m` that of the path in range.
    `occupancy` is the share of the recording for which something shows along its path.
    """

    clarity: FloatArray
    presence: FloatArray
    alone: FloatArray
    thickness_ratio: FloatArray
    crowd: FloatArray
    length_jitter: FloatArray
    jitter_m: FloatArray
    occupancy: FloatArray


@dataclass(frozen=True)
class TailBeat:
    """How a body moves in the `frames` that show all of it.

    `yaw_m` is the quick swing of its ends, and `flex_m` the change in its bend. No body changes in
    thickness, so `noise_m`, the apparent change in that, says how much of either is noise. `fixed_bend_m` is a bend
    that never straightens. `crab_rad` is the body's angle to its own path.
    """

    frames: FloatArray
    yaw_m: FloatArray
    flex_m: FloatArray
    noise_m: FloatArray
    fixed_bend_m: FloatArray
    crab_rad: FloatArray


def _occupancy(detections: Detections, tracks: Groups) -> FloatArray:
    sizeable = detections["length_m"] > SQUARE_M / 2
    column, row = (np.floor(detections[name][sizeable] / SQUARE_M).astype(np.int64) for name in ("x_m", "y_m"))
    spell = (detections["clock_s"][sizeable] / SPELL_S).astype(np.int64)
    spells = spell.max(initial=0) + 1
    _, square = np.unique(row * 1000 + column, return_inverse=True)
    visits = np.zeros(len(detections))
    # A passing fish may fall in two spells by itself.
    visits[sizeable] = np.maximum(np.bincount(np.unique(square * spells + spell) // spells)[square] - 2, 0)
    return tracks.mean(visits, sizeable) / max(spells - 2, 3)


def _appearance(detections: Detections, tracks: Groups) -> Appearance:
    length_m, clock_s, alone = detections["length_m"], detections["clock_s"], detections["shared"] == 0
    # A long gap is a fish holding still or hidden, which says nothing of how well it was seen otherwise.
    frames = tracks.sum(np.minimum(tracks.steps(detections["frame"]), 6)) + 1
    whole, own_m = is_whole(detections) + 0.01, length_m * (alone + 0.01)
    step_s = np.maximum(tracks.steps(clock_s), 1e-3)
    swerve_m = np.abs(tracks.steps(tracks.steps(detections["y_m"]) / step_s)) * np.minimum(step_s, 0.4)
    return Appearance(
        clarity=tracks.mean(detections["contrast"] / detections["floor"], own_m),
        presence=tracks.sizes / frames,
        alone=tracks.sum(alone),
        thickness_ratio=tracks.mean(detections["thickness_m"] / length_m, own_m),
        crowd=tracks.mean(detections["crowd"]),
        length_jitter=tracks.mean(np.abs(tracks.steps(length_m)), whole) / tracks.mean(length_m, whole),
        jitter_m=tracks.mean(np.minimum(swerve_m, 0.3), tracks.rank > 1),
        occupancy=_occupancy(detections, tracks),
    )


def _clipped_rms(tracks: Groups, off: FloatArray, used: BoolArray, lost: int) -> FloatArray:
    """With wild frames reined in, and `lost` degrees of freedom."""
    limit = 3 * np.nan_to_num(tracks.median(np.abs(off), used))
    squares = tracks.sum(used * np.minimum(np.abs(off), limit[tracks.of]) ** 2)
    return np.sqrt(squares / np.maximum(tracks.sum(used) - lost, 1)) + 1e-4


def _detrended_rms(tracks: Groups, clock_s: FloatArray, values: FloatArray, used: BoolArray) -> FloatArray:
    """The RMS about a straight line in time."""
    return _clipped_rms(tracks, tracks.line(clock_s, values, used + 1e-9)[1], used, lost=2)


def _beat_lag(detections: Detections, tracks: Groups) -> IntArray:
    """For each track, the detections in half a tail beat."""
    step_s = tracks.median(tracks.steps(detections["clock_s"]), ~tracks.starts)
    return np.maximum(np.rint(HALF_BEAT_S / np.nan_to_num(step_s, nan=1.0)), 1).astype(np.int64)


def _beat_rms(tracks: Groups, clock_s: FloatArray, values: FloatArray, used: BoolArray, lag: IntArray) -> FloatArray:
    """As `_detrended_rms`, less any sway that is too slow for a tail beat. A stick rocks in the current, but slowly."""
    before, after = tracks.flanks(np.arange(len(values)), lag)
    flanked = used & used[before] & used[after] & (after - before == 2 * lag)
    quick = _clipped_rms(tracks, values - (values[before] + values[after]) / 2, flanked, lost=0)
    return np.minimum(_detrended_rms(tracks, clock_s, values, used), np.where(tracks.sum(flanked) >= 3, quick, np.inf))


def _tail_beat(detections: Detections, tracks: Groups, lengths: Lengths, lag: IntArray) -> TailBeat:
    """Only frames that show the whole body are used: a bent stick changes shape too when part of it is hidden."""
    half_m, clock_s = np.maximum(detections["half_m"], 1e-3), detections["clock_s"]
    uncut = is_whole(detections) | (lengths.partial[tracks.of] & (detections["shared"] == 0))
    (usual_m,) = tracks.quantiles(half_m, uncut, 0.6)
    used = uncut & (np.abs(half_m - usual_m[tracks.of]) < 0.25 * usual_m[tracks.of])
    heading_rad = detections["axis_rad"] + detections["tilt_m"] / half_m
    heading_rad[used] = np.cumsum(wrapped(np.diff(heading_rad[used], prepend=0)))
    step_x, step_y = (tracks.advance(detections[name], PATH_FRAMES) for name in ("x_m", "y_m"))
    crab_rad = np.abs(wrapped(detections["axis_rad"] - np.arctan2(step_y, step_x)))
    weights = used + 1e-6
    return TailBeat(
        frames=tracks.sum(used),
        yaw_m=_beat_rms(tracks, clock_s, heading_rad, used, lag[tracks.of]) * tracks.mean(half_m, weights),
        flex_m=_detrended_rms(tracks, clock_s, detections["bend_m"], used),
        noise_m=_detrended_rms(tracks, clock_s, detections["thickness_m"], used),
        fixed_bend_m=np.abs(tracks.mean(detections["bend_m"], weights)),
        crab_rad=tracks.mean(crab_rad, weights * (step_x**2 + step_y**2)),
    )


# The speed at a detection is taken over this many of them either way.
SPEED_REACH = 2
# A bend or a yaw of this much is about the least that a tail beat gives.
BEAT_M = 0.006


def _log(*values: FloatArray) -> FloatArray:
    return np.log(np.maximum(columns(*values), 1e-4))


class TrackFeatures:
    """`of_tracks` has a row for every track. Detections are many, so theirs are made as they are asked for."""

    def __init__(self, detections: Detections, tracks: Groups, motion: Motion, lengths: Lengths) -> None:
        self.detections, self.tracks, self.motion, self.lengths = detections, tracks, motion, lengths
        self.heading = np.where(detections["x_m"][tracks.last] < detections["x_m"][tracks.first], -1.0, 1.0)
        seconds = np.maximum(tracks.advance(detections["clock_s"], SPEED_REACH), 0.01)
        self.velocity = columns(*(tracks.advance(detections[name], SPEED_REACH) / seconds for name in ("x_m", "y_m")))
        self.neighbours = _Neighbours(detections, tracks, self.velocity[:, 0])
        self.lag = _beat_lag(detections, tracks)
        self.yaw_rad = detections["axis_rad"] + detections["tilt_m"] / np.maximum(detections["half_m"], 1e-3)
        self.looks, self.tail_beat = _appearance(detections, tracks), _tail_beat(detections, tracks, lengths, self.lag)
        self.of_tracks = columns(self._shape(), self._path())

    def _shape(self) -> FloatArray:
        looks, tail_beat, lengths = self.looks, self.tail_beat, self.lengths
        return columns(
            _log(lengths.length_m, lengths.sd_m / lengths.length_m, looks.clarity, looks.thickness_ratio),
            _log(
                tail_beat.yaw_m,
                tail_beat.flex_m,
                tail_beat.noise_m,
                tail_beat.fixed_bend_m + 1e-3,
                tail_beat.crab_rad + 0.02,
            ),
            np.log1p(columns(looks.alone, tail_beat.frames).clip(max=100)),
            soft(columns(looks.length_jitter, looks.jitter_m, looks.occupancy), 0.05),
            looks.presence,
            np.log1p(looks.crowd),
            lengths.partial,
            lengths.wider_than_fan,
            np.full(len(self.tracks), lengths.logarithmic),
        )

    def _path(self) -> FloatArray:
        """A fish that passes comes from one edge of the fan and goes to the other. A piece of a path does not."""
        seen, tracks, motion = self.detections, self.tracks, self.motion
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
            -tracks.max(-np.where(tracks.starts, 8, seen["affinity"])).clip(min=-8),
            _log(motion.fan_m),
        )

    def _beat(self, rows: IntArray, lag: IntArray | int) -> FloatArray:
        """How far the pose departs from the mean of those before and after. Thickness departs by noise alone."""
        seen, (before, after) = self.detections, self.tracks.flanks(rows, lag)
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
        """The signed changes of pose into each detection and out of it. A wave runs down a fish; noise has no order."""
        seen, own = self.detections, self.tracks.of[rows]
        before, after = self.tracks.flanks(rows, 1)
        changes = []
        for one, other in ((before, rows), (rows, after)):
            yaw_m = wrapped(self.yaw_rad[other] - self.yaw_rad[one]) * seen["half_m"][rows]
            bend_m, wave_m = (seen[name][other] - seen[name][one] for name in ("bend_m", "wave_m"))
            changes += [self.heading[own] * yaw_m, bend_m, self.heading[own] * wave_m]
        return soft(columns(*changes), 2 * BEAT_M)

    def of_detections(self, rows: IntArray) -> FloatArray:
        seen, own = self.detections.take(rows), self.tracks.of[rows]
        heading, usual_m, length_m = self.heading[own], self.lengths.length_m[own], seen["length_m"]
        leftward, cut = (heading < 0)[:, None], seen["cut"]
        patch = np.where(leftward[:, None], seen["patch"][:, :, ::-1], seen["patch"]).reshape(len(rows), -1)
        shades = columns(patch, np.where(leftward, seen["ground"][:, ::-1], seen["ground"]), seen["ray"])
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
