"""Set the simulated runs beside a real one, in statistics and as pictures.

    python -m benchmarks.realism [--picture FILE.png]

It needs SONARMIX_REFERENCE_DATA. The picture holds real frames, so keep it out of the repository. Its top row has
frames and its bottom row the same frames less their background; the first two columns are real.
"""

import argparse
import os
from dataclasses import replace

import cv2
import numpy as np
import pandas as pd

from benchmarks.real_clips import frames_of
from benchmarks.record import record
from sonarmix.simulate.runs import run_set
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.scan import scan

RUNS, SECONDS, PANEL = 30, 8, (200, 440)


def lit_level(pixels):
    return np.quantile(pixels, 0.65, axis=0).astype(np.float32)


def statistics(block):
    """Return the levels of a run's bed, noise, shadows and fish, all measured in the same way on any frames."""
    pixels, depth = block.pixels.astype(np.float32), round(0.4 / block.geometry.sample_m) | 1
    lit, farther = lit_level(pixels), slice(pixels.shape[1] // 3, None)
    bed = cv2.blur(lit, (15, depth))
    loss = np.array([cv2.blur(lit - frame, (5, depth)) for frame in pixels])[:, farther]
    loss -= np.median(loss)
    deepest = np.quantile(loss, 0.99)
    bodies = scan([block], kernels_for("numba", "cpu")).detections
    fish = bodies[(bodies["looks"].argmax(axis=1) == 1) & (bodies["length_m"] > 0.4)]
    return {
        "bed level": bed[farther].mean(),
        "SD of the bed's fixed speckle": (lit - bed)[farther].std(),
        "SD of noise": 1.48 * np.median(np.abs(pixels[2:] - pixels[:-2])[:, farther]) / np.sqrt(2),
        "depth of shadows": deepest,
        "% of the bed in shadow": 100 * np.mean(loss > deepest / 2),
        "height of a fish, smoothed": np.median(fish["contrast"]),
        "that height in SDs of noise": np.median(fish["clarity"]),
        "fish in view": len(fish) / len(np.unique(bodies["step"])),
        "slant, 90th percentile in degrees": np.degrees(np.quantile(np.abs(fish["axis_rad"]), 0.9)),
    }


def panel(block, frame):
    excess = block.pixels[frame] - lit_level(block.pixels)
    pictures = block.pixels[frame], (128 + 2 * excess).clip(0, 255).astype(np.uint8)
    return np.vstack([cv2.resize(picture[::-1], PANEL, interpolation=cv2.INTER_AREA) for picture in pictures])


def simulated_peaks():
    for condition, run in run_set("tuning", 4 * RUNS, seconds=SECONDS):
        if condition == "peak":
            blocks = list(run.blocks())
            pixels, times = (np.concatenate([getattr(one, name) for one in blocks]) for name in ("pixels", "times"))
            yield replace(blocks[0], pixels=pixels, times=times)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--picture", metavar="FILE.png")
    options = parser.parse_args()
    real, simulated = frames_of("fisheye_demo", os.environ["SONARMIX_REFERENCE_DATA"]), list(simulated_peaks())
    spread = pd.DataFrame(map(statistics, simulated)).quantile([0.1, 0.5, 0.9]).T
    table = spread.set_axis(["simulated 10%", "median", "90%"], axis=1).assign(real=pd.Series(statistics(real)))
    record("realism", levels=table.astype(float).round(1).reset_index(names="measure"))
    if options.picture:
        panels = [panel(real, 22), panel(real, 34), *(panel(block, len(block.times) // 2) for block in simulated[:7])]
        cv2.imwrite(options.picture, np.hstack(panels))


if __name__ == "__main__":
    main()
