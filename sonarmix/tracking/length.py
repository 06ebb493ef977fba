"""Measure each track's length from the frames in which the detector was surest of both ends.

A small network then takes off what bias is left, and gives the length's SD. The midline that was measured is also
given as points, for people to see.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import PROFILE_M, UNSEEN, Detections, aspect_rad, half_width_m, is_whole
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.networks import Inputs, Weights, answers, each, log, soft
from sonarmix.tracking.result import Midline

# The network gives the scale of Student's t, whose SD is this much more. No length is surer than that share of itself.
SD_PER_SCALE, MIN_SD = 1.25, 0.02
MIN_WHOLE_FRAMES = 2
# A track's profile is the mean of at most this many, and is read at these distances from the middle, in half lengths.
MAX_PROFILES = 48
_OUTWARD = np.array([0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.45, 1.7])
STATIONS = np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD])
MIDLINE_POINTS, MIN_MIDLINE_M = 7, 0.1


@dataclass(frozen=True)
class Lengths:
    """Holds each track's length, with its SD and the body's angle from broadside.

    `best` is the row of the detection that shows that length best. A `partial` body was never wholly in the fan.
    `profile` is its mean brightness at STATIONS along it.
    """

    length_m: FloatArray
    sd_m: FloatArray
    aspect_deg: FloatArray
    best: IntArray
    partial: BoolArray
    wider_than_fan: BoolArray
    profile: FloatArray


def sureness(detections: Detections) -> FloatArray:
    """Return each detection's weight in its track's means: the more, the smaller the error of its length's log."""
    return ((detections["length_m"] + 0.3) / detections["length_error_m"]) ** 3


def _by_passage_m(detections: Detections, tracks: Groups) -> FloatArray:
    """Return each length from the lag between the body's two ends, which serves even if the fan never holds both."""
    clock_s, means, (covariance, variance) = detections["clock_s"], [], np.zeros((2, len(tracks)))
    for sign, error in ((-1, "left_error_m"), (1, "right_error_m")):
        end_m, weights = detections["x_m"] + sign * half_width_m(detections), detections[error] ** -4
        mean_s, mean_m = tracks.mean(clock_s, weights), tracks.mean(end_m, weights)
        since_s = clock_s - mean_s[tracks.of]
        covariance += tracks.mean(since_s * end_m, weights)
        variance += tracks.mean(since_s**2, weights)
        means.append((mean_s, mean_m))
    speed_m_s = (covariance + 0.02 * tracks.mean(detections["vx_m_s"])) / (variance + 0.02)
    (left_s, left_m), (right_s, right_m) = means
    return (right_m - left_m - speed_m_s * (right_s - left_s)) / tracks.mean(np.cos(detections["axis_rad"])).clip(0.3)


def _mean_profile(detections: Detections, tracks: Groups, first_m: FloatArray, weights: FloatArray) -> FloatArray:
    """Return each track's brightness at STATIONS, from tail to head. A tail too faint for any one frame shows here."""
    kept, rows = tracks.evenly_spaced(MAX_PROFILES)
    profiles = detections["profile"][rows]
    share = np.sqrt(weights / tracks.max(weights)[tracks.of])[rows, None].astype(np.float32) * (profiles != UNSEEN)
    mean = np.add.reduceat(share * profiles, kept.first) / (np.add.reduceat(share, kept.first) + 0.01)
    facing = np.where(tracks.mean(detections["head"], weights) < 0, -1, 1)
    place = np.interp(np.outer(facing * first_m / 2, STATIONS), PROFILE_M, np.arange(len(PROFILE_M)) * (1 - 1e-6))
    low, high = (np.take_along_axis(mean, place.astype(np.intp) + step, axis=1) for step in (0, 1))
    profile = low + place % 1 * (high - low)
    return profile / np.maximum(profile.max(axis=1, keepdims=True), 10)


