"""The `evaluate` command: the tracker's fish scored against people's on the same recordings.

`track_marked` (technicians' marks) and `track_clips` (boxes in the Caltech Fish Counting layout, CFC) each give a
`Labelled`, which `evaluate` scores and reports.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.output import checksums, to_json, write_csv, write_run, write_text
from sonarmix.progress import Progress, silent
from sonarmix.recordings import open_recording
from sonarmix.recordings.fan_file import FanFile, FanNotFoundError
from sonarmix.recordings.opening import find_recordings
from sonarmix.recordings.pictures import Folder, number_in_name
from sonarmix.recordings.recording import Scale
from sonarmix.report.evaluate import write_evaluation
from sonarmix.tables.cfc import TINY_BOXES, Clip, read_boxes
from sonarmix.tables.marks import Marks, recording_stem
from sonarmix.tracking import TRACKER_VERSION, TrackSettings
from sonarmix.tracking.recording import TrackedRecording, track_recording
from sonarmix.tracking.scoring import (
    CountScore,
    LengthScore,
    cfc_direction,
    match_fish,
    match_tracks,
    score_counts,
    score_lengths,
)
from sonarmix.tracking.settings import Side
from sonarmix.workers import guarded, run_each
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

    `marks` has source, time, frame, direction, range_m and sonar_mm. `rivers` gives each source's river, if known.
    """

    tracks: Tracks
    marks: pd.DataFrame
    inputs: Mapping[str, str]
    rivers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Holds the tables of counts.csv and matches.csv, and the scores over `hours` of recordings."""

    counts: pd.DataFrame
    matches: pd.DataFrame
    count_score: CountScore
    length_score: LengthScore
    hours: float
    notes: list[Note]

    def by_river(self) -> dict[str, dict[str, float]]:
        """Return each river's numbers of recordings and of marked and counted fish, and its nMAE and F1."""
        rivers = {}
        for river, counts in self.counts.groupby("river") if "river" in self.counts else ():
            marked, counted = (counts[[f"{who}_up", f"{who}_down"]].to_numpy() for who in ("marked", "counted"))
            true, error = int(marked.sum()), int(np.abs(counted - marked).sum())
            score = CountScore(true, int(counted.sum()), true - int(counts["missed"].sum()), error)
            rivers[str(river)] = {
                "recordings": len(counts),
                "marked": true,
                "counted": score.counted,
                "nmae": score.nmae,
                "f1": score.f1,
            }
        return rivers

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
            "rivers": self.by_river(),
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
    counts = _counts(recordings, matches)
    if labelled.rivers:
        counts["river"] = counts["source"].map(labelled.rivers)
    return Evaluation(counts, matches, score, lengths, recordings["seconds"].sum() / 3600, notes)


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
    pictures = Folder(clip.frames, [clip.frames / name for name in clip.pictures])
    near_m, far_m = sorted(abs(clip.number(key)) for key in ("y_start", "y_stop"))
    scale = Scale(None, far_m, clip.number("frame_rate"), datetime(1970, 1, 1))
    if near_m == far_m:
        raise InputError("The picture starts and stops at one range. Correct it.", clip.described_in, clip.name)
    try:
        recording = FanFile(pictures, scale, may_repeat=False)
    except FanNotFoundError as error:
        # The benchmark draws each fan to fill its picture, so the metadata places one that is too dark to find.
        (width, height), middle = error.size_px, (error.size_px[0] - 1) / 2
        far_px = far_m * height / (far_m - near_m)
        field_deg = 2 * np.degrees(np.arcsin(min(width / 2 / far_px, 1)))
        stated = replace(scale, fan_px=(middle, far_px - 0.5, middle, -0.5, field_deg))
        return FanFile(pictures, stated, may_repeat=False)
    if recording.fan.turns:
        message = "The sonar is not at the bottom of these frames. Turn the frames and their boxes."
        raise InputError(message, clip.frames)
    range_end_m = recording.fan.far_px * (far_m - near_m) / recording.size_px[1]
    if abs(range_end_m / far_m - 1) < 0.01:
        return recording
    return FanFile(pictures, replace(scale, range_end_m=range_end_m), may_repeat=False)


def _boxes_shown(clip: Clip, frames: int) -> pd.DataFrame:
    """Return the boxes on a clip's pictures, with frames counted from the first, which may be in mid-clip."""
    boxes, first = read_boxes(clip.boxes), min(number_in_name(Path(name)) for name in clip.pictures)
    # Unless the metadata says how long the clip is, pictures from 0 or 1 are taken to be all of it.
    whole = clip.number("frames") if clip.states("frames") else (frames if first <= 1 else np.inf)
    renumbered = clip.boxes.name == TINY_BOXES and (boxes["frame"] < first).any() and (boxes["frame"] < frames).all()
    if frames >= whole or renumbered:
        first = 0
    if (boxes["frame"] >= max(whole, first + frames)).any():
        message = f"There are boxes up to frame {boxes['frame'].max() + 1:.0f}, but only {frames} frames."
        raise InputError(f"{message} Check that the clip is whole.", clip.boxes)
    boxes["frame"] -= first
    return boxes[boxes["frame"].between(0, frames - 1)]


