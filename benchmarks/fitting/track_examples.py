"""Mended tracks as the track network sees them, with what each really is."""

import numpy as np

from benchmarks.fitting.labels import track_truth
from sonarmix.tracking.classify import setting_of
from sonarmix.tracking.evidence import Evidence
from sonarmix.tracking.examine import KINDS, evenly_spaced, examine
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import measure_lengths
from sonarmix.tracking.mend import mend_tracks
from sonarmix.tracking.motion import follow

KEPT_SIGHTINGS = 40


def track_examples(one):
    """Every track that could be counted, and some of the rest."""
    sightings, rng = mend_tracks(one.sightings), np.random.default_rng(one.index)
    if not len(sightings):
        return None
    tracks = Groups(sightings["track"])
    motion, lengths = follow(sightings, tracks, one.seconds), measure_lengths(sightings, tracks)
    called, true_m = track_truth(sightings, tracks, motion.side, one.bodies)
    crossed, large = motion.side != 0, lengths.length_m > 0.25
    chance = np.where(
        called == "fish", np.where(crossed, 1, 0.4), np.where(crossed, 1, 0.05) * np.where(large, 1, 0.08)
    )
    picked = np.flatnonzero(rng.random(len(tracks)) < chance)
    if not len(picked):
        return None
    evidence, (kept, rows) = Evidence(sightings, tracks, motion, lengths), evenly_spaced(tracks, picked, KEPT_SIGHTINGS)
    # A stick's length is worth a little, and keeps those of rejected tracks meaningful.
    measured = np.select([called == "fish", np.isin(called, ["debris", "fragment", "second echo"])], [1.0, 0.15])
    return {
        "sightings": evidence.of_sightings(rows).astype(np.float16),
        "sizes": kept.sizes,
        "tracks": evidence.of_tracks[picked],
        "kind": np.array([KINDS.index(name) for name in called[picked]]),
        "log_ratio": np.log(np.maximum(true_m, 0.02) / lengths.length_m)[picked].astype(np.float32),
        "measured": (measured * np.where(true_m > 0.25, 1, 0.3))[picked].astype(np.float32),
    }


def setting_example(one):
    sightings = mend_tracks(one.sightings)
    if not len(sightings):
        return None
    tracks = Groups(sightings["track"])
    findings = examine(sightings, tracks, one.seconds)
    called, _ = track_truth(sightings, tracks, findings.motion.side, one.bodies)
    return setting_of(findings, one.upstream), np.array([KINDS.index(name) for name in called])
