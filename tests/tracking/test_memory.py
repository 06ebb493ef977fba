import tracemalloc
from dataclasses import replace

import numpy as np

from sonarmix.simulate import Clutter, scene_blocks


def test_frames_are_not_kept(river, track):
    """Counts what is allocated, which does not depend on the machine as a process's size does."""
    scene = river(seconds=40, clutter=Clutter(specks_per_min=3))
    blocks = list(scene_blocks(scene))

    def peak_bytes(repeats):
        looped = (
            replace(block, first_frame=block.first_frame + loop * scene.frames, times=block.times + later)
            for loop, later in enumerate(np.arange(repeats) * np.timedelta64(40, "s"))
            for block in blocks
        )
        tracemalloc.start()
        assert track(scene, blocks=looped).frames == repeats * scene.frames
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    track(scene, blocks=blocks)
    bytes_read = 38 * sum(block.pixels.nbytes for block in blocks)
    assert peak_bytes(40) - peak_bytes(2) < 0.02 * bytes_read
