"""The truth that benchmarks/training teaches the networks, and the command that trains them."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.training import __main__ as command
from benchmarks.training.detector import answers_for
from benchmarks.training.labels import TRUTH, bodies_of, labelled, posed_truth
from benchmarks.training.optimise import train_on_table
from benchmarks.training.scanned import Scanned
from benchmarks.training.tracks import class_examples, stitched
from sonarmix.simulate import Clutter, Swimmer, scene_blocks
from sonarmix.simulate.truth import scene_poses
from sonarmix.tracking.classify import CLASSES
from sonarmix.tracking.detect import ANSWER_M, ANSWERS
from sonarmix.tracking.detections import DETECTION
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.networks import answers, input_names, shipped_weights
from sonarmix.tracking.scan import scan
from tests.tracking.conftest import SMALL


def test_a_training_scene_names_its_salmon_and_its_sticks_in_the_form_that_the_weights_take():
    salmon = Swimmer(true_mm=700, time_s=10, range_m=5)
    scene, weights = replace(SMALL, fish=[salmon], clutter=Clutter(sticks_per_min=12), seed=3), shipped_weights()
    seen, truth = scan(scene_blocks(scene), kernels_for("numba", "cpu")), posed_truth(scene_poses(scene), 4, eels=False)
    one = stitched(Scanned(0, labelled(seen.detections, truth), bodies_of(truth), seen.seconds, -1), weights)
    assert one[-1].length_m[one[-1].called == "fish"] == pytest.approx([0.7])
    features, wanted = class_examples(one, seen.seconds, weights)
    classes = np.array(CLASSES)[wanted["class"]].tolist()
    assert classes.count("fish") == 1 and classes.count("debris") >= 2
    assert input_names(features) == weights["track.inputs"].tolist()


@pytest.mark.parametrize("side", [1, -1])
def test_a_patch_is_taught_where_the_ends_of_its_fish_are_on_either_side_of_the_fan(side):
    truth, glint = np.zeros(1, TRUTH), np.zeros(1, DETECTION)
    truth["x_m"], truth["y_m"], truth["length_m"] = side * 1.0, 5.02, 0.6
    glint["x_m"], glint["y_m"] = side * 0.9, 5.0
    taught = dict(zip(ANSWERS, ANSWER_M * answers_for(glint, truth)[0, 2:], strict=True))
    assert [taught[name] for name in ("left", "right", "across")] == pytest.approx([-0.2, 0.4, 0.02], abs=1e-4)


def test_a_network_learns_a_plain_rule():
    one, other = np.random.default_rng(0).uniform(-1, 1, (2, 2000))

    def loss(said, wanted):
        return ((said[:, 0] - wanted["gap"]) ** 2).mean()

    examples = [({"one": one, "other": other}, {"gap": np.abs(one - other)})]
    weights = train_on_table("rule", examples, loss, sizes=(16, 16, 1), steps=400)
    said = answers(weights, "rule", {"one": np.array([0.5, -0.2]), "other": np.array([-0.5, 0.3])})
    assert said[:, 0] == pytest.approx([1.0, 0.5], abs=0.1)


def test_a_stopped_run_goes_on_from_the_stage_that_it_had_reached(tmp_path, monkeypatch):
    started = []

    def fitter(stage):
        def fit(work, weights, effort):
            started.append(stage)
            if started == ["coarse", "fine", "link"]:
                raise KeyboardInterrupt
            return {stage: np.array([len(weights)], float)}

        return fit

    stages = SimpleNamespace(**{f"fit_{stage}": fitter(stage) for stage in command.STAGES})
    monkeypatch.setattr(command, "import_module", lambda name: stages)
    monkeypatch.setattr(sys, "argv", ["training", "--work", str(tmp_path), "--out", str(tmp_path / "out.npz")])
    with pytest.raises(KeyboardInterrupt):
        command.main()
    assert not (tmp_path / "out.npz").exists()
    command.main()
    assert started == ["coarse", "fine", "link", "link", "stitch", "tracks", "class_prior"]
    assert [part.item() for part in command.read(tmp_path / "out.npz").values()] == [0, 1, 2, 3, 4, 5]
