"""GIFs, and pictures that repeat the sonar's frames."""

import numpy as np
import pytest
from PIL import Image

from sonarmix.errors import InputError
from sonarmix.recordings import open_recording
from sonarmix.recordings.opening import find_recordings
from sonarmix.recordings.pictures import Gif
from sonarmix.recordings.repeats import find_repeats, measure_changes
from tests.recordings.files import NAME, read_all, warnings
from tests.recordings.test_fans import SCALE, plain, save_frames, spot_m


def repeats_in(shown, compression=1.5, speckle=12, fish=()):
    """Picture `n` shows sonar frame `shown[n]`, and a moving fish if `n` is in `fish`."""
    rng = np.random.default_rng()
    frames = rng.normal(80, speckle, (max(shown) + 1, 80, 48))[shown] + rng.normal(0, compression, (len(shown), 80, 48))
    for number in fish:
        frames[number, 30:36, 4 * number % 40 :][:, :6] += 90
    return find_repeats(measure_changes(frames.astype(np.uint8)), np.arange(len(shown)))


@pytest.mark.parametrize("compression", [0, 1.5])
@pytest.mark.parametrize(("video_rate", "sonar_rate"), [(15, 10), (30, 7), (25, 24), (10, 8), (30, 2.5), (10, 5)])
def test_each_sonar_frame_of_a_padded_video_is_used_once(video_rate, sonar_rate, compression):
    shown = (np.arange(150) * sonar_rate // video_rate).astype(int)
    assert shown[repeats_in(shown, compression).pictures].tolist() == sorted(set(shown))


def test_a_stall_in_a_padded_video_keeps_its_time():
    shown = np.repeat([*range(20), *[20] * 10, *range(21, 40)], 3)
    assert len(repeats_in(shown).pictures) == 49


@pytest.mark.parametrize(
    "scene",
    [
        {"shown": list(range(60)), "speckle": 1, "compression": 0},
        {"shown": [0] * 60, "compression": 0},
        {"shown": [0] * 60, "fish": range(20, 40)},
        {"shown": [0] * 30 + list(range(30))},
        {"shown": [number // 12 for number in range(96)], "fish": range(20, 50)},
    ],
    ids=["quiet", "still", "a fish in still water", "still and then lively", "refreshed only by key frames"],
)
def test_a_quiet_or_still_scene_is_not_taken_for_repeats(scene):
    assert repeats_in(**scene) == (None, 0)


def test_frames_lost_by_chance_keep_their_place_in_time():
    shown = [number - (number in (5, 9, 30, 37, 52)) for number in range(60)]
    assert repeats_in(shown) == (None, 5)


def save_gif(path, frames, **options):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


@pytest.mark.parametrize("disposal", [1, 2])
def test_a_gif_takes_the_sonars_frame_rate_and_not_its_own(tmp_path, disposal):
    path = save_gif(tmp_path / f"{NAME}.gif", map(plain, range(5)), duration=[70, 60, 70, 70, 3000], disposal=disposal)
    recording = open_recording(path, **SCALE)
    assert spot_m(recording) == pytest.approx((1, 7), abs=0.06)
    assert (read_all(recording)[1].tolist(), recording.notes) == ([0, 0.25, 0.5, 0.75, 1], [])


def test_a_gif_image_held_for_three_waits_keeps_later_frames_on_time(tmp_path):
    levels = [np.full((4, 4, 3), (10 * number, 0, 200), np.uint8) for number in range(5)]
    gif = Gif(save_gif(tmp_path / "a.gif", levels, duration=[100, 100, 300, 100, 100]))
    assert [picture[0, 0].tolist() for picture in gif.read(range(gif.frames))] == [
        [200, 0, red] for red in (0, 10, 20, 20, 20, 30, 40)
    ]


def test_a_gif_that_is_cut_short_is_flagged_or_refused(tmp_path):
    content = save_gif(tmp_path / "a.gif", map(plain, range(5))).read_bytes()
    (tmp_path / "a.gif").write_bytes(content[: len(content) * 7 // 10])
    assert "cut short or damaged after 3" in warnings(open_recording(tmp_path / "a.gif", **SCALE))
    (tmp_path / "a.gif").write_bytes(content[:20])
    with pytest.raises(InputError, match="No picture could be decoded"):
        open_recording(tmp_path / "a.gif", **SCALE)


def test_a_gif_is_found_in_a_folder_unless_it_is_a_preview_of_the_frames(tmp_path):
    save_gif(tmp_path / "a.gif", [plain(0)])
    assert list(find_recordings([tmp_path], fans=True)) == ["a.gif"]
    save_frames(tmp_path, plain, range(6))
    assert list(find_recordings([tmp_path], fans=True).values()) == [tmp_path]
