"""Spoil training frames as real ones are spoilt, with things that the detector must learn to call nothing.

Real clips give several times as many false candidates as clean simulated frames: bubbles and compression leave glints
that last one frame, stones twinkle, the stand shakes, and other sonars draw streaks.
"""

import cv2
import numpy as np

STAMPS = 24


def _stamp(rng, sample_m):
    """Return a small bright blot with a peak of 1."""
    sds = max(rng.uniform(0.01, 0.045) / sample_m, 0.6), np.exp(rng.uniform(-0.3, 1.3))
    rows, beams = (np.exp(-0.5 * (np.arange(-int(2.5 * sd), int(2.5 * sd) + 1) / sd) ** 2) for sd in sds)
    return np.outer(rows, beams).astype(np.float32)


def _add(frame, stamp, place, levels):
    row, beam = (int(share * size) for share, size in zip(place, frame.shape, strict=True))
    part = frame[row : row + stamp.shape[0], beam : beam + stamp.shape[1]]
    part[:] = (part + levels * stamp[: part.shape[0], : part.shape[1]]).clip(0, 255)


def blemished(rng, blocks):
    """Yield the blocks, changed in place by a random choice of blemishes."""
    glints, streaks, shake_m, flicker = rng.uniform(0, [5, 0.4, 0.02, 0.04]) * (rng.random(4) < [0.5, 0.15, 0.2, 0.2])
    stones = rng.random((rng.integers(2, 14) * (rng.random() < 0.35), 2))
    strength, twinkle, memory, stamps = rng.uniform(1.2, 3.5), np.zeros(len(stones)), rng.uniform(0, 0.9), None
    for block in blocks:
        if stamps is None:
            stamps = [_stamp(rng, block.geometry.sample_m) for _ in range(STAMPS)]
            levels = strength * max(np.abs(np.diff(block.pixels[0, ::2].astype(np.int16), axis=0)).mean(), 3)
        for frame in block.pixels:
            for _ in range(rng.poisson(glints)):
                _add(frame, stamps[rng.integers(STAMPS)], rng.random(2), levels * rng.lognormal(0, 0.4))
            twinkle = memory * twinkle + np.sqrt(1 - memory**2) * rng.standard_normal(len(stones))
            for stone in np.flatnonzero(twinkle > 0.5):
                _add(frame, stamps[stone], stones[stone], 0.8 * levels * twinkle[stone])
            if rng.random() < streaks:
                shape = (rng.integers(1, 4), frame.shape[1]) if rng.random() < 0.5 else (len(frame) // 3, 2)
                _add(frame, rng.random(shape, np.float32), rng.uniform(-0.5, 1, 2).clip(0), 1.5 * levels)
            if shake_m:
                shift = rng.normal(0, [15 * shake_m, shake_m / block.geometry.sample_m])
                move = np.column_stack([np.eye(2), shift])
                frame[:] = cv2.warpAffine(frame, move, frame.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
            if flicker:
                cv2.convertScaleAbs(frame, frame, 1 + flicker * rng.standard_normal())
        yield block
