"""Scan training scenes, and label each detection and track with the simulated body that it shows.

Scans are kept on disk as the linker leaves them, so that each stage of training can go over them again.
"""

import multiprocessing
import pickle
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks.training.scenes import SECOND_ECHO, training_scene
from sonarmix.simulate.swimming import KINDS
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.tracker import scan

NOTHING = -1
# These run together into blobs whose centre lies on none of them.
DIFFUSE = [KINDS.index("school"), KINDS.index("plume")]
# What each kind of body should be called. A small fish is a fish: its length rejects it.
CALLED = {"small fish": "fish", "weed": "stationary", "weir panel": "stationary"}
CALLED |= dict.fromkeys(["stick", "speck", "plume"], "debris")
NAMES = np.array([*(CALLED.get(kind, kind) for kind in KINDS), "second echo"], object)


def bodies_of(poses):
    """Return a table of bodies, with the way that each crossed the centre line, and the poses numbered by its rows."""
    poses = poses[np.lexsort((poses["frame"], poses["body"]))]
    runs = Groups(np.unique(poses["body"], return_inverse=True)[1])
    poses["body"], right = runs.of, 1 * (poses["x_m"] > 0)
    table = {"kind": NAMES[poses["kind"][runs.first]], "length_m": runs.mean(poses["length_m"])}
    return pd.DataFrame(table).assign(side=right[runs.last] - right[runs.first]), poses


def body_shown(detections, poses):
    """Return the body that each detection shows, or NOTHING."""
    poses = poses[np.lexsort((poses["y_m"], poses["frame"]))]
    places, own = (1000.0 * rows["frame"] + rows["y_m"] for rows in (poses, detections))
    which, near = pairs_in_spans(np.searchsorted(places, own - 0.8), np.searchsorted(places, own + 0.8))
    pose, blur_m = poses[near], (detections["beam_width_m"] + detections["smoothing_m"])[which]
    dx, dy = (detections[name][which] - pose[name] for name in ("x_m", "y_m"))
    cosine, sine, length_m = np.cos(pose["heading_rad"]), np.sin(pose["heading_rad"]), pose["length_m"]
    along_m, aside_m = np.abs(dx * cosine + dy * sine), dy * cosine - dx * sine
    beyond = np.maximum(along_m - 0.3 * length_m, 0) / (0.06 + 0.2 * length_m + 0.5 * blur_m)
    apart = np.hypot(beyond, aside_m / (0.05 + 0.08 * length_m + 0.5 * blur_m * np.abs(sine)))
    diffuse = np.isin(pose["kind"], DIFFUSE)
    unlike = np.abs(np.log((detections["length_m"][which] + 0.1) / (length_m + blur_m + 0.1)))
    cost = apart + np.where(diffuse, 0.7, 1.2 * unlike + 0.7 * along_m / (length_m + 0.1))
    cost += 0.4 * (pose["kind"] == SECOND_ECHO)
    on_it = np.flatnonzero(apart < np.where(diffuse, 3.5, 1.6))
    best = on_it[Groups(which[on_it]).argmin(cost[on_it])] if len(on_it) else on_it
    shown = np.full(len(detections), NOTHING)
    shown[which[best]] = pose["body"][best]
    return shown


def labelled(detections, poses):
    """Return the detections with one more field, `body`, which goes wherever the tracker moves them."""
    marked = np.zeros(len(detections), [*detections.dtype.descr, ("body", "i8")])
    marked[list(detections.dtype.names)] = detections
    marked["body"] = body_shown(detections, poses)
    return marked


def track_truth(detections, tracks, side, bodies):
    """Return each track's class and true length. Of those that cross with one fish, all but one are fragments."""
    weights = detections["length_m"] * np.where(detections["shared"], 0.3, 1)
    shown, columns = np.unique(detections["body"], return_inverse=True)
    votes = np.zeros((len(tracks), len(shown)))
    np.add.at(votes, (tracks.of, columns), weights)
    bodies = bodies.reindex(shown).fillna({"kind": "faint", "length_m": 0.0, "side": 0})
    kinds, true_side, true_m = (bodies[name].to_numpy() for name in ("kind", "side", "length_m"))
    names, shares = np.unique(kinds), votes / votes.sum(axis=1, keepdims=True)
    called = names[(votes @ (kinds[:, None] == names)).argmax(axis=1)]
    body = (votes * (kinds == called[:, None])).argmax(axis=1)
    fits = (kinds == "fish") & (true_side == side[:, None]) & (side != 0)[:, None] & (shares > 0.15)
    rows, matched = optimize.linear_sum_assignment(votes * fits, maximize=True)
    rows, matched = (part[fits[rows, matched]] for part in (rows, matched))
    called[(called == "fish") & (side != 0)] = "fragment"
    called[rows], body[rows] = "fish", matched
    return called, true_m[body]


@dataclass(frozen=True)
class Scanned:
    """Holds one training scene's labelled detections and its table of bodies."""

    index: int
    detections: np.ndarray
    bodies: pd.DataFrame
    seconds: float
    upstream: int


def scanned(folder, index):
    """Return the scan of the training scene of this index, from `folder` if it has been made before."""
    path = folder / f"{index}.pickle"
    if not path.exists():
        own = training_scene(index)
        seen, (bodies, poses) = scan(own.blocks, kernels_for("numba", "cpu")), bodies_of(own.poses)
        path.write_bytes(
            pickle.dumps(Scanned(index, labelled(seen.detections, poses), bodies, seen.seconds, own.upstream))
        )
    return pickle.loads(path.read_bytes())


def _work(folder, function, index):
    one = scanned(folder, index)
    return function(one) if len(one.detections) else None


def over_scenes(folder, indices, function):
    """Return the function's answers for the scenes in which anything was seen, worked out on every core."""
    with multiprocessing.get_context("spawn").Pool() as pool:
        answers = pool.imap(partial(_work, folder, function), indices, chunksize=8)
        return [answer for answer in answers if answer is not None]
