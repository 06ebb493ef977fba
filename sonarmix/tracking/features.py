"""Compute the track network's inputs: physical measurements, in units that mean the same on any sonar.

A track that runs to the left is mirrored, and nothing here says which way is upstream. Each input has a name, which
says what was measured; most are then compressed by a logarithm or by `soft`. The names are stored with the weights, so
adding, renaming or moving an input needs new training.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import CUT_BY_RANGE, CUT_LEFT, CUT_RIGHT, FULL_CONTRAST, Detections, is_whole
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.length import Lengths, aspect_rad, wrapped
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.networks import Inputs, columns, each, each_soft, prefixed, soft

# A second echo lies up to this far behind its target. A companion may be that far behind the fish.
MAX_SOURCE_M, MAX_COMPANION_M = 2.5, 0.7
# Anything shorter is nobody's neighbour.
MIN_NEIGHBOUR_M = 0.15
# Weed occupies one square of water, this large both ways, in one spell of time after another, each this long.
SQUARE_M, SPELL_S = 0.4, 8.0
# The direction of a path is taken over this many frames either way.
PATH_FRAMES = 4
# A salmon's tail beats about twice a second.
HALF_BEAT_S = 0.25
# The speed at a detection is taken over this many of them either way.
SPEED_REACH = 2
# A bend or a yaw of this much is about the least that a tail beat gives.
BEAT_M = 0.006


class _Neighbours:
    """Finds what lies near a detection in its frame.

    Sound that returns by way of the surface or the bed repeats a target, fainter and farther off, with exactly its
    bearing and its beat. A companion has those only roughly, and a piece of the same body lies in line with it.
    """

    def __init__(self, detections: Detections, tracks: Groups, velocity: FloatArray) -> None:
        self.detections, self.velocity = detections, velocity
        self.lasting = np.log(tracks.sizes.clip(max=60))[tracks.of]
        self.range_m = np.hypot(detections["x_m"], detections["y_m"])
        self.bearing = np.arctan2(detections["x_m"], detections["y_m"])
        self.place = 1000.0 * detections["frame"] + self.range_m
        sizeable = np.flatnonzero(detections["length_m"] > MIN_NEIGHBOUR_M)
        self.sizeable = sizeable[np.argsort(self.place[sizeable], kind="stable")]
        self.places = self.place[self.sizeable]

    def _compared(self, own: IntArray, other: IntArray, heading: FloatArray) -> Inputs:
        """Return how each detection in `own` differs from its neighbour in `other`."""
        seen = self.detections
        return {
            "found": np.ones(len(own)),
            "behind_m": soft(self.range_m[own] - self.range_m[other], 0.15),
            "ahead_m": soft(heading * (self.bearing[own] - self.bearing[other]) * self.range_m[own], 0.06),
            **{
                f"{name}_ratio": np.log(seen[field][own] / seen[field][other])
                for name, field in (("contrast", "contrast"), ("length", "length_m"), ("thickness", "thickness_m"))
            },
            "axis_gap_rad": soft(np.abs(wrapped(seen["axis_rad"][own] - seen["axis_rad"][other])), 0.04),
            "bend_gap_m": soft(np.abs(seen["bend_m"][own] - seen["bend_m"][other]), 0.008),
            "speed_gap_m_s": soft(np.abs(self.velocity[own] - self.velocity[other]), 0.07),
            "detections_ratio": self.lasting[other] - self.lasting[own],
            "shared": seen["shared"][other],
        }

    def of(self, rows: IntArray, heading: FloatArray) -> Inputs:
        """Compare each detection with its likeliest source, were it an echo, and with the nearest body.

        The inputs are zero where there is no such neighbour.
        """
        length_m, contrast = self.detections["length_m"], self.detections["contrast"]
        spans = (np.searchsorted(self.places, self.place[rows] + m) for m in (-MAX_SOURCE_M, MAX_COMPANION_M))
        which, other = pairs_in_spans(*spans)
        own, other = rows[which], self.sizeable[other]
        behind_m, aside_m = self.range_m[own] - self.range_m[other], np.abs(self.bearing[own] - self.bearing[other])
        aside_m *= self.range_m[own]
        slip, apart_m = aside_m / np.maximum(length_m[own], length_m[other]), np.hypot(behind_m, aside_m / 3)
        in_front = (behind_m > 0) & (slip < 0.5) & (length_m[other] > 0.6 * length_m[own])
        near = (own != other) & (apart_m < MAX_COMPANION_M)
        inputs = {}
        for role, likely, cost in (
            ("source", in_front, slip + 0.3 * contrast[own] / contrast[other] + 0.05 * behind_m),
            ("nearest", near, apart_m),
        ):
            best = np.flatnonzero(likely)[Groups(which[likely]).argmin(cost[likely])]
            for name, values in prefixed(role, self._compared(own[best], other[best], heading[which[best]])).items():
                inputs[name] = np.zeros(len(rows), np.float32)
                inputs[name][which[best]] = values
        return inputs | {"neighbours": np.log1p(np.bincount(which[near], minlength=len(rows)))}


@dataclass(frozen=True)
class _Appearance:
    """Describes how each track looks.

    Attributes:
        clarity: Contrast over the noise floor.
        presence: The share of its frames in which it was detected.
        alone: The number of frames in which it had a detection to itself.
        thickness_ratio: Thickness over length.
        crowd: The mean number of small or faint blobs nearby.
        length_jitter: The change of length from frame to frame, as a share of it.
        jitter_m: The path's swerve in range from frame to frame.
        occupancy: The share of the recording for which something shows along its path, as weed does.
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
class _TailBeat:
    """Describes how each body moves in the `frames` that show all of it.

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
    """Return, for each track, the share of the recording for which something shows along its path."""
    sizeable = detections["length_m"] > SQUARE_M / 2
    column, row = (np.floor(detections[name][sizeable] / SQUARE_M).astype(np.int64) for name in ("x_m", "y_m"))
    spell = (detections["clock_s"][sizeable] / SPELL_S).astype(np.int64)
    spells = spell.max(initial=0) + 1
    _, square = np.unique(row * 1000 + column, return_inverse=True)
    visits = np.zeros(len(detections))
    # A passing fish may fall in two spells by itself.
    visits[sizeable] = np.maximum(np.bincount(np.unique(square * spells + spell) // spells)[square] - 2, 0)
    return tracks.mean(visits, sizeable) / max(spells - 2, 3)


def _appearance(detections: Detections, tracks: Groups) -> _Appearance:
    length_m, clock_s, alone = detections["length_m"], detections["clock_s"], detections["shared"] == 0
    # A long gap is a fish holding still or hidden, which says nothing of how well it was seen otherwise.
    frames = tracks.sum(np.minimum(tracks.steps(detections["frame"]), 6)) + 1
    whole, own_m = is_whole(detections) + 0.01, length_m * (alone + 0.01)
    step_s = np.maximum(tracks.steps(clock_s), 1e-3)
    swerve_m = np.abs(tracks.steps(tracks.steps(detections["y_m"]) / step_s)) * np.minimum(step_s, 0.4)
    return _Appearance(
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
    """Return each track's RMS of `off`, with wild frames clipped, and `lost` degrees of freedom."""
    limit = 3 * np.nan_to_num(tracks.median(np.abs(off), used))
    squares = tracks.sum(used * np.minimum(np.abs(off), limit[tracks.of]) ** 2)
    return np.sqrt(squares / np.maximum(tracks.sum(used) - lost, 1)) + 1e-4


