"""Work out what a total would be on other assumptions, and say how it depends on them.

The alternatives are the sonar believed over the tower, the tower corrected for what it misses, and the salmon under
the sonar's cut-off left out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.data import RiverData, species_label
from sonarmix.escapement.pairing import paired_periods, tower_clarity
from sonarmix.escapement.periods import counted_periods
from sonarmix.escapement.recommended.apportion import Split
from sonarmix.escapement.recommended.clarity import Detection, fit_detection, why_no_yardstick
from sonarmix.escapement.recommended.counts import Grid
from sonarmix.escapement.recommended.passage import Sources, reported_sources
from sonarmix.escapement.recommended.records import detection_fit
from sonarmix.escapement.recommended.species_draws import sonar_share
from sonarmix.escapement.recommended.summary import Run, summarise
from sonarmix.escapement.rules import Rules
from sonarmix.inference.fit import Fit
from sonarmix.notes import Note

OVER_CUT_OFF = "as reported, but only salmon over the cut-off"
CORRECTED = "sonar, else the tower corrected for clarity"
_WITH_NO_TOWER = {"tower first": "with the sonar", "tower only": "without the sonar"}
# The salmon under the cut-off rest on the tail of a curve, so a total that owes them more than this is worth a warning.
_MUCH_UNDER_CUT_OFF = 0.15


@dataclass(eq=False)
class Alternatives:
    """Holds one river's `runs` by species and by the name of their sources, and what they show.

    `detection` is the model behind the runs that are `CORRECTED`, if there are any.
    """

    river: RiverData
    runs: dict[str, dict[str, Run]] = field(default_factory=dict)
    detection: Detection | None = None
    remarks: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def columns(self, reported: Run) -> dict[str, float]:
        """Return one run's values of `schemas.OTHER_TOTALS`."""
        runs = self.runs.get(reported.species, {})
        corrected = summarise(runs[CORRECTED].escapement) if CORRECTED in runs else {}
        return {
            "estimate_over_cut_off": reported.escapement.mean() - _under_cut_off(reported, runs),
            **{f"{name}_clarity_corrected": corrected.get(name, np.nan) for name in ("estimate", "lower95", "upper95")},
        }

    @property
    def fits(self) -> dict[str, Fit]:
        return {f"{self.river.name} tower by clarity": detection_fit(self.detection)} if self.detection else {}


def _under_cut_off(reported: Run, runs: dict[str, Run]) -> float:
    """Return the salmon that a total owes to those under the cut-off. Where none were added, that is exactly 0."""
    over = runs.get(OVER_CUT_OFF, reported)
    if not (counted := np.mean(reported.counted_fish - over.counted_fish)) > 0:
        return 0.0
    return float(max(np.mean(reported.escapement - over.escapement), counted))


def _name(run: Run) -> str:
    return f"{run.river.name} {species_label(run.species)}"


def _either_source(tower: Run, sonar: Run) -> str:
    """Say what the total is if the tower is believed, and if the sonar is."""
    used = "The first is reported" if tower.river.sonar_in_totals else "The total reported uses the tower alone"
    return (
        f"{_name(tower)}: {tower.escapement.mean():,.0f} if the tower is believed wherever both counted, and "
        f"{sonar.escapement.mean():,.0f} if the sonar is. {used}."
    )


def _cut_off_findings(reported: Run, runs: dict[str, Run], rules: Rules) -> tuple[list[str], list[Note]]:
    """Say how many of a total's salmon are under the cut-off: as a remark, or as a warning if they are many."""
    if (short := _under_cut_off(reported, runs)) < 0.5:
        return [], []
    total = reported.escapement.mean()
    message = (
        f"{_name(reported)}: the total includes about {short:,.0f} salmon under the sonar's cut-off of "
        f"{rules.min_length_mm:.0f} mm, which are inferred from the lengths of the rest. Without them it is "
        f"{total - short:,.0f}."
    )
    if short <= _MUCH_UNDER_CUT_OFF * total:
        return [message], []
    cure = "So many rest heavily on the length priors and the calibration. Check those, or mark shorter fish."
    return [], [Note("warning", f"{message} {cure}", code="cut-off-loss")]


