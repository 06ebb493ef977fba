import numpy as np
import pytest

from sonarmix.errors import InputError
from sonarmix.recordings import open_recording
from sonarmix.recordings import recording as recording_module
from sonarmix.recordings.names import time_in_name
from sonarmix.recordings.writers import SonarSettings, recording_writer
from tests.recordings.files import START, aris_bytes, didson_bytes, picture, read_all, steady, warnings


def test_aris_frames_come_with_their_ranges_and_times(opened):
    recording = opened(aris_bytes(steady(7)))
    numbers, seconds, pixels = read_all(recording)
    assert (numbers, recording.start_time, recording.notes) == (list(range(7)), START, [])
    assert seconds == pytest.approx(steady(7))
    assert np.array_equal(pixels, [picture(index) for index in range(7)])
    assert recording.geometry.ranges_m[[0, 10]] == pytest.approx([1.45, 1.595])


def test_any_stretch_of_frames_reads_as_it_does_in_a_whole_pass(opened, monkeypatch):
    monkeypatch.setattr(recording_module, "BLOCK_BYTES", 3 * 20 * 48)
    content = aris_bytes(steady(10) + steady(10, -60), some={13: {12: ("I", 0)}})
    numbers, seconds, pixels = read_all(opened(content))
    part = read_all(opened(content), 11, 17)
    assert part[0] == numbers[11:16] == [11, 12, 14, 15, 16]
    assert np.array_equal(part[1], seconds[11:16])
    assert np.array_equal(part[2], pixels[11:16])


@pytest.mark.parametrize("make", [aris_bytes, didson_bytes])
def test_column_zero_is_on_the_right_unless_reverse_is_set(opened, make):
    plain, mirrored = (opened(make(steady(2), header={40: ("I", flag)})).geometry.angles_deg for flag in (0, 1))
    assert plain[0] > 13
    assert np.array_equal(mirrored, -plain)


@pytest.mark.parametrize(("flag", "edge_deg"), [(0, 13.57), (1, 7.34), (360181532, 7.34)])
def test_the_lens_is_the_one_in_the_frame_header(opened, flag, edge_deg):
    recording = opened(aris_bytes(steady(2), header={452: ("I", 360181532)}, every={480: ("I", flag)}))
    assert recording.geometry.angles_deg[0] == pytest.approx(edge_deg, abs=0.02)


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(
    ("configuration", "mode", "serial", "start_m", "length_m"),
    [
        (0, 3, 300, 0.838, 10), (1, 3, 300, 0.75, 9), (2, 3, 300, 0.838, 20), (3, 3, 300, 0.75, 18),
        (0, 2, 300, 1.676, 40), (1, 2, 300, 1.5, 36), (2, 2, 300, 1.676, 80), (3, 2, 300, 1.5, 72),
        (12, 3, 300, 0.838, 10), (0, 3, 15, 0.75, 18), (2, 3, 18, 0.75, 9),
    ],
)  # fmt: skip
def test_didson_windows_follow_configuration_and_frequency(
    opened, version, configuration, mode, serial, start_m, length_m
):
    every = {192: ("I", configuration), 48: ("I", mode)}
    recording = opened(didson_bytes(steady(2), version=version, header={44: ("I", serial)}, every=every))
    geometry = recording.geometry
    assert (geometry.range_start_m, geometry.range_end_m) == pytest.approx((start_m, start_m + length_m))
    assert (recording.format, recording.start_time) == ("didson", START)
    assert np.array_equal(read_all(recording)[2][1], picture(1, 512, 96))


def test_the_didson_large_lens_halves_the_field(opened):
    assert opened(didson_bytes(steady(2), header={376: ("I", 0x300)})).info()["field_deg"] == pytest.approx(
        14.4, abs=0.1
    )


@pytest.mark.parametrize("stated", [0, 7])
def test_a_didson_frame_rate_comes_from_the_frames(opened, stated):
    recording = opened(didson_bytes(np.arange(40) / 7.4, version=3, beams=48, header={8: ("I", stated)}))
    assert recording.frame_rate == pytest.approx(7.4, abs=0.02)


def test_a_length_code_past_the_table_is_never_guessed(opened):
    recording = opened(didson_bytes(steady(4), some={2: {56: ("I", 4)}}))
    assert read_all(recording)[0] == [0, 1, 3]
    assert "frame 2: 1 of 4 frames were dropped because their range window" in warnings(recording)
    with pytest.raises(InputError, match="range window"):
        opened(didson_bytes(steady(4), every={56: ("I", 4)}))


