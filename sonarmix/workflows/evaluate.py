"""The `evaluate` command: the tracker's fish scored against people's on the same recordings.

`track_marked` (technicians' marks) and `track_clips` (boxes in the Caltech Fish Counting layout, CFC) each give a
`Labelled`, which `evaluate` scores and reports.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.output import checksums, to_json, write_csv, write_run, write_text
from sonarmix.progress import Progress, silent
from sonarmix.recordings import open_recording
from sonarmix.recordings.fan_file import FanFile
from sonarmix.recordings.opening import find_recordings, pictures_in
from sonarmix.recordings.pictures import Folder
from sonarmix.recordings.recording import Scale
from sonarmix.report.evaluate import write_evaluation
from sonarmix.tables.cfc import Clip, read_boxes
from sonarmix.tables.marks import Marks, recording_stem
from sonarmix.tracking import TRACKER_VERSION, TrackSettings
from sonarmix.tracking.recording import TrackedRecording, track_recording
from sonarmix.tracking.scoring import CountScore, LengthScore, match_fish, match_tracks, score_counts, score_lengths
from sonarmix.tracking.settings import Side
from sonarmix.workers import run_each
from sonarmix.workflows.track import Outcome, Tracks, tabulate, track

SCORES_FORMAT_VERSION = 1
_PLACE = ["source", "time", "frame", "direction", "range_m"]
_SHORT = "the person measured it as too short"
# Marks give times to the second, and a file's name can be a few seconds before its first frame.
_CLOCK_SLACK = pd.Timedelta(seconds=3)
_SPAN_SLACK = pd.Timedelta(seconds=30)


@dataclass(frozen=True)
class Rules:
    """Says which marks count, and how near a track must be to match one: people mark a fish anywhere in its pass."""

    min_length_mm: float = 450.0
    within_s: float = 10.0
    within_m: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.min_length_mm < np.inf:
            raise InputError(f"The minimum length is {self.min_length_mm}. Give millimetres, zero or more.")
        if not (0 < self.within_s < np.inf and 0 < self.within_m < np.inf):
            raise InputError("The matching distances, --within-s and --within-m, must be numbers above 0.")


@dataclass(frozen=True, eq=False)
class Labelled:
    """Holds tracked recordings, people's `marks` on them, and each input's checksum by path.

    `marks` has source, time, frame, direction, range_m and sonar_mm.
    """

    tracks: Tracks
    marks: pd.DataFrame
    inputs: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Holds the tables of counts.csv and matches.csv, and the scores over `hours` of recordings."""

    counts: pd.DataFrame
    matches: pd.DataFrame
    count_score: CountScore
    length_score: LengthScore
    hours: float
    notes: list[Note]

    def scores(self) -> dict[str, object]:
        """Return the content of scores.json."""
        score = self.count_score
        return {
            "format_version": SCORES_FORMAT_VERSION,
            "recordings": len(self.counts),
            "hours": self.hours,
            "marked": score.true,
            **{name: getattr(score, name) for name in ("counted", "matched", "missed", "false", "nmae", "f1")},
            "lengths": asdict(self.length_score),
        }


def check_out(out: Path, overwrite: bool) -> None:
    """Refuse an output folder that already holds results, unless they are to be overwritten."""
    if out.is_file():
        raise InputError("This is a file. Name a folder for the results.", out)
    if not overwrite and any((out / name).exists() for name in ("run.json", "report.html")):
        raise InputError("This folder already holds results. Choose another, or use --overwrite.", out)


