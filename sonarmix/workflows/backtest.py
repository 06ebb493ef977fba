"""Run `backtest`: test each method's gap filling on a season file's daily history, and write the scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.escapement.backtest import MIN_COUNTED_DAYS, Backtest, score
from sonarmix.escapement.data import SeasonData
from sonarmix.escapement.plan.modelled_days import has_history
from sonarmix.escapement.rules import Method, preset
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.tower_counts import read_typed
from sonarmix.notes import Note
from sonarmix.output import OwnedFiles, checksums, write_csv, write_run
from sonarmix.progress import Progress, silent
from sonarmix.report.backtest import write_backtest_report
from sonarmix.season.inputs import input_files, load_season, shown
from sonarmix.season.season_file import load_season_file
from sonarmix.workflows.fit_cache import CachedRunner


@dataclass(frozen=True, eq=False)
class BacktestResult:
    """Holds the tables of scores.csv and stretches.csv, the warnings, and the page's path."""

    scores: pd.DataFrame
    stretches: pd.DataFrame
    notes: list[Note]
    report: Path


def _species_to_test(season: SeasonData, asked: Sequence[str], path: Path) -> list[str]:
    """Return the species asked for, or all that have a history; refuse one that has none."""
    known = list(dict.fromkeys(name for river in season.rivers for name in river.species if has_history(river, name)))
    if not known:
        raise InputError("A backtest needs past years' daily counts. Give a river its `daily_history`.", path)
    for name in asked:
        if name.lower() not in known:
            raise InputError(f'No river has a `daily_history` of "{name}". Choose from: {", ".join(known)}.', path)
    return list(dict.fromkeys(name.lower() for name in asked)) or known


def backtest(
    path: Path,
    out_dir: Path,
    *,
    methods: Sequence[Method],
    species: Sequence[str] = (),
    folds: int = 4,
    seed: int = 0,
    progress: Progress = silent,
) -> BacktestResult:
    """Backtest `methods` on the season file at `path`, and write the tables and the page to `out_dir`.

    Past years are dealt into `folds`. Without `species`, every species that has a daily history is tested.
    """
    season = load_season_file(path)
    inputs = input_files(season)
    files = OwnedFiles(out_dir, inputs)
    data, _ = load_season(season, typed=read_typed(Ledger.beside(season.path)))
    rules = {method: preset(method, season.rules) for method in methods}
    study = Backtest(
        methods=rules, folds=folds, seed=seed, run=CachedRunner(out_dir / "cache", progress), progress=progress
    )
    tested = _species_to_test(data, species, path)
    tables, notes_of = zip(*(study.of(data, name) for name in tested), strict=True)
    notes = [note for of_species in notes_of for note in of_species]
    if all(table.empty for table in tables):
        message = (
            f"Nothing can be tested. The `daily_history` needs a year with {MIN_COUNTED_DAYS} counted days between "
            "`start` and `end`, and another year to learn from."
        )
        raise InputError(message, path)
    cases = pd.concat([table for table in tables if len(table)], ignore_index=True)
    for method, unfilled in cases.loc[cases["estimate"].isna(), "method"].value_counts().items():
        message = (
            f"`{method}` could not fill {unfilled} of the {len(cases) // len(rules):,} stretches. They are left out "
            "of every method's scores."
        )
        notes.append(Note("warning", message, code="stretches-unfilled"))
    scores, report = score(cases), files.claim("", "backtest", ".html")
    write_csv(cases, files.claim("", "stretches", ".csv"))
    write_csv(scores, files.claim("", "scores", ".csv"))
    write_backtest_report(scores, cases, folds, notes, report)
    settings = {"methods": {method: of.model_dump() for method, of in rules.items()}, "species": tested, "folds": folds}
    digests = {shown(name, season): digest for name, digest in checksums(inputs).items()}
    write_run(out_dir, "backtest", settings=settings | {"outputs": files.claimed}, seed=seed, inputs=digests)
    return BacktestResult(scores, cases, notes, report)
