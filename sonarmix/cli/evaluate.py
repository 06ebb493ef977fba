"""`sonarmix evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sonarmix.cli import console
from sonarmix.errors import InputError

if TYPE_CHECKING:
    from sonarmix.workflows.evaluate import Evaluation


def evaluate(
    context: typer.Context,
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Recordings, or folders to search.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the scores and the report go.")],
    marks: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Technicians' marks: a file, a folder or a quoted pattern.")
    ] = None,
    match: Annotated[str | None, typer.Option(metavar="TEXT", help="Only marks whose path holds this text.")] = None,
    cfc: Annotated[bool, typer.Option("--cfc", help="PATH holds clips in the Caltech Fish Counting layout.")] = False,
    annotations: Annotated[
        Path | None, typer.Option(metavar="DIR", help="CFC: where the gt.txt files are [default: below PATH].")
    ] = None,
    metadata: Annotated[
        Path | None, typer.Option(metavar="PATH", help="CFC: the JSON file, or a folder of them [default: below PATH].")
    ] = None,
    key: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=KEY",
            help="CFC: the metadata's key for name, frame_rate, y_start, y_stop, upstream or frames.",
        ),
    ] = None,
    upstream: Annotated[
        Literal["left", "right"] | None,
        typer.Option(case_sensitive=False, help="The side that upstream fish swim towards [CFC: from the metadata]."),
    ] = None,
    min_length: Annotated[
        float,
        typer.Option(metavar="MM", help="Score fish of this length and over. With --cfc, all unless this is given."),
    ] = 450,
    within_s: Annotated[float, typer.Option(metavar="S", help="How far in time a mark may be from its track.")] = 10,
    within_m: Annotated[float, typer.Option(metavar="M", help="How far in range a mark may be from its track.")] = 1,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Files tracked at once [default: one a core, up to 4].")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the results in DIR.")] = False,
) -> None:
    """Score the tracker against people's marks on the same recordings."""
    if bool(marks) == bool(cfc or annotations or metadata or key):
        raise InputError("Give either --marks with the technicians' marks, or --cfc for clips in the CFC layout.")
    if marks and not upstream:
        raise InputError("Give --upstream left or --upstream right, as for sonarmix track.")
    from sonarmix.tables.cfc import find_clips, metadata_keys
    from sonarmix.tables.marks import read_marks
    from sonarmix.tracking import TrackSettings
    from sonarmix.workers import default_jobs
    from sonarmix.workflows import evaluate as workflow
    from sonarmix.workflows.evaluate import track_clips, track_marked

    # The benchmark counts fish of every length.
    if not marks and getattr(context.get_parameter_source("min_length"), "name", "") == "DEFAULT":
        min_length = 0
    rules, jobs = workflow.Rules(min_length, within_s, within_m), jobs or default_jobs()
    workflow.check_out(out, overwrite)
    settings: dict[str, object] = {"upstream": upstream}
    with console.progress_bar() as progress:
        if marks and upstream:
            settings["match"], people = match, read_marks(marks, match=match)
            labelled = track_marked(paths, people, TrackSettings(upstream, min_length), jobs=jobs, progress=progress)
        else:
            settings["keys"] = keys = metadata_keys(key or [])
            clips, notes = find_clips(paths, annotations=annotations, metadata=metadata, keys=keys)
            labelled = track_clips(clips, upstream=upstream, min_length_mm=min_length, jobs=jobs, progress=progress)
            labelled.tracks.notes.extend(notes)
    evaluation = workflow.evaluate(labelled, rules, out, settings)
    _print_summary(evaluation)
    console.out.print(f"Wrote report.html, scores.json, counts.csv, matches.csv and run.json in {out}")
    console.finish(evaluation.notes)


def _print_summary(evaluation: "Evaluation") -> None:
    from sonarmix.report.page import number, percent

    counts, lengths = evaluation.count_score, evaluation.length_score
    console.out.print(
        f"Recordings scored: {len(evaluation.counts)}. Fish marked: {counts.true}; counted: {counts.counted}."
    )
    errors = f"missed {counts.missed}; false {counts.false}"
    console.out.print(f"nMAE {percent(counts.nmae, 1)}; {errors}; F1 {number(counts.f1, 3)}.")
    for river, score in evaluation.by_river().items():
        tally = f"{score['marked']} marked and {score['counted']} counted in {score['recordings']} clips"
        console.out.print(f"  {river}: nMAE {percent(score['nmae'], 1)}; {tally}.")
    if lengths.fish:
        spread = f"mean {number(lengths.bias_mm)} mm, SD {number(lengths.sd_mm)} mm"
        console.out.print(f"Length, tracker less person, over {lengths.fish} fish: {spread}.")
    if left_out := sum(note.kind == "left out" for note in evaluation.notes):
        console.out.print(f"The report has {left_out} notes on what was left out.")
