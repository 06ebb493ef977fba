"""Fan clips and echograms as pictures for the browser."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from sonarmix.arrays import ByteArray
from sonarmix.recordings import FrameBlock, Recording
from sonarmix.recordings.fan_drawing import Extent, FanView, whole_fan
from sonarmix.review.requests import Gone

_SIZE_PX = 640
_MIN_HALF_WIDTH_M = 1.2
# With the background removed, this many levels above the bed is white.
_WHITE_LEVELS = 60
_BACKGROUND_FRAMES = 15
# The whole fan is sent so many frames at a time, and the bed is taken from this long before and after them.
REEL_FRAMES = 20
_BACKGROUND_S = 10


def _shades(pixels: ByteArray, sample: ByteArray, remove_background: bool) -> ByteArray:
    """Return frames stretched to full contrast, with or without the river bed that the `sample` of frames shows."""
    if remove_background:
        # A little under the median, so that a fish which lingers for half of the clip does not become the bed.
        rank = int(0.4 * len(sample))
        dark, light = np.partition(sample, rank, axis=0)[rank].astype(np.int16), _WHITE_LEVELS
        above = np.stack([cv2.GaussianBlur(frame, (1, 5), 0) for frame in pixels - dark])
    else:
        low, high = np.percentile(sample[:, ::2], [2, 99.9])
        above, light = pixels.astype(np.int16) - int(low), int(high - low) + 20
    return np.clip(above * np.float32(255 / light), 0, 255).astype(np.uint8)


def _data_uri(picture: ByteArray) -> str:
    encoded = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 80])[1]
    return "data:image/jpeg;base64," + base64.b64encode(encoded.tobytes()).decode("ascii")


def _window(block: FrameBlock) -> tuple[float, float, int]:
    return block.geometry.range_start_m, block.geometry.sample_m, block.geometry.samples


def draw_clip(
    blocks: list[FrameBlock], *, remove_background: bool, still: int | None, around: Sequence[FrameBlock] = ()
) -> dict[str, Any]:
    """Return every frame as a JPEG fan, or only the one nearest to frame `still`, and the metres they span.

    The river bed is judged from the frames `around`, or else from the clip's own.
    """
    if not blocks:
        raise Gone("The recording has no usable frames here.")
    # If the range window moved during the clip, the longer part is shown.
    parts: dict[tuple[float, float, int], list[FrameBlock]] = {}
    for block in blocks:
        parts.setdefault(_window(block), []).append(block)
    blocks = max(parts.values(), key=lambda part: sum(len(block.times) for block in part))
    frames = np.concatenate([block.first_frame + np.arange(len(block.times)) for block in blocks])
    chosen = slice(None) if still is None else slice(at := int(np.abs(frames - still).argmin()), at + 1)
    fan = whole_fan(blocks[0].geometry)
    half_m = max(fan.right_m, _MIN_HALF_WIDTH_M)
    view = FanView(blocks[0].geometry, Extent(-half_m, half_m, fan.near_m, fan.far_m), _SIZE_PX)
    (left_m, far_m), (right_m, near_m) = view.to_metres([[0, 0], [view.width_px, view.height_px]]).tolist()
    pixels = np.concatenate([block.pixels for block in blocks])
    alike = [block.pixels for block in around if _window(block) == _window(blocks[0])]
    sample = np.concatenate(alike) if len(alike) > 2 else pixels[:: max(len(pixels) // _BACKGROUND_FRAMES, 1)]
    shades = _shades(pixels[chosen], sample, remove_background)
    return {
        "window_m": [left_m, right_m, near_m, far_m],
        "frames": frames[chosen].tolist(),
        "images": [_data_uri(view.draw(frame)) for frame in shades],
    }


def draw_reel(recording: Recording, frame: int, *, remove_background: bool) -> dict[str, Any]:
    """Return `draw_clip` of the whole fan from `frame` on, and the frame that comes `next`, or None at the end."""

    def read(start: int, stop: int) -> list[FrameBlock]:
        return [replace(block, pixels=block.pixels.copy()) for block in recording.blocks(start, stop)]

    blocks: list[FrameBlock] = []
    stop = min(frame, recording.frames - 1)
    while not blocks and stop < recording.frames:
        blocks, stop = read(stop, min(stop + REEL_FRAMES, recording.frames)), stop + REEL_FRAMES
    reach = _BACKGROUND_S * recording.frame_rate
    picks = np.linspace(max(stop - REEL_FRAMES - reach, 0), min(stop + reach, recording.frames - 1), _BACKGROUND_FRAMES)
    around = [block for pick in np.unique(picks.astype(int)).tolist() for block in read(pick, pick + 1)]
    # A change of range window ends this part, so that no frame is skipped.
    if later := [block for block in blocks if _window(block) != _window(blocks[0])]:
        blocks, stop = [block for block in blocks if block.first_frame < later[0].first_frame], later[0].first_frame
    clip = draw_clip(blocks, remove_background=remove_background, still=None, around=around)
    return clip | {"next": stop if stop < recording.frames else None}


def echogram_png(pixels: ByteArray) -> bytes:
    """Return an echogram as a PNG of half its height."""
    # The page shows it about half as tall, and a streak one row thick must not be averaged away.
    rows = len(pixels) // 2
    halved = pixels[: 2 * rows].reshape(rows, 2, -1).max(axis=1)
    return bytes(cv2.imencode(".png", halved, [cv2.IMWRITE_PNG_COMPRESSION, 1])[1].tobytes())