def length_inputs(detections: Detections, tracks: Groups) -> tuple[FloatArray, Inputs]:
    """Return each track's first estimate of length, and the length network's inputs."""
    each_m, weights, whole = detections["length_m"], sureness(detections), is_whole(detections)
    first_m = tracks.mean(each_m, weights)
    off, error = log(each_m / first_m[tracks.of]), detections["length_error_m"] / first_m[tracks.of]
    good = weights > 0.1 * tracks.max(weights)[tracks.of]
    shares = (0.1, 0.3, 0.5, 0.7, 0.9)
    ratios = dict(zip((f"ratio_at_{share}" for share in shares), tracks.quantiles(off, good, *shares), strict=True))
    ratios |= {
        "plain_ratio": tracks.mean(off),
        "surest_ratio": tracks.mean(off, weights**2),
        "passage_ratio": log(_by_passage_m(detections, tracks) / first_m).clip(-0.7, 0.7),
    }
    means = {
        "error": log(error),
        "beam_width_m": log(detections["beam_width_m"]),
        "clarity": log(detections["clarity"]),
        "fans": log(each_m / detections["fan_m"]).clip(-1.5),
        "broadside": np.cos(aspect_rad(detections)) ** 2,
        "whole": whole,
        "contrast": log(detections["contrast"]),
        "fish": np.exp(detections["looks"][:, 1]),
        "crowd": np.log1p(detections["crowd"]),
        "nothing": np.exp(detections["looks"][:, 0]),
    }
    return first_m, {
        **{name: soft(ratio, 0.05) for name, ratio in ratios.items()},
        **{name: tracks.mean(values, weights) for name, values in means.items()},
        **each(log, length_m=first_m, good_frames=tracks.sum(good).clip(max=40)),
        "profile": _mean_profile(detections, tracks, first_m, weights),
        **each(log, scatter=tracks.mean(np.abs(off), weights) + 0.005, least_error=-tracks.max(-error)),
    }


def length_answers(said: FloatArray, xp: ModuleType = np) -> tuple[FloatArray, FloatArray]:
    """Return, from the network's output, the log of the length over the first estimate, and that log's scale."""
    return 0.1 * said[:, 0], 0.06 * xp.exp(2.5 * xp.tanh(said[:, 1] / 2.5))


def measure_lengths(detections: Detections, tracks: Groups, weights: Weights) -> Lengths:
    """Return each track's length. `detections` are in order of track and then time."""
    first_m, inputs = length_inputs(detections, tracks)
    log_ratio, scale = length_answers(answers(weights, "length", inputs))
    length_m = first_m * np.exp(log_ratio)
    partial = (tracks.sum(is_whole(detections)) < MIN_WHOLE_FRAMES) & (inputs["whole"] < 0.5)
    return Lengths(
        length_m=length_m,
        sd_m=length_m * np.hypot(SD_PER_SCALE * scale, MIN_SD),
        aspect_deg=np.degrees(tracks.mean(np.abs(aspect_rad(detections)), sureness(detections))),
        best=tracks.argmin(np.abs(detections["length_m"] - length_m[tracks.of]) + 2 * detections["length_error_m"]),
        partial=partial,
        wider_than_fan=partial & (length_m > 0.7 * tracks.mean(detections["fan_m"])),
        profile=inputs["profile"],
    )


def midlines_of(best: Detections, lengths_m: FloatArray, ids: IntArray) -> dict[int, Midline]:
    """Return the midline of each track's best detection by fish id, at the length reported. Specks have none."""
    shaped = lengths_m > MIN_MIDLINE_M
    best, ids, lengths_m = best.compress(shaped)[:, None], ids[shaped], lengths_m[shaped, None]
    place = np.linspace(-1, 1, MIDLINE_POINTS)
    along = place * lengths_m / 2
    aside = best["bend_m"] * (1.5 * place**2 - 0.5) + best["wave_m"] * (2.5 * place**2 - 1.5) * place
    along *= lengths_m / np.hypot(np.diff(along), np.diff(aside)).sum(axis=1, keepdims=True)
    cosine, sine = np.cos(best["axis_rad"]), np.sin(best["axis_rad"])
    points = np.stack([best["x_m"] + along * cosine - aside * sine, best["y_m"] + along * sine + aside * cosine], -1)
    return dict(zip(ids.tolist(), map(Midline, best["frame"][:, 0].tolist(), points), strict=True))