def test_a_didson_window_that_its_sample_rate_contradicts_is_flagged(opened):
    def with_rate(rate_hz):
        return warnings(opened(didson_bytes(steady(2), header={20: ("f", rate_hz), 384: ("I", 1457)})))

    assert with_rate(37_300) == ""
    assert "20.00 m by the sample rate" in with_rate(18_650)


def test_a_new_window_starts_a_new_block_but_a_drifting_sound_speed_does_not(opened):
    some = {1: {464: ("f", 1450.4)}, 3: {452: ("I", 40)}, 4: {452: ("I", 40)}}
    blocks = [
        (b.first_frame, len(b.times), b.geometry.sample_m) for b in opened(aris_bytes(steady(5), some=some)).blocks()
    ]
    assert blocks == [(0, 3, pytest.approx(0.0145)), (3, 2, pytest.approx(0.029))]


@pytest.mark.parametrize("salinity", [35, 0])
def test_a_salt_water_sound_speed_is_flagged_with_its_effect(opened, salinity):
    every = {224: ("f", 10), 464: ("f", 1489.8), 520: ("I", salinity)}
    said = warnings(opened(aris_bytes(steady(2), every=every)))
    assert "salt water" in said
    assert "2.9% too large" in said


def test_the_format_is_told_by_content_not_by_extension(opened):
    assert opened(didson_bytes(steady(2)), "renamed.aris").format == "didson"
    assert opened(aris_bytes(steady(2)), "renamed.mp4").format == "aris"


def test_identity_survives_a_rename_and_origin_survives_a_cut(opened):
    content = aris_bytes(steady(40))
    whole, renamed, cut = opened(content), opened(content, "copy.aris"), opened(content[:9000], "cut.aris")
    other = opened(aris_bytes(steady(40, 3600)), "other.aris")
    assert whole.identity == renamed.identity != cut.identity
    assert whole.origin == cut.origin != other.origin


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("Salcha 2024 tower_2024-07-21_080005_F18_B96_S1064_T25_R0-16.aris", "2024-07-21 08:00:05"),
        ("2018-08-16-JD229_Channel_Set1_CH_2018-08-17_230006.aris", "2018-08-17 23:00:06"),
        ("CSOT_2012-04-04_190001_HF_Frame_5881-5995.ddf", "2012-04-04 19:00:01"),
        ("2025-08-01_#012 (2).aris", "None"),
        ("9999-12-31_235959.aris", "None"),
        ("2025-13-01_080000.aris", "None"),
    ],
)
def test_times_are_read_from_names(name, time):
    assert str(time_in_name(name)) == time


def floats(offset, *values):
    return {offset + 4 * at: ("f", value) for at, value in enumerate(values)}


@pytest.mark.parametrize("make", [aris_bytes, didson_bytes])
@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, (None, None, None)),
        (floats(160, 210, -4, 179) | floats(244, np.nan, np.nan, np.nan), (210, -4, 179)),
        (floats(160, 210, -4, 179) | floats(244, 12, -6, 0), (12, -6, 179)),
        (floats(244, 0, -6, 1e30), (0, -6, None)),
    ],
    ids=["neither", "compass", "both", "rotator"],
)
def test_the_aim_is_read_from_the_rotator_or_the_compass(opened, make, fields, expected):
    facts = opened(make(steady(3), every=fields)).info()
    assert (facts["pan_deg"], facts["tilt_deg"], facts["roll_deg"]) == expected


def test_a_roll_that_wavers_about_180_is_not_averaged_to_zero(opened):
    some = {at: floats(168, roll) for at, roll in enumerate([179, -179, 178, -178, 180, 20])}
    assert abs(opened(aris_bytes(steady(6), some=some)).aim.roll_deg) >= 178


@pytest.mark.parametrize("model", ["aris1800", "didson"])
def test_a_written_aim_is_read_back(tmp_path, model):
    settings = SonarSettings(model=model, samples=512, tilt_deg=-3.5, roll_deg=180)
    with recording_writer(tmp_path / "aimed", settings) as writer:
        writer.write(np.zeros((1, 512, 96), np.uint8), np.array(["2024-07-21"], "datetime64[us]"))
    aim = open_recording(tmp_path / "aimed").aim
    assert (aim.pan_deg, aim.tilt_deg, aim.roll_deg) == (None, -3.5, 180)


@pytest.mark.parametrize(("without", "codes"), [([1], ["frames-maybe-silent"]), (range(4), [])])
def test_didson_frames_without_the_transmit_bit_are_kept(opened, without, codes):
    recording = opened(didson_bytes(steady(4), some={at: {48: ("I", 1)} for at in without}))
    assert read_all(recording)[0] == [0, 1, 2, 3] and [note.code for note in recording.notes] == codes
