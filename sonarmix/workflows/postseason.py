"""Run `postseason`: read a season file, and write its estimates, report, draws and next year's history files."""

import re
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from sonarmix.errors import InputError
from sonarmix.escapement.analysis import Analysis, analyse
from sonarmix.escapement.coho import CohoCount, count_coho
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.priors import fitted_priors
from sonarmix.escapement.rules import DEFAULT_METHOD, Method, preset
from sonarmix.ledger.counts import tracked_for_postseason
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.tower_counts import read_typed
from sonarmix.notes import Note
from sonarmix.output import OwnedFiles, checksums, write_csv, write_run
from sonarmix.progress import Progress, silent
from sonarmix.report.draws import write_draws
from sonarmix.report.postseason import write_report, write_results_workbook
from sonarmix.schemas import NOTES
from sonarmix.season.design_notes import one_warning_a_cause
from sonarmix.season.inputs import input_files, load_season, shown
from sonarmix.season.season_file import SeasonFile, load_season_file
from sonarmix.tables.coho import read_coho
from sonarmix.tables.next_year import write_carcasses, write_daily_history, write_species_history
from sonarmix.workflows.fit_cache import CachedRunner

_FISH_COLUMNS = ["river", "station", "time", "direction", "sonar_mm", "true_mm", "p_chinook"]
_HISTORY_FOLDER = "history"


@dataclass(frozen=True, eq=False)
class Postseason:
    """Holds the result of `postseason`.

    Attributes:
        totals: The table of totals.csv: a row for each river and species.
        daily: The table of daily.csv: a row for each river, species and day.
        fish: The table of fish.csv: each sonar fish, with its probability of each species.
        notes: The warnings and rows left out that the report lists.
        report: The path of report.html.
        estimated_nothing: Whether there is no total at all, nor a coho count. The notes say why.
    """

    totals: pd.DataFrame
    daily: pd.DataFrame
    fish: pd.DataFrame
    notes: list[Note]
    report: Path
    estimated_nothing: bool = False


def _fish(analysis: Analysis) -> pd.DataFrame:
    """Return the table of fish.csv, which has its columns even when there are no fish."""
    shares = dict.fromkeys(f"p_{species}" for river in analysis.season.rivers for species in river.species)
    columns = dict.fromkeys(
        [*_FISH_COLUMNS, *shares, "range_m", "sonar_sd_mm", "measured_by", "line", "stratum", "label", "role"]
    )
    return analysis.estimate.fish.reindex(columns=list(columns))


def _result_tables(analysis: Analysis, notes: list[Note]) -> dict[str, pd.DataFrame]:
    """Return each table by the stem of its CSV file. Totals, daily, fish and notes are always there."""
    coho, covariance = analysis.coho, analysis.estimate.covariance
    further = {
        "covariance": covariance.assign(other_date=pd.to_datetime(covariance["other_date"]).dt.date),
        "ages": analysis.ages,
        "age_samples": analysis.age_samples,
        "tower_sonar": analysis.comparison,
        "tower_sonar_periods": analysis.pairs,
        "tower_clarity": analysis.estimate.detection,
        "plan_totals": analysis.plan.totals if analysis.plan else [],
        "coho": coho.sections if coho else [],
        **fitted_priors(analysis.fits, analysis.season.year),
    }
    return {
        "totals": analysis.totals,
        # A lower limit of 1e-298 fish is 0.
        "daily": analysis.estimate.daily.round(
            dict.fromkeys(["lower95", "upper95", "cumulative_lower95", "cumulative_upper95"], 6)
        ),
        "fish": _fish(analysis),
        **{name: table for name, table in further.items() if len(table)},
        "notes": NOTES.from_rows((note.kind, note.file, note.place, note.message, note.code) for note in notes),
    }


