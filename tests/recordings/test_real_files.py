import json

import numpy as np
import pandas as pd
import pytest

from sonarmix.recordings import open_recording
from sonarmix.recordings.beams import aris_angles_deg, didson_angles_deg
from tests.recordings.files import aris_frame, put, read_all


@pytest.mark.parametrize(
    ("name", "shape", "start_m", "length_m", "rate", "start", "first_sum"),
    [
        ("sample", (6, 2000, 48), 3.29762, 20.10307, 6.548145, "2013-06-14T08:21:19.122519", 8735309),
        ("output", (27, 946, 128), 1.57319, 3.66921, 15.00015, "2017-04-14T14:26:51.147657", 24183),
    ],
)
def test_the_vendors_recordings_give_their_known_values(
    reference_data, cli, name, shape, start_m, length_m, rate, start, first_sum
):
    path = reference_data / "aris" / f"{name}.aris"
    info = json.loads(cli("info", path, "--json").out)
    assert (info["frames"], info["samples"], info["beams"]) == shape
    assert info["range_start_m"] == pytest.approx(start_m, abs=1e-5)
    assert info["range_end_m"] - info["range_start_m"] == pytest.approx(length_m, abs=1e-5)
    assert (info["format"], info["frame_rate"], info["start_time"]) == ("aris", pytest.approx(rate), start)
    pixels = read_all(open_recording(path))[2]
    assert (pixels.shape, pixels[0].sum()) == (shape, first_sum)


@pytest.mark.parametrize(
    ("vector", "mode", "beams"), [("1_1200", 1, 48), ("1_1800", 1, 48), ("3", 3, 96), ("6", 6, 64), ("9", 9, 128)]
)
def test_unordered_samples_match_the_vendors_vectors(reference_data, opened, vector, mode, beams):
    given, expected = (
        np.fromfile(reference_data / "aris" / "reorder" / f"{side}_pingmode_{vector}.dat", np.uint8).reshape(-1, beams)
        for side in ("input", "expected")
    )
    content = put(1024, {0: ("I", 0x05464444)}) + aris_frame(0, 0, {436: ("I", mode), 516: ("I", 0)}, given)
    block = next(opened(content).blocks())
    assert block.pixels.flags.c_contiguous
    assert np.array_equal(block.pixels[0], expected)


def test_beam_angles_match_the_published_tables(reference_data):
    files = ("beam_angles.csv", "didson_beam_angles_derived.csv")
    tables = pd.concat(pd.read_csv(reference_data / "beams" / name) for name in files).groupby("model")["centre"]
    assert len(tables) == 8
    for model, centres in tables:
        angles = didson_angles_deg if "DIDSON" in model else aris_angles_deg
        # The tables take left as positive.
        assert angles(len(centres), "Telephoto" in model) == pytest.approx(-centres.to_numpy(), abs=0.01), model


@pytest.mark.parametrize(
    ("clip", "far_m", "frames"), [("chilko_vid2.mov", 5.85, 202), ("didson_lamprey3.avi", 10, 201)]
)
def test_the_fan_is_found_in_real_clips(reference_data, clip, far_m, frames):
    info = open_recording(reference_data / "clips" / clip, range_end_m=far_m, frame_rate=8).info()
    assert (info["frames"], info["field_deg"]) == (frames, pytest.approx(28, abs=1))
    if "chilko" in clip:
        # Its own range labels put the near edge here.
        assert info["range_start_m"] == pytest.approx(0.85, abs=0.05)


def test_the_pikes_black_edged_fan_agrees_with_its_labels(reference_data):
    recording = open_recording(reference_data / "clips/didson_pike1.avi", range_end_m=5.42, frame_rate=7)
    # The rows of the labels 1.5 and 5.0, which stand beside the fan's sides, 14.2 degrees off its axis.
    along_m = recording.metres(np.array([262, 262]), np.array([420, 72]))[1]
    assert along_m / np.cos(np.radians(14.2)) == pytest.approx([1.5, 5.0], rel=0.03)


@pytest.mark.parametrize(("clip", "frames"), [("far_pod.gif", 49), ("far_pod", 48), ("aris_eel.gif", 33)])
def test_repeats_are_found_only_in_the_real_clip_that_has_them(reference_data, clip, frames):
    """Every third of far_pod.gif's 73 pictures is a repeat."""
    recording = open_recording(reference_data / "clips" / clip, range_end_m=19.4, frame_rate=5)
    assert (recording.frames, recording.info()["seconds"]) == (frames, pytest.approx(frames / 5))