def _detrended_rms(tracks: Groups, clock_s: FloatArray, values: FloatArray, used: BoolArray) -> FloatArray:
    """Return each track's RMS about a straight line in time."""
    return _clipped_rms(tracks, tracks.line(clock_s, values, used + 1e-9)[1], used, lost=2)


def _beat_lag(detections: Detections, tracks: Groups) -> IntArray:
    """Return, for each track, the number of detections in half a tail beat."""
    step_s = tracks.median(tracks.steps(detections["clock_s"]), ~tracks.starts)
    return np.maximum(np.rint(HALF_BEAT_S / np.nan_to_num(step_s, nan=1.0)), 1).astype(np.int64)


def _beat_rms(tracks: Groups, clock_s: FloatArray, values: FloatArray, used: BoolArray, lag: IntArray) -> FloatArray:
    """Return `_detrended_rms` less any sway too slow for a tail beat. A stick rocks in the current, but slowly."""
    before, after = tracks.flanks(np.arange(len(values)), lag)
    flanked = used & used[before] & used[after] & (after - before == 2 * lag)
    quick = _clipped_rms(tracks, values - (values[before] + values[after]) / 2, flanked, lost=0)
    return np.minimum(_detrended_rms(tracks, clock_s, values, used), np.where(tracks.sum(flanked) >= 3, quick, np.inf))


