"""Squeezing a clip's frames into a fifth of their size.

Sonar frames are mostly speckle, which no lossless method shrinks by much. So the river bed is saved once, and each
frame's difference from it as JPEG, whose error is about half the frames' own flicker. The bed thus cancels exactly when
review removes it, as it would not if whole frames were saved.
"""

import io
from bisect import bisect_left
from functools import cache, partial

import cv2
import numpy as np
from PIL import Image

from sonarmix.arrays import ByteArray

_SHARE_OF_SIZE = 0.22
_COARSENESS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 19, 23, 30, 40)
# A JPEG can be no taller, so a long clip's frames stand in several columns.
_MAX_JPEG_PX = 65_000
# Differences run from -255 to 255, and are halved to fit a byte.
_STEP, _NO_DIFFERENCE = 2, 128


def _jpeg(picture: ByteArray, coarseness: int) -> ByteArray:
    # JPEG's usual table gives up the finest detail first, and that is where a fish's ends are. This one is flat.
    saved = io.BytesIO()
    Image.fromarray(picture).save(saved, "JPEG", qtables=[[coarseness] * 64], optimize=True)
    return np.frombuffer(saved.getvalue(), np.uint8)


def jpeg_within(picture: ByteArray, max_bytes: float) -> ByteArray:
    """Return a grey picture as the finest JPEG that fits, or else the smallest that is still worth looking at."""
    encoded = cache(partial(_jpeg, picture))
    finest = bisect_left(_COARSENESS[:-1], True, key=lambda coarseness: len(encoded(coarseness)) <= max_bytes)
    return encoded(_COARSENESS[finest])


def from_jpeg(jpeg: ByteArray) -> ByteArray:
    """Return the grey picture in a JPEG, or raise `ValueError`."""
    picture = cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE) if jpeg.dtype == np.uint8 and jpeg.size else None
    if picture is None:
        raise ValueError("its picture cannot be decoded")
    return np.asarray(picture, np.uint8)


def squeeze(pixels: ByteArray) -> tuple[ByteArray, ByteArray]:
    """Return frames shaped (frame, sample, beam) as two JPEGs: their mean, and their halved differences from it."""
    frames, samples, beams = pixels.shape
    budget = _SHARE_OF_SIZE * pixels.size
    bed = jpeg_within(pixels.mean(axis=0).round().astype(np.uint8), budget / 4)
    halved = ((pixels.astype(np.int16) - from_jpeg(bed)) // _STEP + _NO_DIFFERENCE).astype(np.uint8)
    columns = -(-frames // (_MAX_JPEG_PX // samples))
    padded = np.pad(halved, ((0, -frames % columns), (0, 0), (0, 0)), constant_values=_NO_DIFFERENCE)
    return bed, jpeg_within(np.hstack(list(padded.reshape(columns, -1, beams))), budget - len(bed))


def unsqueeze(bed: ByteArray, differences: ByteArray, shape: tuple[int, ...]) -> ByteArray:
    """Return the frames of this shape that `squeeze` was given, nearly. Raises `ValueError` if they do not fit it."""
    frames, samples, beams = shape
    picture = from_jpeg(differences)
    halved = np.vstack(np.hsplit(picture, picture.shape[1] // beams)).reshape(-1, samples, beams)[:frames]
    pixels = (halved.astype(np.int16) - _NO_DIFFERENCE) * _STEP + from_jpeg(bed)
    return np.clip(pixels, 0, 255).astype(np.uint8).reshape(shape)
