"""Where each simulated body truly is, which of them each detection shows, and so what each track is."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from sonarmix.simulate.swimming import KINDS
from sonarmix.tracking.groups import Groups, pairs_in_spans

NOTHING = -1
SECOND_ECHO = len(KINDS)
# These run together into blobs whose centre lies on none of them.
DIFFUSE = [KINDS.index("school"), KINDS.index("plume")]
# What each kind of body should be called. A small fish is a fish: its length rejects it.
CALLED = {"small fish": "fish", "weed": "stationary", "weir panel": "stationary"}
CALLED |= dict.fromkeys(["stick", "speck", "plume"], "debris")
NAMES = np.array([*(CALLED.get(kind, kind) for kind in KINDS), "second echo"], object)
# One body in one frame. `heading_rad` runs from tail to head, and the midline's offsets are to the left of that.
TRUTH = np.dtype(
    [("frame", "i4"), ("kind", "i4"), ("body", "i8"), ("hidden", "?")]
    + [(name, "f4") for name in ("x_m", "y_m", "heading_rad", "length_m", "vx_m_s", "vy_m_s", "bend_m", "wave_m")]
)
# Stations along a body from the snout, and the fit to their offsets of Legendre terms of order 0 to 3.
ALONG = ((np.arange(12) + 0.5) / 12).astype(np.float32)
TO_TERMS = np.linalg.pinv(np.polynomial.legendre.legvander(1 - 2 * ALONG, 3)).T


def _shaped(truth, aside_m):
    """Give each row the axis, middle and bends of its midline, from that line's offsets at the stations."""
    shift_m, tilt_m, truth["bend_m"], truth["wave_m"] = (aside_m @ TO_TERMS).T
    truth["x_m"] -= shift_m * np.sin(truth["heading_rad"])
    truth["y_m"] += shift_m * np.cos(truth["heading_rad"])
    truth["heading_rad"] += np.arctan2(tilt_m, truth["length_m"] / 2)


def _as_echoes(truth, delay_m):
    farther = 1 + delay_m / np.hypot(truth["x_m"], truth["y_m"])
    for name in ("x_m", "y_m", "length_m", "vx_m_s", "vy_m_s"):
        truth[name] *= farther
    truth["kind"], truth["body"] = SECOND_ECHO, ~truth["body"]
    return truth


def _with_velocities(truth, frame_rate):
    truth = truth[np.lexsort((truth["frame"], truth["body"]))]
    bodies = Groups(np.unique(truth["body"], return_inverse=True)[1])
    seconds = np.maximum(bodies.advance(truth["frame"], 1), 1) / frame_rate
    truth["body"] = bodies.of
    truth["vx_m_s"], truth["vy_m_s"] = (bodies.advance(truth[name], 1) / seconds for name in ("x_m", "y_m"))
    return truth


def posed_truth(poses, frame_rate, eels):
    """Return the truth of poses. `eels` is for the painter in which an even body bends all along its length."""
    truth, pose = np.zeros(len(poses), TRUTH), poses[:, None]
    for name in ("frame", "kind", "body", "x_m", "y_m", "heading_rad", "length_m"):
        truth[name] = poses[name]
    taper = pose["taper"] if eels else 1.0
    wave = np.cos(pose["phase_rad"] - np.pi * (3 - taper) * ALONG)
    angle = pose["bend_rad"] * (0.5 - ALONG) + pose["beat_rad"] * (1 - 0.8 * taper * (1 - ALONG**2)) * wave
    steps_m = -np.sin(angle) * pose["length_m"] / len(ALONG)
    aside_m = np.cumsum(steps_m, axis=1) - steps_m / 2
    _shaped(truth, aside_m - aside_m.mean(axis=1, keepdims=True))
    truth["hidden"], echo = poses["gain_db"] < -28, poses["delay_m"] > 0
    truth[echo] = _as_echoes(truth[echo], poses["delay_m"][echo])
    return _with_velocities(truth, frame_rate)


def plain_truth(scene):
    """Return the truth of a scene from the plain simulator."""
    parts = []
    for index, body in enumerate(scene.bodies):
        truth = np.zeros(len(scene.times_s), TRUTH)
        truth["frame"], truth["kind"], truth["body"] = np.arange(len(truth)), KINDS.index(body.kind), index
        for name in ("x_m", "y_m", "heading_rad", "length_m"):
            truth[name] = getattr(body, name)
        truth["hidden"] = np.asarray(body.gain) < 0.03
        truth = truth[np.abs(truth["x_m"]) < 0.28 * truth["y_m"] + body.length_m + 0.3]
        wave = np.sin(2 * np.pi * (body.beat_hz * scene.times_s[truth["frame"], None] - ALONG))
        _shaped(truth, body.length_m * (body.beat * (0.15 + 0.85 * ALONG**2) * wave + body.bend * (2 * ALONG - 1) ** 2))
        parts.append(truth)
    truth = np.concatenate(parts)
    echoes = _as_echoes(truth[(truth["length_m"] > 0.2) & (scene.style.echo > 0)], scene.style.echo_m)
    return _with_velocities(np.concatenate([truth, echoes]), scene.sonar.frame_rate)


