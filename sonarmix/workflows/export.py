"""The `export` command: tracks and frames in the forms that other programs read.

It exports `track`'s results, a season's ledger with its edits, or bare recordings. It writes marks files, MOT boxes,
HDF5 frames, or an annotated video or echogram.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any

import cv2
import numpy as np
import pandas as pd

from sonarmix.arrays import ByteArray, FloatArray
from sonarmix.errors import InputError
from sonarmix.ledger import track_files
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.entries import read_entries, read_entry
from sonarmix.ledger.stations import stations_of
from sonarmix.notes import Note
from sonarmix.output import atomic_path, to_json, write_text
from sonarmix.progress import Progress, silent
from sonarmix.recordings import Recording, open_recording
from sonarmix.recordings.clips import write_clip
from sonarmix.recordings.echogram import echogram
from sonarmix.recordings.fan_drawing import Extent, FanView, whole_fan
from sonarmix.recordings.fan_file import FanFile
from sonarmix.recordings.opening import find_recordings
from sonarmix.recordings.pictures import opencv_path
from sonarmix.season.season_file import load_season_file
from sonarmix.tables.marks import writers
from sonarmix.tracking.recording import TrackedRecording

MOT_FORMAT_VERSION = 1
# Red, green and blue, chosen to stay distinct for colour-blind readers.
_COLOURS = {"up": (86, 180, 233), "down": (230, 159, 0), "not counted": (204, 121, 167)}
_WHITE = (255, 255, 255)
_MIN_WIDTH_M_PER_M = 0.45
_FILE_NAMES = {
    "arisfish": "FCe_{}_ID_.txt",
    "arisfish-xml": "FCe_{}_ID_.xml",
    "echotastic": "{}{suffix}.txt",
    "mot": "{}.mot.txt",
    "hdf5": "{}.h5",
    "video": "{}.tracks.mp4",
    "echogram": "{}.echogram.png",
}
_MARKS = ("arisfish", "arisfish-xml", "echotastic")
# What Windows forbids in a name, bytes that are not Unicode, and the names that it takes for devices.
_FORBIDDEN = re.compile(
    r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]|^\.|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))', re.IGNORECASE
)
_NOTED_GAP_S = 1


@dataclass(frozen=True, eq=False)
class Exportable:
    """Names a recording to export, with its tracks if it has any.

    `name` is its file name, after any folders that tell it from others. `scale` is for fan pictures.
    """

    name: str
    path: Path
    tracked: TrackedRecording | None = None
    scale: dict[str, Any] = field(default_factory=dict)

    def open(self) -> Recording:
        """Open the recording, refusing one whose content is no longer what was tracked."""
        recording = open_recording(self.path, **self.scale)
        if self.tracked and self.tracked.identity not in (recording.identity, recording.origin):
            raise InputError("This is no longer the recording that was tracked. Track it again.", self.path)
        return recording


def _tracked_in(folder: Path, run: dict[str, Any]) -> Iterator[Exportable]:
    """Yield a batch's recordings one at a time, since tracks are large. Fish are numbered as in fish.csv."""
    scale = dict(run["settings"]["fan"] or {})
    if scale.get("start_time"):
        scale["start_time"] = datetime.fromisoformat(scale["start_time"])
    earlier = 0
    for source, file in run["diagnostics"]["recordings"].items():
        tracked = track_files.load_tracked(folder / track_files.FOLDER / Path(file["tracks"]).name)
        numbers = {own: earlier + at for at, own in enumerate(tracked.fish["fish_id"], 1)}
        earlier += len(numbers)
        fish, points = (table.assign(fish_id=table["fish_id"].map(numbers)) for table in (tracked.fish, tracked.points))
        midlines = {numbers[own]: line for own, line in tracked.midlines.items() if own in numbers}
        yield Exportable(
            source, Path(file["path"]), replace(tracked, fish=fish, points=points, midlines=midlines), scale
        )


def exportable_at(path: Path) -> Iterator[Exportable]:
    """Return the recordings of a folder that `track` wrote, or else the bare recordings at `path`."""
    if run := track_files.read_run(path):
        return _tracked_in(path, run)
    return (Exportable(name, file) for name, file in find_recordings([path], fans=False).items())


