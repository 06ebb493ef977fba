"""The track network's inputs: physical measurements, in units that mean the same on any sonar.

A track that runs to the left is mirrored, and nothing here says which way is upstream.
"""

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import Lengths, aspect_rad, wrapped
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.neighbours import Neighbours
from sonarmix.tracking.networks import columns, soft
from sonarmix.tracking.sightings import CUT_BY_RANGE, CUT_LEFT, CUT_RIGHT, FULL_CONTRAST, Sightings
from sonarmix.tracking.traits import beat_lag, looks_of, stroke_of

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
