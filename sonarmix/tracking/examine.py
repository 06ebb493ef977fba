"""What each track looks like, and how long it is, by the track network."""

from dataclasses import dataclass, replace

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.evidence import Evidence
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.length import Lengths, measure_lengths
from sonarmix.tracking.motion import Motion, follow
from sonarmix.tracking.networks import shipped_weights, track_network
from sonarmix.tracking.sightings import Sightings

# The network's kinds of track, in the order of its answers.
KINDS = ("fish", "faint", "stationary", "school", "second echo", "fragment", "debris")
MOST_SIGHTINGS, TRACKS_AT_ONCE = 96, 64
# The network gives the scale of Student's t, whose SD is this much more. No length is surer than that share of itself.
SD_PER_SCALE, LEAST_SD = 1.25, 0.015


@dataclass(frozen=True)
class Findings:
    """For each track. `log_odds` has a column for each of KINDS, by looks and behaviour alone."""

    motion: Motion
    lengths: Lengths
    log_odds: FloatArray


def evenly_spaced(tracks: Groups, picked: IntArray, most: int) -> tuple[Groups, IntArray]:
    """Up to `most` rows of each picked track, and their groups."""
    kept = np.minimum(tracks.sizes[picked], most)
    which, rank = pairs_in_spans(np.zeros_like(kept), kept)
    return Groups(which), tracks.first[picked][which] + (2 * rank + 1) * tracks.sizes[picked][which] // (
        2 * kept[which]
    )


def _answers(evidence: Evidence, picked: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    kept, rows = evenly_spaced(evidence.tracks, picked, MOST_SIGHTINGS)
    sizes = kept.sizes[:, None].astype(np.float32)
    pools = (lambda values: np.add.reduceat(values, kept.first) / sizes, lambda values: values[kept.of])
    return track_network(shipped_weights(), (evidence.of_sightings(rows), evidence.of_tracks[picked]), pools)


def examine(sightings: Sightings, tracks: Groups, seconds: float) -> Findings:
    motion, first = follow(sightings, tracks, seconds), measure_lengths(sightings, tracks)
    evidence = Evidence(sightings, tracks, motion, first)
    log_odds, log_ratio, log_sd = np.zeros((len(tracks), len(KINDS))), np.zeros(len(tracks)), np.zeros(len(tracks))
    for start in range(0, len(tracks), TRACKS_AT_ONCE):
        picked = np.arange(start, min(start + TRACKS_AT_ONCE, len(tracks)))
        log_odds[picked], log_ratio[picked], log_sd[picked] = _answers(evidence, picked)
    length_m = first.length_m * np.exp(log_ratio)
    sd_m = length_m * np.hypot(SD_PER_SCALE * log_sd, LEAST_SD)
    return Findings(motion, replace(first, length_m=length_m, sd_m=sd_m), log_odds)
