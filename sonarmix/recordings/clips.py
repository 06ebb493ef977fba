"""Writing and reading frames in HDF5: a fish's clip in the ledger, or an export for other programs."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import groupby, pairwise
from pathlib import Path

import h5py
import numpy as np

from sonarmix.arrays import ByteArray, TimeArray
from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.recordings.clock import LATEST_US, covered_spans, frame_rate
from sonarmix.recordings.hdf5 import CHECKED_HDF5, atomic_hdf5
from sonarmix.recordings.recording import MAX_FRAMES, MAX_RANGE_M, MAX_SAMPLES, FrameBlock, Geometry, Recording
from sonarmix.recordings.squeeze import squeeze, unsqueeze

# Version 2 holds squeezed frames. Exact ones are still written as version 1, which 0.1.0 and other programs can read.
FORMAT_VERSION = 2
_KIND = "sonarmix frames"
_MAX_BEAMS = 256


def _layout(geometry: Geometry) -> tuple[float, float, int, bytes]:
    return geometry.range_start_m, geometry.sample_m, geometry.samples, geometry.angles_deg.tobytes()


def write_clip(path: Path, blocks: Iterable[FrameBlock], *, compress: bool = False) -> int:
    """Write blocks, whole or cropped, with their frame numbers and times, and return the number of frames.

    Each run of frames with one geometry is a group: `0`, `1` and so on.
    """
    frames = 0
    with atomic_hdf5(path) as scratch, h5py.File(scratch, "w") as file:
        file.attrs.update(kind=_KIND, format_version=1)
        for index, (_, run) in enumerate(groupby(blocks, key=lambda block: _layout(block.geometry))):
            group = file.create_group(str(index))
            for block in run:
                _append(group, block, "gzip" if compress else None)
                frames += len(block.times)
    return frames


def write_small_clip(path: Path, blocks: Iterable[FrameBlock]) -> None:
    """Write a short clip as `write_clip` does, in about a fifth of the space. Its pixels come back slightly changed.

    Each group has `bed` and `frames`, as `squeeze` gives them, in place of `pixels`.
    """
    with atomic_hdf5(path) as scratch, h5py.File(scratch, "w", libver=CHECKED_HDF5) as file:
        file.attrs.update(kind=np.bytes_(_KIND), format_version=FORMAT_VERSION)
        for index, (_, blocks_alike) in enumerate(groupby(blocks, key=lambda block: _layout(block.geometry))):
            run, group = list(blocks_alike), file.create_group(str(index))
            pixels = np.concatenate([block.pixels for block in run])
            _describe(group, run[0].geometry)
            group.attrs["shape"] = pixels.shape
            group["frame"], group["time_us"] = map(np.concatenate, zip(*map(_numbers_and_times, run), strict=True))
            for name, jpeg in zip(("bed", "frames"), squeeze(pixels), strict=True):
                group.create_dataset(name, data=jpeg, chunks=jpeg.shape, fletcher32=True)


def _describe(group: h5py.Group, geometry: Geometry) -> None:
    group.attrs.update(
        range_start_m=geometry.range_start_m, sample_m=geometry.sample_m, beam_width_deg=geometry.beam_width_deg
    )
    group["angles_deg"] = geometry.angles_deg


def _numbers_and_times(block: FrameBlock) -> tuple[np.ndarray, np.ndarray]:
    return block.first_frame + np.arange(len(block.times)), block.times.astype("datetime64[us]").astype(np.int64)


def _append(group: h5py.Group, block: FrameBlock, compression: str | None) -> None:
    geometry = block.geometry
    if "pixels" not in group:
        shape = (geometry.samples, geometry.beams)
        _describe(group, geometry)
        group.create_dataset(
            "pixels", (0, *shape), np.uint8, maxshape=(None, *shape), chunks=(1, *shape), compression=compression
        )
        for name in ("frame", "time_us"):
            group.create_dataset(name, (0,), np.int64, maxshape=(None,), chunks=(256,))
    numbers, times_us = _numbers_and_times(block)
    for name, values in (("pixels", block.pixels), ("frame", numbers), ("time_us", times_us)):
        held = len(group[name])
        group[name].resize(held + len(values), axis=0)
        group[name][held:] = values


class ClipFile(Recording):
    """Reads either kind of clip. Frames keep their recording's numbers, so `frames` is the last plus one."""

    format = "hdf5"

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            if file.attrs.get("kind") not in (_KIND, _KIND.encode()):
                raise InputError("This HDF5 file holds no frames written by sonarmix.", path)
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError("These frames were written by a newer sonarmix. Upgrade to read them.", path)
            groups = [file[str(index)] for index in range(len(file))]
            if sum(len(group["frame"]) for group in groups) > MAX_FRAMES:
                raise InputError(f"The file is over the limit of {MAX_FRAMES:,} frames.", path)
            self._parts = [(_geometry(group), group["frame"][:], group["time_us"][:]) for group in groups]
            numbers = np.concatenate([numbers for _, numbers, _ in self._parts])
            self._times_us = np.concatenate([times for *_, times in self._parts])
            self.start_time = self._times_us[0].astype("datetime64[us]").item()
            if numbers[0] < 0 or (np.diff(numbers) <= 0).any() or (np.diff(self._times_us) <= 0).any():
                raise ValueError("frames out of order")
            if self._times_us[0] < 0 or self._times_us[-1] > 2 * LATEST_US:
                raise ValueError("impossible times")
        self.geometry, self.frames = self._parts[0][0], int(numbers[-1]) + 1
        self.frame_rate = frame_rate(numbers, self._times_us, 0) or 1.0

    @contextmanager
    def _open(self) -> Iterator[h5py.File]:
        try:
            with h5py.File(self.path, "r") as file:
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
            raise InputError(f"The HDF5 file is damaged or empty ({error}). Write it again.", self.path) from None

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[FrameBlock]:
        start, stop = self._frame_range(start, stop)
        with self._open() as file:
            for index, (geometry, numbers, times_us) in enumerate(self._parts):
                low, high = np.searchsorted(numbers, [start, stop]).tolist()
                skips = low + 1 + np.flatnonzero(np.diff(numbers[low:high]) > 1)
                cuts = sorted({*range(low, high, self._frames_per_block()), *skips.tolist(), high})
                pixels = _pixels(file[str(index)]) if high > low else np.empty(0, np.uint8)
                for begin, end in pairwise(cuts):
                    times = times_us[begin:end].astype("datetime64[us]")
                    yield FrameBlock(int(numbers[begin]), pixels[begin:end], times, geometry)

    @property
    def geometries(self) -> Iterator[Geometry]:
        return (geometry for geometry, _, _ in self._parts)

    @cached_property
    def spans(self) -> TimeArray:
        return covered_spans(self._times_us, self.frame_rate)

    @property
    def notes(self) -> list[Note]:
        return []

    @cached_property
    def identity(self) -> str:
        return hashlib.sha256(self._times_us.tobytes() + next(self.blocks()).pixels[0].tobytes()).hexdigest()


def _pixels(group: h5py.Group) -> ByteArray | h5py.Dataset:
    if "pixels" in group:
        return group["pixels"]
    return unsqueeze(group["bed"][:], group["frames"][:], tuple(group.attrs["shape"]))


def _geometry(group: h5py.Group) -> Geometry:
    exact = "pixels" in group
    frames, samples, beams = group["pixels"].shape if exact else group.attrs["shape"].tolist()
    shapes = [group[name].shape for name in ("frame", "time_us", "angles_deg")]
    if shapes != [(frames,), (frames,), (beams,)] or (exact and group["pixels"].dtype != np.uint8):
        raise ValueError("its arrays do not match")
    start_m, sample_m, width_deg = (
        float(group.attrs[name]) for name in ("range_start_m", "sample_m", "beam_width_deg")
    )
    if not (0 < samples <= MAX_SAMPLES and 1 < beams <= _MAX_BEAMS and 0 <= start_m < start_m + sample_m < MAX_RANGE_M):
        raise ValueError("its frame size or range window is past the limits")
    return Geometry(start_m, sample_m, samples, group["angles_deg"][:], width_deg)
