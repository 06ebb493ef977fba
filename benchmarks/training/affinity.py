"""Train the two networks that say whether two detections, or two tracklets, show one body."""

import numpy as np
import optax

from benchmarks.training.labels import NOTHING
from benchmarks.training.optimise import train_on_table
from benchmarks.training.scanned import scanned_scenes
from sonarmix.tracking import link, stitch
from sonarmix.tracking.groups import Groups

PAIRS_PER_SCENE = 900
# A tracklet's end belongs to the body that most of this many detections there show.
END_DETECTIONS = 5


def some(rng, earlier, later, chance):
    """Return a sample of the pairs, each by its own chance."""
    kept = rng.permutation(np.flatnonzero(rng.random(len(earlier)) < chance))[: PAIRS_PER_SCENE // 3]
    return earlier[kept], later[kept]


def link_examples(one):
    """Yield inputs and answers for pairs of one scene's detections, from rows that the linker would still have open."""
    seen, rng = one.detections, np.random.default_rng(one.index)
    body, (has_next, has_last) = seen["body"], np.zeros((2, len(seen)), bool)
    for steps in range(1, link.MAX_STEPS + 1):
        if pairs := list(link.nearby_pairs(seen, np.flatnonzero(~has_next), np.flatnonzero(~has_last), steps)):
            earlier, later = np.concatenate(pairs, axis=1)
            same = (body[earlier] == body[later]) & (body[earlier] != NOTHING)
            has_next[earlier[same]], has_last[later[same]] = True, True
            earlier, later = some(rng, earlier, later, np.where(seen["length_m"][earlier] > 0.2, 1, 0.3))
            same = (body[earlier] == body[later]) & (body[earlier] != NOTHING)
            yield link.link_inputs(seen, earlier, later), {"same": same}


def end_bodies(seen, rows, far_rows):
    places = np.minimum(np.arange(END_DETECTIONS), np.abs(far_rows - rows)[:, None])
    bodies = seen["body"][rows[:, None] + np.sign(far_rows - rows)[:, None] * places]
    votes = ((bodies[:, :, None] == bodies[:, None]) & (bodies != NOTHING)[:, None]).sum(axis=2)
    return bodies[np.arange(len(rows)), votes.argmax(axis=1)]


def stitch_examples(one, weights):
    """Yield inputs and answers for pairs of one scene's tracklets, as they are after more and more true joins."""
    seen, rng = one.detections, np.random.default_rng(one.index)
    seen = stitch.tracklets(seen, weights)
    for _ in range(3):
        tracks = Groups(seen["track"])
        tails, heads = ends = stitch.sizeable_ends(seen, tracks)
        every = np.arange(len(tails.rows))
        earlier, later = stitch.joinable(seen, ends, (every, every), (-stitch.MAX_OVERLAP_S, stitch.MAX_GAP_S))
        if not len(earlier):
            return
        before, after = end_bodies(seen, tails.rows, heads.rows), end_bodies(seen, heads.rows, tails.rows)
        before[before == NOTHING] = NOTHING - 1
        shown = some(rng, earlier, later, 1)
        yield stitch.stitch_inputs(seen, ends, *shown), {"same": before[shown[0]] == after[shown[1]]}
        same = before[earlier] == after[later]
        earlier, later = tails.rows[earlier[same]], heads.rows[later[same]]
        gap_s = np.abs(seen["clock_s"][later] - seen["clock_s"][earlier])
        chosen = link.clear_winners(earlier, later, -gap_s, 0) & (rng.random(len(gap_s)) < 0.9 / (1 + gap_s**2))
        seen = stitch.joined_up(seen, tracks, earlier[chosen], later[chosen])


def loss(said, wanted):
    return optax.sigmoid_binary_cross_entropy(said[:, 0], wanted["same"]).mean()


def fit_link(work, weights, effort):
    examples = (part for one in scanned_scenes(work, weights, effort, stop=0.3) for part in link_examples(one))
    return train_on_table("link", examples, loss, sizes=(48, 32, 1), steps=round(effort * 8000))


def fit_stitch(work, weights, effort):
    examples = (
        part for one in scanned_scenes(work, weights, effort, stop=0.6) for part in stitch_examples(one, weights)
    )
    return train_on_table(
        "stitch", examples, loss, sizes=(96, 48, 1), steps=round(effort * 10_000), decay=0.2, jitter=0.05
    )
