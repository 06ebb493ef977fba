"""The `bench` command: how fast this machine tracks, beside a usual vision pipeline and a bare read of the file."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd
import psutil

from sonarmix.errors import InputError
from sonarmix.output import write_csv
from sonarmix.progress import Progress, silent
from sonarmix.recordings import open_recording
from sonarmix.tracking import TrackResult, TrackSettings
from sonarmix.tracking.recording import TrackedRecording, track_recording

BARE_READ, BASELINE = "bare read", "MOG2 baseline"
# Slow methods are timed on the start of the file. Their cost for each frame does not change further on.
_BASELINE_FRAMES = 200
_REFERENCE_FRAMES = 600
_REPEAT_FOR_S = 1.0

# Does the work once on a file, and returns the number of frames that it covered.
Method = Callable[[Path], int]


@dataclass(frozen=True)
class Timing:
    """Holds the best of several runs, after one that warms the caches."""

    frames: int
    wall_s: float
    cpu_s: float
    peak_mb: float = 0.0


def bare_read(path: Path) -> int:
    """Read the file's bytes and do nothing with them. Return its number of frames."""
    # A buffer that fits the processor's cache makes this the fastest read that Python can do.
    buffer = bytearray(2**18)
    with path.open("rb", buffering=0) as handle:
        while handle.readinto(buffer):
            pass
    return open_recording(path).frames


def baseline(path: Path) -> int:
    """Detect as most sonar trackers do, on raw frames with no fan or linking. Return the frames covered."""
    import cv2

    cv2.setNumThreads(1)
    subtractor, frames = cv2.createBackgroundSubtractorMOG2(detectShadows=False), 0
    for block in open_recording(path).blocks(0, _BASELINE_FRAMES):
        for frame in block.pixels:
            cv2.connectedComponentsWithStats(cv2.medianBlur(subtractor.apply(frame), 5))
        frames += len(block.times)
    return frames


def file_to_csv(settings: TrackSettings, path: Path) -> int:
    """Track the file and write its fish to a scratch CSV. Return the frames covered."""
    from sonarmix.tracking import track_frames

    recording = open_recording(path)
    result: TrackResult | TrackedRecording
    if settings.engine == "numpy":
        result = track_frames(recording.blocks(0, _REFERENCE_FRAMES), settings)
    else:
        result = track_recording(recording, settings)
    with tempfile.TemporaryDirectory() as folder:
        write_csv(result.fish, Path(folder, "fish.csv"))
    return result.frames


def _best_run(method: Method, path: Path, repeat_for_s: float) -> Timing:
    method(path)
    runs: list[Timing] = []
    while not runs or sum(run.wall_s for run in runs) < repeat_for_s:
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        runs.append(Timing(method(path), time.perf_counter() - wall_s, time.process_time() - cpu_s))
    return Timing(runs[0].frames, min(run.wall_s for run in runs), min(run.cpu_s for run in runs))


def measure(method: Method, path: Path, repeat_for_s: float = _REPEAT_FOR_S) -> Timing:
    """Time a method in a fresh process, so that the memory seen is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker, peak = psutil.Process(pool.submit(os.getpid).result()), 0
        run = pool.submit(_best_run, method, path, repeat_for_s)
        while True:
            peak = max(peak, worker.memory_info().rss)
            if wait([run], timeout=0.01).done:
                return replace(run.result(), peak_mb=peak / 1e6)


def methods() -> dict[tuple[str, str], Method]:
    """Return the methods to time, by name and device. Whether there is a GPU is found by trying it."""
    engines = (TrackSettings("left", engine=engine) for engine in ("numba", "jax", "numpy"))
    return {
        (BARE_READ, "cpu"): bare_read,
        (BASELINE, "cpu"): baseline,
        **{
            (settings.engine, settings.device): partial(file_to_csv, settings)
            for settings in (*engines, TrackSettings("left", engine="jax", device="gpu"))
        },
    }


@contextmanager
def _recording(path: Path | None, seconds: float, progress: Progress) -> Iterator[Path]:
    if path:
        yield path
        return
    from sonarmix.simulate import write_recording
    from sonarmix.simulate.samples import chena_scene

    progress("Simulating a recording", 0, 1)
    with tempfile.TemporaryDirectory() as folder:
        # The Chena passes about one salmon in 20 minutes.
        write_recording(chena_scene(seconds, salmon=max(1, round(seconds / 1200))), Path(folder, "bench.aris"))
        yield Path(folder, "bench.aris")


def bench(path: Path | None = None, *, seconds: float = 300.0, progress: Progress = silent) -> pd.DataFrame:
    """Time each method that this machine can run, on a sonar file or on `seconds` of simulated Chena.

    Returns a row for each: method, device, frames, frames_per_s, peak_mb, times_real_time, times_baseline and
    bare_reads (its time as a multiple of a bare read's).
    """
    rows, to_try = [], methods()
    with _recording(path, seconds, progress) as file:
        recording = open_recording(file)
        for done, ((name, device), method) in enumerate(to_try.items()):
            progress(f"Timing {name} on the {device.upper()}", done, len(to_try))
            try:
                timing = measure(method, file)
            except InputError:
                if device == "cpu":
                    raise
                continue
            rows.append((name, device, timing.frames, timing.frames / timing.wall_s, timing.peak_mb))
    table = pd.DataFrame(rows, columns=["method", "device", "frames", "frames_per_s", "peak_mb"])
    speed = table["frames_per_s"]
    return table.assign(
        times_real_time=speed / recording.frame_rate,
        times_baseline=speed / speed[table["method"] == BASELINE].item(),
        bare_reads=speed[table["method"] == BARE_READ].item() / speed,
    )
