"""Recordings paired with technicians' marks, for `evaluate`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.output import checksums
from sonarmix.progress import Progress, silent
from sonarmix.recordings import open_recording
from sonarmix.recordings.search import find_recordings
from sonarmix.tables.marks import Marks, recording_stem
from sonarmix.tracking import TrackSettings
from sonarmix.workflows.evaluate import Labelled
from sonarmix.workflows.track import track
from sonarmix.workflows.track_tables import Tracks

# Marks give times to the second, and a file's name can be a few seconds before its first frame.
_CLOCK_SLACK = pd.Timedelta(seconds=3)
_SPAN_SLACK = pd.Timedelta(seconds=30)


def _marked_recordings(paths: Sequence[Path], marks: Marks) -> tuple[dict[str, Path], list[Note]]:
    """Recordings by their name in the marks. One that nobody went through is not a count of zero."""
    found = list(find_recordings(paths, fans=False).values())
    marked = {source.casefold(): source for source in marks.files["source"]}
    sources = {path: marked.get(recording_stem(path.name).casefold()) for path in found}
    paired = {source: path for path, source in sources.items() if source}
    if not paired:
        example = f' The marks name, for example, "{marks.files["source"].iloc[0]}".' if marked else ""
        raise InputError(f"None of the {len(found)} recordings has marks. Check that they belong together.{example}")
    for source, times in (Counter(filter(None, sources.values())) | Counter(marks.files["source"])).items():
        if times > 1 and source in paired:
            cure = "Evaluate one station at a time: name its own folder, and use --match for its marks."
            raise InputError(f'Several recordings are named "{source}". {cure}', paired[source])
    notes = [Note("left out", "No marks name this recording.", str(path)) for path in found if not sources[path]]
    if absent := len(set(marked.values()) - set(paired)):
        notes.append(Note("left out", f"The marks name {absent} other recordings, which were not given."))
    return paired, notes


def _on_the_recordings_clock(marks: pd.DataFrame, recordings: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """A sonar file holds two clocks, and marks may follow either. Where times and frames disagree, frames are right."""
    file = recordings.set_index("source").loc[marks["source"]].set_axis(marks.index)
    by_frame = file["start"] + (file["end"] - file["start"]) * (marks["frame"] / file["frames"]).astype(float)
    # Frames say little about time in a file with gaps.
    whole = (file["status"] == "ok") & ((file["end"] - file["start"]).dt.total_seconds() - file["seconds"] < 2)
    shift = (by_frame - marks["time"]).where(whole).groupby(marks["source"]).transform("median")
    off = shift.abs() > _CLOCK_SLACK
    notes = [
        Note("check", f"The marks' times were moved {by.total_seconds():+.0f} s to agree with their frames.", source)
        for source, by in shift[off].groupby(marks["source"]).first().items()
    ]
    return marks.assign(time=marks["time"].mask(off, marks["time"] + shift)), notes


def _within_marked_time(tracks: Tracks, files: pd.DataFrame) -> Tracks:
    """Leave out the end of a recording that was only partly gone through."""
    recordings = tracks.recordings.set_index("source")
    marked_for = (files["end"] - files["start"]).set_axis(files["source"]).reindex(recordings.index)
    stop = (recordings["start"] + marked_for).where(lambda end: end + _SPAN_SLACK < recordings["end"]).dropna()
    notes = [
        Note("left out", f"The marks stop at {end:%H:%M:%S}; the rest is not scored.", name)
        for name, end in stop.items()
    ]
    late = tracks.fish["time"] > stop.reindex(tracks.fish["source"]).to_numpy()
    recordings["seconds"] = recordings["seconds"].clip(
        upper=marked_for[stop.index].dt.total_seconds().reindex(recordings.index)
    )
    return Tracks(tracks.fish[~late], recordings.reset_index(), tracks.notes + notes)


def track_marked(
    paths: Sequence[Path], marks: Marks, settings: TrackSettings, *, jobs: int = 1, progress: Progress = silent
) -> Labelled:
    paired, notes = _marked_recordings(paths, marks)
    tracks = track(
        paired.values(), upstream=settings.upstream, min_length_mm=settings.min_length_mm, jobs=jobs, progress=progress
    )
    renamed = {"source": dict(zip(tracks.recordings["source"], paired, strict=True))}
    recordings = tracks.recordings.replace(renamed)
    fish, clock_notes = _on_the_recordings_clock(marks.fish[marks.fish["source"].isin(paired)], recordings)
    tracks = Tracks(tracks.fish.replace(renamed), recordings, [*tracks.notes, *marks.notes, *notes, *clock_notes])
    files = marks.files[marks.files["source"].isin(paired)]
    inputs = {path: open_recording(path).identity for path in recordings.loc[recordings["up"].notna(), "path"]}
    inputs |= checksums(filter(Path.is_file, map(Path, files["file"].unique())))
    return Labelled(_within_marked_time(tracks, files), fish, inputs)
