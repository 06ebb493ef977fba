import numpy as np
import pytest

from tests.recordings.files import NAME, aris_bytes, didson_bytes, read_all, spans_s, stamp, steady, warnings


@pytest.mark.parametrize("make", [aris_bytes, didson_bytes])
def test_a_pause_is_not_covered(opened, make):
    recording = opened(make(steady(20) + steady(10, 300)))
    assert spans_s(recording) == [[0, 4], [300, 302]]
    assert "6.0 s covered out of 0:05:02" in warnings(recording)


def test_a_lost_frame_or_two_leaves_no_gap(opened):
    recording = opened(aris_bytes(steady(10) + steady(8, 2.4)))
    assert (spans_s(recording), recording.frame_rate, warnings(recording)) == ([[0, 4]], 5, "")


def test_time_without_transmitting_is_not_covered(opened):
    recording = opened(aris_bytes(steady(30), some={at: {456: ("I", 0)} for at in range(10, 20)}))
    assert spans_s(recording) == [[0, 2], [4, 6]]
    assert "10 of 30 frames were dropped because the sonar was not transmitting" in warnings(recording)


def test_frames_after_a_long_silent_start_are_found(opened):
    recording = opened(aris_bytes(steady(210), some={at: {456: ("I", 0)} for at in range(200)}))
    assert (spans_s(recording), recording.start_time.second) == ([[40, 42]], 40)


def test_a_clock_set_back_does_not_hide_covered_time(opened):
    recording = opened(aris_bytes(steady(50) + steady(50, 2)))
    assert read_all(recording)[1] == pytest.approx(steady(100))
    assert spans_s(recording) == [[0, 20]]
    assert "frame 50: The clock jumps back 8.0 s" in warnings(recording)


def test_a_clock_set_forward_gains_no_covered_time(opened):
    computer = {at: {20: ("Q", stamp(at / 5))} for at in range(20)}
    recording = opened(aris_bytes(steady(10) + steady(10, 3602), some=computer))
    assert recording.info()["seconds"] == pytest.approx(4)
    assert "clock jumps 1:00:00" in warnings(recording)


@pytest.mark.parametrize("frames", [[0], [1], [7], [7, 8, 9], [19]])
@pytest.mark.parametrize("wild_us", [0, 2**63 + 5, stamp(9e5), stamp(-9e5)])
def test_wild_stamps_move_no_other_frame(opened, frames, wild_us):
    recording = opened(aris_bytes(steady(20), some={at: {4: ("Q", wild_us)} for at in frames}))
    assert read_all(recording)[1] == pytest.approx(steady(20))
    assert spans_s(recording) == [[0, 4]]
    assert warnings(recording)


def test_stamps_in_whole_seconds_still_give_rising_times(opened):
    recording = opened(didson_bytes(np.floor(steady(30)), beams=48))
    assert read_all(recording)[1] == pytest.approx(steady(30), abs=0.11)
    assert recording.info()["seconds"] == pytest.approx(6, abs=0.11)


def test_midnight_is_no_jump(opened):
    recording = opened(didson_bytes(steady(20, 16 * 3600 - 2), beams=48), "2024-07-21_235958_HF.ddf")
    assert (recording.info()["end_time"], warnings(recording)) == ("2024-07-22T00:00:02", "")


def test_times_fall_back_to_the_computer_and_then_to_the_name(opened):
    by_computer = opened(
        aris_bytes(steady(5), some={at: {4: ("Q", 0), 20: ("Q", stamp(7 + at / 5))} for at in range(5)})
    )
    assert spans_s(by_computer) == [[7, 8]]
    assert "the computer's was used" in warnings(by_computer)
    by_name = opened(aris_bytes(steady(5), every={4: ("Q", 0)}))
    assert spans_s(by_name) == [[0, 1]]
    assert "the time in the file's name" in warnings(by_name)


@pytest.mark.parametrize(
    ("name", "flagged"),
    [
        ("2024-07-21_075958", False),
        ("2024-07-21_090000", True),
        ("2024-07-21_075000", True),
        ("2024-07-21_075000_Raw_3000_3005", False),
    ],
)
def test_a_clock_that_disagrees_with_the_name_is_flagged(opened, name, flagged):
    recording = opened(aris_bytes(steady(5)), f"{name}.aris")
    assert ("disagrees with the file name" in warnings(recording)) == flagged
    assert spans_s(recording) == [[0, 1]]


def _filtered(source_frames, seconds):
    return aris_bytes(seconds, some={at: {220: ("I", number)} for at, number in enumerate(source_frames)})


def test_a_motion_filtered_file_is_credited_with_the_time_it_watched_and_says_so(opened):
    kept = [*range(500, 510), *range(2000, 2010)]
    by_numbers = opened(_filtered(kept, [number / 5 for number in kept]))
    by_name = opened(aris_bytes([number / 5 for number in kept]), f"CSOT_{NAME}.aris")
    for recording in (by_numbers, by_name):
        assert (recording.sampling, spans_s(recording)) == ("motion-filtered", [[100, 402]])
        assert "motion-filtered (CSOT): 4.0 s of frames were kept" in warnings(recording)
        assert "disagrees" not in warnings(recording)


def test_a_real_pause_in_a_motion_filtered_file_is_not_watched(opened):
    kept = [*range(10), *range(500, 510), *range(520, 530)]
    recording = opened(_filtered(kept, steady(10) + steady(10, 100) + steady(10, 700)))
    assert spans_s(recording) == [[0, 102], [700, 702]]


@pytest.mark.parametrize(
    ("seconds", "covered_s"), [(steady(10) + steady(10, 60) + steady(10, 120), 6), (range(0, 200, 10), 4)]
)
def test_a_time_lapse_file_covers_only_its_bursts(opened, seconds, covered_s):
    recording = opened(didson_bytes(seconds, beams=48, header={360: ("I", 1)}))
    assert (recording.sampling, recording.info()["seconds"]) == ("time-lapse", pytest.approx(covered_s))
    assert "time-lapse" in warnings(recording)


def test_a_sonar_slower_than_its_header_says_is_timed_by_its_frames(opened):
    recording = opened(aris_bytes(np.arange(20) / 2.5))
    assert (recording.frame_rate, spans_s(recording)) == (pytest.approx(2.5), [[0, 8]])
