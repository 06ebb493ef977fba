"""Fan pictures resampled to beams and samples, so that one tracker serves them too."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path

import cv2
import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, IntArray, TimeArray
from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.recordings.clock import SECOND_US, covered_spans
from sonarmix.recordings.fan_finding import Fan, find_fan, stated_fan
from sonarmix.recordings.names import time_in_name
from sonarmix.recordings.pictures import Folder, Source, Video, level_reader
from sonarmix.recordings.recording import FrameBlock, Geometry, Recording, Scale
from sonarmix.recordings.repeats import Repeats, find_repeats, measure_changes, shows_speckle

_BEAMS = 96
_MAX_SAMPLES = 1024
_SURVEY_PICTURES = 24
_REPEAT_TRIAL_PICTURES = 100
_SURVEY_BYTES = 200 * 2**20
# The fan's rim is blended with the surround, and would flicker like a target.
_RIM_PX = 1.5


class FanNotFoundError(InputError):
    """Pictures, of `size_px` (width, height), in which no fan is sure."""

    size_px: tuple[int, int]


class FanFile(Recording):
    """Reads a video, a GIF or a folder of frames. Its beams are evenly spaced and run from left to right.

    Pictures that only repeat a sonar frame are left out, and the frames are numbered without them.

    Args:
        source: The pictures.
        scale: What the user says of them.
        may_repeat: False if each picture is known to be a frame of its own.
    """

    def __init__(self, source: Source, scale: Scale, *, may_repeat: bool = True) -> None:
        self._source, self._scale = source, scale
        self.path, self.frame_rate = source.path, scale.frame_rate
        self.format = "pictures" if isinstance(source, Folder) else "video"
        self._given_time = scale.start_time or time_in_name(self.path.name)
        self.start_time = self._given_time or datetime(1970, 1, 1)
        survey = self._survey()
        self._shape = survey[0].shape
        self.size_px = self._shape[1], self._shape[0]
        self.fan = self._locate_fan(survey)
        self._lay_grid()
        self._levels = level_reader(np.concatenate([self._polar(p)[::8, ::8].reshape(-1, 3) for p in survey]))
        # Whether each picture could be decoded: 1, 0, or -1 while it has not been tried.
        self._sound = np.full(source.frames, -1 if isinstance(source, Folder) else 1, np.int8)
        self._repeats = self._find_repeats() if may_repeat else Repeats()
        # The number of the picture that shows each frame.
        self._pictures = np.arange(source.frames) if self._repeats.pictures is None else self._repeats.pictures
        self.frames = len(self._pictures)

    def _survey(self) -> list[ByteArray]:
        """Return a few pictures of the usual size, from the first minutes."""
        reach = min(self._source.frames, 25 * _SURVEY_PICTURES)
        survey: list[ByteArray] = []
        for picture in self._source.read(range(0, reach, max(reach // _SURVEY_PICTURES, 1))):
            if picture is not None and sum(kept.nbytes for kept in survey) < _SURVEY_BYTES:
                survey.append(picture)
        if not survey:
            raise InputError("No picture could be decoded. Copy it again, or export it as MP4 or AVI.", self.path)
        shapes = [picture.shape for picture in survey]
        return [picture for picture in survey if picture.shape == max(shapes, key=shapes.count)]

    def _locate_fan(self, survey: list[ByteArray]) -> Fan:
        """Return the fan that the user stated or that the pictures show, or raise `InputError`."""
        scale, size = self._scale, f"{self._shape[1]} by {self._shape[0]} pixels"
        if scale.fan_px:
            fan = stated_fan(scale.fan_px, self._shape)
            if fan is None:
                raise InputError(f"The fan given lies outside the pictures, which are {size}. Check --fan.", self.path)
        else:
            fan = find_fan([np.maximum.reduce(cv2.split(picture)) for picture in survey])
        if fan is None:
            error = FanNotFoundError(
                f"No sonar fan was found for certain in the pictures, which are {size}. State it with --fan "
                "X,Y,X,Y: the column and row of the sonar itself, where the sides would meet, and then of the middle "
                "of the far edge. Check it with `sonarmix info --picture`. Or use the .aris or .ddf file.",
                self.path,
            )
            error.size_px = self.size_px
            raise error
        if scale.range_start_m is not None and (fan.dark or scale.fan_px):
            # The near edge was not seen, so it is put where its range says.
            return replace(fan, near_px=fan.far_px * scale.range_start_m / scale.range_end_m)
        return fan

    def _lay_grid(self) -> None:
        """Set the geometry, and the maps from a picture to beams and samples."""
        fan, scale = self.fan, self._scale
        self._shape_start_m = scale.range_end_m * fan.near_px / fan.far_px
        start_m = self._shape_start_m if scale.range_start_m is None else scale.range_start_m
        depth_px = fan.far_px - fan.near_px
        samples = min(max(round(depth_px), 2), _MAX_SAMPLES)
        beam_deg = 2 * fan.half_deg / _BEAMS
        angles = (np.arange(_BEAMS) + 0.5) * beam_deg - fan.half_deg
        sample_m = (scale.range_end_m - start_m) / samples
        self.geometry = Geometry(float(start_m), float(sample_m), samples, angles, beam_deg)
        # Each cell averages a finer grid, which reaches every pixel at far range.
        across = int(np.clip(np.ceil(fan.far_px * np.radians(beam_deg) / 1.5), 1, 8))
        along = max(round(depth_px / samples), 1)
        radii = fan.near_px + ((np.arange(samples * along) + 0.5) / along - 0.5) * depth_px / samples
        radii = np.clip(radii, fan.near_px + _RIM_PX, fan.far_px - _RIM_PX)[:, None]
        widest_deg = np.maximum(fan.half_deg - np.degrees(_RIM_PX / radii), 0)
        fine_deg = (np.arange(_BEAMS * across) + 0.5) * beam_deg / across - fan.half_deg
        x, y = fan.pixels(radii, np.clip(fine_deg, -widest_deg, widest_deg))
        self._maps = cv2.convertMaps(x.astype(np.float32), y.astype(np.float32), cv2.CV_16SC2)

    def _polar(self, picture: ByteArray) -> ByteArray:
        """Return a picture's fan as samples by beams."""
        fine = cv2.remap(np.rot90(picture, self.fan.turns), self._maps[0], self._maps[1], cv2.INTER_LINEAR)
        return np.asarray(cv2.resize(fine, (_BEAMS, self.geometry.samples), interpolation=cv2.INTER_AREA), np.uint8)

    def _find_repeats(self) -> Repeats:
        """Look for repeats in the first pictures, and go through them all only if those leave it open."""
        for stop in sorted({min(_REPEAT_TRIAL_PICTURES, self._source.frames), self._source.frames}):
            changes = measure_changes(frame for frame in self._frames_of(range(stop)) if frame is not None)
            repeats = find_repeats(changes, np.flatnonzero(self._sound[:stop]))
            if shows_speckle(changes) and repeats.pictures is None and not repeats.unsteady:
                break
        return repeats

    def metres(self, x_px: FloatArray, y_px: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the x and y in the water of points of the upright picture, whose pixel centres are whole numbers."""
        fan, geometry = self.fan, self.geometry
        radius_px, bearing_deg = fan.polar(x_px, y_px)
        share = (radius_px - fan.near_px) / (fan.far_px - fan.near_px)
        range_m = geometry.range_start_m + share * (geometry.range_end_m - geometry.range_start_m)
        return range_m * np.sin(np.radians(bearing_deg)), range_m * np.cos(np.radians(bearing_deg))

    def to_pixels(self, points_m: FloatArray) -> FloatArray:
        """Return rows of (column, row) in the upright picture for rows of (x, y) in metres. Pixel 0 covers 0 to 1."""
        fan, geometry = self.fan, self.geometry
        share = (np.hypot(*points_m.T) - geometry.range_start_m) / (geometry.range_end_m - geometry.range_start_m)
        radius_px = fan.near_px + share * (fan.far_px - fan.near_px)
        return np.column_stack(fan.pixels(radius_px, np.degrees(np.arctan2(*points_m.T)))) + 0.5

    def outlined(self) -> ByteArray:
        """Return the upright picture in blue, green and red, with the fan's outline and a mark at each whole metre."""
        picture = np.ascontiguousarray(np.rot90(np.max(self._survey(), axis=0), self.fan.turns))
        geometry, colour = self.geometry, (0, 220, 255)
        angles = np.radians(np.linspace(-1, 1, 41) * self.fan.half_deg)
        arc = np.column_stack([np.sin(angles), np.cos(angles)])
        outline = self.to_pixels(np.r_[max(geometry.range_start_m, 1e-6) * arc, geometry.range_end_m * arc[::-1]])
        cv2.polylines(picture, [outline.astype(np.int32)], True, colour)
        for range_m in range(int(geometry.range_start_m) + 1, int(geometry.range_end_m) + 1):
            x, y = self.to_pixels(range_m * arc[-1:])[0].astype(int).tolist()
            cv2.line(picture, (x - 8, y), (x, y), colour)
            cv2.putText(picture, str(range_m), (x - 28, y + 4), cv2.FONT_HERSHEY_SIMPLEX, 0.4, colour)
        return picture

    def _times_us(self, numbers: IntArray) -> IntArray:
        start_us = np.datetime64(self.start_time, "us").astype(np.int64)
        return start_us + np.round(numbers * SECOND_US / self.frame_rate).astype(np.int64)

    def _frames_of(self, pictures: Sequence[int]) -> Iterator[ByteArray | None]:
        """Yield the pictures with these numbers as levels by sample and beam, or None where one cannot be used."""
        for number, picture in zip(pictures, self._source.read(pictures), strict=True):
            self._sound[number] = sound = picture is not None and picture.shape == self._shape
            yield self._polar(self._levels(picture)) if picture is not None and sound else None

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[FrameBlock]:
        start, stop = self._frame_range(start, stop)
        decoded = enumerate(self._frames_of(self._pictures[start:stop].tolist()), start)
        for _, run in groupby(decoded, key=lambda frame: frame[1] is None):
            frames = ((number, frame) for number, frame in run if frame is not None)
            while batch := dict(islice(frames, self._frames_per_block())):
                times = self._times_us(np.array(list(batch))).astype("datetime64[us]")
                yield FrameBlock(min(batch), np.stack(list(batch.values())), times, self.geometry)

    @cached_property
    def spans(self) -> TimeArray:
        for _ in self._frames_of(np.flatnonzero(self._sound < 0).tolist()):
            pass
        return covered_spans(self._times_us(np.flatnonzero(self._sound[self._pictures])), self.frame_rate)

    @cached_property
    def notes(self) -> list[Note]:
        return [replace(note, file=str(self.path)) for note in (*self._frame_notes(), *self._fan_notes())]

    def _frame_notes(self) -> Iterator[Note]:
        source = self._source
        if len(self.spans) and len(lost := np.flatnonzero(self._sound[self._pictures] == 0)):
            cause = "their pictures are missing, damaged or of another size"
            message = f"{len(lost)} of {self.frames} frames were dropped because {cause}."
            yield Note("warning", message, place=f"frame {lost[0]}", code="frames-dropped")
        if isinstance(source, Video) and source.listed > source.frames + 1:
            message = f"The video lists {source.listed} frames but holds {source.frames}: it is trimmed or cut short."
            yield Note("warning", message, code="recording-cut-short")
        if not isinstance(source, Video | Folder) and source.cut_short:
            message = f"The GIF is cut short or damaged after {source.frames} pictures."
            yield Note("warning", message, code="recording-cut-short")
        if self._repeats.pictures is not None:
            message = (
                f"The pictures repeat the sonar's frames: {source.frames} pictures show {self.frames} frames. The "
                f"repeats are left out, and the rest are numbered afresh and timed at {self.frame_rate:g} a second, "
                "which must be the sonar's rate and not the video's."
            )
            yield Note("warning", message, code="pictures-repeat")
        elif self._repeats.unsteady:
            message = (
                f"{self._repeats.unsteady} of {self.frames} pictures repeat the one before, on no steady beat. They "
                "keep their place in time, as lost frames would. If they are padding, export each frame once."
            )
            many = self._repeats.unsteady > 0.2 * self.frames
            yield Note("warning" if many else "check", message, code="pictures-repeat-unsteadily")
        if self._given_time is None:
            message = "The name has no time and none was given, so times run from 1970-01-01."
            yield Note("check", message, code="name-without-time")

    def _fan_notes(self) -> Iterator[Note]:
        fan, geometry = self.fan, self.geometry
        check = "Check it with `sonarmix info --picture`, and state it with --fan if it is wrong."
        if fan.dark:
            message = "The fan's edges are too dark to see, so it was inferred from its echoes"
            yield Note("warning", f"{message}: ranges and lengths may be 5% out. {check}", code="fan-inferred")
        if fan.cropped:
            message = f"The picture cuts off the fan's far edge, so {geometry.range_end_m:g} m is put at its border."
            yield Note("warning", f"{message} {check}", code="fan-cropped")
        if abs(geometry.range_start_m - self._shape_start_m) > 0.05 * geometry.range_end_m:
            message = (
                f"The fan's shape puts its near edge at {self._shape_start_m:.2f} m, not the "
                f"{geometry.range_start_m:.2f} m given, which is used. Check the range window."
            )
            yield Note("warning", message, code="fan-near-range-differs")
        if fan.turns:
            message = "The picture was turned to put the sonar at the bottom. Left and right are as seen after turning."
            yield Note("warning", message, code="fan-turned")

    @cached_property
    def identity(self) -> str:
        return self._digest(self._source.files)

    @cached_property
    def origin(self) -> str:
        # Release 0.1.0 stored this sample of the files as the identity.
        return self._digest(self._source.files[:: len(self._source.files) // 16 + 1])

    def _digest(self, files: Iterable[Path]) -> str:
        digest = hashlib.sha256(f"{self._source.frames} {self._scale}{self._scale.fan_px or ''}".encode())
        for file in files:
            with file.open("rb") as handle:
                digest.update(hashlib.file_digest(handle, "sha256").digest())
        return digest.hexdigest()
