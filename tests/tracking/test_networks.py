"""A network refuses any inputs but those that it was trained on."""

from dataclasses import replace

import numpy as np
import pytest

from sonarmix.simulate import Swimmer, scene_blocks
from sonarmix.tracking.networks import InputMismatchError, input_matrix, shipped_weights, strangeness

WEIGHTS = {"track.inputs": np.array(["length", "speed", "ray[0]", "ray[1]"])}
INPUTS = {"length": np.array([1.0]), "speed": np.array([2.0]), "ray": np.array([[3.0, 4.0]])}


def test_inputs_with_the_stored_names_become_columns_in_that_order():
    assert input_matrix(WEIGHTS, "track", INPUTS).tolist() == [[1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({name: INPUTS[name] for name in ("speed", "length", "ray")}, "is speed, but the weights expect length"),
        ({name: INPUTS[name] for name in ("length", "ray")}, "expect speed"),
        (INPUTS | {"ray": np.array([[3.0]])}, r"is nothing, but the weights expect ray\[1\]"),
        (INPUTS | {"depth": np.array([5.0])}, "is depth, but the weights expect nothing"),
    ],
    ids=["swapped", "missing", "too few samples", "unknown"],
)
def test_other_inputs_are_refused_by_name(inputs, message):
    with pytest.raises(InputMismatchError, match=message):
        input_matrix(WEIGHTS, "track", inputs)


def test_weights_without_names_are_refused():
    with pytest.raises(InputMismatchError, match="do not name the track inputs"):
        input_matrix({}, "track", INPUTS)


@pytest.mark.parametrize("network", ["coarse", "fine", "link", "stitch", "length", "track"])
def test_the_tracker_stops_if_two_inputs_change_places(river, track, monkeypatch, network):
    first, second, *rest = shipped_weights()[f"{network}.inputs"]
    monkeypatch.setitem(shipped_weights(), f"{network}.inputs", np.array([second, first, *rest]))
    scene = river(fish=[Swimmer(true_mm=700, time_s=6, range_m=5, speed_m_s=0.4)])
    # With two seconds cut out, the fish needs stitching.
    frames = (
        replace(block, first_frame=frame, pixels=block.pixels[at : at + 1], times=block.times[at : at + 1])
        for block in scene_blocks(scene)
        for at, frame in enumerate(range(block.first_frame, block.first_frame + len(block.times)))
        if not 20 <= frame < 28
    )
    with pytest.raises(InputMismatchError, match=f"{network} input 0"):
        track(scene, blocks=frames)


def test_strangeness_is_the_share_of_inputs_beyond_the_span_of_training():
    weights = WEIGHTS | {"track.span": np.array([[0.0] * 4, [2.5] * 4, [1.0] * 4, [1.0] * 4])}
    assert strangeness(weights, "track", INPUTS).tolist() == [0.5]
