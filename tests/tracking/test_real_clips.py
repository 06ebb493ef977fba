"""Real sonar. The scales are assumed, and the expected contents are model-labelled from the frames."""

import pytest

from benchmarks.real_clips import CHANGES, CLIPS, found_and_false, tracked
from sonarmix.recordings import open_recording
from sonarmix.tracking import TrackSettings, caution, track_frames

LAMPREYS = {"range_end_m": 10, "frame_rate": 7}


@pytest.fixture
def fish_in(reference_data):
    def run(pattern, settings, **scale):
        result = track_frames(open_recording(next(reference_data.glob(pattern)), **scale).blocks(), settings)
        assert result.status == "ok"
        return result.fish

    return run


@pytest.mark.parametrize("name", CLIPS)
def test_a_real_clips_crossings_are_counted_and_nothing_else(reference_data, name):
    found, false = found_and_false(name, tracked(name, reference_data))
    assert found >= 0.9 * len(CLIPS[name].crossings) and false == 0


@pytest.mark.parametrize("name", CLIPS)
def test_small_changes_to_the_frames_hardly_move_the_count(reference_data, name):
    """Gain and mirroring never move it. The rest can tip a track of confidence near a half: see docs/validation.md."""
    scores = {change: found_and_false(name, tracked(name, reference_data, change)) for change in CHANGES}
    moved = {change: score for change, score in scores.items() if score != scores["none"]}
    assert len(moved) <= 2 and not moved.keys() & {"less gain", "more gain", "mirrored"}
    assert all(abs(sum(score) - sum(scores["none"])) <= 1 for score in moved.values())


def test_a_run_and_a_swarm_of_smolts_carry_a_caution_and_a_lone_salmon_none(reference_data):
    smolts = open_recording(reference_data / "clips/chilko_vid2.mov", range_end_m=5.85, frame_rate=8)
    assert caution.SWARMING in track_frames(smolts.blocks(), TrackSettings("left")).caution
    assert caution.SHADED in tracked("fisheye_demo", reference_data).caution
    assert tracked("haida", reference_data).caution == ""


def test_the_vendors_sample_has_no_fish(fish_in, engine):
    assert not fish_in("aris/sample.aris", TrackSettings("left", engine=engine))["counted"].any()


@pytest.mark.parametrize(("upstream", "direction"), [("right", "up"), ("left", "down")])
def test_one_haida_salmon_crosses_left_to_right(fish_in, upstream, direction):
    fish = fish_in("clips/haida_*.mp4", TrackSettings(upstream), range_end_m=16, frame_rate=4.7)
    assert fish[fish["counted"]]["direction"].tolist() == [direction]


@pytest.mark.parametrize(("upstream", "direction"), [("left", "up"), ("right", "down")])
def test_two_lampreys_that_nearly_touch_are_two_tracks(fish_in, upstream, direction):
    fish = fish_in("clips/didson_lamprey1.avi", TrackSettings(upstream, min_length_mm=200), **LAMPREYS)
    lasting = fish[(fish["last_frame"] - fish["first_frame"] > 60) & (fish["range_m"] > 8)]
    assert len(lasting) == 2
    assert fish[fish["counted"]]["direction"].tolist() in ([direction], [direction] * 2)


def test_one_lamprey_is_followed_and_is_no_salmon(fish_in):
    """The clip's frames are stored out of turn: the animal's passage is frames 48 to 200, and then 0 to 45."""
    fish = fish_in("clips/didson_lamprey3.avi", TrackSettings("left"), **LAMPREYS)
    lasting = fish[(fish["last_frame"] - fish["first_frame"] > 30) & fish["range_m"].between(5.3, 6.1)]
    lasting = lasting[lasting["sonar_mm"] > 150]
    assert lasting["direction"].tolist() == ["none", "up"]
    assert not fish["counted"].any()


@pytest.mark.parametrize("upstream", ["left", "right"])
def test_hundreds_of_smolts_do_not_count(fish_in, upstream):
    fish = fish_in("clips/chilko_vid2.mov", TrackSettings(upstream), range_end_m=5.85, frame_rate=8)
    assert len(fish) > 100 and fish["counted"].sum() <= 2