def bodies_of(truth):
    """Return a table of bodies, with the way that each crossed the centre line."""
    runs, right = Groups(truth["body"]), 1 * (truth["x_m"] > 0)
    table = {"kind": NAMES[truth["kind"][runs.first]], "length_m": runs.mean(truth["length_m"])}
    return pd.DataFrame(table).assign(side=right[runs.last] - right[runs.first])


def row_shown(detections, truth):
    """Return the row of `truth` that each detection shows, or NOTHING. A candidate, of no length, may be any glint."""
    order = np.flatnonzero(~truth["hidden"])
    order = order[np.lexsort((truth["y_m"][order], truth["frame"][order]))]
    places, own = 1000.0 * truth["frame"][order] + truth["y_m"][order], 1000.0 * detections["frame"] + detections["y_m"]
    which, near = pairs_in_spans(np.searchsorted(places, own - 0.7), np.searchsorted(places, own + 0.7))
    true, seen_m = truth[order[near]], detections["length_m"][which]
    dx, dy = (detections[name][which] - true[name] for name in ("x_m", "y_m"))
    cosine, sine, length_m = np.cos(true["heading_rad"]), np.sin(true["heading_rad"]), true["length_m"]
    along_m, aside_m, blur_m = dx * cosine + dy * sine, dy * cosine - dx * sine, 0.03 + 0.008 * true["y_m"]
    place = np.clip(2 * along_m / length_m, -1, 1)
    aside_m -= true["bend_m"] * (1.5 * place**2 - 0.5) + true["wave_m"] * (2.5 * place**2 - 1.5) * place
    beyond = np.maximum(np.abs(along_m) - 0.45 * length_m, 0) / (0.03 + blur_m)
    apart = np.hypot(beyond, aside_m / (0.045 + 0.04 * length_m + blur_m * np.abs(sine)))
    diffuse = np.isin(true["kind"], DIFFUSE)
    unlike = np.where(seen_m > 0, np.abs(np.log((seen_m + 0.1) / (length_m + 0.1))), 0.5 * (length_m < 0.2))
    cost = apart + unlike + np.where(seen_m > 0, 2.0, 0.6) * np.abs(along_m) / (length_m + 0.1)
    cost += 0.4 * (true["kind"] == SECOND_ECHO) + 0.3 * diffuse
    on_it = np.flatnonzero(apart < np.where(diffuse, 2.5, 1.5))
    best = on_it[Groups(which[on_it]).argmin(cost[on_it])] if len(on_it) else on_it
    shown = np.full(len(detections), NOTHING)
    shown[which[best]] = order[near[best]]
    return shown


def labelled(detections, truth):
    """Return the detections with one more field, `body`, which goes wherever the tracker moves them."""
    marked = np.zeros(
        len(detections), [*((name, detections.dtype[name]) for name in detections.dtype.names), ("body", "i8")]
    )
    marked[list(detections.dtype.names)] = detections
    marked["body"] = np.append(truth["body"], NOTHING)[row_shown(detections, truth)]
    return marked


class TrackTruth(NamedTuple):
    """Holds what each track should be `called`, and its body's length.

    A track is `lost` if it is the main piece, long and near the line, of a fish that crossed with no track.
    """

    called: np.ndarray
    length_m: np.ndarray
    lost: np.ndarray


def track_truth(detections, tracks, motion, bodies):
    """Return what each track truly is. Of those that cross with one fish, all but the best are fragments."""
    side = motion.side
    shown, columns = np.unique(detections["body"], return_inverse=True)
    votes = np.zeros((len(tracks), len(shown)))
    np.add.at(votes, (tracks.of, columns), detections["length_m"])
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
    pieces = np.flatnonzero((called == "fish") & (side == 0) & ~np.isin(body, matched))
    pieces = pieces[true_side[body[pieces]] * motion.velocity_x[pieces] > 0]
    pieces = pieces[np.argsort((np.abs(motion.x_m) + 4 / tracks.sizes)[pieces])]
    lost = np.isin(np.arange(len(tracks)), pieces[np.unique(body[pieces], return_index=True)[1]])
    return TrackTruth(called, true_m[body], lost)
