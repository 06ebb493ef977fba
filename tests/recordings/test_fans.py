import cv2
import h5py
import numpy as np
import pytest

from sonarmix.errors import InputError
from sonarmix.recordings import FrameBlock, Geometry, open_recording, pictures
from sonarmix.recordings.clips import write_clip
from sonarmix.recordings.echogram import EchogramBuilder
from sonarmix.recordings.fan_drawing import Extent, FanView
from tests.recordings.files import START, aris_bytes, read_all, steady, warnings

SCALE = {"range_end_m": 10, "frame_rate": 4}


def fan(seed, half_deg=14, near_px=80, surround=0):
    """Speckle in a sector whose apex is at (150, 420) and far edge 400 px away, with a spot at x = 1 m, y = 7 m."""
    y, x = np.mgrid[:380, :320]
    across, along = x - 150, 420 - y
    radius = np.hypot(across, along)
    inside = (np.abs(np.degrees(np.arctan2(across, along))) <= half_deg) & (radius >= near_px) & (radius <= 400)
    levels = np.random.default_rng(seed).normal(70, 12, x.shape) + 170 * (np.hypot(across - 40, along - 280) < 4)
    return np.where(inside, levels.clip(0, 255), surround).astype(np.uint8), inside


def plain(seed):
    return fan(seed)[0]


def coloured(colour_map):
    def draw(seed):
        levels, inside = fan(seed)
        return cv2.applyColorMap(levels, colour_map) * inside[..., None].astype(np.uint8)

    return draw


