"""Train the networks for a track's length and its class, from stitched tracks whose truth is known."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.training.labels import track_truth
from benchmarks.training.optimise import train_on_table
from benchmarks.training.scanned import scanned_scenes
from sonarmix.tracking.classify import CLASSES
from sonarmix.tracking.detections import LOOKS
from sonarmix.tracking.features import track_features
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import length_answers, length_inputs, measure_lengths
from sonarmix.tracking.motion import measure_motion
from sonarmix.tracking.stitch import stitch_tracks

# The scenes beyond this share of them all are kept for the class prior.
TRAINED_ON = 0.85
# Errors of length follow Student's t, because a few tracks are of two fish or half of one.
FREEDOM = 6.0


def cut_short(one):
    """Return the scene with some bodies unseen to one side of a point near the line, as when they leave the beam."""
    seen, rng = one.detections, np.random.default_rng([one.index, 1])
    share, bodies = rng.choice([0, 0.2], p=[0.6, 0.4]), len(one.bodies) + 1
    side, edge_m = rng.choice([-1, 1], bodies) * (rng.random(bodies) < share), rng.uniform(-0.6, 0.3, bodies)
    unseen = (side != 0)[seen["body"]] & (side[seen["body"]] * seen["x_m"] > edge_m[seen["body"]])
    return replace(one, detections=seen[~unseen])


def with_far_echoes(one):
    """Return the scene, perhaps with its second echoes moved farther back, as in deeper water.

    The detector knows only near ones, so it would take these for fish.
    """
    seen, rng = one.detections.copy(), np.random.default_rng([one.index, 2])
    if rng.random() < 0.5:
        return one
    is_echo = np.append(one.bodies["kind"] == "second echo", False)[seen["body"]]
    echoes, looks = seen[is_echo], [LOOKS.index("fish"), LOOKS.index("second echo")]
    delay_m = rng.uniform(0.1, 1.4) * rng.uniform(0.8, 1.2, len(one.bodies))[echoes["body"]]
    farther = 1 + delay_m / np.hypot(echoes["x_m"], echoes["y_m"])
    for name in ("x_m", "y_m", "length_m", "vx_m_s", "vy_m_s", "fan_m", "beam_width_m"):
        echoes[name] *= farther
    echoes["looks"][:, looks] = np.sort(echoes["looks"][:, looks])[:, ::-1] - [0, 2]
    seen[is_echo] = echoes
    return replace(one, detections=seen)


def stitched(one, weights):
    """Return a scanned scene's stitched detections, their tracks, the tracks' motion and their truth."""
    detections = stitch_tracks(one.detections, weights)
    if not len(detections):
        return None
    tracks = Groups(detections["track"])
    motion = measure_motion(detections, tracks)
    return detections, tracks, motion, track_truth(detections, tracks, motion, one.bodies)


def picked(inputs, wanted, rows):
    return tuple({name: values[rows] for name, values in part.items()} for part in (inputs, wanted))


def length_examples(detections, tracks, motion, truth):
    """Return the inputs and answers of the fish, and of some sticks, so that a rejected track's length is sound."""
    first_m, inputs = length_inputs(detections, tracks)
    weight = np.select([truth.called == "fish", np.isin(truth.called, ["debris", "fragment", "school"])], [1.0, 0.1])
    weight *= np.where(motion.side != 0, 1, 0.3)
    return picked(inputs, {"log_ratio": np.log(truth.length_m.clip(0.02) / first_m), "weight": weight}, weight > 0)


def length_loss(said, wanted):
    log_ratio, scale = length_answers(said, jnp)
    off = (log_ratio - wanted["log_ratio"]) / scale
    return (wanted["weight"] * (jnp.log(scale / 0.02) + (FREEDOM + 1) / 2 * jnp.log1p(off**2 / FREEDOM))).mean()


def class_examples(scene, seconds, weights):
    """Return the features and classes of every track that could be counted, and of some of the rest."""
    detections, tracks, motion, truth = scene
    lengths = measure_lengths(detections, tracks, weights)
    chance = np.where(motion.side != 0, 1, 0.4) * np.where(lengths.length_m > 0.2, 1, 0.2)
    wanted = {"class": np.array([CLASSES.index(name) for name in truth.called]), "lost": truth.lost}
    rows = np.random.default_rng(len(detections)).random(len(tracks)) < chance
    return picked(track_features(detections, tracks, motion, lengths, seconds), wanted, rows)


def class_loss(said, wanted):
    naming = -(jax.nn.log_softmax(said[:, :-1]) * jax.nn.one_hot(wanted["class"], len(CLASSES))).sum(axis=1)
    return (naming + optax.sigmoid_binary_cross_entropy(said[:, -1], wanted["lost"])).mean()


def fit_tracks(work, weights, effort):
    scenes = [
        (stitched(cut_short(with_far_echoes(one)), weights), one.seconds)
        for one in scanned_scenes(work, weights, effort, stop=TRAINED_ON)
    ]
    scenes, steps = [pair for pair in scenes if pair[0]], round(effort * 4000)
    examples = (length_examples(*scene) for scene, _ in scenes)
    own = train_on_table("length", examples, length_loss, sizes=(64, 32, 2), steps=steps, decay=0.6)
    examples = (class_examples(*pair, weights | own) for pair in scenes)
    # So that neither a scene nor a simulator can be known by heart, the features are blurred and some are hidden.
    sizes = (96, 48, len(CLASSES) + 1)
    return own | train_on_table(
        "track", examples, class_loss, sizes=sizes, steps=steps, members=5, decay=0.45, jitter=0.22, hidden=0.08
    )