def reviewed_recordings(season_path: Path) -> Iterator[Exportable]:
    """Yield a ledger's recordings after review, under their stations' names, with the page's fish ids."""
    season = load_season_file(season_path)
    ledger, stations = Ledger.beside(season.path), stations_of(season)
    if not ledger.path.exists():
        raise InputError("This season has no ledger yet. Run `sonarmix daily` first.", season_path)
    with ledger.reading() as db:
        for key in read_entries(db, stations):
            if entry := read_entry(db, stations, key):
                name = f"{entry.station.key}/{PureWindowsPath(entry.header.path).name}"
                yield Exportable(name, Path(entry.header.path), entry.with_edits())


def _extent(recording: Recording) -> Extent:
    """Return an extent with room for every range window, and for the captions beside a narrow fan."""
    _, right_m, near_m, far_m = np.array([whole_fan(geometry) for geometry in recording.geometries]).T
    half_m = float(max(right_m.max(), _MIN_WIDTH_M_PER_M * (far_m.max() - near_m.min()) / 2))
    return Extent(-half_m, half_m, float(near_m.min()), float(far_m.max()))


def _boxes(points: pd.DataFrame, view: FanView | FanFile) -> FloatArray:
    """Return each point's box in pixels, as rows of left, top, right and bottom."""
    corners = (points[columns].to_numpy(float) for columns in (["x_min_m", "y_max_m"], ["x_max_m", "y_min_m"]))
    return np.hstack([view.to_pixels(corner) for corner in corners])


def _write_mot(recording: Recording, tracked: TrackedRecording, path: Path) -> None:
    """Write boxes in the pixels of the exported video, or of the pictures tracked, and their scale beside them."""
    view = recording if isinstance(recording, FanFile) else FanView(recording.geometry, _extent(recording))
    points = tracked.points.merge(tracked.fish[["fish_id", "confidence"]]).sort_values(["frame", "fish_id"])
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


