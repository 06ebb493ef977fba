"""Fish in the files that ARISFish and Echotastic write, one file for each recording.

Each writer takes fish with `time`, `frame`, `direction`, `range_m`, `angle_deg` and `sonar_mm`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray
from sonarmix.output import write_text
from sonarmix.tables.marks.rows import NO_ANGLE_DEG
from sonarmix.tables.marks.traces import FISH, NODE, ROOT

_ARISFISH_NAMES = (
    "File  Total  Frame#  Dir   R (m)   Theta   L(cm)  dR(cm)    L/dR  Aspect      Time        Date           Latitude"
    "           Longitude      Pan     Tilt     Roll   Species        Motion      Q       N   Comment"
)
_ECHOTASTIC_NAMES = "Sample Ping Time Range Amplitude XAngle YAngle Direction Length Area Operator"


@dataclass(frozen=True)
class MarkedRecording:
    """The recording that the fish are from: its file name, and the time that was gone through."""

    name: str
    start: datetime
    end: datetime
    water_c: float | None = None

    @property
    def label(self) -> str:
        """Return the name on one line, so that it cannot break a file's layout."""
        return " ".join(self.name.split())


def _or_if_missing(value: float, otherwise: float) -> float:
    return otherwise if pd.isna(value) else value


def _write_lines(lines: list[str], path: Path) -> None:
    write_text("\r\n".join([*lines, ""]), path)


def write_arisfish_text(fish: pd.DataFrame, recording: MarkedRecording, path: Path) -> None:
    """Write one recording's fish as ARISFish's text export.

    Scripts read this file by line number: the temperature on line 19, the first fish on line 26.
    """
    ways = fish["direction"].value_counts()
    header = [
        f"Total Fish = {len(fish)}",
        f"Upstream = {ways.get('up', 0)}",
        f"Downstream = {ways.get('down', 0)}",
        f"?? = {ways.get('none', 0)}",
        "",
        "Editor ID = sonarmix",
    ]
    water = "NA" if recording.water_c is None else f"{recording.water_c:.0f}"
    end = recording.end
    lines = [
        *header,
        *[""] * (18 - len(header)),
        f"Water Temperature = {water} degC",
        "",
        "",
        "*** Manual Marking (Manual Sizing: Q = Quality, N = Repeat Count) ***",
        "",
        _ARISFISH_NAMES,
        "-" * len(_ARISFISH_NAMES),
        *(_arisfish_row(number, one) for number, one in enumerate(fish.itertuples(), 1)),
        "",
        "",
        "*** Source File Key ***",
        "",
        f"Source File Name: {recording.label}",
        f"Source File Date: {recording.start:%Y-%m-%d}",
        f"Source File Start: {recording.start:%H:%M:%S}",
        f"Source File End: {end:%I:%M:%S} {'PM' if end.hour >= 12 else 'AM'}",
    ]
    _write_lines(lines, path)


def _arisfish_row(number: int, fish: Any) -> str:
    """Return one fish's line. ARISFish writes 0 for an unknown range or length."""
    way = {"up": "Up", "down": "Down"}.get(fish.direction, "??")
    return (
        f"   1 {number:6d} {int(fish.frame):7d} {way:>4} {_or_if_missing(fish.range_m, 0):7.2f} "
        f"{_or_if_missing(fish.angle_deg, NO_ANGLE_DEG):7.1f} "
        f"{_or_if_missing(fish.sonar_mm, 0) / 10:7.1f}     0.0    0.00     0.0  "
        f"{fish.time:%H:%M:%S  %Y-%m-%d}  N 00 d  0.00000 m  E 000 d  0.00000 m     0.00     0.00     0.00   "
        "Unknown  Running <-->      5       1"
    )


def write_arisfish_xml(
    fish: pd.DataFrame,
    recording: MarkedRecording,
    path: Path,
    midlines: Mapping[Any, tuple[int, FloatArray]] | None = None,
) -> None:
    """Write one recording's fish as ARISFish's XML, with a line traced along each that was measured.

    `midlines` gives a frame and points in metres by the index of `fish`; a fish with none gets a straight line.
    """
    root = Element(ROOT, Start=recording.start.isoformat(), End=recording.end.isoformat())
    for number, one in enumerate(fish.itertuples(), 1):
        frame, points = (midlines or {}).get(one.Index) or (one.frame, _straight_line(one))
        attributes = {
            "FishID": number,
            "FrameIndex": int(frame),
            "Direction": one.direction,
            "Time": one.time.isoformat(),
        }
        trace = SubElement(root, FISH, {name: str(value) for name, value in attributes.items()})
        along_m = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
        if not (one.sonar_mm > 0 and along_m[-1] > 0):
            continue
        # The fish's length comes from many frames, so one frame's midline is stretched to it.
        stretch = one.sonar_mm / 1000 / along_m[-1]
        centre = points.mean(axis=0)
        for (x_m, y_m), length_m in zip(centre + stretch * (points - centre), stretch * along_m, strict=True):
            SubElement(trace, NODE, WorldPointX=f"{x_m:.6f}", WorldPointY=f"{y_m:.6f}", Length=f"{100 * length_m:.4f}")
    write_text(f'\ufeff<?xml version="1.0" encoding="utf-8"?>{tostring(root, encoding="unicode")}', path)


def _straight_line(fish: Any) -> FloatArray:
    """Return the two ends, as x and y in metres, of a line 1 m long through the fish's position."""
    angle = np.radians(_or_if_missing(fish.angle_deg, 0))
    return _or_if_missing(fish.range_m, 0) * np.array([np.sin(angle), np.cos(angle)]) + np.array([[-0.5, 0], [0.5, 0]])


def write_echotastic(fish: pd.DataFrame, recording: MarkedRecording, path: Path) -> None:
    """Write one recording's fish as an Echotastic file.

    Lengths are in metres, as ADF&G reads them. `fish` may also have `sample`, the range bin.
    """
    start = recording.start.replace(microsecond=0)
    lines = [
        "Version = 2.0",
        f"File Name = {recording.label}",
        f"Total Number Of Marks = {len(fish)}",
        f"Total Time = {(recording.end - start).total_seconds() / 60:.5f} minutes",
        f"Date = {start:%m/%d/%Y}",
        f"Start Time = {start:%H:%M:%S}",
        "",
        _ECHOTASTIC_NAMES.replace(" ", "\t"),
    ]
    for one in fish.itertuples():
        cells = (
            int(getattr(one, "sample", 0)),
            int(one.frame),
            f"{max((one.time - start).total_seconds(), 0) / 60:.5f}",
            f"{_or_if_missing(one.range_m, 0):.2f}",
            0,
            f"{_or_if_missing(one.angle_deg, 0):.2f}",
            0,
            {"up": 1, "down": -1}.get(one.direction, 0),
            f"{_or_if_missing(one.sonar_mm, 0) / 1000:.4f}",
            0,
            "sonarmix",
        )
        lines.append("\t".join(map(str, cells)))
    _write_lines(lines, path)
