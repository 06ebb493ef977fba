"""Render scenes as frames, and write them as recordings."""

from collections.abc import Iterator
from functools import cache
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.errors import InputError
from sonarmix.recordings.recording import FrameBlock, Geometry
from sonarmix.recordings.writers import SonarSettings, recording_writer
from sonarmix.simulate.bed import BANK_SD, BedMotion, edge_loss_db, noise_bank, outage_bed, paint_beds, river_bed
from sonarmix.simulate.bodies import LOG_SHIFT, MAX_SPOTS, Canvas, Optics, paint_bodies
from sonarmix.simulate.scene import Scene, Trouble
from sonarmix.simulate.swimming import Poses
from sonarmix.simulate.truth import clock, scene_poses, scene_truth

_BLOCK_FRAMES = 32
_STAND_MOVE_S = 1.5
_FWHM_PER_SD = 2.355
_BEAMS_PER_PING = 16


class _View(NamedTuple):
    """Holds what decides the still picture in a frame."""

    sonar: SonarSettings
    moved: float
    outage: Trouble | None


def _views(scene: Scene) -> Iterator[tuple[_View, IntArray]]:
    """Yield each run of frames that shares a view."""

    def view_at(frame: int) -> _View:
        time_s = frame / scene.sonar.frame_rate
        moving_s = 0.0 if scene.stand_moved_s is None else time_s - scene.stand_moved_s
        return _View(scene.sonar_at(time_s), min(max(moving_s / _STAND_MOVE_S, 0.0), 1.0), scene.outage_at(time_s))

    for view, frames in groupby(range(scene.frames), view_at):
        yield view, np.fromiter(frames, np.int64)


@cache
def _log_table() -> FloatArray:
    """Return the logarithm of each finite positive float32, indexed by its top bits."""
    top_bits = np.arange(np.float32(np.inf).view(np.int32) >> LOG_SHIFT, dtype=np.int32)
    return np.log((top_bits << LOG_SHIFT | 1 << LOG_SHIFT - 1).view(np.float32))


