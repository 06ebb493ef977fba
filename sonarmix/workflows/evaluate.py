"""The tracker's fish beside those that people marked on the same recordings: scores, tables and a report."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.output import to_json, write_csv, write_run, write_text
from sonarmix.report.evaluate import write_evaluation
from sonarmix.tracking import TRACKER_VERSION
from sonarmix.tracking.scoring import CountScore, LengthScore, match_fish, match_tracks, score_counts, score_lengths
from sonarmix.workflows.track_tables import Tracks

SCORES_FORMAT_VERSION = 1
_PLACE = ["source", "time", "frame", "direction", "range_m"]
_SHORT = "the person measured it as too short"


@dataclass(frozen=True)
class Rules:
    """A person marks a fish anywhere in its pass, so a mark may be seconds from the tracker's crossing."""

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
    """Tracked recordings, and people's `marks` on them: source, time, frame, direction, range_m and sonar_mm."""

    tracks: Tracks
    marks: pd.DataFrame
    inputs: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Evaluation:
    counts: pd.DataFrame
    matches: pd.DataFrame
    count_score: CountScore
    length_score: LengthScore
    hours: float
    notes: list[Note]

    def scores(self) -> dict[str, object]:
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
    if out.is_file():
        raise InputError("This is a file. Name a folder for the results.", out)
    if not overwrite and any((out / name).exists() for name in ("run.json", "report.html")):
        raise InputError("This folder already holds results. Choose another, or use --overwrite.", out)


def _matches(truth: pd.DataFrame, short: pd.DataFrame, tracks: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """A row for each marked fish and each false one. `sonar_mm` is the person's length, `tracker_mm` the tracker's."""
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
    outcome, direction = matches["outcome"], matches["direction"]
    tallies = {
        **{f"marked_{way}": (outcome != "false") & (direction == way) for way in ("up", "down")},
        **{f"counted_{way}": (outcome != "missed") & (direction == way) for way in ("up", "down")},
        **{name: outcome == name for name in ("missed", "false")},
    }
    by_source = pd.DataFrame(tallies).groupby(matches["source"]).sum().reindex(recordings["source"], fill_value=0)
    return recordings[["source", "seconds"]].join(by_source, on="source").reset_index(drop=True)


def compare(labelled: Labelled, rules: Rules) -> Evaluation:
    """Recordings that are unreadable or have no count are listed, not scored: a season would not use them either."""
    recordings, marks, notes = labelled.tracks.recordings, labelled.marks, list(labelled.tracks.notes)
    for row in recordings[recordings["up"].isna()].itertuples():
        lost = (marks["source"] == row.source).sum()
        notes.append(Note("warning", f"Not scored ({row.status}), and so neither are its {lost} marks.", row.path))
    recordings = recordings[recordings["up"].notna()]
    if recordings.empty:
        raise InputError(f"No recording could be counted, so there is nothing to score. {notes[0]}")
    marks = marks[marks["source"].isin(recordings["source"])].reset_index(drop=True)
    short, undirected = marks["sonar_mm"] < rules.min_length_mm, marks["direction"] == "none"
    for left_out, why in ((short, f"under {rules.min_length_mm:g} mm"), (undirected & ~short, "without a direction")):
        if left_out.any():
            notes.append(Note("left out", f"{left_out.sum()} of the marked fish are {why}."))
    tracks = labelled.tracks.fish[labelled.tracks.fish["source"].isin(recordings["source"])]
    truth = marks[~short & ~undirected]
    matches = _matches(truth, marks[short], tracks, rules)
    score = score_counts(truth, tracks[tracks["counted"]], int((matches["outcome"] == "matched").sum()))
    turned = truth.assign(direction=truth["direction"].map({"up": "down", "down": "up"}))
    counted = tracks[tracks["counted"]]
    if len(match_fish(turned, counted, within_s=rules.within_s, within_m=rules.within_m)) > max(score.matched, 1):
        notes.append(Note("warning", "Most fish match only with their directions swapped. Check the upstream side."))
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
