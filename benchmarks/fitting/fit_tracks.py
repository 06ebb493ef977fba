"""Fit the track network to kinds and lengths at once."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.fitting.descent import descend, first_weights, span_of
from benchmarks.fitting.scans import over_lessons
from benchmarks.fitting.track_examples import track_examples
from sonarmix.tracking.examine import KINDS
from sonarmix.tracking.networks import track_network

BATCH, SIGHTINGS, RATE, STEPS = 256, 14, 3e-3, 60_000
WIDE, NARROW = 96, 64
# Errors of length follow Student's t, because a few tracks are of two fish or half of one.
FREEDOM = 6.0
LENGTH_WEIGHT = 0.7
# So that neither a lesson nor a simulator can be known by heart, each track's inputs are shifted by this many SDs, a
# share of them is hidden, and so is a share of what the network makes of them. The first few, its lengths, are spared.
JITTER, HIDDEN, DROPOUT, SPARED = 0.12, 0.07, 0.2, 3


def disguise(rng, span):
    """A gain and a shift for each input of each track."""
    _, _, centre, per_sd = span
    shown = rng.random((BATCH, len(centre))) > HIDDEN
    shift = np.where(shown, JITTER * rng.standard_normal(shown.shape, np.float32) / per_sd, centre)
    shown[:, :SPARED], shift[:, :SPARED] = True, 0
    return shown.astype(np.float32), shift


def batches(rng, examples, spans):
    """Each track is shown by a fresh choice of its sightings, spread along it."""
    sizes = examples["sizes"]
    first = np.cumsum(sizes) - sizes
    while True:
        picked = rng.integers(len(sizes), size=BATCH)
        places = (np.arange(SIGHTINGS) + rng.random((BATCH, SIGHTINGS))) / SIGHTINGS
        rows = first[picked, None] + (places * sizes[picked, None]).astype(int)
        yield {
            **{name: examples[name][picked] for name in ("tracks", "kind", "log_ratio", "measured")},
            "sightings": examples["sightings"][rows.ravel()],
            "disguises": [disguise(rng, spans[name]) for name in ("sighting.span", "track.span")],
            "dropout": (rng.random((BATCH, NARROW)) > DROPOUT) / np.float32(1 - DROPOUT),
        }


def pool(values):
    return values.reshape(BATCH, SIGHTINGS, -1).mean(axis=1)


def spread(values):
    return jnp.repeat(values, SIGHTINGS, axis=0)


def loss(weights, batch):
    (gain, shift), (track_gain, track_shift) = batch["disguises"]
    inputs = batch["sightings"].astype(float) * spread(gain) + spread(shift), batch["tracks"] * track_gain + track_shift
    log_odds, log_ratio, sd = track_network(weights, inputs, (pool, spread), jnp, batch["dropout"])
    of_kind = -jax.nn.log_softmax(log_odds)[jnp.arange(BATCH), batch["kind"]]
    off = (log_ratio - batch["log_ratio"]) / sd
    of_length = batch["measured"] * (jnp.log(sd / 0.02) + (FREEDOM + 1) / 2 * jnp.log1p(off**2 / FREEDOM))
    return of_kind.mean() + LENGTH_WEIGHT * of_length.mean()


def gathered(folder, indices):
    parts = over_lessons(folder, indices, track_examples)
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def fit_tracks(folder, lessons):
    examples = gathered(folder, range(lessons))
    rng, of_sighting, of_track = np.random.default_rng(0), examples["sightings"].shape[1], examples["tracks"].shape[1]
    print("Tracks:", dict(zip(KINDS, np.bincount(examples["kind"]).tolist(), strict=True)))
    spans = span_of("sighting", examples["sightings"]) | span_of("track", examples["tracks"])
    weights = first_weights(
        rng,
        sighting_1=(of_sighting, WIDE),
        sighting_2=(WIDE, NARROW),
        sighting_3=(NARROW, NARROW),
        sighting_out=(NARROW, 2),
        track_usual=(NARROW + of_track, NARROW),
        track_1=(3 * NARROW + of_track + 1, WIDE),
        track_2=(WIDE, NARROW),
        track_out=(NARROW, 2 + len(KINDS)),
    )
    shown = batches(rng, examples, spans)
    return descend(lambda own, batch: loss(own | spans, batch), weights, shown, STEPS, RATE) | spans
