"""The truth that benchmarks/training teaches the networks."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.training.labels import Scanned, bodies_of, labelled
from benchmarks.training.optimise import train
from benchmarks.training.tracks import track_examples
from sonarmix.simulate import Clutter, Swimmer, scene_blocks
from sonarmix.simulate.truth import scene_poses
from sonarmix.tracking.classify import CLASSES
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.networks import shipped_weights
from sonarmix.tracking.tracker import scan
from tests.tracking.conftest import SMALL


def test_a_training_scene_names_its_salmon_and_its_sticks_in_the_form_that_the_weights_take():
    scene = replace(
        SMALL, fish=[Swimmer(true_mm=700, time_s=10, range_m=5)], clutter=Clutter(sticks_per_min=12), seed=3
    )
    seen, (bodies, poses) = scan(scene_blocks(scene), kernels_for("numba", "cpu")), bodies_of(scene_poses(scene))
    names, examples = track_examples(
        shipped_weights(), Scanned(0, labelled(seen.detections, poses), bodies, seen.seconds, scene.upstream_sign)
    )
    kinds = np.array(CLASSES)[examples["kind"]].tolist()
    assert kinds.count("fish") == 1 and kinds.count("debris") >= 2
    true_m = np.exp(examples["tracks"][:, names["track.inputs"].index("length_m")] + examples["log_ratio"])
    assert true_m[kinds.index("fish")] == pytest.approx(0.7, abs=0.001)
    for name in ("detection", "track"):
        assert names[f"{name}.inputs"] == shipped_weights()[f"{name}.inputs"].tolist()
        assert examples[f"{name}s"].shape[1] == shipped_weights()[f"{name}.span"].shape[1]


def test_training_finds_the_bottom_of_a_bowl():
    def loss(weights, bottom):
        return ((weights["place"] - bottom) ** 2).sum()

    bottom = np.array([1.0, -2.0], np.float32)
    trained = train(loss, {"place": np.zeros(2, np.float32)}, itertools.repeat(bottom), steps=500, rate=0.05)
    assert trained["place"] == pytest.approx(bottom, abs=0.05)
