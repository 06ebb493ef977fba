"""Write the postseason report, one HTML page and one workbook, with its tables worded for people."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.analysis import Analysis
from sonarmix.escapement.data import RiverData, species_label
from sonarmix.escapement.rules import Rules, preset
from sonarmix.escapement.totals import SOURCES
from sonarmix.inference.fit import MAX_RHAT, MIN_ESS, Diagnostics
from sonarmix.notes import Note, thin_warnings
from sonarmix.report import postseason_plots as plots
from sonarmix.report import postseason_text as text
from sonarmix.report.audit import audit_table
from sonarmix.report.page import MISSING, notes_table, number, percent, write_page
from sonarmix.report.workbook import write_workbook

_GROUP_WORDS = {"all": "All", "species": "{}", "clarity": "Clarity {}", "week": "Week from {}", "day": "{}"}


def _between(lower: Iterable[float], upper: Iterable[float], digits: int = 0) -> list[str]:
    """Word each pair of limits as "lower to upper"."""
    return [
        MISSING if pd.isna(low) else f"{number(low, digits)} to {number(high, digits)}".replace("inf", "no limit")
        for low, high in zip(lower, upper, strict=True)
    ]


def _runs(totals: pd.DataFrame) -> pd.Series:
    """Name each total's run, such as "Salcha Chinook"."""
    return totals["river"] + " " + totals["species"].map(species_label)


def _totals_table(totals: pd.DataFrame) -> pd.DataFrame:
    """Return the totals with their precision, and the share of each source that served any."""
    shares = {source.capitalize(): totals[f"share_{source}"] for source in SOURCES}
    return pd.DataFrame(
        {
            "Run": _runs(totals) + totals["partial"].map({True: " (partial)", False: ""}),
            "Estimate": totals["estimate"].round(),
            "SE": totals["se"].round(),
            "95% interval": _between(totals["lower95"], totals["upper95"]),
            "Within": totals["relative_precision"].map(percent),
            "15% objective": totals["precision_met"].map({True: "met", False: "not met"}).where(totals["se"].notna()),
            **{name: share.map(percent) for name, share in shares.items() if (share.fillna(0) != 0).any()},
        }
    )


def _truth_table(totals: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return a simulated season's totals beside the fish that really passed."""
    both = totals.merge(truth.groupby(["river", "species"], as_index=False)["fish"].sum())
    return pd.DataFrame(
        {
            "Run": _runs(both),
            "Truth": both["fish"],
            "Estimate": both["estimate"].round(),
            "95% interval": _between(both["lower95"], both["upper95"]),
            "Holds the truth": both["fish"].between(both["lower95"], both["upper95"]),
        }
    )


def recorded_table(fish: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return each run's net fish that really passed while the sonars recorded, beside those that were counted.

    Unlike the totals, this owes nothing to the luck of which minutes were sampled. `fish` is the table of fish.csv,
    and `truth` a `schemas.DAILY_TRUTH` table.
    """
    runs = truth.groupby(["river", "species"], as_index=False)["recorded"].sum()
    sign = fish["direction"].map({"up": 1, "down": -1})
    counted = [(sign * fish[f"p_{run.species}"])[fish["river"] == run.river].sum() for run in runs.itertuples()]
    return pd.DataFrame({"Run": _runs(runs), "Passed": runs["recorded"], "Counted": pd.Series(counted).round()})


def _beside_plan(totals: pd.DataFrame, plan: pd.DataFrame) -> pd.DataFrame:
    """Return the recommended totals beside the plan's."""
    plan = totals[["river", "species"]].merge(plan, how="left")
    return pd.DataFrame(
        {
            "Run": _runs(totals),
            "Recommended": totals["estimate"].round(),
            "95% interval": _between(totals["lower95"], totals["upper95"]),
            "Plan": plan["estimate"].round(),
            **({"Plan is partial": plan["partial"]} if plan["partial"].any() else {}),
            "Plan's 95% interval": _between(plan["lower95"], plan["upper95"]),
            "Difference": (totals["estimate"].round() - plan["estimate"].round()),
        }
    )


def _daily_table(daily: pd.DataFrame) -> pd.DataFrame:
    """Return one run's days, without the columns that it has nothing in."""
    table = pd.DataFrame(
        {
            "Date": daily["date"],
            "Source": daily["source"],
            "Periods": daily["periods"],
            "Estimate": daily["estimate"].round(),
            "SE": (daily["variance"] ** 0.5).round(),
            "95% interval": _between(daily["lower95"], daily["upper95"]),
            "So far": daily["cumulative"].round(),
            "SE so far": daily["cumulative_se"].round(),
            "Tower alone": daily["tower_estimate"].round(),
            "Sonar alone": daily["sonar_estimate"].round(),
            "By length alone": daily["large_estimate"].round(),
        }
    )
    return table.dropna(axis=1, how="all")


def _large_table(daily: pd.DataFrame, large_mm: float) -> pd.DataFrame | None:
    """Return the sonar's Chinook by the length rule beside those by the mixture, over the days that have both."""
    days = daily.dropna(subset=["large_estimate", "sonar_estimate"])
    if days.empty:
        return None
    return pd.DataFrame(
        {
            "Sonar days": [len(days)],
            "Chinook by the mixture": days["sonar_estimate"].sum().round(),
            f"Fish of {large_mm:g} mm and over": days["large_estimate"].sum().round(),
            "SE of those": round(days["large_variance"].sum(skipna=False) ** 0.5, 0),
        }
    )


def _detection_table(detection: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Clarity": detection["clarity"].map(lambda rating: "unrated" if pd.isna(rating) else f"{rating:g}"),
            "Paired periods": detection["periods"],
            "The tower sees": detection["seen"].map(percent),
            "95% interval": detection["lower95"].map(percent) + " to " + detection["upper95"].map(percent),
        }
    )


def _comparison_table(comparison: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Periods of": [_GROUP_WORDS[row.by].format(row.group).capitalize() for row in comparison.itertuples()],
            "Periods": comparison["periods"],
            "Tower": comparison["tower"].round(),
            "Sonar": comparison["sonar"].round(),
            "Sonar over tower": comparison["ratio"].map(lambda ratio: number(ratio, 2).replace("inf", MISSING)),
            "95% interval": _between(comparison["lower95"], comparison["upper95"], 2),
            "Disagree": comparison["disagree"],
        }
    )


