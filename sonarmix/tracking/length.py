"""Measure each track's length from its best frames, with the blur of the beam taken off.

This is the first estimate, which the track network then refines. The midline that was measured is also given as points,
for people to see.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import CUT_LEFT, CUT_RIGHT, END_SHARE, Detections, is_whole
from sonarmix.tracking.grid import SD_PER_WIDTH, SMOOTHING_SD
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.result import Midline

# The blur along range of a body's end: the pulse, and the body's own roundness.
RANGE_BLUR_M = 0.04
# Frames lose parts of a body far more often than they add any, so the length lies above the median.
BEST_SHARE = 0.6
# Snout and tail fin return almost nothing.
UNSEEN_ENDS_M = 0.007
# A body tapers on past the level at which its ends are taken, by this share of the taper seen above that level.
UNSEEN_TAPER = 0.55
# In SDs of the blur: the length at which a body's shape is lost in it, and that at which it is clear.
RESOLVED_SDS = (4.0, 10.0)
# A real beam is wider than the spacing by which it is described.
BEAM_SPREAD = 1.2
# 80 dB over 255 levels, in natural logarithms of power.
NEPERS_PER_LEVEL = 80 / 255 * np.log(10) / 10
# On a sonar's scale, contrast falls by this much for each level of the bed. The guess made before any fish is seen
# is that slope, and it weighs as much as this much variance of the bed.
SONAR_SLOPE, GUESSED_SLOPE, GUESS_WEIGHT = 0.7, 0.5, 100
MIN_WHOLE_FRAMES = 2
# The parts of a length's SD: the least scatter of one frame, and shares of the length and of the beam's width.
FRAME_SD_M, SD_OF_LENGTH, SD_OF_BEAM = 0.03, 0.035, 0.3

MIDLINE_POINTS = 7


@dataclass(frozen=True)
class Lengths:
    """Holds each track's length, with its SD and the body's angle from broadside.

    `best` is the row of the detection nearest to that length. A `partial` body was never wholly in the fan.

    `each_m` is for each detection, and `logarithmic` for the whole recording.
    """

    length_m: FloatArray
    sd_m: FloatArray
    aspect_deg: FloatArray
    best: IntArray
    partial: BoolArray
    wider_than_fan: BoolArray
    each_m: FloatArray
    logarithmic: float


def wrapped(angle_rad: FloatArray) -> FloatArray:
    """Return the angle within a right angle either way, since an axis has no head or tail."""
    return (angle_rad + np.pi / 2) % np.pi - np.pi / 2


def aspect_rad(detections: Detections) -> FloatArray:
    """Return each body's angle from broadside."""
    return wrapped(detections["axis_rad"] + np.arctan2(detections["x_m"], detections["y_m"]))


def _normal_tail(share: FloatArray) -> FloatArray:
    """Return how many SDs out a blurred edge has fallen to `share`, by Tukey's approximate normal quantile."""
    return 4.91 * ((1 - share) ** 0.14 - share**0.14)


def _logarithmic_share(detections: Detections) -> float:
    """Return how far the levels behave as logarithms of power: 1 as on a sonar, 0 as on a linear display.

    On a logarithmic scale a fish hides the bed behind it, so its contrast falls as the bed brightens. With little to
    go on, the answer stays near that of a sonar.
    """
    weights = detections["length_m"] * (detections["contrast"] > 2.5 * detections["floor"])
    fall, variance = -(weights @ detections["bed_covariance"]), weights @ detections["bed_variance"]
    return float(np.clip((fall + GUESSED_SLOPE * GUESS_WEIGHT) / (variance + GUESS_WEIGHT) / SONAR_SLOPE, 0.1, 1.0))


def _deblurred_m(detections: Detections, logarithmic: float) -> FloatArray:
    """Return each detection's length without the blur.

    The beam blurs power, and levels are logarithms, so a bright body looks longer than a faint one. The tracker's own
    smoothing blurs levels. A body no longer than the blur shows mostly the blur, and is shrunk further.
    """
    aspect = aspect_rad(detections)
    across, along = np.cos(aspect) ** 2, np.sin(aspect) ** 2
    beam_sd, smoothing_sd = BEAM_SPREAD * SD_PER_WIDTH * detections["beam_width_m"], detections["smoothing_m"]
    sharpening = 1 / np.sqrt(across + along * (beam_sd**2 + smoothing_sd**2) / RANGE_BLUR_M**2)
    beam_sd = beam_sd * sharpening * across
    smoothing_sd = np.sqrt(
        (smoothing_sd * sharpening) ** 2 * across + (SMOOTHING_SD * detections["cell_m"]) ** 2 * along
    )
    contrast = detections["contrast"]
    share = np.clip(np.where(detections["end_level"] > 0, detections["end_level"] / contrast, END_SHARE), 0.2, 0.8)
    nepers = contrast * (logarithmic * NEPERS_PER_LEVEL)
    power_share = np.expm1(share * nepers) / np.expm1(nepers)
    overshoot = 2 * (beam_sd * _normal_tail(power_share) + smoothing_sd * _normal_tail(share))
    point_m = 2 * np.sqrt(-2 * (beam_sd**2 * np.log(power_share) + smoothing_sd**2 * np.log(share)))
    length_m = np.maximum(detections["length_m"] - overshoot, 0.01)
    blur_share = np.minimum(np.maximum(point_m - overshoot, 0) / length_m, 1)
    return length_m * np.sqrt(np.maximum(1 - blur_share**4, 0.1)) + UNSEEN_ENDS_M


