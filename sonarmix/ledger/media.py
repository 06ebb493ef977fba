"""What review needs once the drive is gone: a clip of each likely fish, and each recording's echogram."""

import re
import shutil
import sqlite3
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import h5py
import numpy as np

from sonarmix.arrays import IntArray, TimeArray
from sonarmix.errors import InputError
from sonarmix.recordings.clips import write_clip
from sonarmix.recordings.echogram import Echogram, EchogramBuilder
from sonarmix.recordings.hdf5 import atomic_hdf5
from sonarmix.recordings.recording import FrameBlock, Recording

ECHOGRAM_VERSION = 1
_MARGIN_M = 1.25
_MARGIN_S = 2.0
_MAX_FRAMES = 120
_FINEST_SAMPLE_M = 0.007
# Tracking stops while the ledger still has room for edits, and the report for its files.
_SPARE_BYTES = 50 * 2**20
_FOLDER_NAME = re.compile(r"\d{8}-\d{6}-[0-9a-f]{8}")


class NoRoom(InputError):
    """Signals that the ledger's own drive failed, so that going on to the next recording is pointless."""


@dataclass(frozen=True)
class Excerpt:
    """Bounds a stretch of a recording by frame and range. The `key_frames` survive the thinning of a long one."""

    first_frame: int
    last_frame: int
    near_m: float
    far_m: float
    key_frames: tuple[int, ...] = ()

    @classmethod
    def around(cls, points: np.ndarray, key_frames: tuple[int, ...]) -> "Excerpt":
        """Return the excerpt that holds a track, whose `points` are rows that begin with frame, x and y."""
        ranges_m = np.hypot(points[:, 1], points[:, 2])
        frames = points[:, 0]
        return cls(int(frames.min()), int(frames.max()), float(ranges_m.min()), float(ranges_m.max()), key_frames)


