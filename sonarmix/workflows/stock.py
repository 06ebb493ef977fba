"""The `stock` commands: read a case, run its method, and write the tables and the report."""

from dataclasses import dataclass, fields
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from sonarmix import stock
from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.output import checksums, write_csv, write_run, write_text
from sonarmix.progress import Progress, silent
from sonarmix.report import stock as pages
from sonarmix.report.page import write_page
from sonarmix.tables.reading.toml import load_toml
from sonarmix.tables.stock import (
    CHAPMAN,
    RECONSTRUCT,
    Case,
    CaseTables,
    ChapmanCase,
    CreelCase,
    ReconstructCase,
    RecruitCase,
    creel_layouts,
    label,
    read_recruit_tables,
    read_tables,
)


@dataclass(frozen=True)
class Outcome:
    """Holds what a command prints: the lines of its summary, its report's path and its notes."""

    summary: list[str]
    report: Path
    notes: list[Note]


def copy_example(name: str, folder: Path) -> Path:
    """Put a shipped case in `folder` and return its case file. A copy that has since been edited is not replaced."""
    files = {
        folder / file.name: file.read_text(encoding="utf-8")
        for file in (resources.files(stock) / "examples" / name).iterdir()
    }
    for path, text in files.items():
        if path.exists() and path.read_bytes() != text.encode("utf-8"):
            raise InputError("this is not the example's file, and would be overwritten. Choose another --out.", path)
    for path, text in files.items():
        write_text(text, path)
    return folder / "case.toml"


def run_recruit(
    path: Path, out_dir: Path, *, goal: tuple[float, float] | None, draws: int, seed: int, progress: Progress = silent
) -> Outcome:
    """Fit the stock-recruit case file at `path`, and write the results. `goal` overrides the case's own."""
    case = load_toml(path, RecruitCase)
    inputs = read_recruit_tables(case)
    settings = stock.RecruitSettings(
        **{field.name: getattr(case, field.name) for field in fields(stock.RecruitSettings)}
    )
    # An unusable folder should be found before the fit, not after it.
    out_dir.mkdir(parents=True, exist_ok=True)
    progress("Fitting the stock-recruit model", 0, 2)
    result = stock.recruit(**inputs.tables, settings=settings, goal=goal or case.goal, draws=draws, seed=seed)
    progress("Writing the report", 1, 2)
    diagnostics = vars(result.fit.diagnostics) | {"converged": result.fit.diagnostics.converged}
    record = {"settings": {"goal": result.goal, "draws": draws}, "seed": seed, "diagnostics": diagnostics}
    return _Job("recruit", path, case, inputs, out_dir).write(result, pages.recruit_page(result), **record)


def run_reconstruct(path: Path, out_dir: Path) -> Outcome:
    """Reconstruct the runs of the case file at `path`, and write the results."""
    case = load_toml(path, ReconstructCase)
    inputs = read_tables(case, RECONSTRUCT)
    result = stock.reconstruct(**inputs.tables)
    return _Job("reconstruct", path, case, inputs, out_dir).write(result, pages.reconstruction_page(result))


def run_chapman(path: Path, out_dir: Path) -> Outcome:
    """Estimate abundance from the mark-recapture case file at `path`, and write the results."""
    case = load_toml(path, ChapmanCase)
    inputs = read_tables(case, CHAPMAN)
    result = stock.mark_recapture(**inputs.tables, years_at_sea=case.years_at_sea)
    return _Job("chapman", path, case, inputs, out_dir).write(result, pages.mark_recapture_page(result))


def run_creel(path: Path, out_dir: Path) -> Outcome:
    """Expand the creel survey of the case file at `path`, and write the results."""
    case = load_toml(path, CreelCase)
    inputs = read_tables(case, creel_layouts(case.year))
    result = stock.creel(**inputs.tables, reference_type=case.reference_type and label(case.reference_type))
    return _Job("creel", path, case, inputs, out_dir).write(result, pages.creel_page(result))


@dataclass(frozen=True)
class _Job:
    """Holds what one command read, and where its results go."""

    command: str
    path: Path
    case: Case
    inputs: CaseTables
    out_dir: Path

    def write(self, result: Any, page: pages.Page, **record: Any) -> Outcome:
        """Write each table of the result to a file of its name, then the report. `record` adds to run.json."""
        notes, read = self.inputs.notes + result.notes, [self.path, *self.inputs.files]
        values = {self.out_dir / f"{name}.csv": value for name, value in vars(result).items()}
        tables = {path: table for path, table in values.items() if isinstance(table, pd.DataFrame)}
        for path in tables:
            if path.exists() and any(path.samefile(file) for file in read):
                raise InputError("a result would overwrite this input. Choose another --out.", path)
        for path, table in tables.items():
            write_csv(table, path)
        report, title = self.out_dir / "report.html", self.case.title or self.path.stem
        write_page("stock.html", report, page=page, title=title, credit=self.case.credit, notes=notes)
        record["settings"] = self.case.model_dump() | record.get("settings", {})
        write_run(self.out_dir, f"stock {self.command}", inputs=checksums(read), **record)
        return Outcome(page.summary, report, notes)
