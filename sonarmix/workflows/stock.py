"""The `stock` commands: read a case, run its method, and write the tables and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from sonarmix import stock
from sonarmix.errors import InputError, Note
from sonarmix.output import checksums, write_csv, write_run, write_text
from sonarmix.progress import Progress, silent
from sonarmix.report import stock as pages
from sonarmix.report.page import write_page
from sonarmix.tables import stock as readers
from sonarmix.tables import stock_postseason as postseason
from sonarmix.tables.source import TableSource
from sonarmix.tables.stock_cases import Case, ChapmanCase, CreelCase, ReconstructCase, RecruitCase
from sonarmix.tables.toml import load_toml


@dataclass(frozen=True)
class Outcome:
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


class _Job:
    """One run of a case: the files that it has read, and their notes."""

    def __init__(self, command: str, path: Path, case: Case) -> None:
        self.command, self.path, self.case = command, path, case
        self.inputs = [path]
        self.notes: list[Note] = []

    def keep(self, read: readers.Rows, *sources: TableSource) -> pd.DataFrame:
        self.inputs += [source.path for source in sources]
        self.notes += read[1]
        return read[0]

    def tables(self, layouts: Mapping[str, readers.Layout]) -> dict[str, pd.DataFrame]:
        sources = {name: source for name in layouts if (source := getattr(self.case, name))}
        return {name: self.keep(readers.read_stock_table(one, layouts[name]), one) for name, one in sources.items()}

    def write(self, result: Any, page: pages.Page, out_dir: Path, choices: Any = None, **record: Any) -> Outcome:
        """Every table of the result goes to a file of its name."""
        notes = self.notes + result.notes
        values = {out_dir / f"{field.name}.csv": getattr(result, field.name) for field in fields(result)}
        tables = {path: table for path, table in values.items() if isinstance(table, pd.DataFrame)}
        for path in tables:
            if path.exists() and any(path.samefile(source) for source in self.inputs):
                raise InputError("a result would overwrite this input. Choose another --out.", path)
        for path, table in tables.items():
            write_csv(table, path)
        report = out_dir / "report.html"
        title = self.case.title or self.path.stem
        write_page("stock.html", report, page=page, title=title, credit=self.case.credit, notes=notes)
        settings = self.case.model_dump() | (choices or {})
        write_run(out_dir, f"stock {self.command}", settings=settings, inputs=checksums(self.inputs), **record)
        return Outcome(page.summary, report, notes)


def run_reconstruct(path: Path, out_dir: Path) -> Outcome:
    job = _Job("reconstruct", path, load_toml(path, ReconstructCase))
    result = stock.reconstruct(**job.tables(readers.RECONSTRUCT))
    return job.write(result, pages.reconstruction_page(result), out_dir)


def run_chapman(path: Path, out_dir: Path) -> Outcome:
    case = load_toml(path, ChapmanCase)
    job = _Job("chapman", path, case)
    result = stock.mark_recapture(**job.tables(readers.CHAPMAN), years_at_sea=case.years_at_sea)
    return job.write(result, pages.mark_recapture_page(result), out_dir)


def run_creel(path: Path, out_dir: Path) -> Outcome:
    case = load_toml(path, CreelCase)
    job = _Job("creel", path, case)
    reference_type = case.reference_type and readers.label(case.reference_type)
    result = stock.creel(**job.tables(readers.creel_layouts(case.year)), reference_type=reference_type)
    return job.write(result, pages.creel_page(result), out_dir)


def run_recruit(
    path: Path, out_dir: Path, *, goal: tuple[float, float] | None, draws: int, seed: int, progress: Progress = silent
) -> Outcome:
    case = load_toml(path, RecruitCase)
    job = _Job("recruit", path, case)
    years, ages = _yearly_table(job, case), _age_table(job, case)
    settings = stock.RecruitSettings(
        **{field.name: getattr(case, field.name) for field in fields(stock.RecruitSettings)}
    )
    # An unusable folder should be found before the fit, not after it.
    out_dir.mkdir(parents=True, exist_ok=True)
    progress("Fitting the stock-recruit model", 0, 2)
    result = stock.recruit(years=years, ages=ages, settings=settings, goal=goal or case.goal, draws=draws, seed=seed)
    progress("Writing the report", 1, 2)
    diagnostics = vars(result.fit.diagnostics) | {"converged": result.fit.diagnostics.converged}
    choices = {"goal": result.goal, "draws": draws}
    return job.write(result, pages.recruit_page(result), out_dir, choices, seed=seed, diagnostics=diagnostics)


def _yearly_table(job: _Job, case: RecruitCase) -> pd.DataFrame:
    """The case's own table, with postseason's totals in the years where it has none."""
    own = job.tables({"years": readers.years_layout(case.indices)}).get("years")
    if not (case.postseason and case.postseason.totals):
        return own
    files, series = postseason.result_files(case.postseason.totals, "totals.csv"), case.postseason.measures
    totals = job.keep(postseason.read_totals(files, case.postseason), *files)
    if own is None:
        return totals
    postseason.refuse_second(pd.concat([own, totals]).dropna(subset=series), ["year"], f"the {series} estimate")
    # An uncertainty with no estimate beside it must not be taken for that of postseason's total.
    unmeasured = own[series].isna() if series in own else pd.Series(True, own.index)
    own.loc[unmeasured, own.columns.intersection([f"{series}_cv", f"{series}_se"])] = None
    return own.set_index("year").combine_first(totals.set_index("year")).reset_index()


def _age_table(job: _Job, case: RecruitCase) -> pd.DataFrame:
    tables = [job.keep(readers.read_age_counts(case.ages), case.ages)] if case.ages else []
    if case.postseason and case.postseason.ages:
        files = postseason.result_files(case.postseason.ages, "ages.csv")
        tables.append(job.keep(postseason.read_ages(files, case.postseason), *files))
    tables = [table.dropna(subset=table.filter(like="age").columns, how="all") for table in tables]
    # An age that one table lacks was not found in its samples.
    columns = pd.concat(tables).columns
    ages = pd.concat([table.reindex(columns=columns, fill_value=0.0) for table in tables], ignore_index=True)
    postseason.refuse_second(ages, ["year"], "an age composition")
    return ages
