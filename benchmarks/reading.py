"""How reading a recording compares with a bare read, how it scales, and what a refusal costs.

    python -m benchmarks.reading        about 20 s, and 0.8 GB of scratch files

Times are CPU times from the page cache, the best of five. Memory is the peak that Python and NumPy allocate.
"""

import struct
import tempfile
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.record import record
from sonarmix.errors import InputError
from sonarmix.recordings import open_recording
from sonarmix.recordings.writers import SonarSettings, recording_writer

USUAL_FRAMES = 7200


def write(path, frames, **settings):
    sonar = SonarSettings(**settings)
    pixels = np.ones((720, sonar.geometry.samples, sonar.beams), np.uint8)
    times = np.datetime64("2024-07-21T08", "us") + np.arange(frames) * np.timedelta64(166_667, "us")
    with recording_writer(path, sonar) as writer:
        for block in np.split(times, frames // 720):
            writer.write(pixels, block)
    return path


def stream(path):
    with suppress(InputError):
        recording = open_recording(path)
        for _ in recording.blocks():
            pass
        recording.info()


def bare_read(path):
    buffer = bytearray(2**20)
    with path.open("rb", buffering=0) as handle:
        while handle.readinto(buffer):
            pass


def cpu_ms(action, path):
    def once():
        started = time.process_time()
        action(path)
        return 1000 * (time.process_time() - started)

    return min(once() for _ in range(5))


def cost(path):
    tracemalloc.start()
    stream(path)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return {"cpu_ms": cpu_ms(stream, path), "peak_mb": peak_mb}


def main():
    speeds, sizes = [], []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "recording"
        for name, settings in {"ARIS, 96 x 1,064": {}, "DIDSON, 96 x 512": {"model": "didson"}}.items():
            write(path, USUAL_FRAMES, **settings)
            ours, bare = cpu_ms(stream, path), cpu_ms(bare_read, path)
            speeds.append({"case": name, "frames_per_s": 1000 * USUAL_FRAMES / ours, "bare_reads": ours / bare})
        for frames in (USUAL_FRAMES, 10 * USUAL_FRAMES):
            sizes.append({"frames_of_48_x_200": frames, **cost(write(path, frames, beams=48, samples=200))})
        with path.open("rb+") as handle:
            for offset in (24, 1024 + 468):
                handle.seek(offset)
                handle.write(struct.pack("<I", 2**31))
        record("reading", speed=speeds, scaling=sizes, refusing_an_impossible_header=[cost(path)])


if __name__ == "__main__":
    main()
