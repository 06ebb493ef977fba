"""Finding and reading clips of the Caltech Fish Counting data (CFC): frames, MOT boxes and JSON metadata.

A clip's frames are in a folder named for it, or are named `<clip>_<n>.jpg` in a folder shared with other clips.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.recordings.opening import pictures_in, search_folder
from sonarmix.schemas import BOX_CENTRES
from sonarmix.tables.reading.source import decode, read_bytes

# What each fact is called in the metadata, unless the user says otherwise.
KEYS = {
    "name": "clip_name",
    "frame_rate": "framerate",
    "y_start": "y_meter_start",
    "y_stop": "y_meter_stop",
    "upstream": "upstream_direction",
    "frames": "num_frames",
}
TINY_BOXES = "gt_tiny.txt"
_BOX_COLUMNS = ["frame", "id", "left", "top", "width", "height"]


@dataclass(frozen=True)
class Clip:
    """One annotated clip.

    Attributes:
        name: Its name in the metadata.
        river: The name of the metadata file that lists it or, if it has a file to itself, of the folder above it.
        frames: The folder of its pictures.
        pictures: Their names.
        boxes: Its gt.txt, or failing that its gt_tiny.txt.
        described_in: The JSON file that holds its metadata.
        facts: That metadata.
        keys: What the metadata calls each entry of `KEYS`.
    """

    name: str
    river: str
    frames: Path
    pictures: tuple[str, ...]
    boxes: Path
    described_in: Path
    facts: Mapping[str, Any]
    keys: Mapping[str, str]

    def states(self, name: str) -> bool:
        """Return whether the metadata has a value for one of `KEYS`."""
        return self.facts.get(self.keys[name]) not in (None, "")

    def fact(self, name: str) -> Any:
        """Return the metadata's value for one of `KEYS`, or raise `InputError` listing the keys that it has."""
        if self.keys[name] not in self.facts:
            held = ", ".join(map(str, list(self.facts)[:20]))
            message = (
                f'There is no "{self.keys[name]}". Name the right key with --key {name}=KEY. The keys are: {held}.'
            )
            raise InputError(message, self.described_in, f"clip {self.name}")
        return self.facts[self.keys[name]]

    def number(self, name: str) -> float:
        """Return a `fact` that must be a finite number."""
        value = self.fact(name)
        try:
            if math.isfinite(number := float(value)):
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        message = f'"{self.keys[name]}" is {str(value)[:40]}, which is not a number. Correct it.'
        raise InputError(message, self.described_in, f"clip {self.name}")


def metadata_keys(overrides: Sequence[str]) -> dict[str, str]:
    """Return `KEYS` with the user's changes, each given as `NAME=KEY`."""
    keys = dict(KEYS)
    for override in overrides:
        name, _, key = override.partition("=")
        if name not in KEYS or not key:
            raise InputError(f'"{override}" is not NAME=KEY, where NAME is one of: {", ".join(KEYS)}.')
        keys[name] = key
    return keys


def _descriptions(file: Path, name_key: str) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Yield each clip's name, river and metadata, from a list, an object keyed by name, or one clip's own file."""
    try:
        content = json.loads(decode(read_bytes(file), str(file)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"This is not JSON ({error}). Correct it, or name the right file with --metadata.", file
        ) from None
    if isinstance(content, dict) and content and all(isinstance(item, dict) for item in content.values()):
        yield from ((name, file.stem, item) for name, item in content.items())
    elif isinstance(content, dict):
        names = [content[name_key]] if name_key in content else [file.stem, file.parent.name]
        yield from ((str(name), "", content) for name in names)
    elif isinstance(content, list):
        yield from (
            (str(item[name_key]), file.stem, item) for item in content if isinstance(item, dict) and name_key in item
        )


def _below(paths: Sequence[Path], pattern: str) -> list[Path]:
    """Return the files among `paths`, and those that fit `pattern` below its folders, each once."""
    for path in paths:
        if not path.exists():
            raise InputError("There is no such file or folder. Check the name.", path)
    found = (file for path in paths for file in (sorted(path.rglob(pattern)) if path.is_dir() else [path]))
    return list(dict.fromkeys(file.resolve() for file in found if not file.name.startswith(".")))


def _box_files(paths: Sequence[Path]) -> dict[str, Path]:
    """Return each clip's file of boxes. One for the whole clip is preferred, since its frame numbers are sure."""
    boxes: dict[tuple[bool, str], Path] = {}
    for file in _below(paths, "gt.txt") + _below(paths, TINY_BOXES):
        name = (file.parent.parent if file.parent.name == "gt" else file.parent).name
        if (first := boxes.setdefault((file.name != TINY_BOXES, name), file)) != file:
            raise InputError(f"{first} is for the same clip. Name one set of boxes with --annotations.", file)
    return {name: file for (_, name), file in sorted(boxes.items())}


