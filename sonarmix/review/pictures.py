"""Fan clips and echograms as pictures for the browser."""

import base64
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from sonarmix.arrays import ByteArray
from sonarmix.errors import InputError
from sonarmix.ledger.entries import Entry, Fish
from sonarmix.ledger.media import Excerpt, cut
from sonarmix.recordings import FrameBlock, open_recording
from sonarmix.recordings.fan_drawing import Extent, FanView, whole_fan
from sonarmix.review.desk import Desk, Gone

_SIZE_PX = 640
_MIN_HALF_WIDTH_M = 1.2
_AROUND_A_SPOT_S = 3.0
# With the background removed, this many levels above the bed is white.
_WHITE_LEVELS = 60
_BACKGROUND_FRAMES = 15


def spot_blocks(desk: Desk, entry: Entry, frame: int, range_m: float) -> list[FrameBlock]:
    """Cut a few seconds around a frame and range from the recording itself."""
    reach = round(_AROUND_A_SPOT_S * entry.header.frame_rate)
    return cut(desk.original(entry), Excerpt(frame - reach, frame + reach, range_m, range_m, (frame,)))


def fish_blocks(desk: Desk, entry: Entry, fish: Fish) -> list[FrameBlock]:
    """Return a fish's frames from its saved clip if it has one, and else from the recording."""
    if fish.clip:
        with suppress(InputError, OSError):
            clip = open_recording(desk.ledger.clip_path(fish.clip))
            return [replace(block, pixels=block.pixels.copy()) for block in clip.blocks()]
    if not len(fish.points):
        return spot_blocks(desk, entry, fish.frame, fish.range_m)
    return cut(desk.original(entry), Excerpt.around(fish.points, (fish.frame,)))


def _shades(pixels: ByteArray, chosen: slice, remove_background: bool) -> ByteArray:
    """Return the chosen frames stretched to full contrast, with or without the river bed."""
    sample = pixels[:: max(len(pixels) // _BACKGROUND_FRAMES, 1)]
    if remove_background:
        # A little under the median, so that a fish which lingers for half of the clip does not become the bed.
        rank = int(0.4 * len(sample))
        dark, light = np.partition(sample, rank, axis=0)[rank].astype(np.int16), _WHITE_LEVELS
        above = np.stack([cv2.GaussianBlur(frame, (1, 5), 0) for frame in pixels[chosen] - dark])
    else:
        low, high = np.percentile(sample[:, ::2], [2, 99.9])
        above, light = pixels[chosen].astype(np.int16) - int(low), int(high - low) + 20
    return np.clip(above * np.float32(255 / light), 0, 255).astype(np.uint8)


def _data_uri(picture: ByteArray) -> str:
    encoded = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 80])[1]
    return "data:image/jpeg;base64," + base64.b64encode(encoded.tobytes()).decode("ascii")


def draw_clip(blocks: list[FrameBlock], *, remove_background: bool, still: int | None) -> dict[str, Any]:
    """Return every frame as a JPEG fan, or only the one nearest to frame `still`, and the metres they span."""
    if not blocks:
        raise Gone("The recording has no usable frames here.")
    # If the range window moved during the clip, the longer part is shown.
    parts: dict[tuple[float, int], list[FrameBlock]] = {}
    for block in blocks:
        parts.setdefault((block.geometry.range_start_m, block.geometry.samples), []).append(block)
    blocks = max(parts.values(), key=lambda part: sum(len(block.times) for block in part))
    frames = np.concatenate([block.first_frame + np.arange(len(block.times)) for block in blocks])
    chosen = slice(None) if still is None else slice(at := int(np.abs(frames - still).argmin()), at + 1)
    fan = whole_fan(blocks[0].geometry)
    half_m = max(fan.right_m, _MIN_HALF_WIDTH_M)
    view = FanView(blocks[0].geometry, Extent(-half_m, half_m, fan.near_m, fan.far_m), _SIZE_PX)
    (left_m, far_m), (right_m, near_m) = view.to_metres([[0, 0], [view.width_px, view.height_px]]).tolist()
    shades = _shades(np.concatenate([block.pixels for block in blocks]), chosen, remove_background)
    return {
        "window_m": [left_m, right_m, near_m, far_m],
        "frames": frames[chosen].tolist(),
        "images": [_data_uri(view.draw(frame)) for frame in shades],
    }


def echogram_png(pixels: ByteArray) -> bytes:
    """Return an echogram as a PNG of half its height."""
    # The page shows it about half as tall, and a streak one row thick must not be averaged away.
    rows = len(pixels) // 2
    halved = pixels[: 2 * rows].reshape(rows, 2, -1).max(axis=1)
    return bytes(cv2.imencode(".png", halved, [cv2.IMWRITE_PNG_COMPRESSION, 1])[1].tobytes())
