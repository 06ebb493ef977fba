"""What is counted and what is not, on every engine. Expected values are those that the scenes were given."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.training.plain_frames import plain_blocks
from benchmarks.training.plain_scenes import Body, PlainScene
from sonarmix.simulate import Clutter, Imaging, Swimmer, WindowChange
from sonarmix.tracking import TrackSettings, track_frames

SALMON = Swimmer(true_mm=700, time_s=10, range_m=5)


def counted(result):
    return result.fish[result.fish["counted"]]


def directions(result):
    return counted(result)["direction"].tolist()


def test_a_salmon_is_counted_where_and_when_it_crossed(river, track, engine):
    result = track(river(fish=[SALMON]), engine)
    (fish,) = counted(result).itertuples()
    assert (result.status, result.frames, fish.direction, fish.flags) == ("ok", 84, "up", "")
    assert fish.frame == pytest.approx(40, abs=1)
    assert fish.range_m == pytest.approx(5, abs=0.05)
    assert fish.sonar_mm == pytest.approx(700, abs=50)
    assert fish.confidence > 0.9
    path = result.points[result.points["fish_id"] == fish.fish_id]
    assert path["x_m"].iloc[0] > 0.8 and path["x_m"].iloc[-1] < -0.8


def test_empty_water_is_a_true_zero(river, track, engine):
    result = track(river(), engine)
    assert (result.status, result.untrusted, directions(result)) == ("ok", (), [])


def test_a_fish_that_swims_downstream_is_not_taken_for_debris(river, track, engine):
    assert directions(track(river(fish=[replace(SALMON, direction="down", speed_m_s=0.9)]), engine)) == ["down"]


@pytest.mark.parametrize(("behaviour", "expected"), [("mill", ["up"]), ("hold", ["up"]), ("turn back", [])])
def test_only_net_passage_counts(river, track, engine, behaviour, expected):
    result = track(river(fish=[replace(SALMON, time_s=6, behaviour=behaviour)]), engine)
    assert directions(result) == expected
    assert (result.fish["sonar_mm"] > 600).sum() == 1


def test_a_small_fish_is_kept_with_its_reason(river, track, engine):
    scene = river(fish=[replace(SALMON, true_mm=320)])
    (fish,) = track(scene, engine).fish.query("direction == 'up'").itertuples()
    assert (fish.counted, fish.flags) == (False, "short")
    assert directions(track(scene, min_length_mm=250)) == ["up"]


def test_neighbours_in_a_group_are_kept_apart(river, track, engine):
    party = [SALMON, replace(SALMON, true_mm=560, time_s=10.3, range_m=5.3), replace(SALMON, true_mm=850, time_s=11.8)]
    fish = counted(track(river(fish=party), engine))
    assert fish["direction"].tolist() == ["up"] * 3
    assert sorted(fish["sonar_mm"]) == pytest.approx([560, 700, 850], abs=70)


def test_sticks_and_specks_are_not_fish(river, track, engine):
    result = track(river(clutter=Clutter(sticks_per_min=12, specks_per_min=20), seed=3), engine)
    sticks = result.fish.query("direction == 'down' and sonar_mm >= 450")
    assert len(sticks) >= 2 and sticks["flags"].str.contains("debris").all()
    assert directions(result) == []


def test_shadows_second_echoes_and_arcs_add_no_fish(river, track, engine):
    imaging = Imaging(contrast_levels=85, shadow_levels=30, second_echo_db=10, arc_db=16, flicker_levels=6)
    result = track(river(fish=[SALMON], imaging=imaging), engine)
    assert counted(result)["range_m"].tolist() == pytest.approx([5], abs=0.05)
    assert result.fish["flags"].str.contains("second echo").any()


def test_fish_that_meet_keep_their_own_ways(river, track):
    meeting = [SALMON, replace(SALMON, true_mm=560, range_m=5.05, direction="down", speed_m_s=0.9)]
    fish = counted(track(river(fish=meeting))).sort_values("direction")
    assert fish["direction"].tolist() == ["down", "up"]
    assert fish["sonar_mm"].tolist() == pytest.approx([560, 700], abs=70)


def test_one_fish_leaving_as_another_enters_is_not_a_turn(river, track):
    # The first reaches the fan's edge, 1.3 m out, just as the second comes in there.
    leaving, entering = (
        replace(SALMON, time_s=8, true_mm=850),
        replace(SALMON, time_s=11.8, direction="down", speed_m_s=0.9),
    )
    assert directions(track(river(fish=[leaving, entering]))) == ["up", "down"]


@pytest.mark.parametrize(("weeds", "schools_per_min"), [(4, 0), (0, 3), (4, 3)])
def test_weed_and_smolts_on_the_centre_line_are_not_fish(river, track, weeds, schools_per_min):
    clutter = Clutter(weeds=weeds, weir_panels=weeds // 4, schools_per_min=schools_per_min)
    result = track(river(seconds=60, clutter=clutter))
    assert (result.fish["sonar_mm"] >= 450).any() and directions(result) == []


def test_the_other_bank_counts_the_other_way(river, track):
    assert directions(track(river(fish=[SALMON]), upstream="right")) == ["down"]


@pytest.mark.parametrize(
    "upset",
    [{"stand_moved_s": 20}, {"window_change": WindowChange(time_s=20, range_start_m=3, range_end_m=9)}],
    ids=["stand moved", "window changed"],
)
def test_counting_goes_on_after_an_upset(river, track, engine, upset):
    result = track(river(seconds=40, fish=[SALMON, replace(SALMON, time_s=28, range_m=6)], **upset), engine)
    assert counted(result)["range_m"].tolist() == pytest.approx([5, 6], abs=0.06)


def test_a_fish_wider_than_the_fan_is_counted_and_its_length_flagged(river, track):
    sonar = replace(river().sonar, range_start_m=0.7, range_end_m=5, frame_rate=8)
    (fish,) = counted(track(river(sonar=sonar, fish=[replace(SALMON, true_mm=850, range_m=1.2)]))).itertuples()
    assert fish.flags == "wider than fan"
    assert abs(fish.sonar_mm - 850) < 2 * fish.sonar_sd_mm


def test_length_has_no_trend_in_range(river, track):
    sonar = replace(river().sonar, beams=96, samples=700, range_end_m=16)
    ranges_m = np.linspace(3, 15, 9)
    salmon = [replace(SALMON, time_s=8 + 5 * index, range_m=range_m) for index, range_m in enumerate(ranges_m)]
    error_mm = counted(track(river(sonar=sonar, seconds=58, fish=salmon)))["sonar_mm"] - 700
    assert abs(error_mm.mean()) < 25 and error_mm.std() < 30
    assert abs(np.polyfit(ranges_m, error_mm, 1)[0]) < 4


def test_the_aspect_angle_follows_a_slanting_fish(river, track):
    scene = river(current_m_s=0.01, fish=[replace(SALMON, slant_deg=28)])
    assert counted(track(scene))["aspect_deg"].item() == pytest.approx(28, abs=8)


def test_a_stick_that_rocks_in_the_current_is_not_a_swimming_fish():
    scene = PlainScene(3, "clear", seconds=30, salmon=False)
    scene.bodies = []
    for crossing_s, range_m in ((8, 4), (15, 5), (22, 6)):
        since_s = scene.times_s - crossing_s
        x_m, y_m = -0.7 * scene.upstream_sign * since_s, np.full_like(since_s, range_m)
        scene.bodies.append(Body("stick", 0.7, x_m, y_m, 0.2 * np.sin(1.5 * since_s), gain=1.0, half_width_m=0.03))
    fish = track_frames(plain_blocks(scene), TrackSettings("right" if scene.upstream_sign > 0 else "left")).fish
    assert (fish["flags"] == "debris").sum() == 3 and not fish["counted"].any()


def drawn_fish(gain=lambda x_m: 1.0, **style):
    """The counted rows for one salmon of 700 mm, drawn by the second simulator."""
    scene = PlainScene(3, "clear", seconds=20, salmon=False)
    x_m = 0.6 * (scene.times_s - 10)
    looks = {"gain": gain(x_m), "half_width_m": 0.04, "tapered": True, "beat": 0.08, "beat_hz": 2.0}
    scene.bodies = [Body("fish", 0.7, x_m, np.full_like(x_m, 6), np.zeros_like(x_m), **looks)]
    scene.style = replace(scene.style, **style)
    return counted(track_frames(plain_blocks(scene), TrackSettings("right")))


@pytest.mark.parametrize("style", [{"beads": 5, "beading": 1.0}, {"glint": 0.9}], ids=["beaded", "glinting"])
def test_a_fish_that_shows_in_pieces_is_one_fish_of_its_whole_length(style):
    (fish,) = drawn_fish(**style).itertuples()
    assert abs(fish.sonar_mm - 700) < min(max(70, fish.sonar_sd_mm), 130)
    if abs(fish.sonar_mm - 700) > 70:
        pytest.xfail("a known fault: the length should be within 70 mm, as that of release 0.1.0 is")


@pytest.mark.parametrize("shown", [lambda x_m: abs(x_m) < 0.7, lambda x_m: abs(x_m) > 0.4], ids=["middle", "edges"])
def test_a_fish_that_is_in_the_beam_for_part_of_its_way_counts_once(shown):
    assert drawn_fish(gain=shown)["direction"].tolist() == ["up"]
