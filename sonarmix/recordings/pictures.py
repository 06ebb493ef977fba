"""Reading the pictures of a video, a GIF or a folder, and turning their colours back into echo levels."""

import os
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from sonarmix.arrays import ByteArray, IntArray
from sonarmix.errors import InputError
from sonarmix.recordings.recording import MAX_FRAMES, MAX_PICTURE_PIXELS

# FFmpeg would print its own complaints about a damaged video, beside ours.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
# Level 0 is silence. OpenCV 4.10 has this function at its top level, and later releases in `utils.logging`.
getattr(cv2.utils, "logging", cv2).setLogLevel(0)


def _check_size(width: float, height: float, path: Path) -> None:
    if width * height > MAX_PICTURE_PIXELS:
        limit = f"over the limit of {MAX_PICTURE_PIXELS:,} pixels"
        raise InputError(f"The picture is {width:.0f} by {height:.0f}, {limit}. Export it smaller.", path)


def opencv_path(path: Path) -> str:
    """Return a path as text for OpenCV, refusing one that is not valid Unicode, on which it would crash."""
    name = str(path.absolute())
    if re.search("[\ud800-\udfff]", name):
        raise InputError("A video's path must be valid Unicode. Rename the file or its folder.", path)
    return name


class Video:
    """Reads a video file, which holds `frames` pictures and claims to hold `listed`."""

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

    def read(self, numbers: Sequence[int]) -> Iterator[ByteArray | None]:
        """Yield the pictures with these rising numbers in blue, green and red, or None for a damaged one."""
        capture, grabbed = self._open(), 0
        try:
            for number in numbers:
                # Seeking is inexact in many codecs, so the pictures between are decoded too.
                sound = [capture.grab() for _ in range(grabbed, number + 1)][-1]
                picture, grabbed = capture.retrieve()[1] if sound else None, number + 1
                yield None if picture is None else np.asarray(picture, np.uint8)
        finally:
            capture.release()


class Gif:
    """Reads an animated GIF as a video of evenly timed pictures.

    A GIF gives each image a time of its own, and its writer may merge equal frames into one long image. So an image
    that is held for several times the usual wait stands for as many pictures.
    """

    def __init__(self, path: Path) -> None:
        from PIL import Image, ImageSequence

        self.path, self.files, self.cut_short = path, [path], False
        waits_ms = []
        try:
            with Image.open(path) as file:
                for image in islice(ImageSequence.Iterator(file), MAX_FRAMES):
                    _check_size(*image.size, path)
                    image.load()
                    waits_ms.append(image.info.get("duration", 0))
        except InputError:
            raise
        except (OSError, ValueError, SyntaxError, IndexError, struct.error, Image.DecompressionBombError):
            self.cut_short = True
        self._ends = np.cumsum(_pictures_held(np.array(waits_ms, int)))
        self.frames = int(self._ends.max(initial=0))
        if self.frames > MAX_FRAMES:
            raise InputError(f"The GIF is over the limit of {MAX_FRAMES:,} frames. Export a shorter one.", path)

    def read(self, numbers: Sequence[int]) -> Iterator[ByteArray | None]:
        """Yield the pictures with these rising numbers in blue, green and red. What is transparent is black."""
        from PIL import Image

        if not numbers:
            return
        with Image.open(self.path) as file:
            for index in np.searchsorted(self._ends, numbers, side="right").tolist():
                # Pillow applies each image's palette and disposal, and lays it over those before.
                file.seek(index)
                picture = np.asarray(file.convert("RGBA"))
                colours = cv2.cvtColor(picture, cv2.COLOR_RGBA2BGR)
                yield np.asarray(cv2.bitwise_and(colours, colours, mask=picture[..., 3].copy()), np.uint8)


def _pictures_held(waits_ms: IntArray) -> IntArray:
    """Return how many evenly timed pictures each image of a GIF stands for."""
    held = np.ones(len(waits_ms), int)
    # A long first or last image is a pause in the loop, not time in the river.
    waits_ms = waits_ms[1:-1]
    if len(timed := waits_ms[waits_ms > 0]):
        usual_ms = timed[timed <= 1.5 * np.percentile(timed, 20, method="lower")].mean()
        # Waits are rounded to hundredths of a second.
        held[1:-1] = np.where(waits_ms > usual_ms + 10, np.round(waits_ms / usual_ms), 1)
    return held


