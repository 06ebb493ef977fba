"""A picture of one sonar's view, by which a person confirms which side is upstream."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from sonarmix.arrays import ByteArray
from sonarmix.recordings import Recording
from sonarmix.recordings.fan_drawing import FanView
from sonarmix.recordings.recording import Geometry
from sonarmix.report.plots import RED, plot

# Of one recording, and of all that are searched for a fish.
_MAX_BYTES = 100_000_000
_MAX_BYTES_SEARCHED = 250_000_000
_TRAIL_S = 8
_NOISE_SDS = 6


def _opening_frames(recording: Recording) -> tuple[ByteArray, Geometry]:
    """Read the first frames, up to a size limit or a change of range window, and their geometry."""
    blocks: list[ByteArray] = []
    geometry = None
    for block in recording.blocks(0, max(_MAX_BYTES // (recording.geometry.beams * recording.geometry.samples), 1)):
        geometry = geometry or block.geometry
        if block.pixels.shape[1:] != (geometry.samples, geometry.beams):
            break
        if abs(block.geometry.range_end_m / geometry.range_end_m - 1) > 0.02:
            break
        blocks.append(block.pixels.copy())
    return np.concatenate(blocks), geometry or recording.geometry


def _trail(frames: ByteArray, length: int) -> ByteArray:
    """Return when something last passed each sample in the `length` busiest frames: 1 to 255, or 0 for never."""

    def smooth(frame: ByteArray) -> np.ndarray:
        return ndimage.uniform_filter(frame.astype(np.float32), (5, 3))

    sample = np.stack([smooth(frame) for frame in frames[:: len(frames) // 40 + 1]])
    bed = np.median(sample, axis=0)
    noise = 1.48 * np.median(np.abs(sample - bed), axis=(0, 2))[:, None]
    moving = np.stack([smooth(frame) > bed + _NOISE_SDS * np.maximum(noise, 1) for frame in frames])
    first = int(np.convolve(moving.sum(axis=(1, 2)), np.ones(length), "valid").argmax())
    trail = np.zeros(bed.shape, np.uint8)
    for step, found in enumerate(moving[first : first + length]):
        trail[found] = 1 + 254 * step // length
    return trail


class _Candidate(NamedTuple):
    """Holds what would be drawn of one recording: its mean frame and its trail of movement."""

    name: str
    geometry: Geometry
    bed: ByteArray
    trail: ByteArray
    trail_s: float


def _with_most_movement(recordings: Iterable[Recording]) -> _Candidate:
    """Return the recording in which most moves, since a picture without a fish is hard to check."""
    candidates, searched = [], 0
    for recording in recordings:
        frames, geometry = _opening_frames(recording)
        length = int(np.clip(_TRAIL_S * recording.frame_rate, 1, len(frames)))
        bed, trail = frames.mean(axis=0).astype(np.uint8), _trail(frames, length)
        candidates.append(_Candidate(recording.path.name, geometry, bed, trail, length / recording.frame_rate))
        searched += frames.nbytes
        if searched >= _MAX_BYTES_SEARCHED:
            break
    return max(candidates, key=lambda candidate: np.count_nonzero(candidate.trail))


@plot
def upstream_picture(recordings: Iterable[Recording], station: str, upstream: str) -> Figure:
    """Draw the bed in grey, what moved over it coloured by time, and an arrow for the side to be checked."""
    name, geometry, mean_frame, trail, trail_s = _with_most_movement(recordings)
    view = FanView(geometry)
    extent = view.extent
    figure = Figure(figsize=(7.5, 9), layout="constrained")
    axes = figure.subplots()
    bed = view.draw(mean_frame)
    axes.imshow(bed, cmap="gray", extent=extent, vmin=0, vmax=max(int(bed.max()), 1))
    passed = view.draw(np.where(trail, 255, 0).astype(np.uint8)) / 255
    seconds = view.draw(trail) / np.maximum(passed, 0.5) / 255 * trail_s
    colours = axes.imshow(
        np.ma.masked_where(passed < 0.5, seconds),
        cmap="cool",
        extent=extent,
        vmin=0,
        vmax=trail_s,
    )
    figure.colorbar(colours, shrink=0.5, panchor=False, label="Seconds: what moved went from blue to pink")
    axes.set(xlabel="Metres left (-) and right (+) of the sonar", ylabel="Metres out from the sonar")
    axes.grid(False)
    arrow = {"boxstyle": f"{upstream[0]}arrow,pad=0.3", "facecolor": RED, "edgecolor": "none"}
    axes.set_title("Upstream", loc="center", pad=18, color="white", fontsize=14, bbox=arrow)
    other = "right" if upstream == "left" else "left"
    figure.suptitle(f"{station}: {name}\n")
    figure.supxlabel(
        f'The season file says upstream = "{upstream}": salmon going upstream should move towards the {upstream}.\n'
        "Check it against a fish, a rock that you know, or a pole walked upstream through the beam.\n"
        f'If the arrow points downstream, change the setting to "{other}".',
        fontsize=10,
    )
    return figure