def _crossings(clip: Clip, recording: FanFile, upstream: Side) -> list[tuple]:
    """Return a row of `schemas.BOX_CROSSINGS` for each boxed fish that counts by the benchmark's rule."""
    marks = []
    for _, fish in _boxes_shown(clip, recording.frames).groupby("id"):
        centres = fish[["x_px", "y_px"]].to_numpy()
        path = (centres + 0.5) / recording.size_px
        if not (side := cfc_direction(path)):
            continue
        across, y_m = path[:, 0] - 0.5, recording.metres(*centres.T)[1]
        before = np.flatnonzero(np.diff(across < 0))
        # Boxes may skip frames, so the crossing is placed between the two on either side of it.
        share = across[before] / (across[before] - across[before + 1])
        frames, ranges_m = (np.interp(before + share, range(len(fish)), values) for values in (fish["frame"], y_m))
        times = pd.Timestamp(recording.start_time) + pd.to_timedelta(frames / recording.frame_rate, "s").round("us")
        direction = "up" if side == upstream else "down"
        marks.append((clip.name, times[0], round(frames[0]), direction, ranges_m[0], np.nan, times[0], times[-1]))
    return marks


def _by_cfc_rule(tracked: TrackedRecording, recording: FanFile) -> TrackedRecording:
    """Hold the tracker's fish to the benchmark's rule too. It excuses no clip, so `no count` is a count of none."""
    crossed = [
        fish_id
        for fish_id, points in tracked.points.groupby("fish_id")
        if cfc_direction(recording.to_pixels(points[["x_m", "y_m"]].to_numpy(float)) / recording.size_px)
    ]
    fish = tracked.fish.copy()
    still = fish["counted"] & ~fish["fish_id"].isin(crossed)
    fish.loc[still, "flags"] = "no crossing"
    fish["counted"] &= ~still & (tracked.status != "no count")
    return replace(tracked, fish=fish, status="ok").without_points()


def _usual_sides(clips: Sequence[Clip]) -> dict[str, Side]:
    """Return, for each river of these clips, the side towards which its boxed fish travel on the whole."""
    rightward_px: dict[str, float] = dict.fromkeys((clip.river for clip in clips), 0)
    for clip in clips:
        # A bad file is reported when its clip is tracked.
        with suppress(InputError):
            columns = read_boxes(clip.boxes).groupby("id")["x_px"]
            rightward_px[clip.river] += (columns.last() - columns.first()).sum()
    return {river: "right" if pixels > 0 else "left" for river, pixels in rightward_px.items()}


@dataclass(frozen=True)
class _Job:
    """Tracks one clip and reads its boxes when called, in a worker."""

    upstream: Side | None
    usual_sides: Mapping[str, Side]
    min_length_mm: float

    def __call__(self, clip: Clip) -> tuple[TrackedRecording, list[tuple]]:
        stated = self.upstream or (clip.fact("upstream") if clip.states("upstream") else self.usual_sides[clip.river])
        if (side := str(stated).strip().lower()) not in ("left", "right"):
            message = f'The upstream side is "{side[:40]}". Make it left or right, or give --upstream.'
            raise InputError(message, clip.described_in, f"clip {clip.name}")
        settings = TrackSettings("left" if side == "left" else "right", self.min_length_mm)
        recording = _open(clip)
        marks = _crossings(clip, recording, settings.upstream)
        return _by_cfc_rule(track_recording(recording, settings), recording), marks


def _clip_notes(clips: Sequence[Clip], usual_sides: Mapping[str, Side], min_length_mm: float) -> Iterator[Note]:
    """Yield what was assumed, and what keeps the score from being set beside published ones."""
    for river, side in usual_sides.items():
        message = f"The metadata gives no upstream side. It is taken as {side}, the way that most boxed fish travel."
        yield Note("check", message, place=river, code="upstream-from-boxes")
    stated = ((clip, guarded(lambda one: one.number("frames"), clip)) for clip in clips)
    if partial := sum(isinstance(frames, float) and len(clip.pictures) < frames for clip, frames in stated):
        message = f"{partial} of {len(clips)} clips lack some of their frames, and are scored on those that they have."
        yield Note("warning", f"{message} Published scores are of whole clips.", code="clips-partial")
    if min_length_mm:
        message = f"The tracker counted only fish of {min_length_mm:g} mm and over, but boxed fish of any length count."
        yield Note("warning", message, code="clips-with-min-length")


def track_clips(
    clips: Sequence[Clip], *, upstream: Side | None, min_length_mm: float, jobs: int = 1, progress: Progress = silent
) -> Labelled:
    """Track CFC clips, and turn their boxes into marks with no lengths. `upstream` overrides the metadata's."""
    outcomes: dict[str, Outcome] = {}
    marks, inputs = [], {}
    progress("Tracking", 0, len(clips))
    usual_sides = _usual_sides([clip for clip in clips if not (upstream or clip.states("upstream"))])
    for clip, outcome in run_each(_Job(upstream, usual_sides, min_length_mm), clips, jobs):
        if isinstance(outcome, InputError):
            outcomes[clip.name] = outcome
        else:
            place = clip.frames if clip.name in clip.frames.parts else clip.frames / clip.name
            outcomes[clip.name], inputs[str(place)] = outcome[0], outcome[0].identity
            marks += outcome[1]
        progress("Tracking", len(outcomes), len(clips))
    inputs |= checksums(dict.fromkeys(file for clip in clips for file in (clip.boxes, clip.described_in)))
    tracks = tabulate({clip.name: (clip.frames, outcomes[clip.name]) for clip in clips})
    tracks.notes.extend(_clip_notes(clips, usual_sides, min_length_mm))
    return Labelled(tracks, schemas.BOX_CROSSINGS.from_rows(marks), inputs, {clip.name: clip.river for clip in clips})
