"""The tracker's speed and memory, as ratios measured in one run.

    python -m benchmarks.speed                     everything but memory; about a minute, and 1.1 GB of scratch files
    python -m benchmarks.speed chena busy flood    some of: chena busy peak flood workers start memory
    python -m benchmarks.speed memory              writes and tracks an hour of 100 salmon a minute, of 2.2 GB

Files are read from the page cache. Give --keep DIR to reuse them between runs.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import psutil

from benchmarks.record import record
from sonarmix.simulate import Clutter, write_recording
from sonarmix.simulate.samples import chena_scene
from sonarmix.tracking import TrackSettings
from sonarmix.workflows.bench import bare_read, baseline, file_to_csv, measure

FLOOD = Clutter(specks_per_min=150, sticks_per_min=8, plumes_per_min=1, small_fish_per_min=2)
SCENES = {
    "chena": chena_scene(1200, salmon=1),
    "busy": chena_scene(300, salmon=30),
    "flood": replace(chena_scene(300, salmon=1), clutter=FLOOD, current_m_s=1.2),
    "peak": chena_scene(180, salmon=300),
    "tiny": chena_scene(3, salmon=0),
    "crowded hour": chena_scene(3600, salmon=6000),
}


def recording(folder, name):
    path = folder / f"{name}.aris"
    if not path.exists():
        write_recording(SCENES[name], path)
    return path


def run_track(folder, *arguments):
    """Wall seconds and peak megabytes of the whole command."""
    # Left in place, the last run's results would let this one skip its files.
    shutil.rmtree(folder / "out", ignore_errors=True)
    command = [sys.executable, "-m", "sonarmix", "track", "--upstream", "left", "--out", folder / "out"]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([*command, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        sys.exit(f"sonarmix track failed on {arguments}")
    return time.perf_counter() - started, peak / 1e6


def one_core(name, folder):
    path = recording(folder, name)
    timings = [
        measure(method, path, 2.0) for method in (partial(file_to_csv, TrackSettings("left")), baseline, bare_read)
    ]
    rows = []
    for clock in ("wall_s", "cpu_s"):
        ours, theirs, read = (timing.frames / getattr(timing, clock) for timing in timings)
        rows.append({"by": clock, "frames_per_s": ours, "times_baseline": ours / theirs, "bare_reads": read / ours})
    return rows


def workers(folder, files=48):
    """A camp's day: two sonars' top-of-the-hour files. They are links to one file, so that all are in the cache."""
    day = folder / "day"
    shutil.rmtree(day, ignore_errors=True)
    day.mkdir()
    for index in range(files):
        os.link(recording(folder, "chena"), day / f"{index}.aris")
    run_track(folder, recording(folder, "tiny"))
    one, two = (run_track(folder, day, "--jobs", jobs)[0] for jobs in "12")
    return [{"files": files, "one_worker_s": one, "two_workers_s": two, "ratio": one / two}]


def start(folder):
    seconds = sorted(run_track(folder, recording(folder, "tiny"))[0] for _ in range(5))
    return [{"median_s_for_a_3_s_file": seconds[2]}]


def memory(folder):
    run_track(folder, recording(folder, "tiny"))
    rows = []
    for name in ("chena", "crowded hour"):
        path = recording(folder, name)
        seconds, peak_mb = run_track(folder, path)
        rows.append({"scene": name, "file_gb": path.stat().st_size / 1e9, "peak_mb": peak_mb, "seconds": seconds})
    return rows


def main():
    parts = {name: partial(one_core, name) for name in ("chena", "busy", "peak", "flood")}
    parts |= {"workers": workers, "start": start, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts)[:-1])
    parser.add_argument("--keep", type=Path, metavar="DIR")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.parts:
            record(f"speed-{name}", **{name: parts[name](options.keep or Path(scratch))})


if __name__ == "__main__":
    main()
