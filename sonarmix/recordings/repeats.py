"""Telling a sonar's own frames from the repeats that pad a video to its frame rate.

Speckle changes all over the fan from one sonar frame to the next. A repeat changes only by compression, and comes on a
steady beat. A quiet or still scene also changes little, but keeps no beat, and what moves in it moves in every picture.
"""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, FloatArray, IntArray

# Under this many levels, a change is rounding and not new speckle.
_MIN_CHANGE = 0.7
# Sixty pictures a second of a sonar at 2.4 frames a second.
_MAX_PICTURES_PER_FRAME = 25


class Repeats(NamedTuple):
    """Holds what `find_repeats` found.

    Attributes:
        pictures: The picture to use for each sonar frame, or None if the pictures are not padded.
        unsteady: How many pictures repeat the one before on no steady beat. These keep their place in time.
    """

    pictures: IntArray | None = None
    unsteady: int = 0


def measure_changes(frames: Iterable[ByteArray]) -> FloatArray:
    """Return a row for each frame after the first: how much the fan changed widely, and how much at the most."""
    changes, before = [], None
    for frame in frames:
        # Smoothing takes out dither, which changes even in a repeat.
        smooth = cv2.blur(frame.astype(np.float32), (3, 3))
        if before is not None:
            change = np.abs(smooth - before)[::2, ::2]
            # Parts that are black or saturated never change, however much of the fan they are.
            live = change[(smooth[::2, ::2] > 0) & (smooth[::2, ::2] < 255)]
            changes.append(np.percentile(live, [75, 99.8]) if len(live) else np.zeros(2))
        before = smooth
    return np.reshape(changes, (-1, 2))


def shows_speckle(changes: FloatArray) -> bool:
    """Return whether enough frames change widely for repeats among them to be told."""
    return bool((changes[:, 0] > _MIN_CHANGE).sum() >= max(len(changes) / _MAX_PICTURES_PER_FRAME, 2))


def find_repeats(changes: FloatArray, numbers: IntArray) -> Repeats:
    """Find the repeats among pictures with these numbers, from what `measure_changes` returned for them."""
    new = _new_frames(changes)
    if new is None:
        return Repeats()
    firsts = numbers[np.r_[True, new]]
    # The clip may begin part-way through a frame, so the first wait says nothing.
    waits = np.diff(firsts[1:])
    steady = np.abs(waits - np.median(waits)) <= 1
    period = float(waits[steady].mean())
    if period > _MAX_PICTURES_PER_FRAME:
        return Repeats()
    # Compression that refreshes a quiet scene every so many pictures keeps a beat too, but fish move between beats.
    moving = changes[~new, 1] > np.maximum(0.5 * np.median(changes[new, 1]), 3 * np.median(changes[~new, 1]))
    if moving.mean() > (0.4 if period < 4 else 0.05):
        return Repeats()
    if steady.mean() < 0.8 or (period < 1.5 and not _evenly_spaced(np.flatnonzero(waits == 2), len(waits))):
        return Repeats(unsteady=int((waits[waits <= 6] - 1).sum()))
    # A long wait is a still stretch or a stall, and keeps the time that it took.
    lengths = np.diff(firsts, append=numbers[-1] + 1)
    counts = np.where(lengths > np.ceil(period), np.maximum(np.round(lengths / period), 1), 1).astype(int)
    frames = zip(firsts, lengths, counts, strict=True)
    return Repeats(np.concatenate([first + np.arange(count) * length // count for first, length, count in frames]))


def _new_frames(changes: FloatArray) -> BoolArray | None:
    """Return which changes are new frames, or None unless the changes fall into two distinct sizes."""
    from scipy.ndimage import median_filter
    from skimage.filters import threshold_otsu

    if not shows_speckle(changes):
        return None
    wide = changes[:, 0] + 0.1
    new = np.log(wide) > threshold_otsu(np.log(wide), nbins=1024) + 0.01
    if new.sum() < 2 or (~new).sum() < 3:
        return None
    # Both sizes drift with the scene, so each change is judged against its neighbours.
    high, low = (
        np.interp(np.arange(len(wide)), np.flatnonzero(kind), median_filter(wide[kind], 7, mode="mirror"))
        for kind in (new, ~new)
    )
    wide_ratio, peak_ratio = np.median(changes[~new], axis=0) / np.maximum(np.median(changes[new], axis=0), 1e-6)
    new = wide > np.maximum(np.sqrt(high * low), 0.4 * high)
    distinct = wide_ratio < 0.55 and min(wide_ratio, peak_ratio) < 0.3
    return new if distinct and new.sum() >= 2 and not new.all() else None


def _evenly_spaced(places: IntArray, length: int) -> bool:
    """Return whether a few repeats keep a beat through most of a clip. Frames that were lost by chance do not."""
    if len(places) < 4:
        return False
    spacings = np.diff(places)
    on_beat = np.abs(spacings - np.median(spacings)) <= 1
    return bool(on_beat.mean() >= 0.8 and spacings[on_beat].sum() > 0.4 * length)
