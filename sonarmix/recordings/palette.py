"""From a picture's colours back to echo levels."""

from collections.abc import Callable

import cv2
import numpy as np

from sonarmix.arrays import ByteArray

# Palettes along which brightness does not simply rise.
_RAINBOWS = (cv2.COLORMAP_JET, cv2.COLORMAP_TURBO, cv2.COLORMAP_RAINBOW)
# Parts of these lie close to a rainbow, so they stand as rivals.
_BRIGHTENING = (cv2.COLORMAP_HOT, cv2.COLORMAP_OCEAN, cv2.COLORMAP_VIRIDIS, cv2.COLORMAP_PARULA, cv2.COLORMAP_BONE)
# Compression leaves a picture's colours, on average, nearer to their palette than this.
_MOST_MISFIT = 45
_LUMA = np.array([0.114, 0.587, 0.299])


def level_reader(colours: ByteArray) -> Callable[[ByteArray], ByteArray]:
    """A function from pictures to levels, for the palette that a sample of (blue, green, red) rows was drawn in."""
    sample = colours[:: len(colours) // 2000 + 1].astype(np.float32)
    centred = sample - sample.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    steps = np.arange(256, dtype=np.uint8)[:, None]
    ramps = {name: cv2.applyColorMap(steps, name)[:, 0].astype(np.float32) for name in _RAINBOWS + _BRIGHTENING}
    misfit, name = min((np.sqrt(_distances(sample, ramp).min(axis=1)).mean(), name) for name, ramp in ramps.items())
    if name in _RAINBOWS and misfit < _MOST_MISFIT:
        return _rainbow_reader(ramps[name])
    # Video keeps brightness in full detail and colour at half, so brightness is used, stretched to the palette's own.
    top = np.abs(axis) / np.abs(axis).max()
    gain = min(1 / (top @ _LUMA), 255 / max(float((colours @ _LUMA).max()), 1))
    weights = (max(gain, 1) * _LUMA)[None]
    return lambda picture: np.asarray(cv2.transform(picture, weights), np.uint8)


def _distances(colours: np.ndarray, ramp: np.ndarray) -> np.ndarray:
    """Squared, from each colour to each step of a ramp."""
    return np.maximum((colours**2).sum(axis=1)[:, None] - 2 * colours @ ramp.T + (ramp**2).sum(axis=1), 0)


def _rainbow_reader(ramp: np.ndarray) -> Callable[[ByteArray], ByteArray]:
    cube = (np.indices((32, 32, 32)).reshape(3, -1).T * 8 + 4).astype(np.float32)
    levels = _distances(cube, ramp).argmin(axis=1).astype(np.uint8).reshape(32, 32, 32)
    return lambda picture: levels[tuple(np.moveaxis(picture >> 3, 2, 0))]
