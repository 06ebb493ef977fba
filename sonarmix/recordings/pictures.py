"""Pictures from a video or from a folder of numbered frames.

From a picture's colours back to echo levels.
"""

import os
import re
from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path

import cv2
import numpy as np

from sonarmix.arrays import ByteArray
from sonarmix.errors import InputError
from sonarmix.recordings.limits import MAX_FRAMES, MAX_PICTURE_PIXELS

# FFmpeg would print its own complaints about a damaged video, beside ours.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)


def _check_size(width: float, height: float, path: Path) -> None:
    if width * height > MAX_PICTURE_PIXELS:
        limit = f"over the limit of {MAX_PICTURE_PIXELS:,} pixels"
        raise InputError(f"The picture is {width:.0f} by {height:.0f}, {limit}. Export it smaller.", path)


def opencv_path(path: Path) -> str:
    """OpenCV crashes on a name that is not valid Unicode, such as one in an old code page."""
    name = str(path.absolute())
    if re.search("[\ud800-\udfff]", name):
        raise InputError("A video's path must be valid Unicode. Rename the file or its folder.", path)
    return name


class Video:
    def __init__(self, path: Path) -> None:
        self.path, self.files = path, [path]
        # Containers often misstate their length, so the frames are counted.
        capture = self._open()
        try:
            self.listed = int(capture.get(cv2.CAP_PROP_FRAME_COUNT))
            self.frames = sum(1 for _ in islice(iter(capture.grab, False), MAX_FRAMES))
        finally:
            capture.release()

    def _open(self) -> cv2.VideoCapture:
        capture = cv2.VideoCapture(opencv_path(self.path), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])
        _check_size(capture.get(cv2.CAP_PROP_FRAME_WIDTH), capture.get(cv2.CAP_PROP_FRAME_HEIGHT), self.path)
        return capture

    def read(self, numbers: range) -> Iterator[ByteArray | None]:
        """Blue, green and red. Seeking is inexact in many codecs, so the frames before are decoded too."""
        capture = self._open()
        try:
            for number in count():
                if number >= numbers.stop:
                    return
                grabbed = capture.grab()
                if number in numbers:
                    yield (
                        np.asarray(picture, np.uint8)
                        if grabbed and (picture := capture.retrieve()[1]) is not None
                        else None
                    )
        finally:
            capture.release()


def _natural(path: Path) -> list[tuple[int, str]]:
    """Sorts 2.jpg before 10.jpg."""
    return [(int(digits or -1), text) for digits, text in re.findall(r"([0-9]{1,30})|([^0-9]+)", path.name.lower())]


class Folder:
    def __init__(self, path: Path, files: list[Path]) -> None:
        self.path, self.files = path, sorted(files, key=_natural)
        self._by_number = dict(zip(_frame_numbers(self.files), self.files, strict=True))
        self.frames = max(self._by_number, default=-1) + 1

    def read(self, numbers: range) -> Iterator[ByteArray | None]:
        """Blue, green and red, or None for a frame that is missing or damaged."""
        for number in numbers:
            yield _decode(self._by_number[number]) if number in self._by_number else None


def _frame_numbers(files: list[Path]) -> list[int]:
    """From 0. Where the names count in ones, a missing number is a missing frame, and keeps the later ones on time."""
    numbers = [int(found[-1]) if (found := re.findall(r"[0-9]{1,9}", file.stem)) else 0 for file in files]
    steps = np.diff(numbers)
    if len(steps) and steps.min() == 1 and np.median(steps) == 1 and steps.sum() < 2 * len(files):
        return [number - numbers[0] for number in numbers]
    return list(range(len(files)))


def _decode(file: Path) -> ByteArray | None:
    # Pillow tells a picture's size before it unpacks it, and notices one that is cut short.
    from PIL import Image

    try:
        with Image.open(file) as image:
            _check_size(*image.size, file)
            if image.mode.startswith("I;16"):
                return np.repeat((np.asarray(image) >> 8).astype(np.uint8)[..., None], 3, axis=2)
            return np.ascontiguousarray(np.asarray(image.convert("RGB"))[..., ::-1])
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None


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