def _coded_days(days: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    """Return the days with their history codes: `v` if a weir or the tower counted them, else `s` if the sonar could.

    That holds whatever else went into the day's estimate. The rest are `0`, interpolated.
    """
    counted = [
        days["tower_estimate"].notna() | (days["source"] == "weir"),
        days["sonar_estimate"].notna() & river.sonar_in_totals,
    ]
    coded = days.assign(code=np.select(counted, ["v", "s"], "0"))
    return coded.dropna(subset="estimate")[["date", "estimate", "code"]]


def _tower_days(river: RiverData) -> pd.DataFrame:
    """Return the tower's raw daily counts, which the binomial model of species timing takes as its fish."""
    return (
        river.tower.groupby([river.tower["time"].dt.normalize().rename("date"), "species"])["count"].sum().reset_index()
    )


def _write_history(analysis: Analysis, files: OwnedFiles) -> None:
    """Write the history files with this season added, ready for next year's season file to name."""
    daily = analysis.estimate.daily
    for river in analysis.season.rivers:
        name = re.sub(r"\W+", "-", river.name)
        if len(river.tower):
            path = files.claim(_HISTORY_FOLDER, f"{name}_species_history", ".csv")
            write_species_history(river.species_history, _tower_days(river), path)
        for species in river.species:
            days = _coded_days(daily[(daily["river"] == river.name) & (daily["species"] == species)], river)
            if len(days):
                path = files.claim(_HISTORY_FOLDER, re.sub(r"\W+", "-", f"{name}_{species}_daily_history"), ".csv")
                history = river.daily_history[river.daily_history["species"] == species]
                write_daily_history(history, days, path, title=f"{river.name} {species}")
    if len(analysis.season.carcasses):
        write_carcasses(analysis.season.carcasses, files.claim(_HISTORY_FOLDER, "carcasses", ".csv"))


def _coho(season: SeasonFile) -> tuple[CohoCount | None, list[Note]]:
    """Read and add up the coho survey, if the season has one."""
    if not (season.coho and season.coho.survey):
        return None, []
    counts, notes = read_coho(season.coho.survey, season.year, season.coho.sections)
    if counts.empty:
        return None, [
            *notes,
            Note("check", "No coho survey is entered yet.", str(season.coho.survey.path), code="no-coho-survey"),
        ]
    coho = count_coho(counts, season.coho.sections, season.coho.name, season.coho.goal)
    if coho.not_surveyed:
        notes.append(
            Note(
                "warning",
                f"{coho.name} coho: sections {', '.join(coho.not_surveyed)} were not surveyed.",
                code="coho-sections-missed",
            )
        )
    return coho, notes


def _write_draws(analysis: Analysis, files: OwnedFiles) -> None:
    if analysis.estimate.passage:
        write_draws(analysis.estimate.passage, files.claim("draws", "passage", ".h5"))
    for label, fit in analysis.fits.items():
        write_draws(fit, files.claim("draws", re.sub(r"\W+", "-", label.lower()).strip("-"), ".h5"))


def run_postseason(
    season: SeasonFile, out_dir: Path, method: Method, seed: int, progress: Progress, truth: pd.DataFrame | None = None
) -> Postseason:
    """Do the work of `postseason` for a season file that is already loaded.

    `truth` is a simulated season's `schemas.DAILY_TRUTH` table, for the report to show beside the estimates.
    """
    inputs = input_files(season)
    files = OwnedFiles(out_dir, inputs)
    tracked = tracked_for_postseason(season, out_dir, progress)
    progress("Reading the season's tables", 0, 1)
    typed = read_typed(Ledger.beside(season.path))
    data, notes = load_season(season, tracked, preset(method, season.rules), typed=typed)
    coho, coho_notes = _coho(season)
    runner = CachedRunner(out_dir / "cache", progress)
    analysis = replace(analyse(data, method, season.rules, seed=seed, run=runner), coho=coho)

    progress("Writing the report", 0, 1)
    notes = analysis.notes + [note for station in tracked.values() for note in station.notes] + notes + coho_notes
    notes = one_warning_a_cause(notes, data.rivers)
    _write_history(analysis, files)
    notes = list(dict.fromkeys(replace(note, file=note.file and shown(note.file, season)) for note in notes))
    tables = _result_tables(analysis, notes)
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
    nothing = coho is None and bool(analysis.totals["estimate"].isna().all())
    return Postseason(tables["totals"], tables["daily"], tables["fish"], notes, report, nothing)


def postseason(
    season: str | PathLike[str],
    out: str | PathLike[str],
    *,
    method: Method = DEFAULT_METHOD,
    seed: int = 0,
    progress: Progress = silent,
) -> Postseason:
    """Estimate a season's escapement, and write its tables, report and draws.

    Args:
        season: The path of the season file.
        out: The folder for the results, and for a cache of fits that makes a rerun quick.
        method: "recommended", "plan" or "agency".
        seed: From 0 to 2**31 - 1. The same inputs and seed give the same numbers.
        progress: Called with a task's name, the steps done and the steps in all.

    Returns:
        A `Postseason`: the main tables, the notes and the report's path.

    Raises:
        InputError: If an argument or an input cannot be used. The message says where, and what to do.

    Example:
        >>> import sonarmix
        >>> from sonarmix.simulate import RiverSetup, SeasonSetup, simulate_season, write_season
        >>> setup = SeasonSetup(rivers=(RiverSetup(name="Chena", stations=()),), history_years=0)
        >>> result = sonarmix.postseason(write_season(simulate_season(setup), "simulated"), "results")
        >>> result.totals["species"].tolist()
        ['chinook', 'chum']
    """
    if method not in get_args(Method):
        raise InputError(f'"{method}" is not a method. Use one of: {", ".join(get_args(Method))}.')
    if not 0 <= seed < 2**31:
        raise InputError(f"The seed must be a whole number from 0 to {2**31 - 1}.")
    return run_postseason(load_season_file(season), Path(out), method, seed, progress)
