"""How small the ledger's clips are, how much they change, and whether a fish measures the same in one.

python -m benchmarks.clips [RECORDING ...]

Each recording named is squeezed, for its size and error. Simulated fish are tracked in the exact frames and in the
squeezed ones, and their lengths compared.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.record import record
from sonarmix import open_recording
from sonarmix.ledger import media
from sonarmix.recordings.clips import write_clip, write_small_clip
from sonarmix.simulate import Scene, SonarSettings, Swimmer, write_recording
from sonarmix.tracking import TrackSettings
from sonarmix.tracking.recording import track_recording

SONAR = SonarSettings(beams=96, samples=1064, range_start_m=3, range_end_m=13, frame_rate=7)
FISH_PER_SCENE = 3


def compare(blocks, folder):
    """Save blocks both ways. Gives both sizes, the error, the frames' own flicker, and the CPU time to read back."""
    exact, small = folder / "exact.h5", folder / "small.h5"
    write_clip(exact, blocks)
    write_small_clip(small, blocks)
    began = time.process_time()
    back = np.concatenate([block.pixels for block in media.read_clip(small)])
    read_ms = 1000 * (time.process_time() - began)
    pixels = np.concatenate([block.pixels for block in blocks]).astype(np.float32)
    return {
        "exact_kb": exact.stat().st_size / 1e3,
        "small_kb": small.stat().st_size / 1e3,
        "error_levels": float((back - pixels).std()),
        "flicker_levels": float(np.sqrt(pixels.var(axis=0, ddof=1).mean())),
        "read_ms": read_ms,
    }


def simulated(seed, folder):
    """Yield a row for each fish of a scene. Its clip is cut with more frames than review's, so the tracker can run."""
    random = np.random.default_rng(seed)
    fish = [
        Swimmer(true_mm=random.uniform(500, 1000), time_s=6 + 2 * n, range_m=random.uniform(-0.3, 0.3) + 5 + 3 * n)
        for n in range(FISH_PER_SCENE)
    ]
    write_recording(Scene(sonar=SONAR, seconds=17, upstream="left", fish=fish, seed=seed), folder / "scene.aris")
    recording = open_recording(folder / "scene.aris")
    for one in fish:
        blocks = media.cut(recording, media.Excerpt(0, recording.frames, one.range_m, one.range_m))
        row = compare([replace(block, pixels=block.pixels.copy()) for block in blocks], folder)
        for name in ("exact", "small"):
            found = track_recording(open_recording(folder / f"{name}.h5"), TrackSettings("left")).fish
            counted = found.loc[found["counted"], "sonar_mm"]
            row[f"{name}_mm"] = float(counted.iloc[0]) if len(counted) == 1 else np.nan
        yield row


def long_echogram(folder):
    """Return the sizes of a 20-minute echogram, made of a short scene's columns, as 0.1.0 saved it and as it is now."""
    recording = open_recording(folder / "scene.aris")
    collector = media.EchogramCollector(recording)
    for block in recording.blocks():
        collector.add(block)
    short, frames = collector.finish(), np.arange(8400)
    random = np.random.default_rng(0)
    pixels = short.picture.pixels[:, random.integers(0, short.picture.pixels.shape[1], 1680)]
    times = short.times[0] + (frames * 142_857 + random.integers(0, 500, len(frames))).astype("timedelta64[us]")
    picture = replace(short.picture, pixels=np.ascontiguousarray(pixels), frames_per_column=5)
    media.write_echogram(folder / "echogram.h5", media.TimedEchogram(picture, frames, times))
    back = media.read_echogram(folder / "echogram.h5").picture.pixels
    return {
        "exact_kb": (pixels.size + 16 * len(frames)) / 1e3,
        "small_kb": (folder / "echogram.h5").stat().st_size / 1e3,
        "error_levels": float((back.astype(float) - pixels).std()),
        "spread_levels": float(pixels.std()),
    }


def main(paths, scenes):
    with tempfile.TemporaryDirectory() as name:
        folder, real = Path(name), []
        for path in paths:
            blocks = [replace(block, pixels=block.pixels.copy()) for block in open_recording(path).blocks(0, 50)]
            real.append({"recording": path.name} | compare(blocks, folder))
        rows = [row for seed in range(scenes) for row in simulated(seed, folder)]
        echogram = long_echogram(folder)
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    change_mm = column["small_mm"] - column["exact_mm"]
    lengths = {
        "fish": len(rows),
        "counted_in_exact": int(np.isfinite(column["exact_mm"]).sum()),
        "counted_in_small": int(np.isfinite(column["small_mm"]).sum()),
        "mean_change_mm": np.nanmean(change_mm),
        "sd_change_mm": np.nanstd(change_mm, ddof=1),
        "largest_change_mm": np.nanmax(np.abs(change_mm)),
    }
    sizes = {name: column[name].mean() for name in column if not name.endswith("_mm")}
    record("clips", recordings=real, simulated=sizes, lengths=lengths, echogram=echogram)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", type=Path, nargs="*")
    parser.add_argument("--scenes", type=int, default=8)
    arguments = parser.parse_args()
    main(arguments.paths, arguments.scenes)
