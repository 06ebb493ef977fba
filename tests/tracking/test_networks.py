"""A network refuses any inputs but those that it was trained on."""

import numpy as np
import pytest

from sonarmix.simulate import Swimmer
from sonarmix.tracking.features import TrackFeatures
from sonarmix.tracking.networks import InputMismatchError, input_matrix
from sonarmix.tracking.stitch import Stretches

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


@pytest.mark.parametrize(
    ("owner", "method"), [(Stretches, "pairs"), (TrackFeatures, "of_detections"), (TrackFeatures, "of_tracks")]
)
def test_the_tracker_stops_if_two_inputs_change_places(river, track, monkeypatch, owner, method):
    original = getattr(owner, method)

    def swapped(*arguments):
        first, second, *rest = original(*arguments).items()
        return dict([second, first, *rest])

    monkeypatch.setattr(owner, method, swapped)
    with pytest.raises(InputMismatchError, match="input 0"):
        track(river(fish=[Swimmer(true_mm=700, time_s=10, range_m=5)]))
