"""Tracks in pixels: MOT boxes, and an annotated video or echogram."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import pandas as pd

from sonarmix.arrays import ByteArray, FloatArray
from sonarmix.errors import InputError
from sonarmix.output import atomic_path, to_json, write_text
from sonarmix.recordings import Recording
from sonarmix.recordings.echogram import echogram
from sonarmix.recordings.fan_drawing import Extent, FanView, whole_fan
from sonarmix.recordings.fan_file import FanFile
from sonarmix.recordings.pictures import opencv_path
from sonarmix.workflows.export_sources import Found

MOT_FORMAT_VERSION = 1
# Red, green and blue, chosen to stay distinct for colour-blind readers.
_COLOURS = {"up": (86, 180, 233), "down": (230, 159, 0), "not counted": (204, 121, 167)}
_WHITE = (255, 255, 255)
_LEAST_WIDTH_M_PER_M = 0.45


def _extent(recording: Recording) -> Extent:
    """Room for every window that the recording has, and for the captions beside a narrow fan."""
    _, right_m, near_m, far_m = np.array([whole_fan(geometry) for geometry in recording.geometries]).T
    half_m = float(max(right_m.max(), _LEAST_WIDTH_M_PER_M * (far_m.max() - near_m.min()) / 2))
    return Extent(-half_m, half_m, float(near_m.min()), float(far_m.max()))


def _boxes(points: pd.DataFrame, view: FanView | FanFile) -> FloatArray:
    """Rows of left, top, right and bottom."""
    corners = (points[columns].to_numpy(float) for columns in (["x_min_m", "y_max_m"], ["x_max_m", "y_min_m"]))
    return np.hstack([view.to_pixels(corner) for corner in corners])


def write_mot(recording: Recording, found: Found, path: Path) -> None:
    """Boxes in the pixels of the exported video, or of the pictures that were tracked; beside them, the scale."""
    view = recording if isinstance(recording, FanFile) else FanView(recording.geometry, _extent(recording))
    points = found.points.merge(found.fish[["fish_id", "confidence"]]).sort_values(["frame", "fish_id"])
    lines = [
        f"{frame + 1},{fish},{left + 1:.2f},{top + 1:.2f},{right - left:.2f},{bottom - top:.2f},{belief:.3f},-1,-1,-1\n"
        for frame, fish, belief, (left, top, right, bottom) in zip(
            points["frame"], points["fish_id"], points["confidence"].fillna(1), _boxes(points, view), strict=True
        )
    ]
    facts: dict[str, object] = {
        "format_version": MOT_FORMAT_VERSION,
        "recording": recording.path.name,
        "frames": recording.frames,
        "frame_rate": recording.frame_rate,
    }
    if isinstance(view, FanView):
        facts |= {"width_px": view.width_px, "height_px": view.height_px, "pixel_m": view.pixel_m}
        facts |= {"left_m": view.extent.left_m, "top_m": view.extent.far_m}
    write_text(to_json(facts), path.with_suffix(".json"))
    write_text("".join(lines), path)


def _kind(fish: Any) -> str:
    return fish.direction if fish.counted else "not counted"


def _label(fish: Any) -> str:
    return f"{fish.fish_id} {_kind(fish)}" + ("" if pd.isna(fish.sonar_mm) else f" {fish.sonar_mm:.0f} mm")


def _caption(picture: ByteArray, text: str, at: tuple[float, float], colour: tuple[int, int, int] = _WHITE) -> None:
    (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.45, 1)
    x, y = max(min(round(at[0]), picture.shape[1] - width - 2), 0), max(round(at[1]), height + 2)
    cv2.putText(picture, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour[::-1], 1, cv2.LINE_AA)


def _range_marks(picture: ByteArray, view: FanView) -> None:
    geometry = view.geometry
    step_m = next((step for step in (0.5, 1, 2, 5) if geometry.range_end_m - geometry.range_start_m < 10 * step), 10)
    edge = np.radians(geometry.angles_deg.min() - geometry.beam_width_deg)
    for range_m in np.arange(geometry.range_start_m // step_m + 1, geometry.range_end_m / step_m) * step_m:
        x, y = view.to_pixels([range_m * np.sin(edge), range_m * np.cos(edge)])
        _caption(picture, f"{range_m:g} m", (x - 42, y + 5))


def write_video(recording: Recording, found: Found | None, path: Path) -> None:
    """Every usable frame at the sonar's own rate, with its number and time, and a box around each fish."""
    view = FanView(recording.geometry, _extent(recording))
    boxes = defaultdict(list)
    if found:
        fish = {one.fish_id: one for one in found.fish.itertuples()}
        for frame, number, box in zip(
            found.points["frame"], found.points["fish_id"], _boxes(found.points, view), strict=True
        ):
            boxes[frame].append((fish[number], np.round(box + np.array([-3, -3, 3, 3])).astype(int).tolist()))
    written = 0
    with atomic_path(path) as scratch:
        size, rate = (view.width_px, view.height_px), round(recording.frame_rate, 2)
        video = cv2.VideoWriter(opencv_path(scratch), cv2.VideoWriter.fourcc(*"mp4v"), rate, size)
        try:
            for block in recording.blocks():
                view = view if block.geometry is view.geometry else FanView(block.geometry, view.extent)
                for number, (frame, time) in enumerate(zip(block.pixels, block.times, strict=True), block.first_frame):
                    video.write(_annotated(view, frame, number, time, boxes.get(number, [])))
                    written += 1
        finally:
            video.release()
        _check_video(scratch, written, path)