def _tail_beat(detections: Detections, tracks: Groups, lengths: Lengths, lag: IntArray) -> _TailBeat:
    """Measure each track's tail beat.

    Only frames that show the whole body are used: a bent stick changes shape too when part of it is hidden.
    """
    half_m, clock_s = np.maximum(detections["half_m"], 1e-3), detections["clock_s"]
    uncut = is_whole(detections) | (lengths.partial[tracks.of] & (detections["shared"] == 0))
    (usual_m,) = tracks.quantiles(half_m, uncut, 0.6)
    used = uncut & (np.abs(half_m - usual_m[tracks.of]) < 0.25 * usual_m[tracks.of])
    heading_rad = detections["axis_rad"] + detections["tilt_m"] / half_m
    heading_rad[used] = np.cumsum(wrapped(np.diff(heading_rad[used], prepend=0)))
    step_x, step_y = (tracks.advance(detections[name], PATH_FRAMES) for name in ("x_m", "y_m"))
    crab_rad = np.abs(wrapped(detections["axis_rad"] - np.arctan2(step_y, step_x)))
    weights = used + 1e-6
    return _TailBeat(
        frames=tracks.sum(used),
        yaw_m=_beat_rms(tracks, clock_s, heading_rad, used, lag[tracks.of]) * tracks.mean(half_m, weights),
        flex_m=_detrended_rms(tracks, clock_s, detections["bend_m"], used),
        noise_m=_detrended_rms(tracks, clock_s, detections["thickness_m"], used),
        fixed_bend_m=np.abs(tracks.mean(detections["bend_m"], weights)),
        crab_rad=tracks.mean(crab_rad, weights * (step_x**2 + step_y**2)),
    )


def _log(values: FloatArray) -> FloatArray:
    return np.log(np.maximum(values.astype(np.float32), 1e-4))


