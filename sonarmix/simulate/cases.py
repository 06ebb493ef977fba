"""Scenes from either simulator, in the one form in which the tracker is tried on them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from sonarmix.arrays import BoolArray, TimeArray
from sonarmix.recordings.frames import FrameBlock
from sonarmix.simulate.plain.paint import plain_blocks
from sonarmix.simulate.plain.scene import CONDITIONS as PLAIN_CONDITIONS
from sonarmix.simulate.plain.scene import PlainScene
from sonarmix.simulate.poses import Poses
from sonarmix.simulate.render import scene_blocks
from sonarmix.simulate.scene import Scene
from sonarmix.simulate.truth import clock, lingering, scene_poses, scene_truth
from sonarmix.tracking.settings import Side

_FIRST_PLAIN_SEED = {"tuning": 0, "test": 5_000_000}


@dataclass(frozen=True)
class Case:
    """`blocks` can be read once. `times` and `outage` have an entry for each frame."""

    name: str
    condition: str
    description: str
    upstream: Side
    frame_rate: float
    blocks: Iterable[FrameBlock]
    truth: pd.DataFrame
    poses: Callable[[], Poses]
    times: TimeArray
    outage: BoolArray


def scene_case(name: str, condition: str, scene: Scene, blocks: Iterable[FrameBlock] | None = None) -> Case:
    """`blocks` stands in for the scene's own frames."""
    return Case(
        name=name,
        condition=condition,
        description=f"{scene.sonar}\n{scene.imaging}",
        upstream=scene.upstream,
        frame_rate=scene.sonar.frame_rate,
        blocks=scene_blocks(scene) if blocks is None else blocks,
        truth=scene_truth(scene).join(lingering(scene)),
        poses=partial(scene_poses, scene),
        times=clock(scene, scene.frame_times_s),
        outage=np.array([scene.outage_at(time_s) is not None for time_s in scene.frame_times_s]),
    )


def plain_case(seed: int, *, seconds: float = 60.0, salmon: bool = True) -> Case:
    """Conditions take turns with the seed."""
    condition = PLAIN_CONDITIONS[seed % len(PLAIN_CONDITIONS)]
    scene = PlainScene(seed, condition, seconds=seconds, salmon=salmon)
    return Case(
        name=str(seed),
        condition=condition,
        description=f"{scene.sonar}\n{scene.style}",
        upstream="right" if scene.upstream_sign > 0 else "left",
        frame_rate=scene.sonar.frame_rate,
        blocks=plain_blocks(scene),
        truth=scene.truth(),
        poses=scene.poses,
        times=scene.times,
        outage=np.zeros(len(scene.times_s), bool),
    )


def plain_set(name: str, count: int, *, seconds: float = 60.0, salmon: bool = True) -> Iterator[Case]:
    """The first `count` plain scenes of the `tuning` or `test` set."""
    return (plain_case(_FIRST_PLAIN_SEED[name] + index, seconds=seconds, salmon=salmon) for index in range(count))