def _ages_table(ages: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Sex": ages["sex"].replace("all", "both"),
            "Age": ages["age"],
            "Sampled": ages["samples"],
            "Share": ages["proportion"].map(lambda share: percent(share, 1)),
            "SE of share": ages["proportion_se"].map(lambda share: percent(share, 1)),
            "Fish": ages["estimate"].round(),
            "SE of fish": ages["se"].round(),
            "Mean length (mm)": ages["mean_length_mm"].round(),
            "SE of length": ages["mean_length_se_mm"].round(),
        }
    )


def _diagnostics_row(label: str, found: Diagnostics) -> dict[str, Any]:
    """Return a fit's row. An approximation has searches in place of chains."""
    chains = {
        "Largest R-hat": f"{found.max_rhat:.4f}",
        "Least ESS, bulk": round(found.min_ess_bulk, 0),
        "Least ESS, tails": found.min_ess_tail and round(found.min_ess_tail, 0),
        "Divergences": found.divergences,
    }
    searches = "; ".join(
        f"{search.what}, {search.steps}{'' if search.settled else ' (its cap)'}"
        for search in found.searches
        if search.steps
    )
    return {
        "Model": label,
        **(dict.fromkeys(chains) if found.searches else chains),
        "Steps to find": searches or None,
        "Draws": found.draws,
        "Converged": found.converged,
    }


def _diagnostics_table(analysis: Analysis) -> pd.DataFrame:
    rows = [_diagnostics_row(label, fit.diagnostics) for label, fit in analysis.fits.items()]
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _rules_table(analysis: Analysis) -> pd.DataFrame:
    """Return every rule with its value, its meaning, and whether the season file set it."""
    usual, used = preset(analysis.method).model_dump(), analysis.rules.model_dump()
    rows = [
        (
            name,
            _as_typed(value),
            Rules.model_fields[name].description,
            "preset" if value == usual[name] else "season file",
        )
        for name, value in used.items()
    ]
    return pd.DataFrame(rows, columns=["Rule", "Value", "Meaning", "Set by"])