class TrackFeatures:
    """Computes the track network's inputs. Detections are many, so theirs are made as they are asked for."""

    def __init__(self, detections: Detections, tracks: Groups, motion: Motion, lengths: Lengths) -> None:
        self.detections, self.tracks, self.motion, self.lengths = detections, tracks, motion, lengths
        self.heading = np.where(detections["x_m"][tracks.last] < detections["x_m"][tracks.first], -1.0, 1.0)
        seconds = np.maximum(tracks.advance(detections["clock_s"], SPEED_REACH), 0.01)
        self.velocity = columns(*(tracks.advance(detections[name], SPEED_REACH) / seconds for name in ("x_m", "y_m")))
        self.neighbours = _Neighbours(detections, tracks, self.velocity[:, 0])
        self.lag = _beat_lag(detections, tracks)
        self.yaw_rad = detections["axis_rad"] + detections["tilt_m"] / np.maximum(detections["half_m"], 1e-3)
        self.looks, self.tail_beat = _appearance(detections, tracks), _tail_beat(detections, tracks, lengths, self.lag)
        self._of_tracks = self._shape() | self._path()

    def of_tracks(self, picked: IntArray) -> Inputs:
        """Return the inputs that describe each picked track as a whole."""
        return {name: values[picked] for name, values in self._of_tracks.items()}

    def _shape(self) -> Inputs:
        """Return each track's size, appearance and tail beat."""
        looks, beat, lengths = self.looks, self.tail_beat, self.lengths
        return {
            **each(
                _log,
                length_m=lengths.length_m,
                length_cv=lengths.sd_m / lengths.length_m,
                clarity=looks.clarity,
                thickness_ratio=looks.thickness_ratio,
                yaw_m=beat.yaw_m,
                flex_m=beat.flex_m,
                noise_m=beat.noise_m,
                fixed_bend_m=beat.fixed_bend_m + 1e-3,
                crab_rad=beat.crab_rad + 0.02,
            ),
            **each(lambda count: np.log1p(count.clip(max=100)), frames_alone=looks.alone, frames_whole=beat.frames),
            **each_soft(0.05, length_jitter=looks.length_jitter, jitter_m=looks.jitter_m, occupancy=looks.occupancy),
            "presence": looks.presence,
            "crowd": np.log1p(looks.crowd),
            "partial": lengths.partial,
            "wider_than_fan": lengths.wider_than_fan,
            "logarithmic": np.full(len(self.tracks), lengths.logarithmic),
        }

    def _path(self) -> Inputs:
        """Return where each track began and ended, and how it got there.

        A fish that passes comes from one edge of the fan and goes to the other. A piece of a path does not.
        """
        seen, tracks, motion = self.detections, self.tracks, self.motion
        onward_m, alone = seen["x_m"] * self.heading[tracks.of], seen["shared"] == 0
        ends_m = {
            "first_m": onward_m[tracks.first],
            "last_m": onward_m[tracks.last],
            "rearmost_m": -tracks.max(-onward_m),
            "foremost_m": tracks.max(onward_m),
        }
        return {
            **each_soft(0.2, **ends_m),
            **prefixed("per_fan", each(lambda end_m: end_m / motion.fan_m, **ends_m)),
            "crossed": motion.side != 0,
            "loose_ends": motion.loose_ends,
            "first_cut": seen["cut"][tracks.first] != 0,
            "last_cut": seen["cut"][tracks.last] != 0,
            **each(
                lambda count: np.log1p(count.clip(max=50)),
                frames_before_line=tracks.sum(alone & (onward_m < 0)),
                frames_after_line=tracks.sum(alone & (onward_m > 0)),
            ),
            "seconds": soft(np.minimum(motion.seconds, 30), 1),
            "speed_m_s": soft(np.abs(motion.velocity_x), 0.2),
            "longest_gap_s": soft(tracks.max(tracks.steps(seen["clock_s"])), 0.5),
            "weakest_affinity": -tracks.max(-np.where(tracks.starts, 8, seen["affinity"])).clip(min=-8),
            "fan_m": _log(motion.fan_m),
        }

    def _beat(self, rows: IntArray, lag: IntArray | int) -> Inputs:
        """Return how far the pose departs from the mean of those `lag` before and after.

        Thickness departs by noise alone, and so shows how much of the rest is noise.
        """
        seen, (before, after) = self.detections, self.tracks.flanks(rows, lag)
        yaw_rad = wrapped(self.yaw_rad[rows] - self.yaw_rad[before]) + wrapped(self.yaw_rad[rows] - self.yaw_rad[after])

        def departures(*names: str) -> Inputs:
            return {name: np.abs(2 * seen[name][rows] - seen[name][before] - seen[name][after]) for name in names}

        return {
            **each_soft(2 * BEAT_M, yaw_m=np.abs(yaw_rad * seen["half_m"][rows])),
            **each_soft(2 * BEAT_M, **departures("bend_m", "wave_m", "thickness_m", "y_m")),
            **each_soft(0.05, **departures("x_m", "length_m")),
            "flanked": after - before == 2 * lag,
            "span_s": soft(seen["clock_s"][after] - seen["clock_s"][before], 0.3),
        }

    def _pose_change(self, rows: IntArray, earlier: IntArray, later: IntArray) -> Inputs:
        """Return the signed change of pose between two detections. A wave runs down a fish; noise has no order."""
        seen, heading = self.detections, self.heading[self.tracks.of[rows]]
        yaw_m = wrapped(self.yaw_rad[later] - self.yaw_rad[earlier]) * seen["half_m"][rows]
        bend_m, wave_m = (seen[name][later] - seen[name][earlier] for name in ("bend_m", "wave_m"))
        return each_soft(2 * BEAT_M, yaw_m=heading * yaw_m, bend_m=bend_m, wave_m=heading * wave_m)

    def of_detections(self, rows: IntArray) -> Inputs:
        """Return the inputs that describe the detection in each of these rows."""
        seen, own = self.detections.take(rows), self.tracks.of[rows]
        heading, usual_m, length_m = self.heading[own], self.lengths.length_m[own], seen["length_m"]
        leftward, cut, (before, after) = (heading < 0)[:, None], seen["cut"], self.tracks.flanks(rows, 1)
        aspect, velocity = aspect_rad(seen), self.velocity[rows]
        crab_rad = np.abs(wrapped(seen["axis_rad"] - np.arctan2(velocity[:, 1], velocity[:, 0])))
        widths_m = {name: seen[name] for name in ("beam_width_m", "smoothing_m", "cell_m", "thickness_m")}
        sizes_m = widths_m | {"core_m": seen["core_m"], "blob_m": 2 * seen["half_m"], "chord_m": seen["chord_m"]}
        return {
            "deblurred_length_ratio": _log(self.lengths.each_m[rows] / usual_m).clip(-1, 1),
            **each(
                _log,
                length_ratio=length_m / usual_m,
                length_m=length_m,
                contrast=seen["contrast"],
                clarity=seen["contrast"] / seen["floor"],
                **widths_m,
            ),
            **prefixed("per_length", each(lambda size_m: size_m / length_m, **sizes_m)),
            "end_level_ratio": seen["end_level"] / seen["contrast"],
            "middle_offset": heading * (seen["start_m"] + seen["chord_m"] / 2) / length_m,
            "aspect_rad": heading * aspect,
            "broadside": np.cos(aspect) ** 2,
            "crab_rad": soft(crab_rad, 0.1),
            **each_soft(
                2 * BEAT_M, bend_m=seen["bend_m"], wave_m=heading * seen["wave_m"], tilt_m=heading * seen["tilt_m"]
            ),
            "surge_m_s": soft(heading * (velocity[:, 0] - self.motion.velocity_x[own]), 0.1),
            **each_soft(0.2, onward_m_s=heading * velocity[:, 0], sideways_m_s=np.abs(velocity[:, 1])),
            "off_centre": np.abs(seen["x_m"]) / seen["fan_m"],
            "cut_ahead": cut & np.where(heading < 0, CUT_LEFT, CUT_RIGHT) != 0,
            "cut_behind": cut & np.where(heading < 0, CUT_RIGHT, CUT_LEFT) != 0,
            "cut_by_range": cut & CUT_BY_RANGE != 0,
            "shared": seen["shared"],
            "crowd": np.log1p(seen["crowd"]),
            "bed_variance": soft(seen["bed_variance"], 30),
            **prefixed("since_previous", self._pose_change(rows, before, rows)),
            **prefixed("until_next", self._pose_change(rows, rows, after)),
            **prefixed("over_frame", self._beat(rows, 1)),
            **prefixed("over_half_beat", self._beat(rows, self.lag[own])),
            **self.neighbours.of(rows, heading),
            **each(
                lambda levels: levels / np.float32(FULL_CONTRAST),
                patch=np.where(leftward[:, None], seen["patch"][:, :, ::-1], seen["patch"]).reshape(len(rows), -1),
                ground=np.where(leftward, seen["ground"][:, ::-1], seen["ground"]),
                ray=seen["ray"],
            ),
        }
