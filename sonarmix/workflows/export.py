"""Tracks and frames in the forms that other programs read."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath

import numpy as np

from sonarmix.errors import InputError, Note
from sonarmix.progress import Progress, silent
from sonarmix.recordings.clips import write_clip
from sonarmix.recordings.recording import span_seconds
from sonarmix.tables.marks import writers
from sonarmix.workflows import export_pictures
from sonarmix.workflows.export_sources import Exportable, Found

_FILE_NAMES = {
    "arisfish": "FCe_{}_ID_.txt",
    "arisfish-xml": "FCe_{}_ID_.xml",
    "echotastic": "{}.aris.txt",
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


@dataclass(frozen=True)
class ExportOptions:
    """`match` keeps the recordings whose name holds that text. `all_tracks` adds those that were not counted."""

    format: str
    match: str = ""
    all_tracks: bool = False
    overwrite: bool = False


@dataclass(frozen=True)
class Exported:
    files: list[Path] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def export(items: Iterable[Exportable], out_dir: Path, options: ExportOptions, progress: Progress = silent) -> Exported:
    """A file for each recording. One whose frames cannot be read is noted, and stops nothing."""
    if options.all_tracks and options.format in _MARKS:
        raise InputError("Every row of a marks file is read as a fish, so --all-tracks is only for mot and pictures.")
    chosen = [_with_chosen_tracks(item, options) for item in items if options.match.lower() in item.name.lower()]
    if not chosen:
        matching = f' whose name holds "{options.match}"' if options.match else ""
        raise InputError(f"There is no recording{matching} to export.")
    if options.format in (*_MARKS, "mot") and not all(item.found for item in chosen):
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
            done.notes.append(Note("unreadable", error.message, error.file, error.place))
    return done


def _with_chosen_tracks(item: Exportable, options: ExportOptions) -> Exportable:
    if item.found is None or options.all_tracks:
        return item
    fish, points = item.found.fish[item.found.fish["counted"]], item.found.points
    return replace(item, found=replace(item.found, fish=fish, points=points[points["fish_id"].isin(fish["fish_id"])]))


def _targets(items: list[Exportable], out_dir: Path, options: ExportOptions) -> list[Path]:
    """A path of its own for each recording, inside `out_dir` whatever its name holds."""
    targets: dict[str, Path] = {}
    for item in items:
        name = PureWindowsPath(item.name)
        folders = [_FORBIDDEN.sub("_", part) for part in name.parent.parts if part != name.anchor]
        stem = _FORBIDDEN.sub("_", name.name if item.path.is_dir() else name.stem)
        path, copies = out_dir.joinpath(*folders, _FILE_NAMES[options.format].format(stem)), 1
        while str(path).lower() in targets:
            copies += 1
            path = path.with_name(_FILE_NAMES[options.format].format(f"{stem} ({copies})"))
        if not path.resolve().is_relative_to(out_dir.resolve()):
            raise InputError("A link leads from here to outside the export's folder. Choose another folder.", path)
        if path.resolve() == item.path.resolve():
            raise InputError("The export would replace the recording itself. Choose another folder.", path)
        if path.exists() and not options.overwrite:
            raise InputError("This file is already there. Choose another folder, or use --overwrite.", path)
        targets[str(path).lower()] = path
    return list(targets.values())


def _write(item: Exportable, path: Path, form: str, done: Exported) -> None:
    found = item.found
    if found and form in (*_MARKS, "mot") and not len(found.spans):
        # An empty marks file would be read as a count of zero.
        stale = " An earlier export of it is still there: delete that." if path.exists() else ""
        done.notes.append(Note("warning", f"Not exported, because it has no count.{stale}", str(item.path)))
        return
    if found and form in _MARKS:
        done.notes.extend(_write_marks(item, found, path, form))
    elif found and form == "mot":
        export_pictures.write_mot(item.open(), found, path)
    elif form == "hdf5":
        write_clip(path, item.open().blocks())
    elif form == "video":
        export_pictures.write_video(item.open(), found, path)
    else:
        export_pictures.write_echogram(item.open(), found, path)
    done.files.append(path)


def _write_marks(item: Exportable, found: Found, path: Path, form: str) -> list[Note]:
    start, end = found.spans[0, 0].item(), found.spans[-1, 1].item()
    marked = writers.MarkedRecording(PureWindowsPath(item.name).name, start, end)
    fish = found.fish.sort_values("time", kind="stable").set_index("fish_id")
    notes = []
    if form == "arisfish":
        writers.write_arisfish_text(fish, marked, path)
    elif form == "arisfish-xml":
        midlines = {number: (line.frame, line.points_m) for number, line in found.midlines.items()}
        writers.write_arisfish_xml(fish, marked, path, midlines)
    else:
        try:
            geometry = item.open().geometry if len(fish) else None
        except InputError:
            geometry = None
            notes.append(Note("warning", "The recording is not at hand, so every Sample is 0.", str(item.path)))
        if geometry:
            fish["sample"] = np.round((fish["range_m"] - geometry.range_start_m) / geometry.sample_m).clip(lower=0)
        writers.write_echotastic(fish, marked, path)
    if (lost_s := (end - start).total_seconds() - span_seconds(found.spans)) > _NOTED_GAP_S:
        message = f"{lost_s:.0f} s between its start and end were not covered, which this format cannot say."
        notes.append(Note("warning", message, str(path)))
    return notes