def _as_typed(value: object) -> str:
    """Word a rule's value much as a season file gives it."""
    if isinstance(value, tuple):
        return str(list(value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _lines_table(analysis: Analysis) -> pd.DataFrame:
    """Return which calibration each station's fish were read with, on the rivers where lengths were fitted."""
    rows = [
        (
            river.name,
            station,
            "people" if who == "person" else "the tracker",
            len(fish),
            analysis.season.lines[line].describe(),
        )
        for river in analysis.season.rivers
        if len(_of(analysis.estimate.components, river))
        for (station, who, line), fish in river.fish.groupby(["station", "measured_by", "line"])
    ]
    return pd.DataFrame(rows, columns=["River", "Station", "Measured by", "Targets", "Calibration line (mm)"])


def _of(table: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    """Return one river's rows."""
    return table[table["river"] == river.name] if len(table) else table


def _river_section(analysis: Analysis, river: RiverData, truth: pd.DataFrame | None) -> dict[str, Any]:
    """Return the plots and tables of one river's part of the page; None for those that it lacks."""
    estimate = analysis.estimate
    daily, fish, curve = (_of(table, river) for table in (estimate.daily, estimate.fish, estimate.run_curve))
    components, shares = _of(estimate.components, river), _of(estimate.species_curve, river)
    comparison, ages = _of(analysis.comparison, river), _of(analysis.ages, river)
    totals, pairs, detection = (_of(table, river) for table in (analysis.totals, analysis.pairs, estimate.detection))
    by_day, known = comparison["by"] == "day", daily["estimate"].notna().any()
    if len(river.species) == 1:
        comparison, by_day = (rows[comparison["by"] != "species"] for rows in (comparison, by_day))
    truncated, measured = analysis.method == "recommended", len(components) and fish["sonar_mm"].notna().any()
    filled = not daily["source"].isin(["weir", "estimated", "missing"]).all()
    past_years = any(len(plots.past_years(river, species)) for species in river.species)
    return {
        "river": river,
        "scope": text.scope_sentences(analysis, river),
        "daily": plots.daily_passage(river, daily, None if truth is None else _of(truth, river)) if known else None,
        "cut_short": any(plots.runs_off_the_top(days) for _, days in daily.groupby("species")),
        "days": [
            (species, _daily_table(days))
            for species, days in daily.groupby("species", sort=False)
            if days[["estimate", "sonar_estimate"]].notna().any(axis=None)
        ],
        "cumulative": plots.cumulative_run(river, daily, totals) if known else None,
        "cumulative_caption": text.cumulative_caption(totals, past_years),
        "run_timing": plots.run_timing(river, daily, curve) if len(curve) and filled else None,
        "species": plots.species_split(river, fish, components if measured else components[:0], shares, truncated)
        if len(fish) and len(shares)
        else None,
        "measured": measured,
        "large": _large_table(daily, analysis.rules.large_mm) if measured else None,
        "pairing": plots.tower_against_sonar(comparison) if len(comparison) else None,
        "periods": plots.paired_periods(pairs) if len(pairs) else None,
        "detection": _detection_table(detection) if len(detection) else None,
        "comparison": _comparison_table(comparison[~by_day]) if len(comparison) else None,
        "comparison_days": _comparison_table(comparison[by_day]) if len(comparison) else None,
        "audit": audit_table(river.audit),
        "audit_use": text.audit_sentence(analysis, river),
        "composition": [
            (sample, _ages_table(ages[ages["species"] == sample["species"]]))
            for sample in _of(analysis.age_samples, river).to_dict("records")
        ],
    }


def _by_cause(warnings: list[Note]) -> list[list[Note]]:
    """Gather the warnings of each code, to share a box."""
    causes: dict[object, list[Note]] = {}
    for note in warnings:
        causes.setdefault(note.code or note, []).append(note)
    return list(causes.values())


def write_report(analysis: Analysis, notes: list[Note], path: Path, truth: pd.DataFrame | None = None) -> None:
    """Write the page to `path`. `truth` is a simulated season's `schemas.DAILY_TRUTH` table."""
    totals, plan = analysis.totals, analysis.plan
    plan = plan if plan and totals["estimate"].notna().any() else None
    differences = text.differences(analysis, plan) if plan else None
    plan_notes = [note for note in plan.notes if note.kind == "warning" and note not in notes] if plan else []
    notes = list(map(text.for_reading, notes))
    warnings = thin_warnings(notes, listed_in="notes.csv")
    write_page(
        "postseason.html",
        path,
        analysis=analysis,
        notes=notes,
        rivers=text.listed(river.name for river in analysis.season.rivers),
        cards=list(map(text.card, totals.to_dict("records"))),
        causes=_by_cause(warnings.shown),
        plan_notes=list(map(text.for_reading, plan_notes)),
        limits={"rhat": MAX_RHAT, "ess": MIN_ESS},
        unconverged=analysis.unconverged,
        totals=_totals_table(totals) if len(totals) else None,
        truth=None if truth is None else _truth_table(totals, schemas.DAILY_TRUTH.check(truth)),
        recorded=None if truth is None else recorded_table(analysis.estimate.fish, truth),
        beside=_beside_plan(totals, plan.totals) if plan else None,
        differences=differences,
        reasons=[] if differences is None else text.reasons(differences),
        sections=[_river_section(analysis, river, truth) for river in analysis.season.rivers],
        diagnostics=_diagnostics_table(analysis),
        lines=_lines_table(analysis),
        rules=_rules_table(analysis),
    )


def write_results_workbook(analysis: Analysis, results: dict[str, pd.DataFrame], notes: list[Note], path: Path) -> None:
    """Write the workbook to `path`. `results` are the tables that also go out as CSV, by name."""
    sheets = {name.replace("_", " ").capitalize(): table for name, table in results.items() if name != "notes"}
    used = {f"{name} used" if name in sheets else name: table for name, table in analysis.estimate.tables.items()}
    about = {
        "Diagnostics": _diagnostics_table(analysis),
        "Calibration": _lines_table(analysis),
        "Rules": _rules_table(analysis),
        "Warnings and rows left out": notes_table(map(text.for_reading, notes)),
    }
    write_workbook({name: table for name, table in (sheets | used | about).items() if len(table)}, path)
