"""The postseason report: one HTML page and one workbook."""

from pathlib import Path
from typing import Any

import pandas as pd

from sonarmix.errors import Note
from sonarmix.escapement.analysis import Analysis
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.recommended import differences
from sonarmix.report import season_plots as plots
from sonarmix.report import season_tables as tables
from sonarmix.report.audit import audit_table
from sonarmix.report.page import notes_table, write_page
from sonarmix.report.workbook import write_workbook


def _of(table: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    return table[table["river"] == river.name] if len(table) else table


def _river_section(analysis: Analysis, river: RiverData, truth: pd.DataFrame | None) -> dict[str, Any]:
    estimate = analysis.estimate
    daily, fish, curve = (_of(table, river) for table in (estimate.daily, estimate.fish, estimate.run_curve))
    components, shares = _of(estimate.components, river), _of(estimate.species_curve, river)
    comparison, ages = _of(analysis.comparison, river), _of(analysis.ages, river)
    by_day = comparison["by"] == "day"
    truncated = analysis.method == "recommended"
    return {
        "river": river,
        "daily": plots.daily_passage(river, daily, None if truth is None else _of(truth, river)),
        "days": tables.daily_table(daily),
        "cumulative": plots.cumulative_run(river, daily, _of(analysis.totals, river)),
        "run_timing": plots.run_timing(river, daily, curve) if len(curve) else None,
        "species": plots.species_split(river, fish, components, shares, truncated)
        if len(fish) and len(shares)
        else None,
        "pairing": plots.tower_against_sonar(comparison) if len(comparison) else None,
        "comparison": tables.comparison_table(comparison[~by_day]) if len(comparison) else None,
        "comparison_days": tables.comparison_table(comparison[by_day]) if len(comparison) else None,
        "audit": audit_table(river.audit),
        "composition": [
            (sample, tables.ages_table(ages[ages["species"] == sample["species"]]))
            for sample in _of(analysis.age_samples, river).to_dict("records")
        ],
    }


def write_report(analysis: Analysis, notes: list[Note], path: Path, truth: pd.DataFrame | None = None) -> None:
    """`truth` is for simulated seasons: the `fish` that really passed, by `river`, `species` and `date`."""
    totals, plan = analysis.totals, analysis.plan
    write_page(
        "postseason.html",
        path,
        analysis=analysis,
        notes=notes,
        chance=tables.chance,
        unconverged=analysis.unconverged,
        totals=tables.totals_table(totals) if len(totals) else None,
        truth=None if truth is None else tables.truth_table(totals, truth),
        beside=tables.beside_plan(totals, plan.totals) if plan else None,
        differences=differences(analysis.estimate, plan) if plan else None,
        sections=[_river_section(analysis, river, truth) for river in analysis.season.rivers],
        diagnostics=tables.diagnostics_table(analysis),
        lines=tables.lines_table(analysis),
        rules=tables.rules_table(analysis),
    )


def write_results_workbook(analysis: Analysis, results: dict[str, pd.DataFrame], notes: list[Note], path: Path) -> None:
    """`results` are the tables that also go out as CSV, by name."""
    sheets = {name.replace("_", " ").capitalize(): table for name, table in results.items() if name != "notes"}
    used = {f"{name} used" if name in sheets else name: table for name, table in analysis.estimate.tables.items()}
    about = {
        "Diagnostics": tables.diagnostics_table(analysis),
        "Calibration": tables.lines_table(analysis),
        "Rules": tables.rules_table(analysis),
        "Warnings and rows left out": notes_table(notes),
    }
    write_workbook({name: table for name, table in (sheets | used | about).items() if len(table)}, path)
