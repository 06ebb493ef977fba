from dataclasses import replace

import pytest

from sonarmix.simulate import Scene, SonarSettings, scene_blocks
from sonarmix.tracking import TrackSettings, track_frames

# Small enough for the plain Python engine, and one shape throughout, so that JAX compiles little.
SMALL = Scene(sonar=SonarSettings(beams=48, samples=240, range_start_m=2, range_end_m=8, frame_rate=4), seconds=21)


@pytest.fixture(params=["numba", "numpy", "jax"])
def engine(request):
    return request.param


@pytest.fixture
def river():
    """A small scene with upstream to the left, changed as asked."""
    return lambda **changes: replace(SMALL, **changes)


@pytest.fixture
def track():
    def run(scene, engine="numba", blocks=None, **settings):
        settings = TrackSettings(**{"upstream": scene.upstream, "engine": engine, **settings})
        return track_frames(scene_blocks(scene) if blocks is None else blocks, settings)

    return run
