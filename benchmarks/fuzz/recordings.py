"""Fuzz the recording parsers with atheris (`pip install atheris`; Linux or macOS).

    python -m benchmarks.fuzz.recordings aris -runs=100000
    python -m benchmarks.fuzz.recordings didson -runs=100000
    python -m benchmarks.fuzz.recordings names -runs=100000

An input must give an InputError, or frames with rising times and a coverage that those frames can account for.
For the sonar formats an input is a list of edits to a sound file's headers and a place to cut it: random bytes
would seldom get past the signature, and edits to the samples would test nothing.
"""

import struct
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import atheris
import numpy as np
import pandas  # noqa: F401  Loaded early, so that it is not instrumented.

with atheris.instrument_imports(include=["sonarmix"]):
    from sonarmix.errors import InputError
    from sonarmix.output import to_json
    from sonarmix.recordings import aris, didson, names, open_recording
    from sonarmix.recordings.writers import SonarSettings, recording_writer

FRAMES = 6
NAMES = ("2024-07-21_080000", "CSOT_2024-07-21_080000", "no time", "9999-12-31_235959", "0001-01-01_000000")


def sound_file(folder, **settings):
    """Its content, and the offset of every word of every header field that is read."""
    sonar = SonarSettings(beams=48, samples=8, frame_rate=5, **settings)
    times = np.datetime64("2024-07-21T08", "us") + np.arange(FRAMES) * np.timedelta64(200, "ms")
    with recording_writer(folder / "sound", sonar) as writer:
        writer.write(np.ones((FRAMES, sonar.geometry.samples, 48), np.uint8), times)
    is_aris, version = sonar.suffix == ".aris", sonar.ddf_version
    file = aris.FILE_HEADER if is_aris else didson.FILE_HEADERS[version]
    frame = aris.FRAME_HEADER if is_aris else didson.FRAME_HEADERS[version]

    def words(header):
        return [at + word for kind, at in header.fields.values() for word in range(0, min(kind.itemsize, 28), 4)]

    starts = file.itemsize + np.arange(FRAMES) * (frame.itemsize + 48 * sonar.geometry.samples)
    places = [[at] for at in words(file)]
    for at in words(frame):
        places += [*([int(start) + at] for start in starts), (starts + at).tolist(), (starts[3:] + at).tolist()]
    return (folder / "sound").read_bytes(), places


def sonar_file(folder, sound_files, data):
    choices, edits = data[:4].ljust(4, b"\0"), data[4:]
    content, places = sound_files[choices[0] % len(sound_files)]
    damaged = bytearray(content)
    for place, value in struct.iter_unpack("<H4s", edits[: len(edits) // 6 * 6]):
        for at in places[place % len(places)]:
            damaged[at : at + 4] = value
    cut = len(content) * int.from_bytes(choices[2:], "little") // 65535 if choices[1] > 200 else 0
    path = folder / NAMES[choices[1] % len(NAMES)]
    path.write_bytes(damaged[: len(content) - cut])
    try:
        recording = open_recording(path)
    except InputError:
        return
    times = np.concatenate([block.times for block in recording.blocks()])
    info = recording.info()
    to_json(info)
    assert (np.diff(times) > np.timedelta64(0)).all()
    assert len(times) == info["frames"] - info["dropped_frames"]
    assert 0 <= info["range_start_m"] < info["range_end_m"] < np.inf
    assert info["seconds"] > 0
    if recording.sampling != "motion-filtered":
        assert info["seconds"] <= len(times) * max(2.5 / recording.frame_rate, 1) + 1e-3


def file_name(data):
    # Most bytes become the characters that the patterns look for.
    alphabet = "0123456789012012-_ T"
    name = "".join(alphabet[byte % len(alphabet)] if byte > 127 else chr(byte) for byte in data)
    for text in (name, f"{name[:4]}-{name[4:6]}-{name[6:8]}_{name[8:]}", data.decode("utf-8", "surrogateescape")):
        names.time_in_name(text)
        names.names_a_clip(text)
        names.names_motion_filter(text)


def main():
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        didsons = [sound_file(folder, model="didson", ddf_version=version) for version in (3, 4)]
        targets = {
            "aris": partial(sonar_file, folder, [sound_file(folder)]),
            "didson": partial(sonar_file, folder, didsons),
            "names": file_name,
        }
        options = [
            "-max_len=100",
            "-len_control=0",
            "-timeout=20",
            "-rss_limit_mb=1024",
            f"-artifact_prefix={scratch}/",
        ]
        atheris.Setup([sys.argv[0], *options, *sys.argv[2:]], targets[sys.argv[1]])
        atheris.Fuzz()


if __name__ == "__main__":
    main()