def _optics(scene: Scene, geometry: Geometry) -> Optics:
    imaging, pings = scene.imaging, max(1, geometry.beams // _BEAMS_PER_PING)
    width_deg = max(geometry.beam_width_deg, float(np.median(np.abs(np.diff(geometry.angles_deg)))))
    levels_per_ln = imaging.levels_per_db * 10 / np.log(10)
    ping = np.arange(geometry.beams) % pings
    return Optics(
        range_start_m=float(geometry.range_start_m),
        sample_m=float(geometry.sample_m),
        angles_rad=np.radians(geometry.angles_deg).astype(np.float32),
        beam_sd_rad=float(np.radians(width_deg * imaging.beam_blur) / _FWHM_PER_SD),
        pulse_sd_m=float(imaging.pulse_samples * geometry.sample_m),
        ping_lag_s=(((ping + 0.5) / pings - 0.5) * imaging.sweep / scene.sonar.frame_rate).astype(np.float32),
        beam_gain=10 ** (-edge_loss_db(scene, geometry).astype(np.float32) / 10),
        arc_gain=10 ** (scene.random("arc").normal(-imaging.arc_db, 2.0, geometry.beams).astype(np.float32) / 10),
        level_power=np.exp(np.arange(-255, 256, dtype=np.float32) / np.float32(levels_per_ln)),
        speckle_gain=np.exp(np.arange(-128, 128) / BANK_SD * imaging.speckle_levels / levels_per_ln).astype(np.float32),
        power_level=np.rint(levels_per_ln * _log_table()).astype(np.int16),
        faintest=float(0.3 / levels_per_ln),
        power=float(np.expm1(imaging.contrast_levels / levels_per_ln)),
        tail_db=float(imaging.tail_db),
        aspect_db=float(imaging.aspect_db),
        patch_db=float(imaging.patch_db),
        shadow_levels=float(imaging.shadow_levels),
    )


def with_second_echoes(scene: Scene, poses: Poses) -> Poses:
    """Return the poses with a second echo of each sizeable body, if the scene has such echoes.

    Sound that returns by way of the surface or the bed repeats a body, thicker and a little farther off.
    """
    if not np.isfinite(scene.imaging.second_echo_db):
        return poses
    echoes = poses[poses["length_m"] > 0.2]
    own = echoes["body"] % 1000 / 1000
    swell = np.sin(echoes["frame"] / scene.sonar.frame_rate * (0.5 + own) + 40 * own)
    echoes["delay_m"] = scene.random("second echo").uniform(0.15, 0.5) * (0.7 + 0.6 * own + 0.1 * swell)
    echoes["gain_db"] -= scene.imaging.second_echo_db * (1 + 0.25 * swell)
    echoes["girth_m"] *= 1.3
    echoes["shadow_m"] = 0.0
    both = np.concatenate([poses, echoes])
    return both[np.argsort(both["frame"], kind="stable")]


class Painter:
    """Paints a scene's bodies over frames of one geometry."""

    def __init__(self, scene: Scene, geometry: Geometry, poses: Poses) -> None:
        self.bank = noise_bank(scene, geometry)
        self._optics, self._poses = _optics(scene, geometry), poses
        self._starts = np.searchsorted(poses["frame"], np.arange(scene.frames + 1))
        weights = np.zeros(geometry.beams, np.float32)
        self._canvas = Canvas(
            power=np.zeros((geometry.samples, geometry.beams), np.float32),
            lit=np.zeros(geometry.samples, np.uint8),
            cover=np.zeros((np.diff(self._starts).max(), 2, geometry.beams)),
            spots=np.zeros((MAX_SPOTS, 3)),
            weights=weights,
            weight_bits=weights.view(np.int32),
        )
        self._offsets = scene.random("speckle").integers(
            len(self.bank) - geometry.samples * geometry.beams, size=scene.frames
        )

    def paint(self, pixels: ByteArray, frames: IntArray, floor: IntArray) -> None:
        """Add the bodies of these consecutive frames to `pixels`. `floor` is the bed's level at each range."""
        starts = self._starts[frames[0] : frames[-1] + 2]
        if starts[-1] > starts[0]:
            tools = (self._optics, self._canvas, floor, self.bank)
            paint_bodies(pixels, self._poses, starts, self._offsets[frames], tools)


def empty_blocks(scene: Scene, frames: IntArray, geometry: Geometry) -> Iterator[tuple[IntArray, FrameBlock]]:
    """Yield the frames' numbers a block at a time, each with a timed block whose pixels are yet to be filled."""
    for part in np.split(frames, range(_BLOCK_FRAMES, len(frames), _BLOCK_FRAMES)):
        pixels = np.empty((len(part), geometry.samples, geometry.beams), np.uint8)
        yield part, FrameBlock(int(part[0]), pixels, clock(scene, part / scene.sonar.frame_rate), geometry)


def scene_blocks(scene: Scene) -> Iterator[FrameBlock]:
    """Render a scene without writing a file.

    Args:
        scene: What to render.

    Returns:
        Blocks of frames in order, with the same pixels as the scene's recording would hold.

    Example:
        >>> scene = Scene(seconds=2)
        >>> sum(len(block.pixels) for block in scene_blocks(scene)) == scene.frames
        True
    """
    return posed_blocks(scene, with_second_echoes(scene, scene_poses(scene)))


def posed_blocks(scene: Scene, poses: Poses) -> Iterator[FrameBlock]:
    """Yield frames of the scene's river with these bodies in it. `poses` must be in frame order."""
    bed_motion = BedMotion(scene, scene.sonar.geometry)
    for view, frames in _views(scene):
        geometry = view.sonar.geometry
        painter = Painter(scene, geometry, poses)
        bed = outage_bed(scene, geometry, view.outage) if view.outage else river_bed(scene, geometry, view.moved)
        for part, block in empty_blocks(scene, frames, geometry):
            if view.outage == "blank":
                block.pixels[:] = 0
            else:
                paint_beds(block.pixels, bed, bed_motion.during(part, geometry), painter.bank)
            if not view.outage:
                painter.paint(block.pixels, part, bed.floor)
            yield block


def write_recording(scene: Scene, path: str | PathLike[str]) -> pd.DataFrame:
    """Write a scene to a file as its sonar would.

    Args:
        scene: What to record.
        path: The file to write: .aris for an ARIS, or .ddf for a DIDSON.

    Returns:
        The scene's fish, as from `scene_truth`.

    Raises:
        InputError: The file's suffix is not that of the scene's sonar.

    Example:
        >>> from sonarmix.simulate import Swimmer
        >>> scene = Scene(seconds=6, fish=[Swimmer(true_mm=700, time_s=3, range_m=5)])
        >>> write_recording(scene, "one-salmon.aris")["direction"].tolist()
        ['up']
    """
    path = Path(path)
    if path.suffix.lower() != scene.sonar.suffix:
        raise InputError(f"The sonar is a {scene.sonar.model}, so end the name with {scene.sonar.suffix}.", path)
    with recording_writer(path, scene.sonar) as writer:
        for block in scene_blocks(scene):
            writer.write(block.pixels, block.times, scene.sonar_at(block.first_frame / scene.sonar.frame_rate))
    return scene_truth(scene)