def _matches(truth: pd.DataFrame, short: pd.DataFrame, tracks: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """Return a row for each marked fish and each false one. `sonar_mm` is the person's length."""
    within = {"within_s": rules.within_s, "within_m": rules.within_m}
    pairs = match_tracks(truth, tracks, **within)
    own = tracks.rename(columns={"sonar_mm": "tracker_mm", "flags": "why"}).assign(tracker_frame=tracks["frame"])
    from_track = ["tracker_mm", "tracker_frame", "confidence", "why"]
    marked = truth[[*_PLACE, "sonar_mm"]].join(own.loc[pairs, from_track].set_axis(pairs.index))
    counted = truth.index.isin(pairs.index[tracks.loc[pairs, "counted"]])
    marked["outcome"] = np.where(counted, "matched", "missed")
    marked["why"] = marked["why"].where(truth.index.isin(pairs.index), "no track crossed here").where(~counted, "")
    false = own[own["counted"]].drop(pairs, errors="ignore").assign(outcome="false", why="no mark")
    too_short = match_fish(short, false, **within)
    false.loc[too_short, "why"] = _SHORT
    false["sonar_mm"] = short.loc[too_short.index, "sonar_mm"].set_axis(too_short)
    columns = ["outcome", *_PLACE, "sonar_mm", *from_track]
    matches = pd.concat([marked[columns], false[columns]]).sort_values(["source", "time"], ignore_index=True)
    return matches.astype({"frame": "Int64", "tracker_frame": "Int64"})


def _counts(recordings: pd.DataFrame, matches: pd.DataFrame) -> pd.DataFrame:
    """Return each recording's marked, counted, missed and false fish."""
    outcome, direction = matches["outcome"], matches["direction"]
    tallies = {
        **{f"marked_{way}": (outcome != "false") & (direction == way) for way in ("up", "down")},
        **{f"counted_{way}": (outcome != "missed") & (direction == way) for way in ("up", "down")},
        **{name: outcome == name for name in ("missed", "false")},
    }
    by_source = pd.DataFrame(tallies).groupby(matches["source"]).sum().reindex(recordings["source"], fill_value=0)
    return recordings[["source", "seconds"]].join(by_source, on="source").reset_index(drop=True)


def compare(labelled: Labelled, rules: Rules) -> Evaluation:
    """Score the tracker against the marks. Like a season, it leaves out files that are unreadable or no count."""
    recordings, marks, notes = labelled.tracks.recordings, labelled.marks, list(labelled.tracks.notes)
    for row in recordings[recordings["up"].isna()].itertuples():
        lost = (marks["source"] == row.source).sum()
        notes.append(
            Note(
                "warning",
                f"Not scored ({row.status}), and so neither are its {lost} marks.",
                row.path,
                code="recording-not-scored",
            )
        )
    recordings = recordings[recordings["up"].notna()]
    if recordings.empty:
        raise InputError(f"No recording could be counted, so there is nothing to score. {notes[0]}")
    marks = marks[marks["source"].isin(recordings["source"])].reset_index(drop=True)
    short, undirected = marks["sonar_mm"] < rules.min_length_mm, marks["direction"] == "none"
    for left_out, why in ((short, f"under {rules.min_length_mm:g} mm"), (undirected & ~short, "without a direction")):
        if left_out.any():
            notes.append(Note("left out", f"{left_out.sum()} of the marked fish are {why}.", code="marks-not-scored"))
    tracks = labelled.tracks.fish[labelled.tracks.fish["source"].isin(recordings["source"])]
    truth = marks[~short & ~undirected]
    matches = _matches(truth, marks[short], tracks, rules)
    score = score_counts(truth, tracks[tracks["counted"]], int((matches["outcome"] == "matched").sum()))
    turned = truth.assign(direction=truth["direction"].map({"up": "down", "down": "up"}))
    counted = tracks[tracks["counted"]]
    if len(match_fish(turned, counted, within_s=rules.within_s, within_m=rules.within_m)) > max(score.matched, 1):
        notes.append(
            Note(
                "warning",
                "Most fish match only with their directions swapped. Check the upstream side.",
                code="directions-swapped",
            )
        )
    lengths = score_lengths(matches["sonar_mm"], matches["tracker_mm"], matches["range_m"])
    return Evaluation(_counts(recordings, matches), matches, score, lengths, recordings["seconds"].sum() / 3600, notes)


def evaluate(labelled: Labelled, rules: Rules, out: Path, settings: Mapping[str, object]) -> Evaluation:
    """Score, and write scores.json, counts.csv, matches.csv, report.html and run.json."""
    evaluation = compare(labelled, rules)
    decimals = {"range_m": 3, "sonar_mm": 1, "tracker_mm": 1, "confidence": 3, "seconds": 3}
    write_csv(evaluation.counts.round(decimals), out / "counts.csv")
    write_csv(evaluation.matches.round(decimals), out / "matches.csv")
    write_text(to_json(evaluation.scores()), out / "scores.json")
    write_evaluation(out / "report.html", evaluation.counts, evaluation.matches, evaluation.scores(), evaluation.notes)
    write_run(
        out,
        "evaluate",
        settings={**settings, **asdict(rules), "tracker_version": TRACKER_VERSION},
        inputs=labelled.inputs,
        diagnostics={"notes": [asdict(note) for note in evaluation.notes]},
    )
    return evaluation


def _marked_recordings(paths: Sequence[Path], marks: Marks) -> tuple[dict[str, Path], list[Note]]:
    """Return the recordings by their name in the marks. One that nobody marked is not a count of zero."""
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
    notes = [
        Note("left out", "No marks name this recording.", str(path), code="recording-without-marks")
        for path in found
        if not sources[path]
    ]
    if absent := len(set(marked.values()) - set(paired)):
        notes.append(
            Note(
                "left out",
                f"The marks name {absent} other recordings, which were not given.",
                code="marks-without-recording",
            )
        )
    return paired, notes


def _on_the_recordings_clock(marks: pd.DataFrame, recordings: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """Shift marks whose times disagree with their frames: a sonar file holds two clocks."""
    file = recordings.set_index("source").loc[marks["source"]].set_axis(marks.index)
    by_frame = file["start"] + (file["end"] - file["start"]) * (marks["frame"] / file["frames"]).astype(float)
    # Frames say little about time in a file with gaps.
    whole = (file["status"] == "ok") & ((file["end"] - file["start"]).dt.total_seconds() - file["seconds"] < 2)
    shift = (by_frame - marks["time"]).where(whole).groupby(marks["source"]).transform("median")
    off = shift.abs() > _CLOCK_SLACK
    notes = [
        Note(
            "check",
            f"The marks' times were moved {by.total_seconds():+.0f} s to agree with their frames.",
            source,
            code="marks-clock-shifted",
        )
        for source, by in shift[off].groupby(marks["source"]).first().items()
    ]
    return marks.assign(time=marks["time"].mask(off, marks["time"] + shift)), notes


def _within_marked_time(tracks: Tracks, files: pd.DataFrame) -> Tracks:
    """Leave out the end of a recording that was only partly gone through."""
    recordings = tracks.recordings.set_index("source")
    marked_for = (files["end"] - files["start"]).set_axis(files["source"]).reindex(recordings.index)
    stop = (recordings["start"] + marked_for).where(lambda end: end + _SPAN_SLACK < recordings["end"]).dropna()
    notes = [
        Note("left out", f"The marks stop at {end:%H:%M:%S}; the rest is not scored.", name, code="marks-stop-early")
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
    """Track the recordings under `paths` that the marks name, and pair the two."""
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


def _open(clip: Clip) -> FanFile:
    """Open a clip's frames. Its metadata gives the picture's extent, not the fan's, so the scale is taken per pixel."""
    pictures, frame_rate = Folder(clip.frames, pictures_in(clip.frames)), clip.number("frame_rate")
    near_m, far_m = sorted(abs(clip.number(key)) for key in ("y_start", "y_stop"))
    rough = FanFile(pictures, Scale(None, far_m, frame_rate, datetime(1970, 1, 1)))
    if rough.fan.turns:
        raise InputError(
            "The sonar is not at the bottom of these frames. Turn the frames and their boxes.", clip.frames
        )
    with Image.open(pictures.files[0]) as first:
        range_end_m = rough.fan.far_px * (far_m - near_m) / first.height
    if abs(range_end_m / far_m - 1) < 0.01:
        return rough
    return FanFile(pictures, Scale(None, range_end_m, frame_rate, rough.start_time))


def _crossings(clip: Clip, recording: FanFile, upstream: Side) -> list[tuple]:
    """Return rows of `schemas.BOX_CROSSINGS`. As in CFC, a track counts if it begins and ends on opposite sides."""
    boxes = read_boxes(clip.boxes)
    if (boxes["frame"] >= recording.frames).any():
        message = f"There are boxes up to frame {boxes['frame'].max() + 1:.0f}, but only {recording.frames} frames."
        raise InputError(f"{message} Check that the clip is whole.", clip.boxes)
    marks = []
    for _, fish in boxes.groupby("id"):
        x_m, y_m = recording.metres(fish["x_px"].to_numpy(), fish["y_px"].to_numpy())
        before = np.flatnonzero(np.diff(x_m > 0))
        if len(before) % 2 == 0:
            continue
        # Boxes may skip frames, so the crossing is placed between the two on either side of it.
        share = x_m[before] / (x_m[before] - x_m[before + 1])
        frames, ranges_m = (np.interp(before + share, range(len(fish)), values) for values in (fish["frame"], y_m))
        times = pd.Timestamp(recording.start_time) + pd.to_timedelta(frames / recording.frame_rate, "s").round("us")
        direction = "up" if (x_m[-1] > 0) == (upstream == "right") else "down"
        marks.append((clip.name, times[0], round(frames[0]), direction, ranges_m[0], np.nan, times[0], times[-1]))
    return marks


@dataclass(frozen=True)
class _Job:
    """Tracks one clip and reads its boxes when called, in a worker."""

    upstream: Side | None
    min_length_mm: float

    def __call__(self, clip: Clip) -> tuple[TrackedRecording, list[tuple]]:
        stated = self.upstream or str(clip.fact("upstream")).strip().lower()
        if stated not in ("left", "right"):
            message = f'The upstream side is "{stated[:40]}". Make it left or right, or give --upstream.'
            raise InputError(message, clip.described_in, f"clip {clip.name}")
        settings = TrackSettings("left" if stated == "left" else "right", self.min_length_mm)
        recording = _open(clip)
        marks = _crossings(clip, recording, settings.upstream)
        return track_recording(recording, settings), marks


def track_clips(
    clips: Sequence[Clip], *, upstream: Side | None, min_length_mm: float, jobs: int = 1, progress: Progress = silent
) -> Labelled:
    """Track CFC clips, and turn their boxes into marks with no lengths. `upstream` overrides the metadata's."""
    outcomes: dict[str, Outcome] = {}
    marks, inputs = [], {}
    progress("Tracking", 0, len(clips))
    for clip, outcome in run_each(_Job(upstream, min_length_mm), clips, jobs):
        if isinstance(outcome, InputError):
            outcomes[clip.name] = outcome
        else:
            outcomes[clip.name], inputs[str(clip.frames)] = outcome[0], outcome[0].identity
            marks += outcome[1]
        progress("Tracking", len(outcomes), len(clips))
    inputs |= checksums(dict.fromkeys(file for clip in clips for file in (clip.boxes, clip.described_in)))
    tracks = tabulate({clip.name: (clip.frames, outcomes[clip.name]) for clip in clips})
    return Labelled(tracks, schemas.BOX_CROSSINGS.from_rows(marks), inputs)