def _cropped(block: FrameBlock, excerpt: Excerpt) -> FrameBlock:
    """Return the block cut to the excerpt's ranges, with very fine samples averaged."""
    geometry = block.geometry
    low, high = np.searchsorted(geometry.ranges_m, [excerpt.near_m - _MARGIN_M, excerpt.far_m + _MARGIN_M]).tolist()
    depth = min(int(np.ceil(_FINEST_SAMPLE_M / geometry.sample_m)), geometry.samples)
    low = min(low, geometry.samples - depth)
    rows = max((high - low) // depth, 1)
    stacked = block.pixels[:, low : low + rows * depth].reshape(len(block.times), rows, depth, geometry.beams)
    start_m = geometry.range_start_m + (low + (depth - 1) / 2) * geometry.sample_m
    return replace(
        block,
        pixels=(stacked.sum(axis=2, dtype=np.uint32) // depth).astype(np.uint8),
        geometry=replace(geometry, range_start_m=start_m, sample_m=depth * geometry.sample_m, samples=rows),
    )


def cut(recording: Recording, excerpt: Excerpt) -> list[FrameBlock]:
    """Read the excerpt with a margin all round. A long one keeps every few frames, so that its size is bounded."""
    margin = round(_MARGIN_S * recording.frame_rate)
    start, stop = max(excerpt.first_frame - margin, 0), min(excerpt.last_frame + margin + 1, recording.frames)
    runs = [(start, stop)]
    if stop - start > _MAX_FRAMES:
        frames = {*range(start, stop, -(-(stop - start) // _MAX_FRAMES)), *excerpt.key_frames}
        runs = [(frame, frame + 1) for frame in sorted(frames)]
    return [_cropped(block, excerpt) for run in runs for block in recording.blocks(*run)]


@contextmanager
def _saving_to(clips: Path) -> Iterator[None]:
    cure = "Free some space and run the command again; finished work is kept."
    try:
        clips.mkdir(exist_ok=True)
        if shutil.disk_usage(clips).free < _SPARE_BYTES:
            raise NoRoom(f"The disk is full. {cure}", clips)
        yield
    except OSError as error:
        raise NoRoom(f"A clip could not be saved; the disk may be full. {cure}", clips) from error


def sweep(db: sqlite3.Connection, clips: Path) -> None:
    """Remove the folders that nothing points to: those of replaced results and of killed runs."""
    paths: Iterable[tuple[str | None]] = db.execute(
        "SELECT echogram FROM recordings UNION SELECT clip FROM fish WHERE call != 'rejected' OR edited"
    )
    used = {path.partition("/")[0] for (path,) in paths if path}
    for folder in clips.glob("*"):
        if _FOLDER_NAME.fullmatch(folder.name) and folder.name not in used:
            shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True, eq=False)
class TimedEchogram:
    """Holds an echogram with the number and time of every usable frame."""

    picture: Echogram
    frames: IntArray
    times: TimeArray


class EchogramCollector:
    """Builds a recording's echogram from blocks as they pass, so that tracking reads the file only once."""

    def __init__(self, recording: Recording) -> None:
        self._builder = EchogramBuilder(recording.frames, max_columns=2000)
        self._frames: list[np.ndarray] = []
        self._times: list[np.ndarray] = []

    def add(self, block: FrameBlock) -> None:
        self._builder.add(block)
        self._frames.append(block.first_frame + np.arange(len(block.times)))
        self._times.append(block.times.copy())

    def finish(self) -> TimedEchogram:
        return TimedEchogram(self._builder.finish(), np.concatenate(self._frames), np.concatenate(self._times))


@dataclass(frozen=True)
class SavedMedia:
    """Gives the paths, within the clips folder, of a recording's echogram and of its clips by `fish_id`."""

    echogram: str | None = None
    clips: dict[int, str] = field(default_factory=dict)


def save_media(recording: Recording, excerpts: dict[int, Excerpt], echogram: TimedEchogram, clips: Path) -> SavedMedia:
    """Write a clip for each excerpt, and the echogram, in a new folder of `clips`. Raises `NoRoom` on a full disk."""
    # Each tracking has a folder of its own, so that nothing the ledger points to is ever written over.
    folder = f"{recording.start_time:%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:8]}"
    names, echogram_name = {fish_id: f"{folder}/track-{fish_id}.h5" for fish_id in excerpts}, f"{folder}/echogram.h5"
    for fish_id, excerpt in excerpts.items():
        blocks = cut(recording, excerpt)
        with _saving_to(clips):
            write_clip(clips / names[fish_id], blocks)
    with _saving_to(clips):
        write_echogram(clips / echogram_name, echogram)
    return SavedMedia(echogram_name, names)


def write_echogram(path: Path, echogram: TimedEchogram) -> None:
    """Write an echogram as HDF5, whole or not at all."""
    axes = dict(vars(echogram.picture))
    with atomic_hdf5(path) as scratch, h5py.File(scratch, "w") as file:
        file["pixels"] = axes.pop("pixels")
        file["frame"] = echogram.frames
        file["time_us"] = echogram.times.astype("datetime64[us]").astype(np.int64)
        file.attrs.update(axes, format_version=ECHOGRAM_VERSION)


def read_echogram(path: Path) -> TimedEchogram:
    """Read a saved echogram, or raise `InputError` if it is missing, damaged or too new."""
    try:
        with h5py.File(path, "r") as file:
            axes = {name: value.item() for name, value in file.attrs.items()}
            if axes.pop("format_version") > ECHOGRAM_VERSION:
                raise InputError("This echogram was written by a newer sonarmix. Upgrade to read it.", path)
            times = file["time_us"][:].astype("datetime64[us]")
            return TimedEchogram(Echogram(file["pixels"][:], **axes), file["frame"][:], times)
    except (OSError, KeyError) as error:
        raise InputError(
            "The echogram is missing or damaged. Keep the clips folder beside the ledger.", path
        ) from error
