"""A season's ledger, with its review edits, as recordings to export."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from sonarmix.errors import InputError
from sonarmix.season.config import load_season_file
from sonarmix.season.ledger.database import Ledger
from sonarmix.season.ledger.entries import POINT_FIELDS, Entry, read_entries, read_entry, stations_of
from sonarmix.tracking import Midline
from sonarmix.tracking.result import FISH_COLUMNS, POINT_COLUMNS
from sonarmix.workflows.export_sources import Exportable, Found


def reviewed_recordings(season_path: Path) -> Iterator[Exportable]:
    """Each station's recordings go in a folder named for it. Fish have the numbers that the review page shows."""
    season = load_season_file(season_path)
    ledger, stations = Ledger.beside(season.path), stations_of(season)
    if not ledger.path.exists():
        raise InputError("This season has no ledger yet. Run `sonarmix daily` first.", season_path)
    with ledger.reading() as db:
        for key in read_entries(db, stations):
            if entry := read_entry(db, stations, key):
                name = f"{entry.station.key}/{PureWindowsPath(entry.path).name}"
                yield Exportable(name, Path(entry.path), _found(entry))


def _found(entry: Entry) -> Found:
    tracks = entry.fish.values()
    rows = [
        vars(fish) | {"fish_id": fish.id, "direction": entry.direction(fish), "counted": entry.counts(fish)}
        for fish in tracks
        if fish.verdict != "merged"
    ]
    # The fragments of a merged fish are drawn as that fish.
    points = [np.insert(fish.points.astype(float), 0, _whole(entry, fish.id), axis=1) for fish in tracks]
    table = pd.DataFrame(np.concatenate(points) if points else None, columns=["fish_id", *POINT_FIELDS])
    return Found(
        fish=pd.DataFrame(rows, columns=list(FISH_COLUMNS)).astype(FISH_COLUMNS),
        points=table.astype(POINT_COLUMNS).drop_duplicates(["fish_id", "frame"]),
        midlines={f.id: Midline(f.midline["frame"], np.array(f.midline["points_m"])) for f in tracks if f.midline},
        spans=np.array(entry.counted_spans, "datetime64[us]").reshape(-1, 2),
        identity=entry.content,
    )


def _whole(entry: Entry, fish_id: int) -> int:
    for _ in entry.fish:
        fish = entry.fish[fish_id]
        if fish.verdict != "merged" or fish.merged_into is None:
            break
        fish_id = fish.merged_into
    return fish_id