def _detection(
    river: RiverData, pairs: pd.DataFrame, split: Split, grid: Grid, rng: np.random.Generator
) -> tuple[Detection | None, list[str]]:
    """Return the model of what the tower sees, or None and a remark that says why there is none."""
    paired_days = sonar_share(river, grid) * np.isin(np.arange(len(grid)), grid.days(pairs["time"]))[:, None]
    marks = (split.draws.in_periods(np.ones(len(split.draws.fish))) * paired_days).sum()
    salmon = sum(split.draws.daily(index, paired_days, with_short=True) for index in range(len(river.species)))
    per_mark = (np.sum(salmon, axis=1) / max(marks, 1)).clip(0.01)
    if reason := why_no_yardstick(pairs, per_mark):
        return None, [f"{river.name}: no total is corrected for clarity, because {reason}."]
    ratings = pd.concat([tower_clarity(river, species) for species in river.species])
    return fit_detection(pairs, ratings, per_mark, rng), []


def alternatives_of(
    reported: list[Run], split: Split, rules: Rules, redraw: Callable[[Sources], list[Run]], rng: np.random.Generator
) -> Alternatives:
    """Return the alternatives to one river's `reported` runs. `redraw` gives that river's runs from other sources."""
    river, grid = reported[0].river, reported[0].grid
    found, usual = Alternatives(river), reported_sources(river)
    if not len(counted_periods(river)):
        return found
    options: dict[str, Sources] = {usual.order: usual, "tower first": Sources("tower first")}
    if len(pairs := paired_periods(river, split.fish, rules.min_length_mm)):
        options["sonar first"] = Sources("sonar first")
        found.detection, found.remarks = _detection(river, pairs, split, grid, rng)
    if found.detection:
        options[CORRECTED] = Sources("sonar first", detection=found.detection)
    if river.sonar_in_totals and split.draws.below_cut_off.any():
        options[OVER_CUT_OFF] = replace(usual, with_short=False)
    for name, sources in options.items():
        for run in reported if sources == usual else redraw(sources):
            found.runs.setdefault(run.species, {})[name] = run
    for run in reported:
        runs = found.runs[run.species]
        if "sonar first" in runs and np.isfinite(run.escapement).all():
            found.remarks.append(_either_source(runs["tower first"], runs["sonar first"]))
        remarks, notes = _cut_off_findings(run, runs, rules)
        found.remarks += remarks
        found.notes += notes
    return found


def source_table(rivers: list[Alternatives]) -> pd.DataFrame:
    """Return a table for people of each total that has an alternative, under each of them."""
    headings = {
        "river": "River", "species": "Species", "sources": "Sources", "estimate": "Estimate", "se": "SE",
        "lower95": "Lower 95%", "upper95": "Upper 95%", "p_goal": "Chance that the goal was reached",
        "partial": "Partial",
    }  # fmt: skip
    rows = [
        run.total() | {"sources": name if len(found.river.tower) else _WITH_NO_TOWER.get(name, name)}
        for found in rivers
        for runs in found.runs.values()
        for name, run in runs.items()
        if len(runs) > 1
    ]
    return pd.DataFrame(rows, columns=list(headings)).rename(columns=headings)


def detection_table(rivers: list[Alternatives]) -> pd.DataFrame:
    """Return the share of salmon that each tower sees at each clarity, as a `schemas.TOWER_DETECTION` table."""
    tables = []
    for found in rivers:
        if found.detection:
            lower, seen, upper = np.quantile(found.detection.seen, [0.025, 0.5, 0.975], axis=0)
            table = found.detection.paired.reset_index().assign(seen=seen, lower95=lower, upper95=upper)
            tables.append(table.assign(river=found.river.name)[schemas.TOWER_DETECTION.columns])
    return pd.concat(tables, ignore_index=True) if tables else schemas.TOWER_DETECTION.empty()
