"""Count the real clips, as they are and after changes that should make no difference.

    python -m benchmarks.real_clips

It needs SONARMIX_REFERENCE_DATA. The clips' contents are model-labelled, and most of their scales are assumed.
"""

import os
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from scipy import optimize

from benchmarks.record import record
from sonarmix.recordings import FrameBlock, open_recording
from sonarmix.tracking import TrackSettings, track_frames

# How near to a labelled crossing a track's must be.
WITHIN_FRAMES, WITHIN_M = 6, 0.45


@dataclass(frozen=True)
class Clip:
    """Holds a clip's scale, and the frame and range of each crossing. All go in one `direction`.

    Those in `undecided` lie on the centre line at an end of the clip, and may be counted or not.
    """

    pattern: str
    range_end_m: float
    frame_rate: float
    min_length_mm: float = 450
    upstream: str = "left"
    direction: str = "up"
    crossings: tuple = ()
    undecided: tuple = ()


RUN = ((10, 7.9), (11, 8.9), (14, 9.4), (21, 8.5), (23, 7.5), (28, 4.4), (33, 5.1), (36, 5.4), (42, 5.0), (65, 4.2))
POD = ((16, 11.2), (19, 11.4), (23, 11.0), (30, 11.3), (38, 12.0))
CLIPS = {
    "fisheye_demo": Clip("fisheye_demo", 11, 10, 300, crossings=RUN, undecided=((0, 3.7), (0, 5.2))),
    "far_pod": Clip("far_pod", 19.4, 5, crossings=POD),
    "haida": Clip("haida_*.mp4", 16, 4.7, upstream="right", crossings=((37, 10.8),)),
    "aris_eel": Clip("aris_eel.gif", 10, 7, upstream="right", direction="down", crossings=((16, 9.6),)),
    "didson_pike1": Clip("didson_pike1.avi", 5.42, 7, 200, upstream="right", crossings=((12, 1.5),)),
    "didson_lamprey2": Clip("didson_lamprey2.avi", 10, 7, 200, crossings=((24, 2.7),)),
    "turbine": Clip("turbine.mp4", 13.3, 10),
}


@cache
def frames_of(name, folder):
    """Return all of a clip's frames as one block."""
    clip = CLIPS[name]
    path = next(Path(folder, "clips").glob(clip.pattern))
    blocks = list(open_recording(path, range_end_m=clip.range_end_m, frame_rate=clip.frame_rate).blocks())
    pixels, times = (np.concatenate([getattr(block, part) for block in blocks]) for part in ("pixels", "times"))
    return FrameBlock(0, pixels, times, blocks[0].geometry)


def resampled(block, beams, samples):
    """Return the frames on other beams and samples, whose numbers are these multiples of its own."""
    own = block.geometry
    beams, samples = round(beams * own.beams), round(samples * own.samples)
    angles_deg = np.interp(np.linspace(0, own.beams - 1, beams), np.arange(own.beams), own.angles_deg)
    rows, columns = (
        np.linspace(0, old - 1, new, dtype=np.float32) for old, new in ((own.samples, samples), (own.beams, beams))
    )
    pixels = np.array([cv2.remap(frame, *np.meshgrid(columns, rows), cv2.INTER_LINEAR) for frame in block.pixels])
    sample_m, width_deg = own.sample_m * float(rows[1]), own.beam_width_deg * own.beams / beams
    geometry = replace(own, samples=samples, sample_m=sample_m, angles_deg=angles_deg, beam_width_deg=width_deg)
    return [replace(block, pixels=pixels, geometry=geometry)]


def regraded(block, gain=1.0, gamma=1.0):
    greys = np.rint(255 * gain * np.linspace(0, 1, 256) ** gamma).clip(0, 255).astype(np.uint8)
    return [replace(block, pixels=greys[block.pixels])]


def compressed(block, quality):
    stored = (cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, quality])[1] for frame in block.pixels)
    return [replace(block, pixels=np.array([cv2.imdecode(one, cv2.IMREAD_GRAYSCALE) for one in stored]))]


def with_frames_dropped(block, first, every):
    kept = (frame for frame in range(len(block.times)) if frame % every != first)
    return [FrameBlock(at, block.pixels[at : at + 1], block.times[at : at + 1], block.geometry) for at in kept]


CHANGES = {
    "none": lambda block: [block],
    "fewer beams": lambda block: resampled(block, 0.85, 1.1),
    "more beams": lambda block: resampled(block, 1.15, 0.9),
    "less gain": lambda block: regraded(block, gain=0.75),
    "more gain": lambda block: regraded(block, gain=1.2),
    "gamma 0.8": lambda block: regraded(block, gamma=0.8),
    "gamma 1.3": lambda block: regraded(block, gamma=1.3),
    "JPEG 70": lambda block: compressed(block, 70),
    "mirrored": lambda block: [replace(block, pixels=block.pixels[..., ::-1])],
    "frames dropped": lambda block: with_frames_dropped(block, 7, 15),
}


def tracked(name, folder, change="none"):
    """Return the tracker's result for a clip after one of CHANGES."""
    clip = CLIPS[name]
    upstream = {"left": "right", "right": "left"}[clip.upstream] if change == "mirrored" else clip.upstream
    return track_frames(CHANGES[change](frames_of(name, folder)), TrackSettings(upstream, clip.min_length_mm))


def found_and_false(name, result):
    """Return how many of a clip's crossings were counted, and how many counted tracks match nothing labelled."""
    clip, fish = CLIPS[name], result.fish[result.fish["counted"]]
    labelled = np.array([*clip.crossings, *clip.undecided]).reshape(-1, 1, 2)
    near = (np.abs(fish[["frame", "range_m"]].to_numpy() - labelled) <= [WITHIN_FRAMES, WITHIN_M]).all(axis=2)
    near &= (fish["direction"] == clip.direction).to_numpy()
    sure = np.arange(len(labelled)) < len(clip.crossings)
    rows, columns = optimize.linear_sum_assignment(near * (1.0 + sure[:, None]), maximize=True)
    matched = near[rows, columns]
    return int((matched & sure[rows]).sum()), len(fish) - int(matched.sum())


def main():
    folder, counts, steadiness = os.environ["SONARMIX_REFERENCE_DATA"], [], []
    for name, clip in CLIPS.items():
        results = {change: tracked(name, folder, change) for change in CHANGES}
        scores = {change: found_and_false(name, result) for change, result in results.items()}
        found, false = scores["none"]
        row = {"clip": name, "min_length_mm": clip.min_length_mm, "crossings": len(clip.crossings)}
        counts.append(row | {"found": found, "false": false, "caution": results["none"].caution})
        steadiness.append({"clip": name} | {change: "{}+{}".format(*score) for change, score in scores.items()})
    record("real_clips", counts=counts, found_and_false_after_each_change=steadiness)


if __name__ == "__main__":
    main()
