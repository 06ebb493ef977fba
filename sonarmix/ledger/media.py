"""What review needs once the drive is gone: a clip of each likely fish, and each recording's echogram."""

import os
import re
import shutil
import sqlite3
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np

from sonarmix.arrays import IntArray, TimeArray
from sonarmix.errors import InputError, long_path_cure
from sonarmix.recordings.clips import ClipFile, write_small_clip
from sonarmix.recordings.echogram import Echogram, EchogramBuilder
from sonarmix.recordings.hdf5 import CHECKED_HDF5, atomic_hdf5
from sonarmix.recordings.recording import MAX_RANGE_M, FrameBlock, Recording
from sonarmix.recordings.squeeze import from_jpeg, jpeg_within

ECHOGRAM_VERSION = 2
# A fifth of what the echogram of a long recording would take. That of a short one is saved at the best quality.
_ECHOGRAM_BYTES = 160_000
_DAMAGED = "damaged.txt"
_MARGIN_M = 1.25
_MARGIN_S = 2.0
_MAX_FRAMES = 120
_FINEST_SAMPLE_M = 0.007
# Tracking stops while the ledger still has room for edits, and the report for its files.
_SPARE_BYTES = 50 * 2**20
FOLDER_NAME = re.compile(r"\d{8}-\d{6}-[0-9a-f]{8}")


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
        cure = long_path_cure(error.filename) or f"The disk may be full. {cure}"
        raise NoRoom(f"A clip could not be saved. {cure}", clips) from error


def new_folder_name(start: datetime) -> str:
    """Return a name for one tracking's media. Each has its own, so nothing that a ledger points to is written over."""
    return f"{start:%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:8]}"


def own_folders(db: sqlite3.Connection, names: Iterable[str]) -> None:
    """Record folders as this ledger's to remove once nothing in it points to them."""
    db.executemany("INSERT OR IGNORE INTO own_folders VALUES (?)", [(name,) for name in names])


def own_folders_of(db: sqlite3.Connection, recording: str) -> None:
    """Record the folders of a result that is about to be replaced."""
    query = "SELECT echogram FROM recordings WHERE id = :id UNION SELECT clip FROM fish WHERE recording = :id"
    own_folders(db, _folders(db.execute(query, {"id": recording})))


def _folders(paths: Iterable[tuple[str | None]]) -> set[str]:
    return {path.partition("/")[0] for (path,) in paths if path}


def sweep(db: sqlite3.Connection, clips: Path) -> None:
    """Remove the folders of this ledger's replaced results and killed runs. One that it does not know is left alone."""
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'own_folders'").fetchone():
        return
    query = "SELECT echogram FROM recordings UNION SELECT clip FROM fish WHERE call != 'rejected' OR edited"
    for name in _folders(db.execute("SELECT name FROM own_folders")) - _folders(db.execute(query)):
        if FOLDER_NAME.fullmatch(name):
            shutil.rmtree(clips / name, ignore_errors=True)


def lost_media(db: sqlite3.Connection, clips: Path, recording: str, echogram: str) -> bool:
    """Return whether a recording's echogram or one of its clips is missing, empty, or known to be damaged."""
    folder = (clips / echogram).parent
    named = db.execute("SELECT clip FROM fish WHERE recording = ? AND call != 'absent' AND clip NOT NULL", (recording,))
    try:
        with os.scandir(folder) as listing:
            there = {f"{folder.name}/{file.name}" for file in listing if file.stat().st_size}
        if f"{folder.name}/{_DAMAGED}" in there or not there >= {echogram, *(clip for (clip,) in named)}:
            return True
        status = (clips / echogram).stat()
        return not _opens(clips / echogram, status.st_size, status.st_mtime_ns)
    except OSError:
        return True


@lru_cache(maxsize=2**14)
def _opens(path: Path, size: int, modified_ns: int) -> bool:
    """Return whether HDF5 can open a file, as it cannot one cut short. Its size and date expire the answer."""
    with suppress(OSError), h5py.File(path, "r"):
        return True
    return False


def _note_damage(path: Path) -> None:
    """Mark the folder of a clip or echogram that could not be read, so that the next update makes it again."""
    with suppress(OSError):
        path.with_name(_DAMAGED).write_text(f"{path.name} could not be read.\n", encoding="utf-8")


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


def save_media(recording: Recording, excerpts: dict[int, Excerpt], echogram: TimedEchogram, folder: Path) -> SavedMedia:
    """Write a clip for each excerpt, and the echogram, in a new folder. Raises `NoRoom` on a full disk."""
    clips = folder.parent
    names = {fish_id: f"{folder.name}/track-{fish_id}.h5" for fish_id in excerpts}
    for fish_id, excerpt in excerpts.items():
        blocks = cut(recording, excerpt)
        with _saving_to(clips):
            write_small_clip(clips / names[fish_id], blocks)
    with _saving_to(clips):
        write_echogram(folder / "echogram.h5", echogram)
    return SavedMedia(f"{folder.name}/echogram.h5", names)


def read_clip(path: Path) -> list[FrameBlock]:
    """Read a saved clip, or raise `InputError` if it is missing, damaged or too new."""
    try:
        return list(ClipFile(path).blocks())
    except InputError:
        _note_damage(path)
        raise


def write_echogram(path: Path, echogram: TimedEchogram) -> None:
    """Write an echogram as HDF5, whole or not at all."""
    axes = dict(vars(echogram.picture))
    pixels, times_us = axes.pop("pixels"), echogram.times.astype("datetime64[us]").astype(np.int64)
    with atomic_hdf5(path) as scratch, h5py.File(scratch, "w", libver=CHECKED_HDF5) as file:
        file.create_dataset("jpeg", data=jpeg_within(pixels, _ECHOGRAM_BYTES), fletcher32=True)
        for name, values in (("frame", echogram.frames), ("time_us", times_us)):
            file.create_dataset(name, data=values, shuffle=True, compression="gzip", fletcher32=True)
        file.attrs.update(axes, format_version=ECHOGRAM_VERSION)


def read_echogram(path: Path) -> TimedEchogram:
    """Read a saved echogram, or raise `InputError` if it is missing, damaged or too new."""
    try:
        with h5py.File(path, "r") as file:
            axes = {name: value.item() for name, value in file.attrs.items()}
            if (version := axes.pop("format_version")) <= ECHOGRAM_VERSION:
                picture = Echogram(file["pixels"][:] if version == 1 else from_jpeg(file["jpeg"][:]), **axes)
                return _sensible(TimedEchogram(picture, file["frame"][:], file["time_us"][:].astype("datetime64[us]")))
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, MemoryError) as error:
        _note_damage(path)
        cure = "It is made again when `sonarmix daily` or the page next finds the recording's drive."
        raise InputError(f"The echogram is missing or damaged. {cure}", path) from error
    raise InputError("This echogram was written by a newer sonarmix. Upgrade to read it.", path)


def _sensible(echogram: TimedEchogram) -> TimedEchogram:
    """Return an echogram, or raise `ValueError` if its parts do not fit together. Version 1 has no checksums."""
    picture, frames = echogram.picture, echogram.frames
    _, columns = picture.pixels.shape
    if not (
        picture.pixels.dtype == np.uint8
        and 0 <= picture.range_start_m < picture.range_end_m <= 2 * MAX_RANGE_M
        and frames.shape == echogram.times.shape
        and 0 <= frames[0] <= frames[-1] < columns * picture.frames_per_column
        and (np.diff(frames) > 0).all()
        and (np.abs(echogram.times - echogram.times[0]) < np.timedelta64(366, "D")).all()
    ):
        raise ValueError("its parts do not fit together")
    return echogram
