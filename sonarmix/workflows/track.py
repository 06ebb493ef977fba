"""The `track` command: recordings to fish.csv and recordings.csv, with a stored result for each in `tracks`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sonarmix import schemas, tracking
from sonarmix.errors import InputError
from sonarmix.ledger import track_files
from sonarmix.notes import Note
from sonarmix.output import checksums, write_csv, write_run
from sonarmix.progress import Progress, silent
from sonarmix.recordings.opening import find_recordings, is_fan, no_scale, open_recording
from sonarmix.recordings.read_ahead import read_in_turn
from sonarmix.recordings.recording import Scale
from sonarmix.tracking import TRACKER_VERSION, TrackSettings
from sonarmix.tracking.recording import TrackedRecording, track_recording
from sonarmix.tracking.settings import Device, Side
from sonarmix.workers import run_each, run_on_cluster

Outcome = TrackedRecording | InputError
_TABLES = ("fish.csv", "recordings.csv")
_DECIMALS = {"range_m": 3, "angle_deg": 2, "sonar_mm": 1, "sonar_sd_mm": 1, "aspect_deg": 1, "confidence": 3}


@dataclass(frozen=True, eq=False)
class Tracks:
    """Holds a batch's `fish` (`schemas.BATCH_TRACKS`), its `recordings` (`schemas.BATCH_RECORDINGS`) and notes."""

    fish: pd.DataFrame
    recordings: pd.DataFrame
    notes: list[Note]


def tabulate(files: dict[str, tuple[Path, Outcome]]) -> Tracks:
    """Return the tables of a batch, given each recording's path and outcome by its name.

    Fish are numbered from 1 through the whole batch, in the order of the files and of each file's own table.
    """
    rows, tables, notes = [], [], []
    first_with: dict[str, str] = {}
    for source, (path, outcome) in files.items():
        if isinstance(outcome, InputError):
            own = [
                Note(
                    "unreadable", outcome.message, outcome.file or str(path), outcome.place, code="recording-unreadable"
                )
            ]
            row: dict[str, object] = {"status": "unreadable"}
        else:
            own, row = list(outcome.notes), _recording_row(outcome)
            tables.append(outcome.fish.assign(source=source))
            if (twin := first_with.setdefault(outcome.identity, source)) != source:
                own.append(
                    Note(
                        "warning",
                        f"This is a copy of {twin}. Both are listed: add up only one.",
                        str(path),
                        code="recording-is-a-copy",
                    )
                )
        said = " ".join(str(replace(note, file="")) for note in own)
        rows.append({"source": source, **row, "note": said, "path": str(path)})
        notes += own
    recordings = schemas.BATCH_RECORDINGS.from_rows(rows)
    return Tracks(_fish_table(tables), recordings, notes)


def _recording_row(tracked: TrackedRecording) -> dict[str, object]:
    fish = tracked.fish
    directions = fish["direction"][fish["counted"]]
    # A file that cannot be trusted has no count, which is not a count of zero.
    counts = {} if tracked.status == "no count" else {way: int((directions == way).sum()) for way in ("up", "down")}
    return {
        "start": tracked.start,
        "end": tracked.end,
        "seconds": tracked.seconds,
        "frames": tracked.frames,
        "status": tracked.status,
        "caution": tracked.caution,
        **counts,
    }


def _fish_table(tables: list[pd.DataFrame]) -> pd.DataFrame:
    types = schemas.BATCH_TRACKS.types
    fish = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(types))
    return fish.assign(fish_id=range(1, len(fish) + 1))[list(types)].astype(types)


@dataclass(frozen=True)
class _Job:
    """Tracks one path when called, in a worker."""

    settings: TrackSettings
    scale: Scale | None

    def __call__(self, path: Path) -> TrackedRecording:
        return track_recording(open_recording(path, **(asdict(self.scale) if self.scale else {})), self.settings)

    def describe(self) -> dict[str, Any]:
        """Return the settings that bear on the result, as they stand in run.json."""
        scale = self.scale and asdict(self.scale) | {"start_time": self.scale.start_time and str(self.scale.start_time)}
        return {"upstream": self.settings.upstream, "min_length_mm": self.settings.min_length_mm, "fan": scale}


