"""Fan pictures resampled to beams and samples, so that one tracker serves them too."""

import hashlib
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from itertools import groupby, islice, pairwise

import cv2
import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, IntArray, TimeArray
from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.recordings.clock import SECOND_US, covered_spans
from sonarmix.recordings.fan_finding import Fan, find_fan
from sonarmix.recordings.names import time_in_name
from sonarmix.recordings.pictures import Folder, Video, level_reader
from sonarmix.recordings.recording import FrameBlock, Geometry, Recording
from sonarmix.recordings.scale import Scale

_BEAMS = 96
_MOST_SAMPLES = 1024
_SURVEY_PICTURES = 24
_REPEAT_TRIAL_FRAMES = 13
_SURVEY_BYTES = 200 * 2**20
# The fan's rim is blended with the surround, and would flicker like a target.
_RIM_PX = 1.5


class FanFile(Recording):
    """A video or a folder of frames. Its beams are evenly spaced and run from left to right."""

    def __init__(self, source: Video | Folder, scale: Scale) -> None:
        self._source, self._scale = source, scale
        self.path, self.frames, self.frame_rate = source.path, source.frames, scale.frame_rate
        self.format = "video" if isinstance(source, Video) else "pictures"
        self._given_time = scale.start_time or time_in_name(self.path.name)
        self.start_time = self._given_time or datetime(1970, 1, 1)
        survey = self._survey()
        self._shape = survey[0].shape
        fan = find_fan([picture.max(axis=2) for picture in survey])
        if fan is None:
            cure = "Crop the picture to one whole fan on a plain surround, or use the .aris or .ddf file."
            raise InputError(f"No sonar fan was found in the pictures. {cure}", self.path)
        self.fan: Fan = fan
        self._lay_grid()
        self._levels = level_reader(np.concatenate([self._polar(p)[::8, ::8].reshape(-1, 3) for p in survey]))
        # Whether each frame could be decoded: 1, 0, or -1 while it has not been tried.
        self._sound = np.full(self.frames, 1 if isinstance(source, Video) else -1, np.int8)

    def _survey(self) -> list[ByteArray]:
        """Pictures of the usual size, from the first minutes."""
        reach = min(self.frames, 25 * _SURVEY_PICTURES)
        survey: list[ByteArray] = []
        for picture in self._source.read(range(0, reach, max(reach // _SURVEY_PICTURES, 1))):
            if picture is not None and sum(kept.nbytes for kept in survey) < _SURVEY_BYTES:
                survey.append(picture)
        if not survey:
            raise InputError("No picture could be decoded. Copy it again, or export it as MP4 or AVI.", self.path)
        shapes = [picture.shape for picture in survey]
        return [picture for picture in survey if picture.shape == max(shapes, key=shapes.count)]

    def _lay_grid(self) -> None:
        fan, scale = self.fan, self._scale
        self._shape_start_m = scale.range_end_m * fan.near_px / fan.far_px
        start_m = self._shape_start_m if scale.range_start_m is None else scale.range_start_m
        depth_px = fan.far_px - fan.near_px
        samples = min(round(depth_px), _MOST_SAMPLES)
        beam_deg = 2 * fan.half_deg / _BEAMS
        angles = (np.arange(_BEAMS) + 0.5) * beam_deg - fan.half_deg
        sample_m = (scale.range_end_m - start_m) / samples
        self.geometry = Geometry(float(start_m), float(sample_m), samples, angles, beam_deg)
        # Each cell averages a finer grid, which reaches every pixel at far range.
        across = int(np.clip(np.ceil(fan.far_px * np.radians(beam_deg) / 1.5), 1, 8))
        along = max(round(depth_px / samples), 1)
        radii = fan.near_px + ((np.arange(samples * along) + 0.5) / along - 0.5) * depth_px / samples
        radii = np.clip(radii, fan.near_px + _RIM_PX, fan.far_px - _RIM_PX)[:, None]
        widest = np.maximum(np.radians(fan.half_deg) - _RIM_PX / radii, 0)
        fine = np.radians((np.arange(_BEAMS * across) + 0.5) * beam_deg / across - fan.half_deg)
        bearings = np.clip(fine, -widest, widest)
        x, y = fan.apex_x + radii * np.sin(bearings), fan.apex_y - radii * np.cos(bearings)
        self._maps = cv2.convertMaps(x.astype(np.float32), y.astype(np.float32), cv2.CV_16SC2)

    def _polar(self, picture: ByteArray) -> ByteArray:
        fine = cv2.remap(np.rot90(picture, self.fan.turns), self._maps[0], self._maps[1], cv2.INTER_LINEAR)
        return np.asarray(cv2.resize(fine, (_BEAMS, self.geometry.samples), interpolation=cv2.INTER_AREA), np.uint8)

    def metres(self, x_px: FloatArray, y_px: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Where points of the upright picture lie in the water, with pixel centres at whole numbers."""
        fan, geometry = self.fan, self.geometry
        across, along = x_px - fan.apex_x, fan.apex_y - y_px
        share = (np.hypot(across, along) - fan.near_px) / (fan.far_px - fan.near_px)
        range_m = geometry.range_start_m + share * (geometry.range_end_m - geometry.range_start_m)
        bearing = np.arctan2(across, along)
        return range_m * np.sin(bearing), range_m * np.cos(bearing)

    def to_pixels(self, points_m: FloatArray) -> FloatArray:
        """From rows of (x, y) in metres to rows of (column, row) in the upright picture; pixel (0, 0) covers 0 to 1."""
        fan, geometry = self.fan, self.geometry
        range_m = np.hypot(*points_m.T)[:, None]
        share = (range_m - geometry.range_start_m) / (geometry.range_end_m - geometry.range_start_m)
        radius_px = fan.near_px + share * (fan.far_px - fan.near_px)
        return np.array([fan.apex_x, fan.apex_y]) + 0.5 + points_m / range_m * radius_px * [1, -1]

    def _times_us(self, numbers: IntArray) -> IntArray:
        start_us = np.datetime64(self.start_time, "us").astype(np.int64)
        return start_us + np.round(numbers * SECOND_US / self.frame_rate).astype(np.int64)

    def _decoded(self, numbers: range) -> Iterator[tuple[int, ByteArray | None]]:
        for number, picture in zip(numbers, self._source.read(numbers), strict=True):
            self._sound[number] = sound = picture is not None and picture.shape == self._shape
            yield number, picture if sound else None

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[FrameBlock]:
        decoded = self._decoded(range(*self._frame_range(start, stop)))
        for _, run in groupby(decoded, key=lambda frame: frame[1] is None):
            frames = ((at, self._polar(self._levels(picture))) for at, picture in run if picture is not None)
            while batch := dict(islice(frames, self._frames_per_block())):
                times = self._times_us(np.array(list(batch))).astype("datetime64[us]")
                yield FrameBlock(min(batch), np.stack(list(batch.values())), times, self.geometry)

    @cached_property
    def spans(self) -> TimeArray:
        for number in np.flatnonzero(self._sound < 0).tolist():
            next(self._decoded(range(number, number + 1)))
        return covered_spans(self._times_us(np.flatnonzero(self._sound)), self.frame_rate)

    def _repeats_frames(self) -> bool:
        """Speckle changes about equally between true frames, and hardly at all between a frame and its repeat."""
        frames = [frame.astype(np.int16) for block in self.blocks(0, _REPEAT_TRIAL_FRAMES) for frame in block.pixels]
        changes = np.array([np.abs(after - before).mean() for before, after in pairwise(frames)])
        return bool(len(changes) > 3 and (changes < 0.2 * changes.max()).mean() > 0.25 and changes.max() > 1)

    @cached_property
    def notes(self) -> list[Note]:
        file, notes = str(self.path), []
        if len(self.spans) and len(lost := np.flatnonzero(self._sound == 0)):
            cause = "their pictures are missing, damaged or of another size"
            message = f"{len(lost)} of {self.frames} frames were dropped because {cause}."
            notes.append(Note("warning", message, file, f"frame {lost[0]}"))
        if isinstance(self._source, Video) and self._source.listed > self.frames + 1:
            message = (
                f"The video lists {self._source.listed} frames but holds {self.frames}: it is trimmed or cut short."
            )
            notes.append(Note("warning", message, file))
        if self._repeats_frames():
            message = "The pictures repeat the sonar's frames. Export each frame once, or speeds and times are wrong."
            notes.append(Note("warning", message, file))
        if abs(self.geometry.range_start_m - self._shape_start_m) > 0.05 * self.geometry.range_end_m:
            message = (
                f"The fan's shape puts its near edge at {self._shape_start_m:.2f} m, not the "
                f"{self.geometry.range_start_m:.2f} m given, which is used. Check the range window."
            )
            notes.append(Note("warning", message, file))
        if self.fan.turns:
            message = "The picture was turned to put the sonar at the bottom. Left and right are as seen after turning."
            notes.append(Note("warning", message, file))
        if self._given_time is None:
            notes.append(Note("check", "The name has no time and none was given, so times run from 1970-01-01.", file))
        return notes

    @cached_property
    def identity(self) -> str:
        digest, files = hashlib.sha256(f"{self.frames} {self._scale}".encode()), self._source.files
        for file in files[:: len(files) // 16 + 1]:
            with file.open("rb") as handle:
                digest.update(hashlib.file_digest(handle, "sha256").digest())
        return digest.hexdigest()