def _write_video(recording: Recording, tracked: TrackedRecording | None, path: Path) -> None:
    """Write every usable frame at the sonar's own rate, with its number, its time and a box around each fish."""
    view = FanView(recording.geometry, _extent(recording))
    boxes = defaultdict(list)
    if tracked:
        fish = {one.fish_id: one for one in tracked.fish.itertuples()}
        for frame, number, box in zip(
            tracked.points["frame"], tracked.points["fish_id"], _boxes(tracked.points, view), strict=True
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


def _write_echogram(recording: Recording, tracked: TrackedRecording | None, path: Path) -> None:
    """Write a picture of range against frame, with a ring at each fish."""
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
    for fish in tracked.fish.itertuples() if tracked else ():
        colour = f"#{bytes(_COLOURS[_kind(fish)]).hex()}"
        axes.scatter(fish.frame + 0.5, fish.range_m, s=220, facecolors="none", edgecolors=[colour])
        if fish.counted:
            at = (fish.frame, fish.range_m)
            label = axes.annotate(_label(fish), at, (0, 13), textcoords="offset points", ha="center", fontsize=9)
            label.set(color=colour, bbox={"facecolor": "black", "edgecolor": "none", "pad": 1})
    with atomic_path(path) as scratch:
        figure.savefig(scratch)


@dataclass(frozen=True)
class ExportOptions:
    """Chooses what to export. `match` keeps names that hold that text; `all_tracks` adds uncounted tracks."""

    format: str
    match: str = ""
    all_tracks: bool = False
    overwrite: bool = False


@dataclass(frozen=True)
class Exported:
    """Lists the files that were written, and what was noticed."""

    files: list[Path] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def export(items: Iterable[Exportable], out_dir: Path, options: ExportOptions, progress: Progress = silent) -> Exported:
    """Write a file in `out_dir` for each recording. One whose frames cannot be read is noted, and stops nothing."""
    if options.all_tracks and options.format in _MARKS:
        raise InputError("Every row of a marks file is read as a fish, so --all-tracks is only for mot and pictures.")
    chosen = [_with_chosen_tracks(item, options) for item in items if options.match.lower() in item.name.lower()]
    if not chosen:
        matching = f' whose name holds "{options.match}"' if options.match else ""
        raise InputError(f"There is no recording{matching} to export.")
    if options.format in (*_MARKS, "mot") and not all(item.tracked for item in chosen):
        raise InputError(
            f"The {options.format} format needs tracks. Name the folder that track wrote, or a season file."
        )
    targets = _targets(chosen, out_dir, options)
    done = Exported()
    for at, (item, path) in enumerate(zip(chosen, targets, strict=True)):
        progress("Exporting", at, len(chosen))
        try:
            _write(item, path, options.format, done)
        except InputError as error:
            done.notes.append(Note("unreadable", error.message, error.file, error.place, code="recording-unreadable"))
    return done


def _with_chosen_tracks(item: Exportable, options: ExportOptions) -> Exportable:
    if item.tracked is None or options.all_tracks:
        return item
    fish, points = item.tracked.fish[item.tracked.fish["counted"]], item.tracked.points
    return replace(
        item, tracked=replace(item.tracked, fish=fish, points=points[points["fish_id"].isin(fish["fish_id"])])
    )


def _targets(items: list[Exportable], out_dir: Path, options: ExportOptions) -> list[Path]:
    """Return a path of its own for each recording, inside `out_dir` whatever its name holds."""
    targets: dict[str, Path] = {}
    for item in items:
        name = PureWindowsPath(item.name)
        folders = [_FORBIDDEN.sub("_", part) for part in name.parent.parts if part != name.anchor]
        stem = _FORBIDDEN.sub("_", name.name if item.path.is_dir() else name.stem)
        # Echotastic's marks go by the whole name of their recording.
        suffix = name.suffix if name.suffix.lower() in (".aris", ".ddf") else ".aris"
        path, copies = out_dir.joinpath(*folders, _FILE_NAMES[options.format].format(stem, suffix=suffix)), 1
        while str(path).lower() in targets:
            copies += 1
            path = path.with_name(_FILE_NAMES[options.format].format(f"{stem} ({copies})", suffix=suffix))
        if not path.resolve().is_relative_to(out_dir.resolve()):
            raise InputError("A link leads from here to outside the export's folder. Choose another folder.", path)
        if path.resolve() == item.path.resolve():
            raise InputError("The export would replace the recording itself. Choose another folder.", path)
        if path.exists() and not options.overwrite:
            raise InputError("This file is already there. Choose another folder, or use --overwrite.", path)
        targets[str(path).lower()] = path
    return list(targets.values())


def _write(item: Exportable, path: Path, form: str, done: Exported) -> None:
    tracked = item.tracked
    if tracked and form in (*_MARKS, "mot") and not tracked.spans:
        # An empty marks file would be read as a count of zero.
        stale = " An earlier export of it is still there: delete that." if path.exists() else ""
        done.notes.append(
            Note(
                "warning",
                f"Not exported, because it has no count.{stale}",
                str(item.path),
                code="not-exported-no-count",
            )
        )
        return
    if tracked and form in _MARKS:
        done.notes.extend(_write_marks(item, tracked, path, form))
    elif tracked and form == "mot":
        _write_mot(item.open(), tracked, path)
    elif form == "hdf5":
        write_clip(path, item.open().blocks())
    elif form == "video":
        _write_video(item.open(), tracked, path)
    else:
        _write_echogram(item.open(), tracked, path)
    done.files.append(path)


def _water_c(item: Exportable) -> float | None:
    """Return the water temperature in the recording's header, or None if it has none or is not at hand."""
    try:
        water_c = item.open().info().get("water_c")
    except InputError:
        return None
    # A sonar with no reading writes 0.
    return water_c if isinstance(water_c, float) and water_c and -3 < water_c < 45 else None


def _write_marks(item: Exportable, tracked: TrackedRecording, path: Path, form: str) -> list[Note]:
    """Write a marks file, and return notes on what its format cannot say."""
    start, end = tracked.spans[0][0], tracked.spans[-1][1]
    marked = writers.MarkedRecording(PureWindowsPath(item.name).name, start, end)
    fish = tracked.fish.sort_values("time", kind="stable").set_index("fish_id")
    notes = []
    if form == "arisfish":
        writers.write_arisfish_text(fish, replace(marked, water_c=_water_c(item)), path)
    elif form == "arisfish-xml":
        midlines = {number: (line.frame, line.points_m) for number, line in tracked.midlines.items()}
        writers.write_arisfish_xml(fish, marked, path, midlines)
    else:
        try:
            geometry = item.open().geometry if len(fish) else None
        except InputError:
            geometry = None
            notes.append(
                Note(
                    "warning",
                    "The recording is not at hand, so every Sample is 0.",
                    str(item.path),
                    code="export-without-recording",
                )
            )
        if geometry:
            fish["sample"] = np.round((fish["range_m"] - geometry.range_start_m) / geometry.sample_m).clip(lower=0)
        writers.write_echotastic(fish, marked, path)
    if (lost_s := (end - start).total_seconds() - tracked.seconds) > _NOTED_GAP_S:
        message = f"{lost_s:.0f} s between its start and end were not covered, which this format cannot say."
        notes.append(Note("warning", message, str(path), code="export-hides-gap"))
    return notes