def track(
    paths: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    upstream: Side,
    out: str | PathLike[str] | None = None,
    min_length_mm: float = 450.0,
    jobs: int = 1,
    device: Device = "cpu",
    scheduler: str | None = None,
    overwrite: bool = False,
    range_start_m: float | None = None,
    range_end_m: float | None = None,
    frame_rate: float | None = None,
    start_time: datetime | None = None,
    fan_px: Sequence[float] | None = None,
    progress: Progress = silent,
) -> Tracks:
    """Count and measure the fish in recordings. A file that cannot be read gets a row, and stops nothing.

    Args:
        paths: Recordings, or folders to search for them.
        upstream: "left" or "right": the side of the picture, sonar at the bottom, that upstream fish swim towards.
        out: A folder for fish.csv, recordings.csv, run.json and `tracks`. Files already finished there are skipped.
            A station's `tracks` key may name it, so that `daily` and `postseason` do not track them again.
        min_length_mm: The shortest sonar length that counts.
        jobs: How many files to track at once. With more than one, call this under `if __name__ == "__main__":`.
        device: "cpu" or "gpu": where the per-sample stage runs.
        scheduler: The address of a Dask scheduler whose workers can read the same paths.
        overwrite: Replace tables in `out` that were edited, or are of other recordings.
        range_start_m: For fan pictures, the range of the fan's near edge.
        range_end_m: For fan pictures, the range of its far edge.
        frame_rate: For fan pictures, frames a second.
        start_time: For fan pictures, the time of the first.
        fan_px: For fan pictures, where the fan is if it cannot be found; see `open_recording`.
        progress: Called with a stage's name, the files done and the files in all.

    Returns:
        `fish`, with a row for every track (`counted` says which count); `recordings`, with a row for each file; and
        `notes`.

    Raises:
        InputError: If there is nothing to track, a setting is impossible, or results in `out` would be lost.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> from sonarmix.simulate import Scene, Swimmer, write_recording
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     scene = Scene(seconds=20, upstream="left", fish=[Swimmer(true_mm=800, time_s=10, range_m=6)])
        ...     truth = write_recording(scene, Path(folder, "river.aris"))
        ...     tracks = track(folder, upstream="left")
        >>> tracks.recordings[["source", "up", "down"]].values.tolist()
        [['river.aris', 1, 0]]
    """
    scale = None
    if range_end_m is not None and frame_rate is not None:
        scale = Scale(range_start_m, range_end_m, frame_rate, start_time, None if fan_px is None else tuple(fan_px))
    job = _Job(TrackSettings(upstream, float(min_length_mm), device=device), scale)
    sources = _sources([paths] if isinstance(paths, str | PathLike) else paths, scale)
    folder = None if out is None else Path(out)
    if jobs < 1:
        raise InputError(f"The number of jobs is {jobs}. Give 1 or more.")
    if device != "cpu" and not scheduler:
        tracking.check_device(job.settings)
    if folder and folder.is_file():
        raise InputError("This is a file. Name a folder for the results.", folder)
    if folder and not overwrite:
        _check_nothing_is_lost(folder, sources)
    stored = {path: track_files.stored_name(path, job.describe()) for path in sources.values()}
    store = {path: folder / track_files.FOLDER / name for path, name in stored.items()} if folder else {}
    outcomes = dict(_finished(store))
    skipped, waiting = len(outcomes), [path for path in stored if path not in outcomes]
    progress("Tracking", skipped, len(stored))
    results = run_on_cluster(job, waiting, scheduler) if scheduler else run_each(job, waiting, jobs)
    with read_in_turn(waiting):
        for path, outcome in results:
            if folder and isinstance(outcome, TrackedRecording):
                track_files.save_tracked(outcome, store[path])
            outcomes[path] = _slim(outcome)
            progress("Tracking", len(outcomes), len(stored))
    tracks = tabulate({source: (path, outcomes[path]) for source, path in sources.items()})
    if skipped:
        tracks.notes.append(
            Note(
                "check",
                f"{skipped} of {len(stored)} recordings were already finished.",
                code="recordings-already-tracked",
            )
        )
    if folder:
        _write(folder, tracks, job, stored, outcomes)
    return tracks


def _sources(paths: Iterable[str | PathLike[str]], scale: Scale | None) -> dict[str, Path]:
    sources = find_recordings(map(Path, paths), fans=scale is not None)
    if scale is None and all(map(is_fan, sources.values())):
        raise no_scale(next(iter(sources.values())))
    return sources


def _table_checksums(folder: Path) -> dict[str, str]:
    digests = checksums(folder / name for name in _TABLES if (folder / name).exists())
    return {Path(path).name: digest for path, digest in digests.items()}


def _check_nothing_is_lost(folder: Path, sources: dict[str, Path]) -> None:
    """Refuse a folder whose tables are another command's, were edited, or hold other recordings."""
    present, run = _table_checksums(folder), track_files.read_run(folder)
    cure = "Choose another folder, or use --overwrite to replace them."
    if run is None:
        if present or (folder / "run.json").exists():
            raise InputError(f"This folder holds other results. {cure}", folder)
    elif not present.items() <= run["diagnostics"]["tables"].items():
        raise InputError(f"The tables here have been edited since they were written. {cure}", folder)
    elif left_out := run["inputs"].keys() - set(map(str, sources.values())):
        raise InputError(f"The results here include {min(left_out)}, which this run does not. {cure}", folder)


def _finished(store: dict[Path, Path]) -> Iterator[tuple[Path, Outcome]]:
    for path, stored in store.items():
        if stored.exists():
            yield path, _slim(track_files.load_tracked(stored))


def _slim(outcome: Outcome) -> Outcome:
    return outcome if isinstance(outcome, InputError) else outcome.without_points()


def _write(folder: Path, tracks: Tracks, job: _Job, stored: dict[Path, str], outcomes: dict[Path, Outcome]) -> None:
    write_csv(tracks.fish.round(_DECIMALS), folder / "fish.csv")
    write_csv(tracks.recordings.round({"seconds": 3}), folder / "recordings.csv")
    read = {path: outcome for path in stored if isinstance(outcome := outcomes[path], TrackedRecording)}
    sources = zip(tracks.recordings["source"], stored, strict=True)
    write_run(
        folder,
        "track",
        settings=job.describe() | {"device": job.settings.device, "tracker_version": TRACKER_VERSION},
        inputs={str(path): outcome.identity for path, outcome in read.items()},
        diagnostics={
            "recordings": {source: {"path": path, "tracks": stored[path]} for source, path in sources if path in read},
            "notes": [asdict(note) for note in tracks.notes],
            "tables": _table_checksums(folder),
        },
    )
