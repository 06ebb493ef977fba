import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sonarmix.errors import InputError
from sonarmix.recordings import open_recording
from sonarmix.recordings.clips import write_clip
from sonarmix.recordings.writers import SonarSettings, recording_writer
from tests.recordings.files import START, aris_bytes, didson_bytes, picture, read_all, steady

SONARS = [("aris1200", 48), ("aris1800", 96), ("aris3000", 64), ("aris3000", 128), ("didson", 96), ("didson-lr", 48)]
# The content, the file header's size, and a frame's.
FILES = [
    (aris_bytes(steady(5)), 1024, 1024 + 20 * 48),
    (didson_bytes(steady(3), version=3, beams=48), 512, 256 + 512 * 48),
    (didson_bytes(steady(3), version=4, beams=96), 1024, 1024 + 512 * 96),
]


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file.aris"


@st.composite
def sonars(draw):
    model, beams = draw(st.sampled_from(SONARS))
    start_m = draw(st.floats(0.7, 5))
    return SonarSettings(
        model=model,
        beams=beams,
        samples=draw(st.integers(16, 300)),
        range_start_m=start_m,
        range_end_m=start_m + draw(st.floats(3, 30)),
        frame_rate=draw(st.floats(2, 15)),
        large_lens=draw(st.booleans()),
        reverse=draw(st.booleans()),
        ddf_version=draw(st.sampled_from([3, 4])),
    )


@given(sonar=sonars(), frames=st.integers(2, 6), start_s=st.integers(0, 10**7))
def test_what_is_written_is_read_back(scratch, sonar, frames, start_s):
    pixels = np.stack([picture(index, sonar.geometry.samples, sonar.beams) for index in range(frames)])
    seconds = start_s + np.arange(frames) / sonar.frame_rate
    times = np.datetime64(START, "us") + (seconds * 1e6).astype("timedelta64[us]")
    with recording_writer(scratch, sonar) as writer:
        writer.write(pixels[:1], times[:1])
        writer.write(pixels[1:], times[1:])
    write_clip(scratch.with_suffix(".h5"), open_recording(scratch).blocks())
    for recording in map(open_recording, (scratch, scratch.with_suffix(".h5"))):
        _, read_seconds, read_pixels = read_all(recording)
        assert np.array_equal(read_pixels, pixels)
        assert read_seconds == pytest.approx(seconds, abs=0.0051, rel=0)
        assert np.array_equal(recording.geometry.angles_deg, sonar.geometry.angles_deg)
        assert np.array_equal(recording.geometry.ranges_m, sonar.geometry.ranges_m)
    # The vendor's viewer needs these three in the file header.
    assert struct.unpack_from("<I8xI4xI", scratch.read_bytes(), 4) == (frames, sonar.beams, pixels.shape[1])


@settings(max_examples=150)
@given(kind=st.integers(0, 2), whole=st.integers(0, 3), beyond=st.integers(-1100, 1100) | st.integers(0, 60_000))
def test_any_truncation_keeps_exactly_the_whole_frames(scratch, kind, whole, beyond):
    content, header, stride = FILES[kind]
    kept = content[: max(header + whole * stride + beyond, 0)]
    scratch.write_bytes(kept)
    frames = (len(kept) - header) // stride
    if frames < 1:
        with pytest.raises(InputError):
            open_recording(scratch)
        return
    recording = open_recording(scratch)
    pixels = read_all(recording)[2]
    assert np.array_equal(pixels, [picture(index, *pixels.shape[1:]) for index in range(frames)])
    assert recording.info()["seconds"] == pytest.approx(frames / 5)
    assert any(note.place for note in recording.notes) == (kept != content)


@settings(max_examples=150)
@given(
    kind=st.integers(0, 2),
    edits=st.lists(st.tuples(st.integers(-1, 2), st.integers(0, 130), st.binary(min_size=4, max_size=4)), max_size=8),
)
def test_damaged_headers_give_a_message_or_rising_times(scratch, kind, edits):
    content, header, stride = FILES[kind]
    damaged = bytearray(content)
    for frame, word, value in edits:
        at = (0 if frame < 0 else header + frame * stride) + 4 * word
        damaged[at : at + 4] = value
    scratch.write_bytes(damaged)
    with suppress(InputError):
        recording = open_recording(scratch)
        assert (np.diff(read_all(recording)[1]) > 0).all()
        assert recording.info()["seconds"] > 0
