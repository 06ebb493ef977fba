"""How long `track` and `daily` take from a slow drive, against a bare copy from it.

    python -m benchmarks.slow_drive [FILES]       4 files by default: about 4 minutes, and 3 GB of scratch files

The drive is a model: one queue for all processes, at 100 MB/s, with no seek time and no read-ahead of its own. What a
process has read lately it reads again for nothing, as from the system's cache. Each command runs in a fresh process,
timed by the clock from start to exit. A day of 48 files is that time plus the time that each further file adds.
"""

import io
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from filelock import FileLock

from sonarmix.recordings import read_ahead, sonar_file

BYTES_PER_S = 100e6
PAGE_BYTES = 4096
DAY_FILES = 48
CACHED = defaultdict(lambda: np.zeros(2**18, bool))
SEASON = """format_version = 1
year = 2024
[rivers.Test]
start = 2024-07-21
end = 2024-07-21
[[rivers.Test.stations]]
name = "north"
recordings = "{drive}"
upstream = "left"
"""


class SlowFile(io.FileIO):
    """Reads from the model drive. Its folder holds the time at which the drive is next free, and a log of file ends."""

    def readinto(self, buffer):
        folder, start, asked = Path(os.environ["SLOW_DRIVE"]), self.tell(), time.time()
        count = super().readinto(buffer)
        pages = CACHED[str(self.name)][start // PAGE_BYTES : -(-(start + count) // PAGE_BYTES)]
        if fresh := np.count_nonzero(~pages):
            with FileLock(folder / "lock").acquire(poll_interval=0.001), (folder / "free").open("r+") as free:
                done = max(float(free.read()), asked) + fresh * PAGE_BYTES / BYTES_PER_S
                free.seek(0)
                free.write(f"{done:20.6f}")
            time.sleep(max(done - time.time(), 0))
            pages[:] = True
            if start + count == os.fstat(self.fileno()).st_size:
                with (folder / "ends").open("a", encoding="utf-8") as ends:
                    print(done, file=ends)
        return count


# Workers import this module afresh, and so get the slow drive too.
if "SLOW_DRIVE" in os.environ:
    read_ahead.FileIO = sonar_file.FileIO = SlowFile


def write_drive(drive, files):
    """Write 20-minute files, each two simulated minutes with one salmon, ten times over."""
    from sonarmix.recordings.writers import recording_writer
    from sonarmix.simulate import Scene, Swimmer, scene_blocks

    scene = Scene(seconds=120, fish=[Swimmer(true_mm=700, time_s=60, range_m=7)])
    pixels = np.concatenate([block.pixels.copy() for block in scene_blocks(scene)])
    for hour in range(files):
        times = np.datetime64(f"2024-07-21T{hour:02}", "us") + np.arange(7200) * np.timedelta64(166_667, "us")
        with recording_writer(drive / f"2024-07-21_{hour:02}0000.aris", scene.sonar) as writer:
            for part in np.split(times, 10):
                writer.write(pixels, part)


def timed(folder, *arguments):
    """Return a command's seconds on the clock, and the most memory in MB that any one of its processes held."""
    (folder / "free").write_text("0", encoding="utf-8")
    command = [sys.executable, "-m", "benchmarks.slow_drive", "sonarmix", *map(str, arguments)]
    started, peak = time.perf_counter(), 0
    with psutil.Popen(command, env=os.environ | {"SLOW_DRIVE": str(folder)}, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *(one.memory_info().rss for one in (process, *process.children())))
            time.sleep(0.2)
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - started, peak / 1e6


def main(files=4):
    from benchmarks.record import record

    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_drive(folder / "drive", files)
        first = min((folder / "drive").iterdir())
        copy_s = first.stat().st_size / BYTES_PER_S
        # This compiles the kernels, which a camp does once.
        timed(folder, "track", first, "--upstream", "left", "--out", folder / "warm")
        for command, jobs in (("track", 1), ("track", 2), ("daily", 1), ("daily", 2)):
            out = folder / f"{command}{jobs}"
            out.mkdir()
            (out / "season.toml").write_text(SEASON.format(drive=first.parent.as_posix()), encoding="utf-8")
            what = [first.parent, "--upstream", "left", "--out", out] if command == "track" else [out / "season.toml"]
            (folder / "ends").write_text("", encoding="utf-8")
            seconds, peak_mb = timed(folder, command, *what, "--jobs", jobs)
            # Workers finish their files together, so ends are compared whole rounds apart.
            ends = np.sort(np.loadtxt(folder / "ends"))
            each_s = (ends[jobs - 1 :: jobs][-1] - ends[jobs - 1]) / (files // jobs * jobs - jobs)
            rows.append(
                {
                    "command": command,
                    "jobs": jobs,
                    "seconds": seconds,
                    "copies": seconds / (files * copy_s),
                    "copies_for_each_further_file": each_s / copy_s,
                    "copies_for_a_day": (seconds + (DAY_FILES - files) * each_s) / (DAY_FILES * copy_s),
                    "peak_mb": peak_mb,
                }
            )
    record("slow_drive", files=files, bare_copy_s=files * copy_s, runs=rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["sonarmix"]:
        from sonarmix.cli.app import main as sonarmix

        sonarmix(sys.argv[2:])
    else:
        main(*map(int, sys.argv[1:]))
