"""The three engines give the same fish, and the JAX one is ready for a GPU."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.recordings import FrameBlock
from sonarmix.simulate import Clutter, Swimmer, scene_blocks, write_recording
from sonarmix.tracking import TrackSettings, check_device
from sonarmix.tracking.dense import batched
from sonarmix.tracking.engines import kernels_for

FISH = [Swimmer(true_mm=700, time_s=8, range_m=3.5), Swimmer(true_mm=520, time_s=12, range_m=6, direction="down")]


def dense_stage(engine, pixels, samples_per_cell):
    kernels = kernels_for(engine, "cpu")
    cells = np.empty((len(pixels), pixels.shape[1] // samples_per_cell, pixels.shape[2]), np.uint8)
    kernels.condense(pixels, samples_per_cell, (9, 4), cells)
    mean, deviation = kernels.summarise(cells)
    limit = np.minimum(mean, 215) + np.uint8(40)
    return cells, mean, deviation, kernels.rank(cells.copy()), *kernels.screen(cells, mean, limit)


@pytest.mark.parametrize(("samples_per_cell", "beams"), [(1, 48), (2, 96), (5, 37)])
@pytest.mark.parametrize("other", ["numba", "jax"])
def test_the_dense_stage_agrees_to_the_bit(other, samples_per_cell, beams):
    pixels = np.random.default_rng(0).integers(256, size=(7, 151, beams), dtype=np.uint8)
    pixels[:, :10], pixels[3, :, 5] = 255, 255
    for plain, fast in zip(*(dense_stage(name, pixels, samples_per_cell) for name in ("numpy", other)), strict=True):
        np.testing.assert_array_equal(fast, plain)


def test_smoothing_spreads_a_point_by_one_two_one(engine):
    pixels, cells = np.zeros((1, 9, 9), np.uint8), np.empty((1, 9, 9), np.uint8)
    pixels[0, 4, 4] = 160
    kernels_for(engine, "cpu").condense(pixels, 1, (0, 0), cells)
    assert cells[0, 3:6, 3:6].tolist() == [[10, 20, 10], [20, 40, 20], [10, 20, 10]]
    assert cells.sum() == 160


def test_every_engine_gives_the_same_fish(river, track):
    scene = river(fish=FISH, clutter=Clutter(specks_per_min=15, sticks_per_min=4))
    compiled, plain, through_jax = (track(scene, engine) for engine in ("numba", "numpy", "jax"))
    assert compiled.fish["counted"].sum() == 2
    for other in (plain, through_jax):
        pd.testing.assert_frame_equal(other.fish, compiled.fish, check_exact=True)
        pd.testing.assert_frame_equal(other.points, compiled.points, check_exact=True)


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_the_size_of_blocks_makes_no_difference(river, track, size):
    scene = river(fish=FISH, seconds=40)
    blocks = list(scene_blocks(scene))
    pixels, times = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("pixels", "times"))
    recut = (
        FrameBlock(first, pixels[first : first + size], times[first : first + size], blocks[0].geometry)
        for first in range(0, len(times), size)
    )
    pd.testing.assert_frame_equal(track(scene, blocks=recut).fish, track(scene).fish, check_exact=True)


def test_the_order_of_beams_makes_no_difference(river, track):
    scene = river(fish=FISH)
    mirrored = replace(scene.sonar.geometry, angles_deg=scene.sonar.geometry.angles_deg[::-1])
    blocks = (replace(block, pixels=block.pixels[..., ::-1], geometry=mirrored) for block in scene_blocks(scene))
    flipped, usual = (result.fish.query("counted") for result in (track(scene, blocks=blocks), track(scene)))
    assert flipped["direction"].tolist() == usual["direction"].tolist() == ["up", "down"]
    assert flipped["sonar_mm"].tolist() == pytest.approx(usual["sonar_mm"].tolist(), abs=5)


def test_the_dense_stage_lowers_for_cuda():
    frames, picture = jax.ShapeDtypeStruct((16, 1064, 96), np.uint8), jax.ShapeDtypeStruct((1064, 96), np.uint8)
    calls = [
        (batched.condense, (frames, 2, (110, 40))),
        (batched.summarise, (frames,)),
        (batched.rank, (frames,)),
        (batched.screen, (frames, picture, picture)),
    ]
    for function, arguments in calls:
        exported = jax.export.export(function, platforms=["cuda"])(*arguments)
        assert exported.platforms == ("cuda",)
        # Nothing calls back to the host, or to a routine that only the CPU has.
        assert "custom_call" not in exported.mlir_module()


@pytest.fixture
def no_gpu(monkeypatch):
    present = jax.devices
    monkeypatch.setattr(jax, "devices", lambda kind: present("absent" if kind == "gpu" else kind))


def test_an_absent_gpu_is_refused_with_a_cure(no_gpu, river, cli, tmp_path):
    with pytest.raises(InputError, match=r"No GPU was found\. Use --device cpu"):
        check_device(TrackSettings("left", device="gpu"))
    write_recording(river(seconds=2), tmp_path / "a.aris")
    run = cli("track", tmp_path / "a.aris", "--upstream", "left", "--device", "gpu", "--out", tmp_path / "out")
    assert run.status == 2 and "No GPU was found" in run.err
    assert not (tmp_path / "out" / "fish.csv").exists()