def lettered(seed):
    levels = plain(seed)
    for row in range(60, 340, 50):
        cv2.putText(levels, "4.5", (row // 4 + 5, row), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 255)
        cv2.line(levels, (150 + (420 - row) // 4, row), (160 + (420 - row) // 4, row), 255)
    cv2.putText(levels, f"frame {seed}", (2, 372), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 255)
    cv2.line(levels, (319, 340), (240, 379), 200, 9)
    return levels


def patterned(seed):
    levels, inside = fan(seed)
    return np.where(inside, levels, np.linspace(0, 200, 320)).astype(np.uint8)


def bearings_deg():
    y, x = np.mgrid[:380, :320]
    return np.degrees(np.arctan2(x - 150, 420 - y))


def dim_edged(seed):
    return (plain(seed) * np.exp(-((np.maximum(np.abs(bearings_deg()) - 9, 0) / 3.3) ** 2))).astype(np.uint8)


def tilted(seed):
    turn = cv2.getRotationMatrix2D((150, 200), 20, 1) + np.array([[0, 0, 60], [0, 0, 40]])
    return cv2.warpAffine(plain(seed), turn, (420, 440))


def boxed(seed):
    picture = cv2.cvtColor(plain(seed), cv2.COLOR_GRAY2BGR)
    return cv2.rectangle(picture, (110, 200), (150, 212), (0, 255, 255), 2)


def black_edged(seed):
    """Only a narrow core, a few bars and the spot are above black. The core's straight sides are not the fan's."""
    levels, (y, x) = plain(seed), np.mgrid[:380, :320]
    core = (np.abs(x - 150) < (520 - y) * 0.08) & (y > 190)
    bars = (y > 315) | (np.abs(y - 230) < 14) | ((np.abs(x - 150) < 50) & (y % 20 < 6) & (y > 19) & (y < 190))
    return levels * (core | bars | (levels > 150))


def black_far_end(seed):
    return plain(seed) * (np.arange(380)[:, None] > 110)


STYLES = {
    "dim edges": dim_edged,
    "tilted": tilted,
    "boxed in colour": boxed,
    "grey": plain,
    "pure blue": lambda seed: np.dstack([plain(seed), *[np.zeros((380, 320), np.uint8)] * 2]),
    "jet": coloured(cv2.COLORMAP_JET),
    "hot": coloured(cv2.COLORMAP_HOT),
    "viridis to the border": lambda seed: cv2.applyColorMap(plain(seed), cv2.COLORMAP_VIRIDIS),
    "white surround": lambda seed: fan(seed, surround=255)[0],
    "patterned surround": patterned,
    "lettered": lettered,
    "upside down": lambda seed: np.rot90(plain(seed), 2),
    "on its side": lambda seed: np.rot90(plain(seed), 1),
    "telephoto": lambda seed: fan(seed, half_deg=9.5)[0],
    "corners cut off": lambda seed: plain(seed)[:, 75:225],
    "still": lambda seed: plain(0),
}


def save_frames(folder, draw, numbers=range(12), suffix="png"):
    for number in numbers:
        cv2.imwrite(str(folder / f"{number}.{suffix}"), np.ascontiguousarray(draw(number)))
    return folder


def spot_m(recording):
    mean, geometry = read_all(recording)[2].mean(axis=0), recording.geometry
    rows, columns = np.nonzero(mean > (np.median(mean) + mean.max()) / 2)
    range_m, angle = geometry.ranges_m[rows].mean(), np.radians(geometry.angles_deg[columns].mean())
    return range_m * np.sin(angle), range_m * np.cos(angle)


@pytest.mark.parametrize("style", STYLES)
def test_a_target_is_placed_rightly_however_the_fan_was_drawn(tmp_path, style):
    recording = open_recording(save_frames(tmp_path, STYLES[style], range(8), "jpg"), **SCALE)
    assert spot_m(recording) == pytest.approx((1, 7), abs=0.06)
    assert recording.geometry.range_start_m == pytest.approx(2, abs=0.15)
    assert ("turned" in warnings(recording)) == (style in ("upside down", "on its side"))


def test_a_fan_with_black_edges_is_inferred_from_its_echoes_with_a_warning(tmp_path):
    recording = open_recording(save_frames(tmp_path, black_edged, range(6)), **SCALE)
    assert recording.metres(190, 140) == pytest.approx((1, 7), rel=0.04)
    assert "inferred from its echoes" in warnings(recording)


@pytest.mark.parametrize(
    "draw",
    [black_far_end, lambda seed: np.tile(plain(seed), 2), lambda seed: np.tile(plain(seed)[20:, 50:250], 2)],
    ids=["black far end", "two fans", "two fans that fill the picture"],
)
def test_a_fan_in_doubt_is_refused(cli, tmp_path, draw):
    refused = cli("info", save_frames(tmp_path, draw, range(4)), "--range-end", 10, "--frame-rate", 4)
    assert refused.status == 2 and "--fan" in refused.err


def test_a_stated_fan_is_used_and_can_be_checked_on_a_picture(cli, tmp_path):
    (tmp_path / "in").mkdir()
    arguments = "info", save_frames(tmp_path / "in", black_far_end, range(4)), "--range-end", 10, "--frame-rate", 4
    assert cli(*arguments, "--fan", "150,420,150,20", "--picture", tmp_path / "check.png").status == 0
    assert cv2.imread(str(tmp_path / "check.png"))[20, 150].tolist() == [0, 220, 255]
    stated = open_recording(tmp_path / "in", **SCALE, range_start_m=5, fan_px=(150, 420, 150, 20, 28))
    assert spot_m(stated) == pytest.approx((1, 7), abs=0.06)


@pytest.mark.parametrize(
    "fan", ["1,2,3", "a,b,c,d", "150,420,150,nan", "150,420,150,20,0", "900,900,900,990", "5,5,5,5"]
)
def test_an_impossible_stated_fan_is_refused(cli, tmp_path, fan):
    refused = cli("info", save_frames(tmp_path, plain, range(2)), "--range-end", 10, "--frame-rate", 4, "--fan", fan)
    assert refused.status == 2 and "fan" in refused.err


def test_a_fan_cut_off_by_the_picture_is_flagged(tmp_path):
    save_frames(tmp_path, lambda seed: plain(seed)[90:], range(3))
    assert "cuts off the fan's far edge" in warnings(open_recording(tmp_path, **SCALE))


def test_a_folders_identity_covers_every_picture(tmp_path):
    before = open_recording(save_frames(tmp_path, plain, range(18)), **SCALE).identity
    assert open_recording(save_frames(tmp_path, lambda _: plain(99), [1]), **SCALE).identity != before


def test_a_video_takes_the_sonars_frame_rate_and_its_names_time(tmp_path):
    path = tmp_path / "weir_2024-07-21_080000.avi"
    video = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 30, (320, 380), isColor=False)
    for seed in range(10):
        video.write(plain(seed))
    video.release()
    recording = open_recording(path, **SCALE)
    assert spot_m(recording) == pytest.approx((1, 7), abs=0.06)
    assert recording.to_pixels(np.array([[1.0, 7.0]]))[0] == pytest.approx([190.5, 140.5], abs=2)
    assert read_all(recording, 4, 7)[1] == pytest.approx([1, 1.25, 1.5])
    assert (recording.start_time, recording.info()["seconds"], recording.notes) == (START, 2.5, [])
    with pytest.raises(InputError, match="--range-end"):
        open_recording(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "cut short" in warnings(open_recording(path, **SCALE))


def test_missing_and_damaged_pictures_are_dropped_and_leave_the_rest_on_time(tmp_path):
    save_frames(tmp_path, plain, [0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11])
    (tmp_path / "7.png").write_bytes((tmp_path / "7.png").read_bytes()[:3000])
    recording = open_recording(tmp_path, **SCALE, start_time=START)
    numbers, seconds, _ = read_all(recording)
    assert numbers == [0, 1, 2, 4, 5, 6, 8, 9, 10, 11]
    assert seconds == pytest.approx(np.array(numbers) / 4)
    assert "frame 3: 2 of 12 frames were dropped" in warnings(recording)


def test_pictures_that_repeat_each_frame_are_flagged_and_timed_once(tmp_path):
    save_frames(tmp_path, lambda number: plain(number // 3), range(9))
    recording = open_recording(tmp_path, **SCALE)
    assert "repeat the sonar's frames" in warnings(recording)
    assert (recording.frames, recording.info()["seconds"]) == (3, 0.75)


def test_a_near_range_that_the_shape_contradicts_is_flagged(tmp_path):
    save_frames(tmp_path, plain, range(3))
    assert warnings(open_recording(tmp_path, **SCALE, range_start_m=2.1)) == ""
    assert "not the 0.50 m given" in warnings(open_recording(tmp_path, **SCALE, range_start_m=0.5))


@pytest.mark.parametrize("spread", [0, 30])
def test_pictures_with_no_fan_are_refused(tmp_path, spread):
    save_frames(tmp_path, lambda seed: np.random.default_rng(seed).normal(90, spread, (200, 200)).astype(np.uint8))
    with pytest.raises(InputError, match="No sonar fan was found"):
        open_recording(tmp_path, **SCALE)


def test_a_video_name_that_opencv_would_crash_on_is_refused(tmp_path):
    with pytest.raises(InputError, match="valid Unicode"):
        pictures.Video(tmp_path / "caf\udce9.mp4")


def test_a_picture_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "MAX_PICTURE_PIXELS", 100_000)
    with pytest.raises(InputError, match="320 by 380, over the limit"):
        open_recording(save_frames(tmp_path, plain, range(2)), **SCALE)


@pytest.mark.parametrize("order", [1, -1])
def test_a_sample_is_drawn_where_it_lies_in_the_water(order):
    geometry = Geometry(2.0, 0.02, 400, np.linspace(-14, 14, 57)[::order], 0.5)
    frame = np.zeros((400, 57), np.uint8)
    frame[200, geometry.angles_deg == 10] = 255
    view = FanView(geometry, Extent(0, 2, 5, 7), 200)
    drawn = view.draw(frame).astype(float)
    centre = np.array([np.average(axis + 0.5, weights=drawn) for axis in np.indices(drawn.shape)[::-1]])
    # 6 m at 10 degrees to the right is x = 1.042 m and y = 5.909 m.
    assert centre == pytest.approx([104.2, 109.1], abs=0.3)
    assert view.to_metres(centre) == pytest.approx([1.042, 5.909], abs=0.003)
    assert view.to_pixels([1.042, 5.909]) == pytest.approx([104.2, 109.1])


def test_an_echogram_shows_a_passing_target_and_not_the_bed():
    pixels = np.random.default_rng(1).normal(80, 12, (120, 800, 48)).clip(0, 190).astype(np.uint8)
    pixels[:, 100:110] += 60
    pixels[70:80, 598:604, 20:30] += 60
    geometry, builder = Geometry(2.0, 0.01, 800, np.linspace(14, -14, 48), 0.6), EchogramBuilder(120, max_columns=60)
    for first in range(0, 120, 25):
        builder.add(FrameBlock(first, pixels[first : first + 25], np.zeros(25, "datetime64[us]"), geometry))
    echogram = builder.finish()
    rows, columns = np.nonzero(echogram.pixels > 200)
    assert (sorted(set(columns)), sorted(set(rows))) == ([35, 36, 37, 38, 39], [98, 99, 100])
    assert echogram.to_pixels(np.array([75]), np.array([8.0]))[0] == pytest.approx([37.75, 100])


def test_a_clip_keeps_frame_numbers_gaps_and_windows(opened, tmp_path):
    some = {4: {12: ("I", 0)}, 7: {452: ("I", 40)}, 8: {452: ("I", 40)}}
    assert write_clip(tmp_path / "clip.h5", opened(aris_bytes(steady(10), some=some)).blocks(2, 9)) == 6
    blocks = [
        (b.first_frame, len(b.times), b.geometry.sample_m) for b in open_recording(tmp_path / "clip.h5").blocks(3)
    ]
    assert blocks == [(3, 1, 0.0145), (5, 2, 0.0145), (7, 2, 0.029)]


def test_a_newer_or_damaged_clip_is_refused(opened, tmp_path):
    path = tmp_path / "clip.h5"
    write_clip(path, opened(aris_bytes(steady(3))).blocks())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="newer sonarmix"):
        open_recording(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        open_recording(path)