def _taper_m(detections: Detections, tracks: Groups, good: BoolArray, logarithmic: float) -> FloatArray:
    """Return what to add to each track's length for its ends' shape: nothing for a stick, most for a thin tail.

    On a linear scale the blur spreads a tapering end without lengthening it, so all of the slope counts as taper.
    Where the blur hides that shape, the body is mostly blur, and is shorter than it looks.
    """
    blur_m = tracks.mean(
        np.hypot(detections["smoothing_m"], BEAM_SPREAD * SD_PER_WIDTH * detections["beam_width_m"]), good
    )
    seen_m = tracks.median(detections["length_m"], good)
    slopes_m = np.minimum(tracks.median(detections["length_m"] - detections["core_m"], good), 0.3 * seen_m)
    resolved = np.interp(seen_m / blur_m, RESOLVED_SDS, (0, 1))
    return resolved * UNSEEN_TAPER * (slopes_m - logarithmic * blur_m) - (1 - resolved) * blur_m


def _by_passage_m(own: Detections) -> float:
    """Return the length of a body that never fits the fan, from the lag between its ends; NaN if unknown."""
    left, right = own["cut"] & CUT_LEFT == 0, own["cut"] & CUT_RIGHT == 0
    ends = [(own["clock_s"][free], own[name][free]) for free, name in ((left, "x_min_m"), (right, "x_max_m"))]
    if min(left.sum(), right.sum()) < 1 or max(left.sum(), right.sum()) < 2:
        return np.nan
    speed = sum(((t - t.mean()) * x).sum() for t, x in ends) / sum(((t - t.mean()) ** 2).sum() for t, _ in ends)
    return float(ends[1][1].mean() - ends[0][1].mean() - speed * (ends[1][0].mean() - ends[0][0].mean()))


def measure_lengths(detections: Detections, tracks: Groups) -> Lengths:
    """Return each track's length: a little above the median of its whole, bright detections, deblurred."""
    logarithmic = _logarithmic_share(detections)
    each_m, aspect = _deblurred_m(detections, logarithmic), np.abs(aspect_rad(detections))
    whole, contrast = is_whole(detections), detections["contrast"]
    longest_m = tracks.max(each_m)
    (whole_m,) = tracks.quantiles(each_m, whole, 0.9)
    spans = tracks.sum(detections["cut"] & (CUT_LEFT | CUT_RIGHT) == CUT_LEFT | CUT_RIGHT)
    partial = (tracks.sum(whole & (each_m > 0.5 * longest_m[tracks.of])) < MIN_WHOLE_FRAMES) & (
        ~(whole_m > 0.85 * longest_m) & (tracks.mean(whole) < 0.5)
    )
    usable = whole | partial[tracks.of]
    good = usable & (contrast >= 0.7 * tracks.mean(contrast, usable)[tracks.of])
    low, length_m, high = tracks.quantiles(each_m, good, 0.3, BEST_SHARE, 0.8)
    best = tracks.argmin(np.abs(each_m - length_m[tracks.of]) + 10 * ~good)
    length_m = np.maximum(length_m + _taper_m(detections, tracks, good, logarithmic), length_m / 2)
    wider = partial & ((spans > 0) | (longest_m > 0.7 * tracks.mean(detections["fan_m"])))
    length_m[partial] = longest_m[partial]
    for track in np.flatnonzero(wider).tolist():
        by_passage_m = _by_passage_m(detections[tracks.rows(track)])
        length_m[track] = np.fmin(np.fmax(by_passage_m, longest_m[track]), 2.5 * longest_m[track])
    scatter_m, frames = (high - low) / 1.37, np.maximum(tracks.sum(good), 1)
    blur_m = tracks.mean(detections["beam_width_m"])
    sd_m = np.sqrt(
        1.5 * (scatter_m**2 + FRAME_SD_M**2) / frames + (SD_OF_LENGTH * length_m) ** 2 + (SD_OF_BEAM * blur_m) ** 2
    )
    return Lengths(
        length_m=length_m,
        sd_m=np.where(partial, np.hypot(sd_m, 0.2 * length_m), sd_m),
        aspect_deg=np.degrees(tracks.median(aspect, good)),
        best=best,
        partial=partial,
        wider_than_fan=wider,
        each_m=each_m,
        logarithmic=logarithmic,
    )


def midlines_of(best: Detections, lengths_m: FloatArray, ids: IntArray) -> dict[int, Midline]:
    """Return the midline of each track's best detection, by fish id. Specks have none.

    Each line is shortened by the blur, so that it is as long as the length reported.
    """
    shaped = best["half_m"] > 0
    best, ids = best.compress(shaped)[:, None], ids[shaped]
    kept = np.minimum(lengths_m[shaped, None] / best["length_m"], 1.1)
    along = best["start_m"] + best["chord_m"] * (0.5 + kept * np.linspace(-0.5, 0.5, MIDLINE_POINTS))
    u = np.clip(along / best["half_m"], -1, 1)
    aside = best["shift_m"] + best["tilt_m"] * along / best["half_m"]
    aside += best["bend_m"] * (1.5 * u**2 - 0.5) + best["wave_m"] * (2.5 * u**2 - 1.5) * u
    cosine, sine = np.cos(best["axis_rad"]), np.sin(best["axis_rad"])
    points = np.stack([best["x_m"] + along * cosine - aside * sine, best["y_m"] + along * sine + aside * cosine], -1)
    return dict(zip(ids.tolist(), map(Midline, best["frame"][:, 0].tolist(), points), strict=True))