def _natural(path: Path) -> list[tuple[int, str]]:
    """Return a key that sorts 2.jpg before 10.jpg."""
    return [(int(digits or -1), text) for digits, text in re.findall(r"([0-9]{1,30})|([^0-9]+)", path.name.lower())]


class Folder:
    """Reads picture files in the order of the numbers in their names."""

    def __init__(self, path: Path, files: list[Path]) -> None:
        self.path, self.files = path, sorted(files, key=_natural)
        self._by_number = dict(zip(_frame_numbers(self.files), self.files, strict=True))
        self.frames = max(self._by_number, default=-1) + 1

    def read(self, numbers: Sequence[int]) -> Iterator[ByteArray | None]:
        """Yield the pictures with these numbers in blue, green and red, or None for one that is missing or damaged."""
        for number in numbers:
            yield _decode(self._by_number[number]) if number in self._by_number else None


Source = Video | Gif | Folder


def number_in_name(file: Path) -> int:
    """Return the last number in a picture's name, or 0 if it has none."""
    return int(found[-1]) if (found := re.findall(r"[0-9]{1,9}", file.stem)) else 0


def _frame_numbers(files: list[Path]) -> list[int]:
    """Return each file's frame, from 0. Where names count in ones, a missing number is a missing frame."""
    numbers = list(map(number_in_name, files))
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
_MAX_MISFIT = 45
_LUMA = np.array([0.114, 0.587, 0.299])


def level_reader(colours: ByteArray) -> Callable[[ByteArray], ByteArray]:
    """Return a function from pictures to levels, given a sample of their colours as rows of blue, green and red."""
    if (np.ptp(colours, axis=1) < 12).mean() > 0.9 and (colours.max(axis=1) > 24).mean() > 0.5:
        return _grey_levels
    sample = colours[:: len(colours) // 2000 + 1].astype(np.float32)
    centred = sample - sample.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    steps = np.arange(256, dtype=np.uint8)[:, None]
    ramps = {name: cv2.applyColorMap(steps, name)[:, 0].astype(np.float32) for name in _RAINBOWS + _BRIGHTENING}
    misfit, name = min((np.sqrt(_distances(sample, ramp).min(axis=1)).mean(), name) for name, ramp in ramps.items())
    if name in _RAINBOWS and misfit < _MAX_MISFIT:
        return _rainbow_reader(ramps[name])
    # Video keeps brightness in full detail and colour at half, so brightness is used, stretched to the palette's own.
    top = np.abs(axis) / np.abs(axis).max()
    gain = min(1 / (top @ _LUMA), 255 / max(float((colours @ _LUMA).max()), 1))
    weights = (max(gain, 1) * _LUMA)[None]
    return lambda picture: np.asarray(cv2.transform(picture, weights), np.uint8)


def _grey_levels(picture: ByteArray) -> ByteArray:
    """Return a grey picture's levels, painting out boxes and tags that were drawn on it in colour."""
    blue, green, red = cv2.split(picture)
    levels = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
    drawn = (cv2.max(cv2.absdiff(blue, green), cv2.absdiff(red, green)) > 40).astype(np.uint8)
    if 0 < cv2.countNonZero(drawn) < 0.1 * drawn.size:
        levels = cv2.inpaint(levels, cv2.dilate(drawn, np.ones((3, 3), np.uint8)), 2, cv2.INPAINT_TELEA)
    return np.asarray(levels, np.uint8)


def _distances(colours: np.ndarray, ramp: np.ndarray) -> np.ndarray:
    """Return the squared distance from each colour to each step of a ramp."""
    return np.maximum((colours**2).sum(axis=1)[:, None] - 2 * colours @ ramp.T + (ramp**2).sum(axis=1), 0)


def _rainbow_reader(ramp: np.ndarray) -> Callable[[ByteArray], ByteArray]:
    cube = (np.indices((32, 32, 32)).reshape(3, -1).T * 8 + 4).astype(np.float32)
    levels = _distances(cube, ramp).argmin(axis=1).astype(np.uint8).reshape(32, 32, 32)
    return lambda picture: levels[tuple(np.moveaxis(picture >> 3, 2, 0))]
