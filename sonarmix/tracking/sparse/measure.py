"""Blobs to sightings."""

import math

import numpy as np

from sonarmix.arrays import IntArray
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import as_int
from sonarmix.tracking.sightings import SPECK_M, Sightings
from sonarmix.tracking.sparse.assemble import assemble, drop_repeats, gather
from sonarmix.tracking.sparse.detect import END_CELL, FIRST_CELL, FRAME
from sonarmix.tracking.sparse.ends import measure_length, trace
from sonarmix.tracking.sparse.outline import fit_midline, place
from sonarmix.tracking.sparse.portrait import portray
from sonarmix.tracking.sparse.view import View

MAX_STATIONS = 96
# How far past its blob a body is followed, in search of a faint tail.
OVERRUN_M = 0.3


def measure_blobs(view: View, fan: Fan, blobs: IntArray, cells: IntArray, work: IntArray, sightings: Sightings) -> None:
    """Fill a zeroed sighting for each blob. One that is only a piece of another's body is left with no cells."""
    system, basis, stations = np.empty((4, 5)), np.empty(5), np.empty(MAX_STATIONS + 1)
    owners, first = np.empty(len(blobs), np.int64), 0
    while first < len(blobs):
        frame, end = as_int(blobs[first, FRAME]), first
        while end < len(blobs) and blobs[end, FRAME] == frame:
            place(cells[blobs[end, FIRST_CELL] : blobs[end, END_CELL]], view, fan, sightings[end])
            end += 1
        assemble(view, fan, blobs[first:end], sightings[first:end], owners)
        for body in range(end - first):
            sighting = sightings[first + body]
            if owners[body] != body:
                sighting["cells"] = 0
                continue
            own = work[: gather(blobs[first:end], cells, owners, body, work)]
            if len(own) > sighting["cells"]:
                place(own, view, fan, sighting)
            if sighting["chord_m"] >= SPECK_M:
                fit_midline(own, fan, sighting, system, basis)
                chord, beam_m = float(sighting["chord_m"]), float(sighting["beam_m"])
                reach_m = chord / 2 + min(OVERRUN_M, chord) + beam_m
                finest_m = max(0.7 * fan.cell_m, 0.55 * float(sighting["smoothing_m"]) * math.cos(sighting["axis_rad"]))
                step_m = max(2 * reach_m / MAX_STATIONS, finest_m)
                profile = stations[: 2 * int(reach_m / step_m) + 1]
                trace(view, frame, fan, sighting, step_m, profile)
                measure_length(profile, step_m, sighting)
                portray(view, frame, fan, sighting)
        drop_repeats(sightings[first:end])
        first = end
