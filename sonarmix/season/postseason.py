"""The postseason workflow: a season file in; estimates, a report and draws out."""

import re
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import get_args

import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.escapement.analysis import Analysis, analyse
from sonarmix.escapement.coho import CohoCount, count_coho
from sonarmix.escapement.rules import DEFAULT_METHOD, Method, preset
from sonarmix.output import checksums, write_csv, write_run
from sonarmix.progress import Progress, silent
from sonarmix.report.draws import write_draws
from sonarmix.report.postseason import write_report, write_results_workbook
from sonarmix.season.cache import CachedRunner
from sonarmix.season.config import SeasonFile, load_season_file
from sonarmix.season.inputs import input_files, load_season, shown
from sonarmix.season.next_year import write_history
from sonarmix.season.outputs import OwnedFiles, result_tables
from sonarmix.season.tracked import tracked_for_postseason
from sonarmix.tables.coho import read_coho


@dataclass(frozen=True, eq=False)
class Postseason:
    """The tables of totals.csv, daily.csv and fish.csv, all that the report lists about the inputs, and its path."""

    totals: pd.DataFrame
    daily: pd.DataFrame
    fish: pd.DataFrame
    notes: list[Note]
    report: Path


def _coho(season: SeasonFile) -> tuple[CohoCount | None, list[Note]]:
    if not (season.coho and season.coho.survey):
        return None, []
    counts, notes = read_coho(season.coho.survey, season.year, season.coho.sections)
    if counts.empty:
        return None, [*notes, Note("check", "No coho survey is entered yet.", str(season.coho.survey.path))]
    coho = count_coho(counts, season.coho.sections, season.coho.name, season.coho.goal)
    if coho.not_surveyed:
        notes.append(Note("warning", f"{coho.name} coho: sections {', '.join(coho.not_surveyed)} were not surveyed."))
    return coho, notes


def _write_draws(analysis: Analysis, files: OwnedFiles) -> None:
    for label, fit in analysis.fits.items():
        write_draws(fit, files.claim("draws", re.sub(r"\W+", "-", label.lower()).strip("-"), ".h5"))


def run_postseason(
    season: SeasonFile, out_dir: Path, method: Method, seed: int, progress: Progress, truth: pd.DataFrame | None = None
) -> Postseason:
    """`truth` is a simulated season's, for the report to show beside the estimates."""
    inputs = input_files(season)
    files = OwnedFiles(out_dir, inputs)
    tracked = tracked_for_postseason(season, out_dir, progress)
    progress("Reading the season's tables", 0, 1)
    data, notes = load_season(season, tracked, preset(method, season.rules))
    coho, coho_notes = _coho(season)
    runner = CachedRunner(out_dir / "cache", progress)
    analysis = replace(analyse(data, method, season.rules, seed=seed, run=runner), coho=coho)

    progress("Writing the report", 0, 1)
    notes = analysis.notes + [note for station in tracked.values() for note in station.notes] + notes + coho_notes
    write_history(analysis, files)
    notes = list(dict.fromkeys(replace(note, file=note.file and shown(note.file, season)) for note in notes))
    tables = result_tables(analysis, notes)
    for name, table in tables.items():
        write_csv(table, files.claim("", name, ".csv"))
    _write_draws(analysis, files)
    report = files.claim("", "report", ".html")
    write_report(analysis, notes, report, truth)
    write_results_workbook(analysis, tables, notes, files.claim("", "report", ".xlsx"))
    files.remove_stale()
    digests = checksums(inputs) | {path: digest for one in tracked.values() for path, digest in one.checksums.items()}
    write_run(
        out_dir,
        "postseason",
        settings={"method": method, "rules": analysis.rules.model_dump(), "outputs": files.claimed},
        seed=seed,
        inputs={shown(path, season): digest for path, digest in digests.items()},
        diagnostics={
            "converged": all(fit.diagnostics.converged for fit in analysis.fits.values()),
            "fits": {label: asdict(fit.diagnostics) for label, fit in analysis.fits.items()},
            "fitted": runner.fitted,
            "reused": runner.reused,
        },
    )
    return Postseason(tables["totals"], tables["daily"], tables["fish"], notes, report)


def postseason(
    season: str | PathLike[str],
    out: str | PathLike[str],
    *,
    method: Method = DEFAULT_METHOD,
    seed: int = 0,
    progress: Progress = silent,
) -> Postseason:
    """Estimate the season that the file `season` describes, writing the results and a cache of fits under `out`."""
    if method not in get_args(Method):
        raise InputError(f'"{method}" is not a method. Use one of: {", ".join(get_args(Method))}.')
    if not 0 <= seed < 2**31:
        raise InputError(f"The seed must be a whole number from 0 to {2**31 - 1}.")
    return run_postseason(load_season_file(season), Path(out), method, seed, progress)