def _annotated(view: FanView, frame: ByteArray, number: int, time: np.datetime64, boxes: list[Any]) -> ByteArray:
    picture = np.asarray(cv2.cvtColor(view.draw(frame), cv2.COLOR_GRAY2BGR), np.uint8)
    _range_marks(picture, view)
    for fish, (left, top, right, bottom) in boxes:
        cv2.rectangle(picture, (left, top), (right, bottom), _COLOURS[_kind(fish)][::-1])
        _caption(picture, _label(fish), (left, top - 5), _COLOURS[_kind(fish)])
    for row, text in enumerate([f"frame {number}", *str(time.astype("datetime64[s]")).split("T")[::-1]]):
        _caption(picture, text, (view.width_px - 92, view.height_px - 8 - 17 * row))
    return picture


def _check_video(scratch: Path, frames: int, path: Path) -> None:
    # OpenCV says nothing when it cannot write.
    capture = cv2.VideoCapture(opencv_path(scratch))
    held = capture.get(cv2.CAP_PROP_FRAME_COUNT)
    capture.release()
    if held != frames:
        raise InputError("The video could not be written. Check that the drive has room.", path)


def write_echogram(recording: Recording, found: Found | None, path: Path) -> None:
    from matplotlib.figure import Figure

    picture = echogram(recording, max_columns=2000)
    last_frame = picture.pixels.shape[1] * picture.frames_per_column
    figure = Figure(figsize=(16, 6), dpi=140, layout="constrained")
    axes = figure.subplots()
    bounds = (0, last_frame, picture.range_start_m, picture.range_end_m)
    axes.imshow(picture.pixels, cmap="gray", vmin=0, vmax=255, aspect="auto", extent=bounds)
    axes.set(xlabel=f"Frame, at {recording.frame_rate:.1f} a second", ylabel="Range (m)")
    name = recording.path.name.encode(errors="replace").decode()
    axes.set_title(f"{name}, from {recording.start_time:%Y-%m-%d %H:%M:%S}", parse_math=False)
    for fish in found.fish.itertuples() if found else ():
        colour = f"#{bytes(_COLOURS[_kind(fish)]).hex()}"
        axes.scatter(fish.frame + 0.5, fish.range_m, s=220, facecolors="none", edgecolors=[colour])
        if fish.counted:
            at = (fish.frame, fish.range_m)
            label = axes.annotate(_label(fish), at, (0, 13), textcoords="offset points", ha="center", fontsize=9)
            label.set(color=colour, bbox={"facecolor": "black", "edgecolor": "none", "pad": 1})
    with atomic_path(path) as scratch:
        figure.savefig(scratch)