def _pictures_by_clip(folder: Path, known: set[str]) -> dict[str, list[str]]:
    """Return the names of a folder's pictures for each clip that it holds."""
    by_prefix = defaultdict(list)
    for picture in pictures_in(folder):
        by_prefix[picture.stem.rpartition("_")[0]].append(picture.name)
    if folder.name not in known and not known.isdisjoint(by_prefix):
        return dict(sorted(by_prefix.items()))
    name = folder.parent.name if folder.name not in known and folder.parent.name in known else folder.name
    return {name: [picture for pictures in by_prefix.values() for picture in pictures]}


def find_clips(
    roots: Sequence[Path], *, annotations: Path | None, metadata: Path | None, keys: Mapping[str, str]
) -> tuple[list[Clip], list[Note]]:
    """Find the clips that have frames, boxes and metadata, matched by the clip's name.

    Args:
        roots: Folders of frames, or folders above them.
        annotations: Where the gt.txt files are, if not below `roots`.
        metadata: Where the JSON is, if not below `roots`.
        keys: What `metadata_keys` returned.

    Returns:
        The clips, and an `unreadable` note for each set of frames that lacks its boxes or metadata.
    """
    boxes = _box_files([annotations] if annotations else roots)
    described = {
        name: (river, file, facts)
        for file in _below([metadata] if metadata else roots, "*.json")
        for name, river, facts in _descriptions(file, keys["name"])
    }
    known = {*boxes, *(name for name, (river, _, _) in described.items() if river)}
    clips: dict[str, Clip] = {}
    notes = []
    for folder in (path.resolve() for root in roots for path in search_folder(root, fans=True) if path.is_dir()):
        for name, pictures in _pictures_by_clip(folder, known).items():
            if name not in boxes or name not in described:
                lack = "metadata (see --metadata and --key name=KEY)" if name in boxes else "gt.txt (see --annotations)"
                message = f'The clip "{name}" has no {lack}.'
                notes.append(Note("unreadable", message, str(folder), code="clip-incomplete"))
                continue
            river, file, facts = described[name]
            above = next(path.name for path in (folder, *folder.parents) if name not in path.parts)
            clip = Clip(name, river or above, folder, tuple(pictures), boxes[name], file, facts, keys)
            if clips.setdefault(name, clip).frames != folder:
                raise InputError(f"{clips[name].frames} holds the same clip. Name only one of them.", folder)
    if not clips:
        why = f" {notes[0]}" if notes else " No folder of frames was found."
        raise InputError(f"No clip has frames, a gt.txt and metadata.{why}", roots[0])
    return list(clips.values()), notes


def read_boxes(file: Path) -> pd.DataFrame:
    """Read a MOT gt.txt into a `schemas.BOX_CENTRES` table, in order of frame."""
    rows = []
    for number, line in enumerate(decode(read_bytes(file), str(file)).splitlines(), 1):
        if not line.strip():
            continue
        try:
            row = [float(cell) for cell in re.split(r"\s*,\s*|\s+", line.strip())[:6]]
        except ValueError:
            row = []
        if len(row) < 6 or not np.isfinite(row).all() or row[0] < 1:
            message = f'"{line[:60]}" is not "{", ".join(_BOX_COLUMNS)}" with frames numbered from 1. Correct it.'
            raise InputError(message, file, f"line {number}")
        rows.append(row)
    boxes = pd.DataFrame(rows, columns=_BOX_COLUMNS, dtype=float).sort_values("frame", kind="stable")
    # MOT numbers its pixels from 1, as it does its frames.
    centres = {"x_px": boxes["left"] + boxes["width"] / 2 - 1.5, "y_px": boxes["top"] + boxes["height"] / 2 - 1.5}
    return BOX_CENTRES.check(pd.DataFrame({"frame": boxes["frame"] - 1, "id": boxes["id"], **centres}))
