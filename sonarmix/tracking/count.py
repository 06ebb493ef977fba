"""Decide which tracks count, and say why the others do not."""

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.classify import CLASSES, FISH, Findings, classify_tracks, context_of
from sonarmix.tracking.detections import Detections
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.networks import Weights
from sonarmix.tracking.result import CAUTIONS, SHORT, UNTRUSTED
from sonarmix.tracking.settings import TrackSettings

# The log odds that a length is over the minimum, for each SD by which it measures over. Errors have long tails.
LOG_ODDS_PER_SD = np.pi / np.sqrt(3)
# Fish that are under the minimum by more than this say nothing of those near it.
NEAR_MM = 300.0
# Before a recording says otherwise, this many fish are expected on each side of the minimum.
PRIOR_FISH = 1.0
MAX_PRIOR_ODDS = 15.0
# Until salmon show themselves, fish are taken to grow rarer by a factor of e over this much length.
THINNING_MM = 250.0

# A track that stops short of the centre line is pointed out if it is this likely to be a salmon that crossed unseen.
MIN_LOST = 0.1
# Two such tracks that come nearest to the line within this time and distance of each other are pieces of one fish.
SAME_FISH_US, SAME_FISH_M = 1_000_000, 0.4
# Published comparisons trust sonar lengths no farther than this.
FAR_M = 15.0


def long_enough(spare_mm: FloatArray, sd_mm: FloatArray, passed: FloatArray) -> FloatArray:
    """Return the probability that each track is at least the minimum length.

    `spare_mm` is each length less the minimum, and `passed` the chance that the track is a fish that crossed.

    Where the other fish are all grayling, one that measures just over the minimum is probably a grayling too.
    And small fish are so much commoner that a very unsure length is more likely too long than too short.
    """
    log_odds = np.clip(LOG_ODDS_PER_SD * spare_mm / sd_mm, -30, 30)
    over = 1 / (1 + np.exp(-log_odds))
    longer, shorter = (
        PRIOR_FISH + share.sum() - share for share in (passed * over, passed * (1 - over) * (spare_mm > -NEAR_MM))
    )
    thinning = np.minimum(LOG_ODDS_PER_SD * sd_mm / (THINNING_MM * longer), 30)
    return 1 / (1 + np.exp(thinning - log_odds) * np.clip(shorter / longer, 1 / MAX_PRIOR_ODDS, MAX_PRIOR_ODDS))


def _joined_flags(flags: dict[str, BoolArray]) -> np.ndarray:
    """Return the names of the flags that are raised for each track, joined by semicolons."""
    codes = sum(raised.astype(np.int64) << bit for bit, raised in enumerate(flags.values()))
    kinds, which = np.unique(codes, return_inverse=True)
    return np.array([";".join(n for bit, n in enumerate(flags) if kind >> bit & 1) for kind in kinds], object)[which]


def _pooled_lost(findings: Findings) -> FloatArray:
    """Return each track's chance of having crossed unseen. Pieces of one fish share it, so the likeliest takes all."""
    motion, lost = findings.motion, findings.lost.copy()
    pieces = np.flatnonzero((motion.side == 0) & (lost > MIN_LOST / 5))
    for own in pieces[np.argsort(-lost[pieces], kind="stable")].tolist():
        near = np.abs(motion.time_us[pieces] - motion.time_us[own]) < SAME_FISH_US
        near &= np.hypot(motion.x_m[pieces] - motion.x_m[own], motion.y_m[pieces] - motion.y_m[own]) < SAME_FISH_M
        if lost[own]:
            lost[pieces[near]], lost[own] = 0, min(lost[pieces[near]].sum(), 1)
    return lost


def _crossings(findings: Findings, is_fish: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the side to which each track crossed, or 0, and the chance that it is a fish that crossed.

    A fish that was lost or first seen with one end over the line has crossed, if that is likelier than not.
    """
    motion = findings.motion
    chance = np.where(motion.side != 0, is_fish, np.minimum(_pooled_lost(findings), is_fish))
    astride = (motion.side == 0) & (np.abs(motion.x_m) < findings.lengths.length_m / 2) & (chance > 0.5)
    return np.where(astride, np.where(motion.velocity_x > 0, 1, -1), motion.side), chance


def count_fish(
    detections: Detections, tracks: Groups, findings: Findings, settings: TrackSettings, weights: Weights
) -> pd.DataFrame:
    """Return the fish table: a row for each track, in the order of `tracks`, with no `fish_id` yet."""
    upstream = 1 if settings.upstream == "right" else -1
    motion, lengths, probabilities = (
        findings.motion,
        findings.lengths,
        classify_tracks(context_of(findings, upstream), weights),
    )
    is_fish, likeliest = probabilities[:, FISH], np.argmax(probabilities * (np.arange(len(CLASSES)) != FISH), axis=1)
    sonar_mm, sd_mm, range_m = np.rint(1000 * lengths.length_m), 1000 * lengths.sd_m, np.hypot(motion.x_m, motion.y_m)
    side, crossed = _crossings(findings, is_fish)
    passed, spare_mm = crossed * (side != 0), sonar_mm + 0.5 - settings.min_length_mm
    # A body that overfills the fan is longer than it can be measured to be.
    under = sonar_mm < settings.min_length_mm
    overfills, short = under & lengths.wider_than_fan, under & ~lengths.wider_than_fan
    is_long = np.where(overfills, 0.8, long_enough(spare_mm, sd_mm, passed))
    # What is less likely than not is put down to the greater of the two doubts.
    unsure = (passed * is_long < 0.5) & (passed > 0) & ~short
    impostor = (is_fish < 0.5) | (unsure & (is_fish < is_long))
    lost = crossed * is_long * (side == 0)
    lost *= lost >= MIN_LOST
    reasons = {
        "no crossing": side == 0,
        "may have crossed": lost > 0,
        SHORT: short,
        "doubtful length": unsure & ~impostor,
        **{name: impostor & (likeliest == index) for index, name in enumerate(CLASSES) if index != FISH},
    }
    cautions = (lengths.wider_than_fan, lengths.partial & ~lengths.wider_than_fan, range_m > FAR_M)
    columns = {
        "fish_id": np.zeros(len(tracks), np.int64),
        "time": motion.time_us.astype("datetime64[us]"),
        "frame": motion.frame,
        "direction": pd.array(np.array(["down", "none", "up"], object)[1 + side * upstream], dtype="str"),
        "range_m": range_m.round(3),
        "angle_deg": np.degrees(np.arctan2(motion.x_m, motion.y_m)).round(2) + 0.0,
        "sonar_mm": sonar_mm,
        "sonar_sd_mm": sd_mm.round(),
        "aspect_deg": lengths.aspect_deg.round(1),
        "confidence": (passed * is_long + lost).round(3),
        "counted": ~np.any(list(reasons.values()), axis=0),
        "flags": pd.array(_joined_flags(reasons | dict(zip(CAUTIONS, cautions, strict=True))), dtype="str"),
        "first_frame": detections["frame"][tracks.first],
        "last_frame": detections["frame"][tracks.last],
    }
    return pd.DataFrame({name: columns[name] for name in schemas.TRACKS.columns}, copy=False)


def withhold(fish: pd.DataFrame, untrusted: BoolArray) -> None:
    """Stop counting the tracks picked, and flag them as untrusted, in place."""
    if untrusted.any():
        fish.loc[untrusted, "counted"] = False
        fish.loc[untrusted, "flags"] = (UNTRUSTED + ";" + fish.loc[untrusted, "flags"]).str.rstrip(";")
