"""Train the track network on classes and lengths at once, from stitched tracks whose truth is known."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.training.labels import over_scenes, track_truth
from benchmarks.training.optimise import initial_weights, span_of, train
from sonarmix.tracking.classify import CLASSES, context_of, evenly_spaced, examine
from sonarmix.tracking.features import TrackFeatures
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import measure_lengths
from sonarmix.tracking.motion import measure_motion
from sonarmix.tracking.networks import columns, input_names, track_network
from sonarmix.tracking.stitch import network_affinity, stitch_tracks

KEPT_DETECTIONS = 40

BATCH, DETECTIONS, RATE = 256, 14, 3e-3
WIDE, NARROW = 96, 64
# Errors of length follow Student's t, because a few tracks are of two fish or half of one.
FREEDOM = 6.0
LENGTH_WEIGHT = 0.7
# So that neither a scene nor a simulator can be known by heart, each track's inputs are shifted by this many SDs, a
# share of them is hidden, and so is a share of what the network makes of them. The first few, its lengths, are spared.
JITTER, HIDDEN, DROPOUT, SPARED = 0.12, 0.07, 0.2, 3


def track_examples(weights, one):
    """Return the inputs' names, and examples of every track that could be counted and some of the rest."""
    detections, rng = (
        stitch_tracks(one.detections, partial(network_affinity, weights=weights)),
        np.random.default_rng(one.index),
    )
    if not len(detections):
        return None
    tracks = Groups(detections["track"])
    motion, lengths = measure_motion(detections, tracks, one.seconds), measure_lengths(detections, tracks)
    called, true_m = track_truth(detections, tracks, motion.side, one.bodies)
    crossed, large = motion.side != 0, lengths.length_m > 0.25
    chance = np.where(
        called == "fish", np.where(crossed, 1, 0.4), np.where(crossed, 1, 0.05) * np.where(large, 1, 0.08)
    )
    picked = np.flatnonzero(rng.random(len(tracks)) < chance)
    if not len(picked):
        return None
    features, (kept, rows) = (
        TrackFeatures(detections, tracks, motion, lengths),
        evenly_spaced(tracks, picked, KEPT_DETECTIONS),
    )
    # A stick's length is worth a little, and keeps those of rejected tracks meaningful.
    measured = np.select([called == "fish", np.isin(called, ["debris", "fragment", "second echo"])], [1.0, 0.15])
    of_detections, of_tracks = features.of_detections(rows), features.of_tracks(picked)
    names = {"detection.inputs": input_names(of_detections), "track.inputs": input_names(of_tracks)}
    return names, {
        "detections": columns(*of_detections.values()).astype(np.float16),
        "sizes": kept.sizes,
        "tracks": columns(*of_tracks.values()),
        "kind": np.array([CLASSES.index(name) for name in called[picked]]),
        "log_ratio": np.log(np.maximum(true_m, 0.02) / lengths.length_m)[picked].astype(np.float32),
        "measured": (measured * np.where(true_m > 0.25, 1, 0.3))[picked].astype(np.float32),
    }


def context_example(weights, one):
    """Return a scene's `Context` and each track's true class, for fitting the class prior."""
    detections = stitch_tracks(one.detections, partial(network_affinity, weights=weights))
    if not len(detections):
        return None
    tracks = Groups(detections["track"])
    findings = examine(detections, tracks, one.seconds, weights)
    called, _ = track_truth(detections, tracks, findings.motion.side, one.bodies)
    return context_of(findings, one.upstream), np.array([CLASSES.index(name) for name in called])


def augmentation(rng, span):
    """Draw a gain and a shift for each input of each track."""
    _, _, centre, per_sd = span
    shown = rng.random((BATCH, len(centre))) > HIDDEN
    shift = np.where(shown, JITTER * rng.standard_normal(shown.shape, np.float32) / per_sd, centre)
    shown[:, :SPARED], shift[:, :SPARED] = True, 0
    return shown.astype(np.float32), shift


def batches(rng, examples, spans):
    """Yield batches without end, showing each track by a fresh choice of its detections, spread along it."""
    sizes = examples["sizes"]
    first = np.cumsum(sizes) - sizes
    while True:
        picked = rng.integers(len(sizes), size=BATCH)
        places = (np.arange(DETECTIONS) + rng.random((BATCH, DETECTIONS))) / DETECTIONS
        rows = first[picked, None] + (places * sizes[picked, None]).astype(int)
        yield {
            **{name: examples[name][picked] for name in ("tracks", "kind", "log_ratio", "measured")},
            "detections": examples["detections"][rows.ravel()],
            "augmentations": [augmentation(rng, spans[name]) for name in ("detection.span", "track.span")],
            "dropout": (rng.random((BATCH, NARROW)) > DROPOUT) / np.float32(1 - DROPOUT),
        }


def pool(values):
    return values.reshape(BATCH, DETECTIONS, -1).mean(axis=1)


def spread(values):
    return jnp.repeat(values, DETECTIONS, axis=0)


def loss(weights, batch):
    """Return the cross-entropy of the classes, plus the weighted negative log likelihood of the lengths."""
    (gain, shift), (track_gain, track_shift) = batch["augmentations"]
    inputs = (
        batch["detections"].astype(float) * spread(gain) + spread(shift),
        batch["tracks"] * track_gain + track_shift,
    )
    log_odds, log_ratio, sd = track_network(weights, inputs, (pool, spread), jnp, batch["dropout"])
    of_kind = -jax.nn.log_softmax(log_odds)[jnp.arange(BATCH), batch["kind"]]
    off = (log_ratio - batch["log_ratio"]) / sd
    of_length = batch["measured"] * (jnp.log(sd / 0.02) + (FREEDOM + 1) / 2 * jnp.log1p(off**2 / FREEDOM))
    return of_kind.mean() + LENGTH_WEIGHT * of_length.mean()


def gathered(folder, indices, weights):
    """Return the names of the inputs, and the examples of these scenes joined together."""
    names, parts = zip(*over_scenes(folder, indices, partial(track_examples, weights)), strict=True)
    examples = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    return {key: np.array(own) for key, own in names[0].items()}, examples


def fit_tracks(folder, scenes, steps, earlier_weights):
    """Train the track network on the tracks that the affinity network stitches, and return its weights."""
    names, examples = gathered(folder, range(scenes), earlier_weights)
    rng, of_detection, of_track = np.random.default_rng(0), examples["detections"].shape[1], examples["tracks"].shape[1]
    print("Tracks:", dict(zip(CLASSES, np.bincount(examples["kind"], minlength=len(CLASSES)).tolist(), strict=True)))
    spans = span_of("detection", examples["detections"]) | span_of("track", examples["tracks"])
    weights = initial_weights(
        rng,
        detection_1=(of_detection, WIDE),
        detection_2=(WIDE, NARROW),
        detection_3=(NARROW, NARROW),
        detection_out=(NARROW, 2),
        track_usual=(NARROW + of_track, NARROW),
        track_1=(3 * NARROW + of_track + 1, WIDE),
        track_2=(WIDE, NARROW),
        track_out=(NARROW, 2 + len(CLASSES)),
    )
    shown = batches(rng, examples, spans)
    return train(lambda own, batch: loss(own | spans, batch), weights, shown, steps, RATE) | spans | names
